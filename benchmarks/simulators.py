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
from matplotlib.ticker import PercentFormatter

from benchmarks.ns3 import SHORT_SHARE
from slotwise_client.intervals import estimate

IMAGE = Path(__file__).parents[1] / "docs/images/simulators.png"
OURS, SECOND, RIVAL = "#0072b2", "#56b4e9", "#6b7280"


def _ns3(axes: Axes, result: dict[str, Any]) -> None:
    for name, shares in result["short_share_by_load"].items():
        if "," in name:  # Slotwise under another policy.
            continue
        colour, loads = OURS if name == "slotwise" else RIVAL, list(map(int, shares))
        axes.plot(loads, list(shares.values()), "o-", color=colour, markersize=4, clip_on=False)
        label = f"{name[0].upper()}{name[1:]}\n{result['users_carried'][name]:.1f}"
        end = (loads[-1], shares[str(loads[-1])])
        axes.annotate(
            label,
            end,
            (10 if name == "slotwise" else -9, 6),
            textcoords="offset points",
            ha="center",
            color=colour,
        )
    axes.margins(x=0.1)
    axes.axhline(SHORT_SHARE, color="black", linewidth=0.7, linestyle=":")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="Users of 400 kbit/s", ylabel="Users under 95% of their rate", ylim=(0, 1.15))
    axes.set_title("ns-3: users carried with 5% short", loc="left")


def _sionna(axes: Axes, result: dict[str, Any]) -> None:
    rows = result["rows"]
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
    axes.set_xlabel("Slotwise over Sionna's PF and outer loop, with 95% intervals")
    axes.set_title("Sionna: full buffers", loc="left")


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
