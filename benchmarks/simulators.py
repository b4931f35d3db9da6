"""Draw docs/images/simulators.png from what `benchmarks.ns3 --json` and `benchmarks.sionna --json` printed.

Run as `python -m benchmarks.simulators NS3.json SIONNA.json`.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.ns3 import AVERAGED_MS, RIVALS, SHORT_SHARE
from slotwise_client.intervals import estimate

IMAGE = Path(__file__).parents[1] / "docs/images/simulators.png"
OURS, SECOND, RIVAL = "#0072b2", "#56b4e9", "#6b7280"
LABELS = {
    "slotwise": f"adaptive, {AVERAGED_MS} ms",
    "slotwise, default window": "adaptive, default window",
    "slotwise, guaranteed_rate": f"guaranteed_rate, {AVERAGED_MS} ms",
}


def _ns3(axes: Axes, result: dict[str, Any]) -> None:
    by_seed = result["by_seed"]["users_carried"]
    names = sorted(by_seed, key=result["users_carried"].get)
    for place, name in enumerate(names):
        mean, half_width = estimate(by_seed[name])
        axes.barh(place, mean, 0.6, xerr=half_width, color=RIVAL if name in RIVALS else OURS)
        axes.text(0.4, place, f"{mean:.1f}", color="white", va="center")
    axes.set_yticks(range(len(names)), [LABELS.get(name, name) for name in names])
    axes.set_xlabel("Users of 400 kbit/s, with 95% intervals")
    axes.set_title(f"ns-3: users carried with {SHORT_SHARE:.0%} short", loc="left")


def _sionna(axes: Axes, result: dict[str, Any]) -> None:
    rows = [row for row in result["rows"] if row["steps"] == "none"]
    figures = (
        ("goodput_bps", "Goodput", OURS, -0.13),
        ("geometric_mean_bps", "Geometric mean", SECOND, 0.13),
    )
    for figure, label, colour, shift in figures:
        ratios, half_widths = zip(
            *(estimate(np.divide(row["slotwise"][figure], row["sionna"][figure])) for row in rows),
            strict=True,
        )
        axes.errorbar(
            ratios,
            np.arange(len(rows)) + shift,
            xerr=half_widths,
            fmt="o",
            color=colour,
            label=label,
            markersize=4,
        )
    axes.axvline(1, color=RIVAL, linewidth=1)
    axes.set_yticks(range(len(rows)), [f"{row['report']}, {row['speed_kmh']} km/h" for row in rows])
    axes.invert_yaxis()
    axes.legend(frameon=False)
    axes.set_xlabel(f"Slotwise's {result['policy']} over Sionna's tuned PF")
    axes.set_title("Sionna: steady fading, with 95% intervals", loc="left")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ns3", type=Path)
    parser.add_argument("sionna", type=Path)
    options = parser.parse_args()
    figure = Figure((11, 3.8), layout="constrained")
    for axes, draw, path in zip(
        figure.subplots(1, 2), (_ns3, _sionna), (options.ns3, options.sionna), strict=True
    ):
        draw(axes, json.loads(path.read_text()))
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(IMAGE, dpi=110)


if __name__ == "__main__":
    main()
