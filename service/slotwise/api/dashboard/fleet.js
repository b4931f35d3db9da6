// Every cell's line and its history. Behind a proxy each overview comes from one replica, so they are merged.
import { byId, counted, element, fill, matches, number, say } from "./text.js";
import { cellTrouble } from "./trouble.js";

export const HISTORY_MS = 240_000;
const RECENT_MS = 10_000;
const STALE_MS = 30_000;
const HELD_STILL_MS = 5000; // Under the pointer, so that a click finds the cell it aims at.
const MOST_LISTED = 250;
const SHARES = { outage: ["outages", "judged"], late: ["late", "timed"], missed: ["late_slots", "slots"] };

const lines = new Map(); // By id: the overview's lines on that cell, oldest first, each with its time.
const histograms = new Map();
let stored = [];
let listed = {};

// What share of the totals' growth between two lines was trouble; null where nothing was counted.
export function sharesBetween(before, after) {
  const shares = { bler: after.bler };
  for (const [name, [part, whole]] of Object.entries(SHARES)) {
    const grown = after[whole] - before[whole];
    shares[name] = grown > 0 ? Math.min(Math.max((after[part] - before[part]) / grown, 0), 1) : null;
  }
  return shares;
}

export function takeOverview(overview) {
  const at = performance.now();
  for (const line of overview.held) {
    const kept = (lines.get(line.id) ?? []).filter((old) => old.at > at - HISTORY_MS && old.slots <= line.slots);
    lines.set(line.id, [...kept, { ...line, at }]);
  }
  stored = overview.stored ?? stored;
  const known = new Set(stored);
  for (const [id, past] of lines) {
    const age = at - past.at(-1).at;
    if (age > (known.has(id) ? STALE_MS : 0)) lines.delete(id);
  }
  showLatency(overview, at);
}

export function cellAt(id) {
  const past = lines.get(id) ?? [];
  const now = past.at(-1);
  if (!now) return { id, past, rank: -1, why: "", level: "", about: "not loaded here" };
  const earlier = past.find((line) => line.at >= now.at - RECENT_MS);
  const quiet = now.slots === 0 ? ", no slot yet" : earlier !== now && earlier.slots === now.slots ? ", idle" : "";
  const about = `${now.policy}, ${counted(now.users, "user")}${quiet}`;
  return { id, past, now, about, ...cellTrouble(now, sharesBetween(earlier, now)) };
}

export function rankedCells() {
  const cells = [...new Set([...stored, ...lines.keys()])].map(cellAt);
  return cells.sort((a, b) => b.rank - a.rank || (a.id < b.id ? -1 : 1));
}

export function showFleet(cells, chosen) {
  const [bad, warned] = ["bad", "warn"].map((level) => cells.filter((cell) => cell.level === level).length);
  const all = counted(cells.length, "cell");
  const verdict = (bad ? `${bad} of ${all} in trouble` : `No trouble in ${all}`) + (warned ? `, ${warned} to watch` : "");
  say("verdict", cells.length ? verdict : "", bad ? "bad" : warned ? "warn" : "good");
  byId("empty").hidden = cells.length > 0;
  const found = cells.filter((cell) => matches("find-cell", cell.id));
  say("more-cells", found.length > MOST_LISTED ? `and ${counted(found.length - MOST_LISTED, "other")}` : "");
  const [at, what] = [performance.now(), `${chosen}/${found.length}`];
  if (byId("cells").matches(":hover") && listed.what === what && at < listed.at + HELD_STILL_MS) return;
  listed = { at, what };
  const item = ({ id, level, why, about }) => {
    const link = { href: `#${new URLSearchParams({ cell: id })}`, ariaCurrent: String(id === chosen) };
    return element("li", { className: level }, element("a", link, id, element("small", {}, why || about)));
  };
  fill(byId("cells"), found.slice(0, MOST_LISTED).map(item));
}

// The service's own time for a slot, from how its histogram has grown since the last look.
function showLatency({ replica, slot_counts: counts }, at) {
  const before = histograms.get(replica);
  histograms.set(replica, { counts: new Map(counts), at });
  if (!before) return;
  const grown = counts.map(([edge, count]) => [edge, count - (before.counts.get(edge) ?? 0)]);
  const slots = grown.at(-1)?.[1] ?? 0;
  const under = (share) => {
    const [edge] = grown.find(([, count]) => count >= share * slots);
    return edge === "+Inf" ? "> 1,000 ms" : `≤ ${number(edge * 1e3)} ms`;
  };
  const pace = number((1e3 * slots) / (at - before.at));
  say("latency", slots > 0 ? `${pace} slots/s, median ${under(0.5)}, p99 ${under(0.99)}` : "no slots");
}
