// Each slice's share of the blocks, against its bounds.
import { element, styled } from "./dom.js";
import { percent, roughPercent } from "./words.js";

const NEAR = 0.02; // Whole blocks never meet a share exactly.
const width = (share) => `${100 * Math.min(share, 1)}%`;

// `wantsMore` is undefined for a cell that is not loaded.
function stateOf(slice, wantsMore, stats) {
  const isUnder = slice.share < slice.min_share - NEAR;
  if (!stats.judged_windows) return ["not judged yet", ""];
  if (wantsMore === undefined) return [isUnder ? "under its minimum" : "", ""];
  if (!wantsMore) return ["wants no more", ""];
  if (isUnder) return ["under its minimum, with data waiting", "warn"];
  if (slice.max_share < 1 && slice.share > slice.max_share - NEAR) return ["held at its maximum", "warn"];
  return ["would use more", ""];
}

export function sliceRows({ line }, stats) {
  return (stats.slices ?? []).map((slice) => {
    const [words, level] = stateOf(slice, line?.backlogged_slices.includes(slice.id), stats);
    const band = styled("band", {
      left: width(slice.min_share),
      width: width(slice.max_share - slice.min_share),
    });
    const dedicated = slice.dedicated_share ? `, ${roughPercent(slice.dedicated_share)} dedicated` : "";
    const bounds = `${roughPercent(slice.min_share)} to ${roughPercent(slice.max_share)}${dedicated}`;
    return element(
      "li",
      { className: level },
      element("span", {}, slice.id, " ", element("small", {}, bounds)),
      element("div", { className: "track" }, band, styled("bar", { width: width(slice.share) })),
      element("span", { className: "state" }, [percent(slice.share), words].filter(Boolean).join(", ")),
    );
  });
}
