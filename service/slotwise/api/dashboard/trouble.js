// What counts as trouble, how bad it is, and the words for it.
import { counted, number, percent } from "./text.js";

export const TOLERATED = 0.01; // The share of time or of slots that may be late, and of bytes that may be discarded.
export const failing = (bler, target) => bler > 2 * (target ?? 0.1);
const lateness = (share) => `traffic late for ${percent(share)} of the time`;

// Each finding is [it applies, its rank, its words]. From 1 up users are suffering; under 1 is a warning.
function verdict(findings) {
  const found = findings.filter(([applies]) => applies);
  const rank = Math.max(0, ...found.map((finding) => finding[1]));
  return { rank, why: found.map((finding) => finding[2]).join("; "), level: rank >= 1 ? "bad" : rank > 0 ? "warn" : "" };
}

export function cellTrouble(cell, recent) {
  const of = (count) => 1 + count / cell.users;
  return verdict([
    [cell.in_outage, of(cell.in_outage), `${cell.in_outage} of ${cell.users} in outage`],
    [cell.parked, of(cell.parked), `${cell.parked} parked`],
    [cell.overdue, of(cell.overdue), `${cell.overdue} past the delay budget`],
    [!cell.in_outage && recent.outage > cell.max_outage, 0.8, `${percent(recent.outage)} outage recently`],
    [!cell.overdue && recent.late > TOLERATED, 0.7, lateness(recent.late)],
    [recent.missed > TOLERATED, 0.6, `${percent(recent.missed)} of slots answered late`],
    [failing(cell.bler, cell.target_bler), 0.5, `BLER ${percent(cell.bler)}`],
  ]);
}

const suffers = (flow) => flow.in_outage || flow.late_share > TOLERATED;

// A flow with a delay budget is in outage when its traffic is late, even if it gets all of its demand.
function flowFindings(flow, stats, cell) {
  const met = Math.min(flow.window_rate_bps / flow.demand_bps, 1);
  const slice = stats.slices?.find((each) => each.id === flow.slice);
  const outage = `in outage${flow.late_share ? " with late traffic" : ""}`;
  const shortfall = met < 1 ? ` at ${Math.floor(100 * met)}% of its demand` : "";
  return [
    [flow.parked, 4, `parked: ${flow.parked}`],
    [flow.in_outage && !flow.parked, 3 - (met || 0), outage + shortfall],
    [flow.late_share > TOLERATED, 0.7 + 0.2 * flow.late_share, lateness(flow.late_share)],
    [flow.discarded_share > TOLERATED, 0.65, `${percent(flow.discarded_share)} of bytes discarded`],
    [!flow.in_outage && flow.outage > cell?.max_outage, 0.6, "was in outage"],
    [suffers(flow) && slice?.max_share < 1 && slice.share > slice.max_share - 0.02, 0, "its slice is at its maximum"],
  ];
}

export const flowTrouble = (flow, stats, cell) => verdict(flowFindings(flow, stats, cell));

// A user with flows ranks as the worst of them, and their own rows give the causes.
function flowsFindings(flows, stats, cell) {
  const found = flows.map((flow) => flowTrouble(flow, stats, cell));
  return Object.entries({ bad: "in trouble", warn: "to watch" }).map(([level, words]) => {
    const ranks = found.filter((each) => each.level === level).map((each) => each.rank);
    return [ranks.length, Math.max(...ranks), `${counted(ranks.length, "flow")} ${words}`];
  });
}

export function userTrouble(user, stats, cell) {
  const target = user.target_bler ? `, against a target of ${number(100 * user.target_bler, "%")}` : "";
  return verdict([
    ...(user.flows ? flowsFindings(user.flows, stats, cell) : flowFindings(user, stats, cell)),
    [failing(user.bler, user.target_bler), 0.5, `${percent(user.bler)} of blocks fail${target}`],
    [suffers(user) && !user.parked && user.mean_sinr_db < 0, 0, "weak signal"],
  ]);
}
