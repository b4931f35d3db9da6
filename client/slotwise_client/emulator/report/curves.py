"""A sweep's tables and curves: each figure against the values of one key, for every policy."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from slotwise_client.emulator.keys import shown_value
from slotwise_client.emulator.report.plots import STYLE, panelled
from slotwise_client.emulator.report.table import LABELS, with_interval
from slotwise_client.intervals import Estimate

Points = Mapping[Any, Mapping[str, Mapping[str, Estimate]]]
"""Figures by the key's value, the policy and the figure's name."""

_UNMEASURED = Estimate(np.nan, None)


def table(key: str, points: Points, name: str) -> tuple[str, list[list[str]]]:
    """A figure's label, and its table: a line of headings, and then a line for each value."""
    label, scale, decimals = LABELS[name]
    lines = [[key, *next(iter(points.values()))]]
    for value, scores in points.items():
        found = (each[name]._asdict() if name in each else None for each in scores.values())
        lines.append([shown_value(value), *(with_interval(each, scale, decimals) for each in found)])
    return label, lines


def curves(title: str, key: str, points: Points, names: Sequence[str], colours: Mapping[str, str]) -> Figure:
    """A panel for each figure, with a curve for each policy and bars for the 95% intervals."""
    numeric = all(isinstance(value, Real) and not isinstance(value, bool) for value in points)
    values = sorted(points) if numeric else list(points)
    places = values if numeric else range(len(values))
    with matplotlib.rc_context(STYLE):
        figure, panels = panelled(title, len(names))
        for axes, name in zip(panels, names, strict=True):
            label, scale, _ = LABELS.get(name, (name, 1, 0))
            for policy, colour in colours.items():
                found = scale * np.array(
                    [points[value][policy].get(name, _UNMEASURED) for value in values], float
                )
                if not np.isnan(found[:, 0]).all():
                    axes.errorbar(
                        places,
                        found[:, 0],
                        found[:, 1],
                        fmt="o-",
                        color=colour,
                        label=policy,
                        markersize=4,
                        capsize=3,
                    )
            axes.set(xlabel=key, ylabel=label)
            if not numeric:
                axes.set_xticks(places, list(map(shown_value, values)))
            elif all(type(value) is int for value in values):
                axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        panels[0].legend()
    return figure
