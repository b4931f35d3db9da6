// A cell's pictures: the history of its troubles, and who has the band.
import { HISTORY_MS, sharesBetween } from "./fleet.js";
import { byId, colour, element, number, percent } from "./text.js";
import { TOLERATED, failing } from "./trouble.js";

const LEAST_SPAN_MS = 20_000;
let drawn = null;

function shape(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

function chart(name, headline, isBad, samples, limit) {
  const now = performance.now();
  const span = Math.min(Math.max(now - (samples[0]?.from ?? now), LEAST_SPAN_MS), HISTORY_MS);
  const known = samples.filter((sample) => sample[name] != null);
  const top = Math.max(2 * (limit ?? TOLERATED), ...known.map((sample) => sample[name]));
  const [x, y] = [(at) => 100 - (100 * (now - at)) / span, (share) => 39 - (38 * share) / top];
  const steps = known.map(({ from, to, [name]: share }) => `M${x(from)} ${y(share)}H${x(to)}V40H${x(from)}Z`);
  const picture = shape("svg", { viewBox: "0 0 100 40", preserveAspectRatio: "none", role: "img", "aria-label": "History" });
  picture.append(shape("path", { d: steps.join("") }));
  if (limit != null) picture.append(shape("line", { x1: 0, x2: 100, y1: y(limit), y2: y(limit) }));
  const scale = `${number(span / 1e3)} s, top ${percent(top)}${limit == null ? "" : `, line ${percent(limit)}`}`;
  const figure = Object.assign(byId(name), { className: isBad ? "bad" : "" });
  figure.replaceChildren(figure.firstChild, element("b", {}, headline), picture, element("small", {}, scale));
}

export function drawHistory(stats, { past, now }) {
  const samples = past.slice(1).map((line, n) => ({ from: past[n].at, to: line.at, ...sharesBetween(past[n], line) }));
  const outage = stats.judged_windows ? percent(stats.outage) : "not yet";
  const bler = stats.bler == null ? "no feedback" : percent(stats.bler);
  const late = stats.late_share == null ? "no budgets" : percent(stats.late_share);
  chart("outage", outage, stats.outage > now?.max_outage, samples, now?.max_outage);
  chart("bler", bler, failing(stats.bler, now?.target_bler), samples, now?.target_bler);
  chart("late", late, stats.late_share > TOLERATED, samples, TOLERATED);
  const missed = now?.late_slots ?? 0;
  chart("missed", missed.toLocaleString("en"), missed > TOLERATED * stats.slots, samples, TOLERATED);
}

export function drawSlot(stats, slot) {
  const [power, owners] = [byId("power"), byId("owners")];
  const count = slot?.owner.length ?? 1;
  if (drawn?.id !== stats.id || owners.width !== count) power.width = owners.width = count; // This clears them.
  else if (drawn.slot === slot?.slot) return;
  drawn = { id: stats.id, slot: slot?.slot };
  if (!slot) return;
  const [bars, rows] = [power.getContext("2d"), owners.getContext("2d")];
  const indexOf = new Map(stats.users.map((user, index) => [user.id, index]));
  const highest = Math.max(...slot.power_w);
  bars.clearRect(0, 0, count, power.height);
  rows.putImageData(rows.getImageData(0, 0, count, owners.height), 0, 1);
  rows.clearRect(0, 0, count, 1);
  slot.owner.forEach((owner, n) => {
    if (owner < 0) return;
    bars.fillStyle = rows.fillStyle = colour(indexOf.get(slot.users[owner]) ?? 0);
    bars.fillRect(n, power.height, 1, (-power.height * slot.power_w[n]) / highest);
    rows.fillRect(n, 0, 1, 1);
  });
}
