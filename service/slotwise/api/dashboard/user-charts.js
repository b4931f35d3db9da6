// The charts of a user's link, and of each of its flows.
import { chart } from "./chart.js";
import { flowFigures, linkFigures } from "./user-history.js";
import { REASONS, duration, number, rate, roughPercent, size, whole } from "./words.js";

const line = (name, label) => ({ of: (span) => span[name], kind: "line", tone: "plain", label });
const area = (name, label) => ({ of: (span) => span[name], kind: "area", tone: "plain", label });
// A dashed line at a fixed value, wherever the figure of that name is known.
const limit = (name, value, label) => ({
  of: (span) => (span[name] == null ? null : value),
  kind: "line",
  tone: "limit",
  label,
});

function axisOf(read, figuresOf) {
  const nameOf = ({ from, to }) => (to - from > 1 ? `Slots ${from} to ${to - 1}` : `Slot ${from}`);
  return {
    ...read,
    spans: read.spans.map(figuresOf),
    left: `slot ${read.from}`,
    right: `${read.to - 1}`,
    nameOf,
  };
}

export function linkCharts(read, user) {
  const axis = axisOf(read, linkFigures);
  const target = limit("bler", user.target_bler, `target ${roughPercent(user.target_bler)}`);
  return [
    {
      title: "Channel (SINR)",
      series: [line("sinr")],
      format: (db) => number(db, " dB"),
      leastTop: 10,
      empty: "no reports",
    },
    { title: "MCS", series: [line("mcs")], format: number, leastTop: 10, empty: "no grants with an MCS" },
    {
      title: "Block errors",
      series: [area("bler"), target],
      format: roughPercent,
      leastTop: 0.1,
      empty: "no feedback",
    },
  ].map((each) => chart(axis, each));
}

// Each reason's share of a span's slots, stacked.
function reasonsChart(spans) {
  const slotsOf = (span, reasons) =>
    reasons.reduce((count, reason) => count + (span.reasons[reason] ?? 0), 0);
  const totalOf = (reason) => spans.reduce((count, span) => count + slotsOf(span, [reason]), 0);
  const seen = Object.keys(REASONS).filter(totalOf);
  const series = seen.map((reason, place) => ({
    of: (span) => (span.reasons[reason] ? slotsOf(span, seen.slice(0, place + 1)) / span.rows : null),
    base: (span) => slotsOf(span, seen.slice(0, place)) / span.rows,
    kind: "area",
    tone: reason,
    label: `${REASONS[reason]}: ${whole(totalOf(reason))}`,
  }));
  const tip = (span) =>
    Object.entries(span.reasons)
      .map(([reason, count]) => `${count} ${REASONS[reason]}`)
      .join(", ");
  return { title: "What became of its slots", series, format: roughPercent, leastTop: 1, tip };
}

// `id` is null for the one flow of a user that declares none.
export function flowCharts(read, id, flow) {
  const axis = axisOf(read, (span) => flowFigures(span, id));
  const demand = { ...line("demand", "demand"), tone: "limit" };
  const budget = limit("delay", flow.delay_budget_s, `budget ${duration(flow.delay_budget_s)}`);
  const noQueue = "no queue is reported";
  const perMegabit = (price) => number(price == null ? null : price * 1e6);
  return [
    reasonsChart(axis.spans),
    {
      title: "Rate against demand",
      series: [area("rate", "delivered"), demand],
      format: rate,
      leastTop: 1e3,
    },
    { title: "Queue, at its longest", series: [area("queue")], format: size, leastTop: 10, empty: noQueue },
    {
      title: "Delay of its oldest byte",
      series: [area("delay"), budget],
      format: duration,
      leastTop: 1e-3,
      empty: noQueue,
    },
    {
      title: "Its bid for 1 Mbit/s",
      series: [line("price")],
      format: perMegabit,
      leastTop: 1e-30,
      empty: "no bids",
    },
  ].map((each) => chart(axis, each));
}
