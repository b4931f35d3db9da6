// A chart of values that each hold over a span of time. Where there is no value, nothing is drawn.
import { element, shape } from "./dom.js";

const [WIDTH, HEIGHT] = [1000, 100];
const FLOOR = 2.5; // The height of a zero, so that it looks different from no value.

// The least of 1, 2 and 5 times a power of ten that is at least the value.
export function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= value * (1 - 1e-9));
}

function outline(spans, { of, base, kind }, x, y) {
  let reached = null;
  const parts = spans.map((span) => {
    const [value, joins] = [of(span), reached === span.from];
    reached = value == null ? null : span.to;
    if (value == null) return "";
    if (kind === "line") return `${joins ? "V" : `M${x(span.from)} `}${y(value)}H${x(span.to)}`;
    return `M${x(span.from)} ${y(value)}H${x(span.to)}V${base ? y(base(span)) : HEIGHT}H${x(span.from)}Z`;
  });
  return parts.join("");
}

const legendItem = ({ tone, label }) =>
  element("span", {}, element("i", { className: `key ${tone}` }), label);

/**
 * `axis` is {from, to, left, right, spans, gaps, nameOf}. Spans and gaps have a `from` and a `to`; a gap is shaded.
 * A series is {of(span), kind: "line" or "area", tone}, and may have a `label` and, to be stacked, a `base(span)`.
 * The scale reaches `leastTop` at least. `tip(span)` is shown under the pointer, and `empty` if there is no value.
 */
export function chart(
  axis,
  { title, headline = "", series, format, leastTop, tip, empty = "no data", note = "" },
) {
  const values = series.flatMap((each) => axis.spans.map(each.of)).filter((value) => value != null);
  const [lowest, top] = [Math.min(0, ...values), roundUp(Math.max(leastTop, ...values))];
  const bottom = lowest < 0 ? -roundUp(-lowest) : 0;
  const x = (at) => ((WIDTH * (Math.max(at, axis.from) - axis.from)) / (axis.to - axis.from)).toFixed(1);
  const y = (value) =>
    (HEIGHT - FLOOR - ((HEIGHT - FLOOR - 1) * (value - bottom)) / (top - bottom)).toFixed(1);
  const band = ({ from, to }, name, ...children) =>
    shape(
      "rect",
      { class: name, x: x(from), width: Math.max(x(to) - x(from), 1).toFixed(1), height: HEIGHT },
      ...children,
    );
  const tipOf = (span) => `${axis.nameOf(span)}: ${tip ? tip(span) : format(series[0].of(span))}`;
  const picture = shape(
    "svg",
    {
      viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
      preserveAspectRatio: "none",
      role: "img",
      "aria-label": `${title} over time`,
    },
    ...series.map((each) =>
      shape("path", { class: `${each.kind} ${each.tone}`, d: outline(axis.spans, each, x, y) }),
    ),
    ...axis.gaps.map((gap) => band(gap, "gap", shape("title", {}, "Not read by this page"))),
    ...axis.spans.map((span) => band(span, "tip", shape("title", {}, tipOf(span)))),
  );
  const ends = (className, ...texts) =>
    element("div", { className }, ...texts.map((text) => element("span", {}, text)));
  const hasValue = (each) => axis.spans.some((span) => each.of(span) != null);
  return element(
    "figure",
    { ariaLabel: title },
    element("figcaption", {}, element("span", {}, title), element("b", {}, headline)),
    values.length ? ends("scale", format(top), format(bottom)) : ends("scale"),
    values.length ? picture : element("p", { className: "blank" }, empty),
    ends("times", axis.left, axis.right),
    element(
      "div",
      { className: "legend" },
      ...series.filter((each) => each.label && hasValue(each)).map(legendItem),
      note,
    ),
  );
}
