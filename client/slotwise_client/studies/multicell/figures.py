"""The paper's four figures."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from slotwise.numeric import Floats
from slotwise_client.emulator.network_layout import BANDWIDTH_HZ, CORNERS, Layout
from slotwise_client.studies.study import Row

SCHEMES = {
    "subchannel_only": ("Subchannel only", "C7", "v"),
    "flat_rounding": ("Flat spectrum, rounding", "C4", "^"),
    "subchannel_first": ("Subchannel First", "C3", "s"),
    "power_first": ("Power First", "C0", "o"),
    "power_first_exact": ("Power First, Genie reallocation", "C9", "x"),
    "joint": ("Joint", "C2", "D"),
}
"""Each scheme's name in the paper, its colour and its marker."""
PROPOSED = ("subchannel_first", "power_first", "joint")


def layout_map(layout: Layout) -> Figure:
    figure = Figure((6.5, 6.5), layout="constrained")
    axes = figure.subplots()
    for cell, station in enumerate(layout.stations):
        outline, users = station + CORNERS, layout.users[layout.cell == cell]
        axes.plot(outline.real, outline.imag, color="0.75", linewidth=1)
        axes.plot(users.real, users.imag, "o", color=f"C{cell}", markersize=5)
        axes.plot(station.real, station.imag, "^", color=f"C{cell}", markersize=12, markeredgecolor="k")
        axes.annotate(str(cell), (station.real, station.imag), (8, 4), textcoords="offset points")
    axes.set(aspect="equal", xlabel="m", ylabel="m", title="Users, in the colour of their strongest station")
    return figure


def outage_by_power(rows: Sequence[Row]) -> Figure:
    rates = sorted({row["rate_bps"] for row in rows})
    figure = Figure((12, 4.8), layout="constrained")
    panels = figure.subplots(1, len(rates), sharey=True)
    for axes, rate_bps in zip(panels, rates, strict=True):
        chosen = [row for row in rows if row["rate_bps"] == rate_bps]
        energy = [row["total_power_w"] / BANDWIDTH_HZ for row in chosen]
        for method, (label, colour, marker) in SCHEMES.items():
            axes.loglog(
                energy,
                [row[method] for row in chosen],
                color=colour,
                marker=marker,
                markersize=4,
                label=label,
            )
        axes.set(title=f"r = {rate_bps / 1000:.0f} kbit/s", xlabel="Total symbol energy, W/Hz")
        axes.grid(alpha=0.3, which="both")
    panels[0].set_ylabel("Worst outage")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(SCHEMES))
    return figure


def outage_by_user(
    cell: Sequence[int], outage: Mapping[str, Sequence[float]], total_power_w: float
) -> Figure:
    figure = Figure((10, 4.5), layout="constrained")
    axes = figure.subplots()
    cells, sizes = np.unique(cell, return_counts=True)
    ends = np.cumsum(sizes)
    for method in PROPOSED:
        label, colour, marker = SCHEMES[method]
        values = np.array(outage[method])
        ordered = values[np.lexsort((-values, np.array(cell)))]
        places = np.insert(np.arange(len(values), dtype=float), ends[:-1], np.nan)  # A gap between cells.
        axes.plot(
            places,
            np.insert(ordered, ends[:-1], np.nan),
            color=colour,
            marker=marker,
            markersize=4,
            label=label,
        )
    for end in ends[:-1]:
        axes.axvline(end - 0.5, color="0.85", linewidth=1)
    axes.set_xticks(ends - sizes / 2 - 0.5, [f"cell {index}" for index in cells])
    axes.set(
        ylabel="Outage",
        ylim=(0, None),
        title=f"Each user's outage at {total_power_w / BANDWIDTH_HZ:.3g} W/Hz in all",
    )
    figure.legend(loc="outside lower center", ncols=len(PROPOSED))
    return figure


def convergence(history_w: Floats, least_w: Floats) -> Figure:
    figure = Figure((7.5, 4.5), layout="constrained")
    axes = figure.subplots()
    for cell in np.flatnonzero(least_w):
        axes.plot(
            history_w[:, cell] / BANDWIDTH_HZ, "o-", color=f"C{cell}", markersize=4, label=f"cell {cell}"
        )
        axes.axhline(least_w[cell] / BANDWIDTH_HZ, color=f"C{cell}", linestyle=":", linewidth=1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(
        xlabel="Round",
        ylabel="Symbol energy, W/Hz",
        title="Decentralised power control; dotted: the least powers",
    )
    figure.legend(loc="outside right center")
    return figure
