"""What an agent sees of each flow. It is only what any policy is told, so a trained agent can be served."""

import numpy as np

from slotwise.allocation import Slot
from slotwise.cells import History
from slotwise.numeric import Floats, Singles

_MOST = 1e6
_BOUNDS = {
    "competes": (0, 1),
    "mean_sinr_db": (-100, 100),
    "band_mbps": (0, _MOST),
    "demand_mbps": (0, _MOST),
    "window_rate_mbps": (0, _MOST),
    "last_rate_mbps": (0, _MOST),
    "backlog_kbytes": (0, 1e4),
    "head_delay_ms": (0, _MOST),
    "delay_budget_ms": (0, _MOST),
    "in_outage": (0, 1),
    "weight": (0, _MOST),
    "log_price": (-30, 0),
}
OBSERVATIONS = tuple(_BOUNDS)
"""The names of an observation's columns, each with its unit. docs/learning.md describes them."""
LOW, HIGH = np.array(list(_BOUNDS.values()), np.float32).T


def observe(slot: Slot, history: History, fair_prices: Floats) -> Singles:
    """A row for each of the slot's flows, with the columns in `OBSERVATIONS`."""
    backlog_bps = np.full(slot.users, np.inf) if slot.backlog_bps is None else slot.backlog_bps
    budget_s = history.delay_budget_s
    columns = (
        history.competes,
        history.mean_sinr_db,
        history.band_bps / 1e6,
        slot.curves.demand_bps / 1e6,
        history.window_rate_bps / 1e6,
        history.last_rate_bps / 1e6,
        backlog_bps * (history.slot_s / 8e3),
        history.head_delay_s * 1e3,
        np.where(budget_s < np.inf, budget_s * 1e3, 0.0),
        history.in_outage,
        slot.curves.weight,
        np.log(np.maximum(fair_prices / (fair_prices.max(initial=0.0) or 1.0), 1e-300)),
    )
    # Unlike `clip`, these also replace NaN, which is the mean SINR of a user that has never had a signal.
    return np.ascontiguousarray(np.fmin(np.fmax(np.array(columns).T, LOW), HIGH), np.float32)
