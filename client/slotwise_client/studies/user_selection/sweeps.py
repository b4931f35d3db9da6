"""Figures 3 to 6: utility against power, and users below their tangent rate against the cell's size."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from slotwise.allocation import (
    Allocation,
    Slot,
    dual_search,
    heuristic_search,
    max_utility,
    sequential_search,
)
from slotwise_client.intervals import estimate
from slotwise_client.studies.study import Row, Study
from slotwise_client.studies.user_selection.setting import drop, scattered_drop

SEARCHES: dict[str, Callable[[Slot], Allocation]] = {
    "DIS": dual_search,
    "HS": heuristic_search,
    "HSS": sequential_search,
    "max_utility": max_utility,
}
_MARKERS = dict(zip(SEARCHES, "osv*", strict=True))


def search_all(slot: Slot) -> dict[str, Allocation]:
    return {name: search(slot) for name, search in SEARCHES.items()}


def score(seed: list[int], power_w: float, type_1: int, type_2: int) -> dict[str, Any]:
    """Each search's utility, the dual bound, and the number of each type that DIS leaves with no rate."""
    found = search_all(drop(seed, power_w, type_1, type_2))
    unserved = ~found["DIS"].active
    return {name: allocation.utility for name, allocation in found.items()} | {
        "bound": found["DIS"].upper_bound,
        "unserved": [unserved[:type_1].sum(), unserved[type_1:].sum()],
    }


def sweep(
    study: Study, name: str, title: str, powers: Sequence[float], type_1: int, type_2: int
) -> list[Row]:
    """Write one figure and its table. The rows keep each power's drops under "drops"."""
    count = study.size(30, 500)
    cases = [
        {"seed": [study.seed, index], "power_w": power_w, "type_1": type_1, "type_2": type_2}
        for power_w in powers
        for index in range(count)
    ]
    scores = study.drops(name, score, cases)
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    figure.suptitle(f"{title}; {count} drops")
    utility, share = figure.subplots(1, 2)
    groups = [scores[start : start + count] for start in range(0, len(scores), count)]
    bounds = np.array([[each["bound"] for each in group] for group in groups])
    rows: list[dict[str, Any]] = [
        {"power_w": power_w, "bound": bound.mean()} for power_w, bound in zip(powers, bounds, strict=True)
    ]
    margins: list[dict[str, Any]] = [{} for _ in powers]
    utility.plot(powers, bounds.mean(axis=1), "k--", label="dual bound")
    for search, marker in _MARKERS.items():
        worth = np.array([[each[search] for each in group] for group in groups])
        means, half_widths = zip(*map(estimate, 100 * worth / bounds), strict=True)
        utility.plot(powers, worth.mean(axis=1), marker=marker, label=search)
        share.errorbar(powers, means, half_widths, marker=marker, capsize=3)
        for row, margin, mean, half_width in zip(rows, margins, means, half_widths, strict=True):
            row[f"{search}_%"], margin[f"{search}_95%_half_width"] = mean, half_width
    utility.set(xlabel="Power (W)", ylabel="Total utility")
    share.set(xlabel="Power (W)", ylabel="Of the dual bound (%), 95% intervals")
    if max(powers) > 10 * min(powers):
        share.set_xscale("log")
    utility.legend()
    study.figure(name, figure)
    study.table(name, f"{title}: utility in % of the dual bound", rows)
    spreads = [{"power_w": power_w} | margin for power_w, margin in zip(powers, margins, strict=True)]
    study.table(f"{name}-intervals", title, spreads, show=False)
    return [row | {"drops": group} for row, group in zip(rows, groups, strict=True)]


def below_tangent(seed: list[int], users: int) -> float:
    """The share of DIS's active users that are below their tangent rate."""
    found = dual_search(scattered_drop(seed, users))
    assert found.below_tangent is not None
    return float(found.below_tangent.sum() / max(found.active.sum(), 1))


def scaling(study: Study) -> list[Row]:
    sizes, count = range(10, 61, 10), study.size(30, 300)
    cases = [
        {"seed": [study.seed, users, index], "users": users} for users in sizes for index in range(count)
    ]
    parts = np.reshape(study.drops("fig6", below_tangent, cases), (len(sizes), count))
    means, half_widths = zip(*map(estimate, 100 * parts), strict=True)
    title = "Fig. 6: active users below their tangent rate under DIS"
    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.errorbar([50 * users for users in sizes], means, half_widths, marker="o", capsize=3)
    axes.set(title=title, xlabel="Subcarriers (50 a user)", ylabel="Part (%), 95% intervals", ylim=(0, None))
    study.figure("fig6", figure)
    rows: list[Row] = [
        {"users": users, "subcarriers": 50 * users, "below_tangent_%": mean, "95%_half_width": half_width}
        for users, mean, half_width in zip(sizes, means, half_widths, strict=True)
    ]
    study.table("fig6", title, rows)
    return rows
