"""A cell's figures, read off its ledger."""

import math
from typing import Any

import numpy as np

from slotwise.cells.cell import Cell
from slotwise.cells.records import Records
from slotwise.numeric import Floats
from slotwise.radio.units import to_db


def statistics(cell: Cell) -> dict[str, Any]:
    """The fields of the stats reply."""
    accounts, parked = (
        cell.ledger.accounts,
        cell.last.parked if cell.last and cell.power_price is not None else {},
    )
    figures = _of_users(accounts)
    names = [*(each.id for each in cell.config.slices), None]
    columns = {
        name: [each if math.isfinite(each) else None for each in values.tolist()]
        for name, values in figures.items()
    }
    columns |= {
        "id": list(cell.users),
        "parked": [parked.get(user_id) for user_id in cell.users],
        "slice": [names[row] for row in accounts["slice"].tolist()],
        "mcs": [None if each is None else int(each) for each in columns["mcs"]],
    }
    judged, outages = (float(accounts[name].sum()) + cell.departed[name] for name in ("judged", "outages"))
    shares = cell.slices.window_shares(cell.ledger.slots).tolist() if cell.slices else []
    return {
        "policy": cell.config.policy.name,
        "slot": cell.last_slot,
        "slots": cell.ledger.slots,
        "outage": outages / max(judged, 1),
        "judged_windows": int(judged),
        "power_price": cell.power_price,
        "rate_margin": cell.rate_margin,
        "bler": _mean(figures["bler"], accounts["heard"]),
        "late_share": _mean(figures["late_share"], accounts["age_slots"]),
        "slices": [
            each._asdict() | {"share": share} for each, share in zip(cell.config.slices, shares, strict=False)
        ]
        or None,
        "users": [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
    } | {name: float(figures[name].sum()) for name in ("window_rate_bps", "utility", "mean_utility")}


def _of_users(accounts: Records) -> dict[str, Floats]:
    """NaN stands for a figure that does not apply."""
    judged, demand_bps = np.maximum(accounts["judged"], 1), accounts["window_demand_bps"]
    late_share = accounts["late"] / np.maximum(accounts["age_slots"], 1)
    as_kept = ("window_rate_bps", "in_outage", "utility", "price", "mcs", "offset_db")
    return {name: accounts[name] for name in as_kept} | {
        "demand_bps": np.where(demand_bps > 0, demand_bps, np.nan),
        "outage": accounts["outages"] / judged,
        "judged_windows": accounts["judged"].astype(np.int64),
        "mean_utility": accounts["utility_sum"] / judged,
        "mean_sinr_db": to_db(accounts["mean_sinr"]),
        "bler": np.where(accounts["heard"] > 0, accounts["bler"], np.nan),
        "late_share": np.where(accounts["delay_budget_s"] < np.inf, late_share, np.nan),
    }


def _mean(values: Floats, weights: Floats) -> float | None:
    known = ~np.isnan(values)
    return float(values[known] @ weights[known] / max(weights[known].sum(), 1)) if known.any() else None
