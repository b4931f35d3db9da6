// The table of users, each above its flows.
import { linkTo } from "./address.js";
import { element, styled } from "./dom.js";
import { flowTrouble, untroubled, userTrouble } from "./trouble.js";
import { UNKNOWN, colour, decibels, duration, number, percent, rate, size } from "./words.js";

const BAR_SPAN = 2; // A full bar is this many times the demand. The mark in the style sheet is at one.

// A column's heading, what it means, and its text for a user or a flow. Only a user has the figures of a link.
const COLUMNS = [
  ["Rate", "Delivered over the last window", (each) => rate(each.window_rate_bps)],
  ["Demand", "The rate that it is guaranteed", (each) => rate(each.demand_bps)],
  ["Queue", "Left waiting after its last slot", (each) => size(each.backlog_bytes)],
  [
    "Delay",
    "The age of its oldest byte",
    (each) => duration(each.backlog_bytes == null ? null : each.head_delay_s),
  ],
  [
    "Outage",
    "The share of all its windows",
    (each) => (each.judged_windows ? percent(each.outage) : "not yet"),
  ],
  ["Late", "The share of all its time", (each) => percent(each.late_share)],
  ["Discarded", "The share of all its bytes", (each) => percent(each.discarded_share)],
  ["BLER", "The share of its recent first transmissions that failed", (each) => percent(each.bler)],
  ["MCS", "Of its last grant", (each) => number(each.mcs)],
  ["SINR", "Its recent mean", (each) => decibels(each.mean_sinr_db)],
];

export function tableHead() {
  const headings = [["User", ""], ["State", ""], ["Against demand", "The mark is at its demand"], ...COLUMNS];
  return element("tr", {}, ...headings.map(([heading, title]) => element("th", { title }, heading)));
}

function row(kind, name, each, { why, level }) {
  const filled = Math.min(each.window_rate_bps / each.demand_bps / BAR_SPAN, 1);
  // A user's rate includes its best effort, so only its flows are set against their demands.
  const hasBar = each.demand_bps && !each.flows;
  const figures = COLUMNS.map(([title, , textOf]) => [title, textOf(each)]);
  return element(
    "tr",
    { className: `${kind} ${level}` },
    element("td", {}, ...name, element("small", {}, each.slice ?? "")),
    element("td", {}, why || untroubled(each)),
    element(
      "td",
      {},
      hasBar ? element("div", { className: "track" }, styled("bar", { width: `${100 * filled}%` })) : "",
    ),
    ...figures.map(([title, text]) =>
      element("td", { title, className: text === UNKNOWN ? "none" : "" }, text),
    ),
  );
}

// The addresses of a user's page, and of each of its flows'.
export const linksOf = (user, stats) =>
  [null, ...(user.flows ?? [])].map((flow) => linkTo({ cell: stats.id, user: user.id, flow: flow?.id }));

export function userRows(user, stats) {
  const [own, ...ofFlows] = linksOf(user, stats);
  const swatch = styled("swatch", { background: colour(stats.users.indexOf(user)) });
  const flows = (user.flows ?? []).map((flow, index) =>
    row("flow", [element("a", { href: ofFlows[index] }, flow.id)], flow, flowTrouble(flow, user, stats)),
  );
  return [
    row("user", [swatch, element("a", { href: own }, user.id)], user, userTrouble(user, stats)),
    ...flows,
  ];
}
