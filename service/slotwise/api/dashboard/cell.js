// The chosen cell: its slices, and its users with the troubled first.
import { drawHistory, drawSlot } from "./charts.js";
import { byId, colour, counted, element, fill, matches, number, percent, rate, say, styled } from "./text.js";
import { userTrouble } from "./trouble.js";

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

function userRow({ user, index, why, level }) {
  const bar = styled("bar", { width: width(user.window_rate_bps / user.demand_bps / BAR_SPAN) });
  const figures = {
    Rate: rate(user.window_rate_bps),
    Demand: rate(user.demand_bps),
    Outage: user.judged_windows ? percent(user.outage) : "not yet",
    Late: percent(user.late_share),
    BLER: percent(user.bler),
    MCS: number(user.mcs),
    SINR: user.mean_sinr_db == null ? "–" : user.mean_sinr_db < -99 ? "none" : `${user.mean_sinr_db.toFixed(1)} dB`,
    Price: number(user.price && user.price * 1e6),
  };
  const slice = element("small", {}, user.slice ? ` ${user.slice}` : "");
  return element(
    "tr",
    { className: level },
    element("td", { title: user.id }, styled("swatch", { background: colour(index) }), user.id, slice),
    element("td", {}, why || "ok"),
    element("td", {}, user.demand_bps ? element("div", { className: "track" }, bar) : ""),
    ...Object.entries(figures).map(([title, text]) => element("td", { title, className: text === "–" ? "none" : "" }, text)),
  );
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
    .filter(({ user }) => matches("find-user", user.id, user.slice))
    .sort((a, b) => b.rank - a.rank);
  fill(byId("users"), (allUsers ? users : users.slice(0, FIRST_USERS)).map(userRow));
  const unseen = users.slice(FIRST_USERS).filter((each) => each.level === "bad").length;
  say("more-users", allUsers ? "Show fewer" : `Show all ${users.length}${unseen ? ` (${unseen} more in trouble)` : ""}`);
  byId("more-users").hidden = users.length <= FIRST_USERS;
  drawHistory(stats, cell);
  drawSlot(stats, slot);
}
