// What counts as trouble, how bad it is, and the words for it and for its cause.
import { REASONS, counted, decibels, duration, parkedReason, percent, roughPercent, whole } from "./words.js";

export const TOLERATED = 0.01; // The share of time or of slots that may be late, and of bytes that may be discarded.
const FULL = 0.95; // Whole blocks seldom fill a cell exactly.
const WEAK_DB = 0;

export const isFull = (load) => load >= FULL;
export const mostBler = (target) => 2 * (target ?? 0.1);
const suffers = (flow) => Boolean(flow.parked || flow.in_outage || flow.late_now);

// Each finding is [it applies, its rank, its words]. From 1 up a guarantee is broken, and under 1 is a warning.
// A finding of rank 0 only explains the others.
function verdict(findings) {
  const found = findings.filter(([applies]) => applies);
  const rank = Math.max(0, ...found.map((finding) => finding[1]));
  const level = rank >= 1 ? "bad" : rank > 0 ? "warn" : "";
  return { rank, level, why: level ? found.map((finding) => finding[2]).join("; ") : "" };
}

export function cellTrouble({ line, recent }) {
  if (!line) return verdict([]);
  const rankFor = (count) => 1 + count / line.users;
  return verdict([
    [
      line.in_outage,
      rankFor(line.in_outage),
      `${whole(line.in_outage)} of ${counted(line.users, "user")} in outage`,
    ],
    [line.parked, rankFor(line.parked), `${whole(line.parked)} parked`],
    [line.late_now, 0.9, `${whole(line.late_now)} with late traffic`],
    [!line.in_outage && recent.outage > line.max_outage, 0.8, `${percent(recent.outage)} outage just now`],
    [
      !line.late_now && recent.late > TOLERATED,
      0.7,
      `traffic was late ${percent(recent.late)} of the time just now`,
    ],
    [recent.missed > TOLERATED, 0.6, `${percent(recent.missed)} of slots answered late`],
    [line.bler > mostBler(line.target_bler), 0.5, `${percent(line.bler)} of blocks fail`],
  ]);
}

// The allocator's own reason comes first. A flow that has none was served, and its grants did not suffice.
function causeOf(flow, user, stats) {
  const causes = [
    [flow.cause, `mostly ${REASONS[flow.cause] ?? flow.cause}`],
    [isFull(stats.load) && (!flow.cause || flow.cause === "outbid"), "the cell is full"],
    [
      user.mean_sinr_db < WEAK_DB && flow.cause !== "no_signal",
      `weak signal (${decibels(user.mean_sinr_db)})`,
    ],
    [user.bler > mostBler(user.target_bler) && user !== flow, "its blocks fail too often"],
  ];
  const found = causes.filter(([applies]) => applies).map(([, words]) => words);
  return (
    found.join(", and ") || `its grants carry too little, or too late, at ${decibels(user.mean_sinr_db)}`
  );
}

// A flow with a delay budget is in outage when its traffic is late, even if it gets all of its demand.
function flowFindings(flow, user, stats) {
  if (flow.parked) return [[true, 4, `parked: ${parkedReason(flow.parked)}`]];
  const met = flow.demand_bps ? Math.min(flow.window_rate_bps / flow.demand_bps, 1) : 1;
  const isShort = flow.in_outage && (met < 1 || !flow.late_now);
  const isOverdue = flow.head_delay_s > flow.delay_budget_s;
  const lateness = isOverdue ? `${duration(flow.head_delay_s)} behind` : "with late or discarded traffic";
  const hasData = flow.backlog_bytes !== 0 && flow.cause && flow.cause !== "absent";
  const isStarved = !suffers(flow) && hasData && flow.judged_windows && flow.window_rate_bps === 0;
  return [
    [isShort, 3 - met, `in outage at ${Math.floor(100 * met)}% of its demand`],
    [flow.in_outage && !isShort, 2, `in outage, ${lateness}`],
    [flow.late_now && (isShort || !flow.in_outage), 0.9, isOverdue ? lateness : "late or discarded traffic"],
    [isStarved, 0.4, "got nothing in its last window"],
    [suffers(flow) || isStarved, 0, causeOf(flow, user, stats)],
  ];
}

export const flowTrouble = (flow, user, stats) => verdict(flowFindings(flow, user, stats));

// A user with flows ranks as the worst of them, and their own rows give the causes.
function findingsOfFlows(user, stats) {
  const found = user.flows.map((flow) => flowTrouble(flow, user, stats));
  return Object.entries({ bad: "in trouble", warn: "to watch" }).map(([level, words]) => {
    const ranks = found.filter((each) => each.level === level).map((each) => each.rank);
    return [ranks.length, Math.max(...ranks), `${counted(ranks.length, "flow")} ${words}`];
  });
}

export function userTrouble(user, stats) {
  const target = user.target_bler ? `, against a target of ${roughPercent(user.target_bler)}` : "";
  return verdict([
    ...(user.flows ? findingsOfFlows(user, stats) : flowFindings(user, user, stats)),
    [user.bler > mostBler(user.target_bler), 0.5, `${percent(user.bler)} of blocks fail${target}`],
  ]);
}

// The words for a user or a flow in which nothing is found now.
export function untroubled(flow) {
  if (!flow.judged_windows) return "not judged yet";
  // Without a delay budget, the statistics do not say when the discards were.
  if (flow.discarded_share > TOLERATED && flow.late_now == null) return "has discarded traffic";
  return flow.outage > TOLERATED || flow.late_share > TOLERATED ? "ok now, but not earlier" : "ok";
}

// Whether a guarantee is broken for want of blocks. Best effort fills a cell without overloading it.
export function isOverloaded(stats) {
  const wouldGain = (flow) => !["no_signal", "absent", "capped", "slice_limit"].includes(flow.cause);
  const flows = stats.users.flatMap((user) => user.flows ?? [user]);
  return isFull(stats.load) && flows.some((flow) => (flow.parked || flow.in_outage) && wouldGain(flow));
}
