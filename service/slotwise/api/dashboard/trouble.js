// What counts as trouble, how bad it is, and the words for it.
import { percent } from "./text.js";

export const TOLERATED = 0.01; // Of traffic or of slots: the share that may be late.
export const failing = (bler, target) => bler > 2 * (target ?? 0.1);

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
    [!cell.in_outage && recent.outage > cell.max_outage, 0.8, `${percent(recent.outage)} outage of late`],
    [!cell.overdue && recent.late > TOLERATED, 0.7, `${percent(recent.late)} late traffic`],
    [recent.missed > TOLERATED, 0.6, `${percent(recent.missed)} of slots answered late`],
    [failing(cell.bler, cell.target_bler), 0.5, `BLER ${percent(cell.bler)}`],
  ]);
}

export function userTrouble(user, stats, cell) {
  const met = user.window_rate_bps / user.demand_bps;
  const slice = stats.slices?.find((each) => each.id === user.slice);
  const suffers = user.in_outage || user.late_share > TOLERATED;
  return verdict([
    [user.parked, 4, `parked: ${user.parked}`],
    [user.in_outage && !user.parked, 3 - met, `in outage at ${Math.floor(100 * met)}% of its demand`],
    [user.late_share > TOLERATED, 0.7 + 0.2 * user.late_share, `late in ${percent(user.late_share)} of slots`],
    [!user.in_outage && user.outage > cell?.max_outage, 0.6, "was in outage"],
    [failing(user.bler, cell?.target_bler), 0.5, `${percent(user.bler)} of blocks fail`],
    [suffers && slice?.max_share < 1 && slice.share > slice.max_share - 0.02, 0, "its slice is at its maximum"],
    [suffers && !user.parked && user.mean_sinr_db < 0, 0, "weak signal"],
  ]);
}
