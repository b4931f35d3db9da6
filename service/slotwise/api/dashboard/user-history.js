// A user's slots, gathered from one reply after another, since a cell keeps only its last second or two.
import { roundUp } from "./chart.js";

const MOST_SLOTS = 60_000;
const MOST_ROWS = 150_000; // A row is one flow in one slot.
const MOST_SPANS = 120;
const LEAST_SINR_DB = -30; // A report of no signal is far lower, and would flatten the rest of the chart.
const OF_A_FLOW = [
  "flow",
  "reason",
  "backlog_bytes",
  "head_delay_s",
  "demand_bps",
  "price",
  "rate_bps",
  "delivered",
];
const FIELDS = [...OF_A_FLOW, "sinr_db", "mcs", "ack"];

const known = (rows, field) => rows.map((row) => row[field]).filter((value) => value != null);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const mean = (values) => (values.length ? sum(values) / values.length : null);
const most = (values) => (values.length ? values.reduce((a, b) => Math.max(a, b)) : null);

export class UserHistory {
  slotSeconds = null;
  #rows = new Map(); // By a slot's number: a row for each flow.
  #runs = []; // The ranges of slots that have been read, in order, each as {from, to}. `to` is not part of it.

  get last() {
    return this.#runs.length ? this.#runs.at(-1).to - 1 : null;
  }

  // A slot that comes again replaces the earlier copy, because its feedback may have come since.
  add(reply) {
    if (reply.first == null) return;
    this.slotSeconds = reply.slot_s;
    reply.slot.forEach((slot, index) => {
      if (slot !== reply.slot[index - 1]) this.#rows.set(slot, []);
      this.#rows.get(slot).push(Object.fromEntries(FIELDS.map((field) => [field, reply[field][index]])));
    });
    const runs = [...this.#runs, { from: reply.first, to: reply.last + 1 }].sort((a, b) => a.from - b.from);
    this.#runs = [];
    for (const run of runs) {
      const before = this.#runs.at(-1);
      if (before?.to >= run.from) before.to = Math.max(before.to, run.to);
      else this.#runs.push(run);
    }
    const flows = this.#rows.get(reply.slot.at(-1))?.length ?? 1;
    this.#forgetBefore(reply.last + 1 - Math.min(MOST_SLOTS, Math.floor(MOST_ROWS / flows)));
  }

  #forgetBefore(first) {
    for (const slot of this.#rows.keys()) if (slot < first) this.#rows.delete(slot);
    this.#runs = this.#within(first, Infinity);
  }

  #within(from, to) {
    const cut = this.#runs.map((run) => ({ from: Math.max(run.from, from), to: Math.min(run.to, to) }));
    return cut.filter((run) => run.from < run.to);
  }

  // What has been read of these slots, in spans that never reach across a gap, or null if nothing has.
  // Each span has its `slots`, and each of those is a row for each flow.
  between(first = 0, last = Infinity) {
    const runs = this.#within(first, last + 1);
    if (!runs.length) return null;
    const [from, to] = [runs[0].from, runs.at(-1).to];
    const step = roundUp(Math.max((to - from) / MOST_SPANS, 1));
    const spans = runs.flatMap((run) => this.#cut(run, step));
    return {
      from,
      to,
      step,
      spans,
      gaps: runs.slice(1).map((run, index) => ({ from: runs[index].to, to: run.from })),
    };
  }

  // The cuts are at multiples of the step, so that a span keeps its value from one drawing to the next.
  #cut(run, step) {
    const start = Math.floor(run.from / step) * step;
    return Array.from({ length: Math.ceil((run.to - start) / step) }, (_, index) => {
      const [from, to] = [
        Math.max(start + index * step, run.from),
        Math.min(start + (index + 1) * step, run.to),
      ];
      const slots = Array.from({ length: to - from }, (_, offset) => this.#rows.get(from + offset));
      return { from, to, slots: slots.filter(Boolean) };
    });
  }
}

// A user's flows share one transport block, so each slot counts once.
export function linkFigures({ from, to, slots }) {
  const perSlot = (field) => slots.flatMap((rows) => known(rows, field).slice(0, 1));
  const failures = perSlot("ack").map((ack) => (ack ? 0 : 1));
  const sinr = mean(perSlot("sinr_db").map((db) => Math.max(db, LEAST_SINR_DB)));
  return { from, to, sinr, mcs: mean(perSlot("mcs")), bler: mean(failures) };
}

// The rate leaves out the blocks that failed, and counts the time of the slots that were not sent.
export function flowFigures({ from, to, slots }, flow) {
  const rows = slots.flat().filter((row) => row.flow === flow);
  const reasons = {};
  for (const { reason } of rows) reasons[reason] = (reasons[reason] ?? 0) + 1;
  return {
    from,
    to,
    rate:
      sum(
        known(
          rows.filter((row) => row.delivered !== false),
          "rate_bps",
        ),
      ) /
      (to - from),
    demand: mean(known(rows, "demand_bps")) || null,
    queue: most(known(rows, "backlog_bytes")),
    delay: most(known(rows, "head_delay_s")),
    price: mean(known(rows, "price")),
    rows: rows.length,
    reasons,
  };
}
