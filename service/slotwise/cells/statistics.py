"""A cell's figures, read off its records."""

import math
from typing import Any

import numpy as np

from slotwise.cells.cell import Cell
from slotwise.numeric import Floats, Records
from slotwise.radio.outer_loop import offsets_db
from slotwise.radio.units import to_db


def statistics(cell: Cell) -> dict[str, Any]:
    """The fields of the stats reply."""
    users, flows = cell.arrays.users, cell.arrays.flows
    parked = cell.last.parked if cell.last and cell.power_price is not None else {}
    figures = _of_links(users) | _of_flows(flows)
    names = [*(each.id for each in cell.config.slices), None]
    columns = {
        name: [each if math.isfinite(each) else None for each in values.tolist()]
        for name, values in figures.items()
    }
    columns |= {
        "id": list(cell.users),
        "parked": [parked.get(user_id) for user_id in cell.users],
        "slice": [names[row] for row in flows["slice"].tolist()],
        "mcs": [None if each is None else int(each) for each in columns["mcs"]],
    }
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
        "bler": _mean(figures["bler"], users["feedback_count"]),
        "late_share": _mean(figures["late_share"], flows["age_slots"]),
        "slices": [
            each._asdict() | {"share": share} for each, share in zip(cell.config.slices, shares, strict=False)
        ]
        or None,
        "users": [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
    } | {name: float(figures[name].sum()) for name in ("window_rate_bps", "utility", "mean_utility")}


def _of_links(users: Records) -> dict[str, Floats]:
    """NaN stands for a figure that does not apply, here and in `_of_flows`."""
    return {
        "mcs": users["mcs"],
        "offset_db": offsets_db(users),
        "mean_sinr_db": to_db(users["mean_sinr"]),
        "bler": np.where(users["feedback_count"] > 0, users["bler"], np.nan),
    }


def _of_flows(flows: Records) -> dict[str, Floats]:
    judged, demand_bps = np.maximum(flows["judged"], 1), flows["window_demand_bps"]
    late_share = flows["late"] / np.maximum(flows["age_slots"], 1)
    as_kept = ("window_rate_bps", "in_outage", "utility", "price")
    return {name: flows[name] for name in as_kept} | {
        "demand_bps": np.where(demand_bps > 0, demand_bps, np.nan),
        "outage": flows["outages"] / judged,
        "judged_windows": flows["judged"].astype(np.int64),
        "mean_utility": flows["utility_sum"] / judged,
        "late_share": np.where(flows["delay_budget_s"] < np.inf, late_share, np.nan),
    }


def _mean(values: Floats, weights: Floats) -> float | None:
    known = ~np.isnan(values)
    return float(values[known] @ weights[known] / max(weights[known].sum(), 1)) if known.any() else None
