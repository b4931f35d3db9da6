// A cell's load and troubles over the minutes for which the page has been open.
import { chart } from "./chart.js";
import { HISTORY_MS, sharesBetween } from "./fleet.js";
import { TOLERATED, mostBler } from "./trouble.js";
import { UNKNOWN, age, percent, roughPercent } from "./words.js";

const LEAST_SPAN_MS = 20_000;

function axisOf(past) {
  const to = performance.now();
  const from = to - Math.min(Math.max(to - (past[0]?.at ?? to), LEAST_SPAN_MS), HISTORY_MS);
  const [spans, gaps] = [[], []];
  past.forEach((line, index) => {
    const next = past[index + 1];
    if ((next?.at ?? to) > line.staleAt) gaps.push({ from: line.at, to: next?.at ?? to });
    else if (next) spans.push({ from: line.at, to: next.at, ...sharesBetween(line, next) });
  });
  const ago = (at) => `${age((to - at) / 1e3)} ago`;
  return { from, to, spans, gaps, left: ago(from), right: "now", nameOf: (span) => ago(span.to) };
}

export function cellCharts({ past, line }, stats) {
  const axis = axisOf(past);
  // A share is drawn in red where it is over `most`. The dashed line is at `limit`.
  const ofShare = (name, title, headline, { limit, most = limit, called = "limit" }) => {
    const isOver = (span) => most != null && span[name] > most;
    const label = `${called} ${roughPercent(limit)}`;
    const series = [
      { of: (span) => span[name], kind: "area", tone: "plain" },
      { of: (span) => (isOver(span) ? span[name] : null), kind: "area", tone: "bad" },
      { of: (span) => (span[name] == null ? null : limit), kind: "line", tone: "limit", label },
    ];
    return chart(axis, {
      title,
      headline,
      series,
      format: roughPercent,
      leastTop: 2 * (limit ?? 0.5),
      empty: "",
    });
  };
  const outage = stats.judged_windows ? percent(stats.outage) : "not yet";
  const bler = stats.bler == null ? "no feedback" : percent(stats.bler);
  const late = stats.late_share == null ? "no budgets" : percent(stats.late_share);
  const missed = line?.answered_slots ? percent(line.late_slots / line.answered_slots) : UNKNOWN;
  const target = line?.target_bler;
  return [
    ofShare("load", "Load (blocks in use)", percent(stats.load), {}),
    ofShare("outage", "Outage, overall", outage, { limit: line?.max_outage }),
    ofShare("late", "Time late, overall", late, { limit: TOLERATED }),
    ofShare("bler", "Block errors", bler, { limit: target, most: mostBler(target), called: "target" }),
    ofShare("missed", "Slots answered late, overall", missed, { limit: TOLERATED }),
  ];
}
