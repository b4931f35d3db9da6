// Figures and the scheduler's codes, as a person reads them.
export const UNKNOWN = "–";
const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

export const number = (value, unit = "") => (value == null ? UNKNOWN : digits.format(value) + unit);
export const whole = (count) => count.toLocaleString("en");
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
export const percent = (share) => (share == null ? UNKNOWN : `${(100 * share).toFixed(1)}%`);
export const roughPercent = (share) => number(share == null ? null : 100 * share, "%");
export const load = (share) => `${Math.round(100 * share)}%`;
export const decibels = (db) => (db == null ? UNKNOWN : db < -99 ? "no signal" : `${db.toFixed(1)} dB`);
export const sentence = (text) =>
  text && `${text[0].toUpperCase()}${text.slice(1)}${text.endsWith(".") ? "" : "."}`;

// A function that gives a value in the largest of these units that it reaches, or else in the last.
const inUnits = (units) => (value) => {
  if (value == null) return UNKNOWN;
  const [name, size] =
    Object.entries(units).find(([, each]) => value >= each) ?? Object.entries(units).at(-1);
  return number(value / size, ` ${name}`);
};
export const rate = inUnits({ "Gbit/s": 1e9, "Mbit/s": 1e6, "kbit/s": 1e3 });
export const size = inUnits({ GB: 1e9, MB: 1e6, kB: 1e3, B: 1 });
export const duration = inUnits({ s: 1, ms: 1e-3 });

export function age(seconds) {
  const units = Object.entries({ days: 86400, h: 3600, min: 60 });
  const [name, length] = units.find(([, each]) => seconds >= 2 * each) ?? ["s", 1];
  return `${Math.round(seconds / length)} ${name}`;
}

// What became of a flow in a slot, in the order in which the charts stack them.
export const REASONS = {
  served: "served",
  outbid: "outbid by others",
  parked: "parked by the policy",
  capped: "held at its rate cap",
  slice_limit: "held by the slices' shares",
  no_control: "no room on the control channel",
  no_blocks: "no usable blocks",
  no_signal: "no signal",
  absent: "left out of the base station's reports",
  empty_queue: "nothing to send",
};

// A policy's reason for parking is "code: explanation", or any text of a plug-in's.
export const parkedReason = (reason) => reason.replace(/^[a-z_]+: (?=.)/, "");

export const colour = (index) => `hsl(${(index * 137.5) % 360} 60% ${45 + (index % 3) * 10}%)`;
