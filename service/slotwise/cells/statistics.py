"""A cell's figures, read off its records."""

import math
from typing import Any

import numpy as np

from slotwise.allocation.reasons import REASONS
from slotwise.cells.cell import Cell
from slotwise.cells.config import Subscriber
from slotwise.numeric import Bools, Floats, Records
from slotwise.radio.outer_loop import offsets_db
from slotwise.radio.units import to_db


def statistics(cell: Cell) -> dict[str, Any]:
    """The fields of the stats reply."""
    users, flows = cell.arrays.users, cell.arrays.flows
    parked = cell.last.parked if cell.last and cell.power_price is not None else {}
    figures, names = _of_flows(flows), [*(each.id for each in cell.config.slices), None]
    labels: dict[str, list[Any]] = {
        "id": [key.flow or key.user for key in cell.flows],
        "parked": [parked.get(key.label) for key in cell.flows],
        "slice": [names[row] for row in flows["slice"].tolist()],
        **_of_the_window(flows, cell.config.window_slots),
    }
    rows = _rows(figures, labels)
    if cell.has_flows:
        rows = _by_user(cell, figures, rows)
    for row, link in zip(rows, _rows(_of_links(users), {}), strict=True):
        row |= link | {"mcs": None if link["mcs"] is None else int(link["mcs"])}
    judged, outages = (float(flows[name].sum()) + cell.departed[name] for name in ("judged", "outages"))
    shares = cell.slices.window_shares(cell.slots).tolist() if cell.slices else []
    return {
        "policy": cell.config.policy.name,
        "slot": cell.last_slot,
        "slots": cell.slots,
        "outage": outages / max(judged, 1),
        "judged_windows": int(judged),
        "power_price": cell.power_price,
        "rate_margin": cell.rate_margin,
        "load": cell.load,
        "bler": _mean(_of_links(users)["bler"], users["feedback_count"]),
        "late_share": _mean(figures["late_share"], flows["age_slots"]),
        "slices": [
            each._asdict() | {"share": share} for each, share in zip(cell.config.slices, shares, strict=False)
        ]
        or None,
        "users": rows,
    } | {name: float(figures[name].sum()) for name in ("window_rate_bps", "utility", "mean_utility")}


def _rows(figures: dict[str, Floats], labels: dict[str, list[Any]]) -> list[dict[str, Any]]:
    columns = labels | {
        name: [each if math.isfinite(each) else None for each in values.tolist()]
        for name, values in figures.items()
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _by_user(cell: Cell, figures: dict[str, Floats], of_flows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Sum each user's flows up, and list those that it declares."""
    flows, first = cell.arrays.flows, cell.arrays.users["flow"]

    def total(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(np.nan_to_num(values, posinf=np.inf), first))

    def mean(name: str, weights: Floats) -> Floats:
        weights = np.maximum(weights, 1e-9) * ~np.isnan(figures[name])
        return total(figures[name] * weights) / np.where(total(weights) > 0, total(weights), np.nan)

    sums = ("window_rate_bps", "utility", "mean_utility", "judged_windows", "backlog_bytes", "demand_bps")
    summed = {name: total(figures[name]) for name in sums} | {
        "in_outage": np.logical_or.reduceat(flows["in_outage"], first),
        "price": np.fmax.reduceat(flows["price"], first),
        "head_delay_s": np.fmax.reduceat(figures["head_delay_s"], first),
        "outage": mean("outage", flows["judged"]),
        "late_share": mean("late_share", flows["age_slots"]),
        "discarded_share": mean("discarded_share", flows["sent_bits"] + flows["discarded_bits"]),
    }
    rows = _rows(summed, {"id": list(cell.users)})
    for row, user, start in zip(rows, cell.users.values(), first.tolist(), strict=True):
        declared = len(Subscriber.of(user).flows)
        own = of_flows[start : start + (declared or 1)]
        row["demand_bps"], row["flows"] = row["demand_bps"] or None, own if declared else None
        row["parked"] = next((each["parked"] for each in own if each["parked"]), None)
        row["late_now"] = max(
            (each["late_now"] for each in own if each["late_now"] is not None), default=None
        )
        troubled_first = sorted(own, key=lambda each: not (each["in_outage"] or each["late_now"]))
        row["cause"] = next((each["cause"] for each in troubled_first if each["cause"]), None)
        row["delay_budget_s"] = None if declared else own[0]["delay_budget_s"]
        row["slice"] = own[0]["slice"] if len({each["slice"] for each in own}) == 1 else None
    return rows


def is_recent(flows: Records, event: str, window: int) -> Bools:
    """Whether the event fell within each flow's window. `event` names the field with the flow's age at it."""
    return np.asarray((flows[event] > 0) & (flows[event] > flows["age_slots"] - window))


def _of_the_window(flows: Records, window: int) -> dict[str, list[Any]]:
    causes = np.where(
        is_recent(flows, "waited_at", window), np.array(REASONS, object)[flows["cause"]], np.array(None)
    )
    late = np.where(flows["delay_budget_s"] < np.inf, is_recent(flows, "late_at", window), np.array(None))
    return {"cause": causes.tolist(), "late_now": late.tolist()}


def _of_links(users: Records) -> dict[str, Floats]:
    """NaN stands for a figure that does not apply, here and in `_of_flows`."""
    return {
        "mcs": users["mcs"],
        "offset_db": offsets_db(users),
        "mean_sinr_db": to_db(users["mean_sinr"]),
        "bler": np.where(users["feedback_count"] > 0, users["bler"], np.nan),
        "target_bler": np.where(users["target_bler"] > 0, users["target_bler"], np.nan),
    }


def _of_flows(flows: Records) -> dict[str, Floats]:
    judged, demand_bps = np.maximum(flows["judged"], 1), flows["window_demand_bps"]
    late_share = np.minimum(flows["late"] / np.maximum(flows["age_slots"], 1), 1)
    as_kept = ("window_rate_bps", "in_outage", "utility", "price", "delay_budget_s")
    return {name: flows[name] for name in as_kept} | {
        "demand_bps": np.where(demand_bps > 0, demand_bps, np.nan),
        "outage": flows["outages"] / judged,
        "judged_windows": flows["judged"].astype(np.int64),
        "mean_utility": flows["utility_sum"] / judged,
        "late_share": np.where(flows["delay_budget_s"] < np.inf, late_share, np.nan),
        "backlog_bytes": flows["queued_bits"] / 8,
        "head_delay_s": np.where(flows["queued_bits"] < np.inf, flows["head_delay_s"], np.nan),
        "discarded_share": flows["discarded_bits"]
        / np.maximum(flows["sent_bits"] + flows["discarded_bits"], 1e-9),
    }


def _mean(values: Floats, weights: Floats) -> float | None:
    known = ~np.isnan(values)
    return float(values[known] @ weights[known] / max(weights[known].sum(), 1)) if known.any() else None
