// The chosen cell: its slices, and its users with the troubled first, each above its flows.
import { drawHistory, drawSlot } from "./charts.js";
import { byId, colour, counted, element, fill, matches, number, percent, rate, say, size, styled } from "./text.js";
import { flowTrouble, userTrouble } from "./trouble.js";

const FIRST_USERS = 12;
const BAR_SPAN = 2; // A full bar is this many times the demand; the mark in the style sheet is at one.
const width = (share) => `${100 * Math.min(share || 0, 1)}%`;

function sliceRow(slice) {
  const band = styled("band", { left: width(slice.min_share), width: width(slice.max_share - slice.min_share) });
  const dedicated = slice.dedicated_share ? `, ${number(100 * slice.dedicated_share)}% dedicated` : "";
  const bounds = ` of ${number(100 * slice.min_share)}–${number(100 * slice.max_share)}%${dedicated}`;
  return element(
    "li",
    {},
    element("span", {}, slice.id),
    element("div", { className: "track" }, band, styled("bar", { width: width(slice.share) })),
    element("span", {}, percent(slice.share), element("small", {}, bounds)),
  );
}

// A user's row or a flow's. Only a user has the figures of a link.
function row(kind, mark, each, { why, level }) {
  const bar = styled("bar", { width: width(each.window_rate_bps / each.demand_bps / BAR_SPAN) });
  const figures = {
    Rate: rate(each.window_rate_bps),
    Demand: rate(each.demand_bps),
    Queue: size(each.backlog_bytes),
    Outage: each.judged_windows ? percent(each.outage) : "not yet",
    Late: percent(each.late_share),
    Discarded: percent(each.discarded_share),
    BLER: percent(each.bler),
    MCS: number(each.mcs),
    SINR: each.mean_sinr_db == null ? "–" : each.mean_sinr_db < -99 ? "none" : `${each.mean_sinr_db.toFixed(1)} dB`,
    Price: number(each.price && each.price * 1e6),
  };
  const slice = element("small", {}, each.slice ? ` ${each.slice}` : "");
  // A user's rate includes its best effort, so only its flows are set against their demands.
  const hasBar = each.demand_bps && !each.flows;
  return element(
    "tr",
    { className: `${kind} ${level}` },
    element("td", { title: each.id }, mark, each.id, slice),
    element("td", {}, why || "ok"),
    element("td", {}, hasBar ? element("div", { className: "track" }, bar) : ""),
    ...Object.entries(figures).map(([title, text]) => element("td", { title, className: text === "–" ? "none" : "" }, text)),
  );
}

function userRows({ user, index, ...trouble }, stats, cell) {
  const flows = (user.flows ?? []).map((flow) => row("flow", "", flow, flowTrouble(flow, stats, cell)));
  return [row("user", styled("swatch", { background: colour(index) }), user, trouble), ...flows];
}

export function showCell(cell, stats, slot, allUsers) {
  say("title", stats.id);
  const last = stats.slot == null ? "no slot yet" : `slot ${stats.slot}`;
  say("subtitle", `${stats.policy}, ${counted(stats.users.length, "user")}, ${rate(stats.window_rate_bps)}, ${last}`);
  say("trouble", cell.why, cell.level);
  const details = [
    `Utility ${number(stats.utility)}`,
    `power price ${number(stats.power_price)} a watt`,
    `rate margin ${number(stats.rate_margin)}`,
    `last solve ${number(slot?.solve_us, " µs")}`,
  ];
  say("details", details.join(", "));
  byId("slicing").hidden = !stats.slices;
  fill(byId("slices"), (stats.slices ?? []).map(sliceRow));

  const users = stats.users
    .map((user, index) => ({ user, index, ...userTrouble(user, stats, cell.now) }))
    .filter(({ user }) => [user, ...(user.flows ?? [])].some((each) => matches("find-user", each.id, each.slice)))
    .sort((a, b) => b.rank - a.rank);
  const shown = allUsers ? users : users.slice(0, FIRST_USERS);
  fill(byId("users"), shown.flatMap((each) => userRows(each, stats, cell.now)));
  const unseen = users.slice(FIRST_USERS).filter((each) => each.level === "bad").length;
  say("more-users", allUsers ? "Show fewer" : `Show all ${users.length}${unseen ? ` (${unseen} more in trouble)` : ""}`);
  byId("more-users").hidden = users.length <= FIRST_USERS;
  drawHistory(stats, cell);
  drawSlot(stats, slot);
}
