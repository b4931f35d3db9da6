// What the page knows of every cell. An overview tells of one replica's cells, so the overviews are merged.
import { Source, cellPath, get } from "./service.js";

export const HISTORY_MS = 240_000;
export const RECENT_MS = 10_000;
const LEAST_SAMPLE_MS = 900;
const SILENT_S = 5; // Or three slots, if those take longer.
const SHARES = {
  outage: ["outages", "judged"],
  late: ["late", "timed"],
  missed: ["late_slots", "answered_slots"],
};

const lines = new Map(); // By a cell's id: the overviews' lines on it, oldest first.
const looks = new Map(); // By a replica's name: its recent overviews, oldest first.
const byReplica = new Map(); // By a replica's name: the source that keeps asking it.
let stored = null;

const cellIds = () => [...new Set([...(stored ?? []), ...lines.keys()])];

// A proxy chooses the replica by the cell's id in the path, whether or not there is such a cell. So one source
// explores by way of ever different ids, and each replica that it finds is then asked by way of the same id again.
function overviews(nextId) {
  const read = async () => {
    const via = nextId();
    const overview = await get(via === null ? "v1/dashboard" : cellPath(via, "dashboard"));
    if (!overview) throw new Error("there is no Slotwise service at this address");
    return { ...overview, via };
  };
  return new Source(read, { items: (overview) => overview.held.length, take });
}

// The lane can move a cell away from the replica that its id leads to, so made-up ids are tried as well.
function idToExplore() {
  if (explorer.value?.shared === false) return null;
  const unheard = cellIds().filter((id) => !(performance.now() <= lines.get(id)?.at(-1).staleAt));
  const isMadeUp = !unheard.length || Math.random() < 0.5;
  return isMadeUp ? Math.random().toString(36) : unheard[Math.floor(Math.random() * unheard.length)];
}

const explorer = overviews(idToExplore);

export function pollFleet() {
  explorer.poll();
  for (const [replica, source] of byReplica) {
    if (source.value && source.value.replica !== replica) byReplica.delete(replica);
    else source.poll();
  }
}

function take({ value: { held, stored: ids, via, ...process }, at, staleAt }) {
  const { replica, shared } = process;
  if (shared && via && !byReplica.has(replica))
    byReplica.set(
      replica,
      overviews(() => via),
    );
  for (const line of held) {
    const continues = (old) => old.replica === replica && old.answered_slots <= line.answered_slots;
    const past = (lines.get(line.id) ?? []).filter((old) => old.at > at - HISTORY_MS && continues(old));
    if (past.length > 1 && past.at(-1).at - past.at(-2).at < LEAST_SAMPLE_MS) past.pop();
    lines.set(line.id, [...past, { ...line, replica, at, staleAt }]);
  }
  stored = ids ?? stored;
  const [isHeld, isStored] = [new Set(held.map((line) => line.id)), new Set(ids)];
  for (const id of lines.keys()) {
    const wouldBeHere = !shared || lines.get(id).at(-1).replica === replica;
    if (!isHeld.has(id) && (wouldBeHere || (ids && !isStored.has(id)))) lines.delete(id);
  }
  const recent = (looks.get(replica) ?? []).filter(
    (old, index, all) => old.at > at - RECENT_MS || !all[index + 1],
  );
  if (!shared) looks.clear();
  looks.set(replica, [...recent, { ...process, storeAnswers: ids !== null, at, staleAt }]);
}

// How the service stands. `replicas` has the recent overviews of each one that answers.
export function serviceNow() {
  const sources = [explorer, ...byReplica.values()];
  const answers = sources.some((source) => source.at !== null && !source.isStale);
  return {
    fault: answers ? "" : explorer.fault,
    heardAt: looks.size ? Math.max(...[...looks.values()].map((past) => past.at(-1).at)) : null,
    knowsEveryCell: stored !== null,
    isShared: Boolean(explorer.value?.shared),
    replicas: [...looks.values()].filter((past) => answers && performance.now() <= past.at(-1).staleAt),
  };
}

// What share of the totals' growth between two lines was trouble. A figure is null if nothing was counted.
export function sharesBetween(before, after) {
  const hadSlots = after.answered_slots > before.answered_slots;
  const shares = { bler: hadSlots ? after.bler : null, load: hadSlots ? after.load : null };
  for (const [name, [part, total]] of Object.entries(SHARES)) {
    const grown = after[total] - before[total];
    shares[name] = grown > 0 ? Math.min(Math.max((after[part] - before[part]) / grown, 0), 1) : null;
  }
  return shares;
}

// A cell's `state` is "current" only if its slots flow and the page has just heard so.
export function cellAt(id, service = serviceNow()) {
  const past = lines.get(id) ?? [];
  const line = past.at(-1);
  if (!line) return { id, past, state: "unloaded" };
  const recent = sharesBetween(
    past.find((old) => old.at >= line.at - RECENT_MS),
    line,
  );
  const isStale = service.fault || performance.now() > line.staleAt;
  const isSilent = line.age_s === null || line.age_s > Math.max(SILENT_S, 3 * line.slot_s);
  return { id, past, line, recent, state: isStale ? "stale" : isSilent ? "silent" : "current" };
}

export const allCells = (service) => cellIds().map((id) => cellAt(id, service));
