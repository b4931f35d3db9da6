// The header and the list of cells.
import { linkTo } from "./address.js";
import { byId, element, fill, say } from "./dom.js";
import { allCells } from "./fleet.js";
import { firstOf, heldStill, search } from "./lists.js";
import { access } from "./service.js";
import { cellTrouble } from "./trouble.js";
import { age, counted, duration, load, number, sentence, whole } from "./words.js";

const MOST_LISTED = 250;
const byName = new Intl.Collator("en", { numeric: true }).compare;
const secondsSince = (at) => (performance.now() - at) / 1e3;

// How far a cell's figures are from the present, or "" if they are current.
export function doubtAbout({ state, line }) {
  if (state === "unloaded") return "unknown: not loaded";
  if (state === "stale") return `unknown: last heard of ${age(secondsSince(line.at))} ago`;
  if (state === "current") return "";
  if (line.age_s !== null) return `no slot for ${age(line.age_s)}`;
  return line.slot === null ? "no slot yet" : "no slot since it was loaded";
}

// Trouble comes first, then the cells of which the page knows nothing, then those that were in trouble.
function rankOf(cell, trouble) {
  if (cell.state === "current") return trouble.rank;
  return cell.state === "silent" ? (trouble.level ? 0.1 : -1) : 0.2;
}

export function rankedCells(service) {
  const cells = allCells(service).map((cell) => {
    const trouble = cellTrouble(cell);
    const level = cell.state === "current" ? trouble.level : "unknown";
    return { ...cell, why: trouble.why, level, rank: rankOf(cell, trouble) };
  });
  return cells.sort((a, b) => b.rank - a.rank || byName(a.id, b.id));
}

// Each cell is counted once in the verdict.
function standingOf({ state, level, line }) {
  if (state !== "current") return state === "silent" ? "without slots" : "unknown";
  if (level) return level === "bad" ? "in trouble" : "to watch";
  return line.users && !line.judged ? "not judged yet" : "well";
}

function showVerdict(cells, service) {
  const count = (standing) => cells.filter((cell) => standingOf(cell) === standing).length;
  const [bad, well, all] = [count("in trouble"), count("well"), counted(cells.length, "cell")];
  let lead = all;
  if (bad) lead = `${whole(bad)} of ${all} in trouble`;
  else if (well) lead = `No trouble in ${well < cells.length ? `${whole(well)} of ` : ""}${all}`;
  const others = ["to watch", "not judged yet", "without slots", "unknown"].filter(count);
  const text = [lead, ...others.map((standing) => `${whole(count(standing))} ${standing}`)];
  if (!service.knowsEveryCell) text.push("and there may be more");
  const calm = well === cells.length && service.knowsEveryCell ? "good" : "unknown";
  say("verdict", cells.length ? text.join(", ") : "", bad ? "bad" : count("to watch") ? "warn" : calm);
}

function statusOf({ fault, heardAt, isShared, replicas }) {
  const latest = replicas.map((past) => past.at(-1));
  if (access.needsKey)
    return [access.wasRefused ? "That key was not accepted." : "This service needs a key.", "bad"];
  if (fault && heardAt === null) return [sentence(fault), "bad"];
  if (fault) return [`Stale for ${age(secondsSince(heardAt))}: ${fault}.`, "bad"];
  if (heardAt === null) return ["Connecting…"];
  if (latest.some((each) => !each.storeAnswers))
    return ["The store is down: cells cannot be changed or saved.", "bad"];
  if (latest.some((each) => !each.store_up)) return ["The store has just failed a read or a write.", "warn"];
  if (latest.some((each) => !each.ready)) return ["The service is warming up.", "warn"];
  return [isShared ? `Live, from ${counted(latest.length, "replica")}` : "Live"];
}

// The service's own time for a slot, from how the replicas' histograms have grown.
function latencyOf(replicas) {
  const spans = replicas.filter((past) => past.length > 1).map((past) => [past[0], past.at(-1)]);
  const grown = new Map();
  let perSecond = 0;
  for (const [before, after] of spans) {
    const earlier = new Map(before.slot_counts);
    const growth = after.slot_counts.map(([edge, count]) => [edge, count - (earlier.get(edge) ?? 0)]);
    for (const [edge, count] of growth) grown.set(edge, (grown.get(edge) ?? 0) + count);
    perSecond += (1e3 * (growth.at(-1)?.[1] ?? 0)) / (after.at - before.at);
  }
  if (!perSecond) return spans.length ? "No slots are coming in" : "";
  const within = (share) => {
    const [edge] = [...grown].find(([, count]) => count >= share * grown.get("+Inf"));
    return edge === "+Inf" ? "in over 1 s" : `within ${duration(Number(edge))}`;
  };
  return `${number(perSecond)} slots a second; half answered ${within(0.5)}, 99% ${within(0.99)}`;
}

function summaryOf(cell) {
  const doubt = doubtAbout(cell);
  if (doubt) return cell.why ? `${doubt}; before that, ${cell.why}` : doubt;
  const { line } = cell;
  const parts = [cell.why || counted(line.users, "user")];
  if (line.load !== null) parts.push(`load ${load(line.load)}`);
  if (line.users && !line.judged) parts.push("not judged yet");
  return parts.join("; ");
}

function showList(cells, chosen) {
  const text = byId("find-cell").value;
  const linkOf = (cell) => linkTo({ cell: cell.id });
  const found = search(heldStill(byId("cells"), cells), text, (cell) => [cell.id]);
  const item = (cell) => {
    const link = { href: linkOf(cell), ariaCurrent: String(cell.id === chosen) };
    return element(
      "li",
      { className: cell.level },
      element("a", link, cell.id, element("small", {}, summaryOf(cell))),
    );
  };
  fill(byId("cells"), firstOf(found, MOST_LISTED, (cell) => [linkOf(cell)]).map(item));
  const more = found.length > MOST_LISTED ? `and ${counted(found.length - MOST_LISTED, "other")}` : "";
  say("more-cells", cells.length && !found.length ? `No cell matches "${text}".` : more);
}

export function showFleet(cells, chosen, service) {
  say("status", ...statusOf(service));
  say("latency", latencyOf(service.replicas));
  byId("key-form").hidden = !access.needsKey;
  showVerdict(cells, service);
  showList(cells, chosen);
  byId("empty").hidden = cells.length > 0 || !service.knowsEveryCell || Boolean(service.fault);
  byId("empty-key").hidden = !access.key;
}

// Why a cell's figures should not be taken for the present, or "" if they can be. `source` reads its statistics.
export function noticeFor(cell, source) {
  if (source.isStale) return `These figures are ${age(secondsSince(source.at))} old: ${source.fault}.`;
  if (cell.state === "unloaded" || source.value.isBehind) {
    return "These figures are from the cell's last checkpoint. The process that answered has not loaded it.";
  }
  if (cell.state === "current") return "";
  if (cell.state === "stale")
    return "The process that holds this cell is silent. These figures may be from its last checkpoint.";
  const doubt = sentence(doubtAbout(cell));
  return cell.line.slot === null ? doubt : `${doubt} These figures are as of slot ${source.value.slot}.`;
}
