"""A comparison's plots."""

import io
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from slotwise_client.emulator.comparison import Comparison, pooled, pooled_delays
from slotwise_client.emulator.report.table import heading
from slotwise_client.intervals import estimate

_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9")  # Okabe and Ito's.
_BASELINE = "#6b7280"
STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_SIZE = (5.2, 3.2)
_SINR_GROUPS = 12
_SHARES = np.linspace(0, 1, 401)


def plots(comparison: Comparison) -> dict[str, bytes]:
    """PNG images, by caption."""
    images = {}
    with matplotlib.rc_context(STYLE):
        for caption, draw in _drawings(comparison).items():
            figure, image = Figure(_SIZE, layout="constrained"), io.BytesIO()
            draw(figure.subplots(), comparison)
            figure.savefig(image, format="png", dpi=150)
            images[caption] = image.getvalue()
    return images


def overview(comparison: Comparison) -> Figure:
    """The same plots in one figure."""
    drawings = _drawings(comparison)
    with matplotlib.rc_context(STYLE):
        figure, panels = panelled(heading(comparison.summary()), len(drawings))
        for axes, (caption, draw) in zip(panels, drawings.items(), strict=True):
            axes.set_title(caption)
            draw(axes, comparison)
    return figure


def panelled(title: str, count: int) -> tuple[Figure, list[Axes]]:
    """A figure with so many panels, in up to three columns."""
    columns = min(math.ceil(math.sqrt(count)), 3)
    rows = math.ceil(count / columns)
    figure = Figure((columns * _SIZE[0], rows * (_SIZE[1] + 0.3)), layout="constrained")
    figure.suptitle(title)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _drawings(comparison: Comparison) -> dict[str, Callable[[Axes, Comparison], None]]:
    drawings: dict[str, Callable[[Axes, Comparison], None]] = {"Outage, with its target": _outage}
    if any(len(drop.users.id) for drops in comparison.drops.values() for drop in drops):
        drawings["Outage by the user's mean SINR"] = _outage_by_sinr
        drawings["Users' mean rates"] = _rates
        drawings["Round trip of a slot"] = _round_trips
    for index, (name, offer) in enumerate(comparison.setting.scenario.offers.items()):
        if offer.traffic.paced and any(delays[index].any() for delays in pooled_delays(comparison).values()):
            drawings[f"Packet delay of {name}"] = partial(_delays, offer=index)
    return drawings


def colours_of(comparison: Comparison) -> dict[str, str]:
    colours = {label: _COLOURS[index % len(_COLOURS)] for index, label in enumerate(comparison.drops)}
    return colours | {label: _BASELINE for label in colours if label == "proportional_fair"}


def _outage(axes: Axes, comparison: Comparison) -> None:
    for label, colour in colours_of(comparison).items():
        mean, half_width = estimate([100 * drop.outage for drop in comparison.drops[label]])
        bar = axes.barh(label.replace("(", "\n("), mean, 0.55, xerr=half_width, color=colour, capsize=4)
        axes.bar_label(bar, [f"{mean:.1f}%"], padding=4, backgroundcolor="white").pop().set_zorder(1.5)
    target = 100 * comparison.setting.scenario.max_outage
    axes.axvline(target, color="black", linestyle="--", linewidth=0.8, zorder=1.2)
    axes.margins(x=0.2)
    axes.set(xlabel=f"Outage, % (dashed: the target, {target:g}%)", xlim=(0, None))
    axes.invert_yaxis()


def _outage_by_sinr(axes: Axes, comparison: Comparison) -> None:
    for label, colour in colours_of(comparison).items():
        sinr_db, outage = (pooled(comparison.drops[label], name) for name in ("mean_sinr_db", "outage"))
        groups = [rows for rows in np.array_split(np.argsort(sinr_db), _SINR_GROUPS) if len(rows)]
        means = [sinr_db[rows].mean() for rows in groups], [100 * outage[rows].mean() for rows in groups]
        axes.plot(*means, "o-", color=colour, label=label, markersize=4, clip_on=False)
    axes.set(xlabel="Mean SINR, dB (users in groups of equal size)", ylabel="Outage, %")
    highest = max(axes.get_ylim()[1], 1)
    axes.set_ylim(0, highest)
    axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= 100])
    axes.set_ylim(0, highest * (1.05 + 0.06 * len(comparison.drops)))  # Room for the legend.
    axes.legend(loc="upper center", ncols=2)


def _rates(axes: Axes, comparison: Comparison) -> None:
    for label, colour in colours_of(comparison).items():
        if len(rate_bps := pooled(comparison.drops[label], "rate_bps")):
            axes.ecdf(rate_bps / 1e6, color=colour, label=label)
    classes = comparison.setting.scenario.classes
    demands = sorted({sum(flow.demand_bps or 0 for flow in each.offers.values()) for each in classes} - {0})
    for index, demand_bps in enumerate(demands):
        label = "" if index else "demand"
        axes.axvline(demand_bps / 1e6, color="black", linestyle="--", linewidth=0.8, label=label)
    axes.set(xlabel="Mean rate, Mbit/s", ylabel="Share of users at or below", xlim=(0, None))
    axes.legend()


def _delays(axes: Axes, comparison: Comparison, offer: int) -> None:
    scenario, delays = comparison.setting.scenario, pooled_delays(comparison)
    for label, colour in colours_of(comparison).items():
        if len(slots := np.flatnonzero(counts := delays[label][offer])):
            axes.ecdf(slots * scenario.seconds * 1e3, counts[slots], color=colour, label=label)
    if budget_s := list(scenario.offers.values())[offer].deadline_s:
        axes.axvline(budget_s * 1e3, color="black", linestyle="--", linewidth=0.8, label="budget")
    axes.set(xlabel="Delay, ms", ylabel="Share of delivered packets at or below", xscale="log")
    _plain_log_ticks(axes, "{x:g}")
    axes.legend()


def _plain_log_ticks(axes: Axes, pattern: str) -> None:
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter(pattern))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _round_trips(axes: Axes, comparison: Comparison) -> None:
    for label, colour in colours_of(comparison).items():
        if len(times_us := np.concatenate([drop.round_trip_us for drop in comparison.drops[label]])):
            axes.plot(np.quantile(times_us, _SHARES[:-1]), _SHARES[:-1], color=colour, label=label)
    axes.set(xlabel="Round trip, µs", ylabel="Share of slots at or below", xscale="log", ylim=(0, 1))
    _plain_log_ticks(axes, "{x:,.0f}")
    axes.legend(loc="lower right")
