"""A line on each cell, cheap enough to poll for all of them. Slots go first between any two."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from time import monotonic
from typing import Any

import numpy as np

from slotwise.cells.cell import Cell
from slotwise.cells.statistics import is_recent
from slotwise.runtime.live import LiveCell

_AT_ITS_CAP = 0.9  # Of the cap. Whole blocks and failed ones keep a capped rate a little under it.


async def overview(cells: Iterable[LiveCell]) -> AsyncIterator[dict[str, Any]]:
    for live in list(cells):
        await asyncio.sleep(0)
        async with live.lock:
            line = _line(live)
        yield line


def _line(live: LiveCell) -> dict[str, Any]:
    """How things stand now, and running totals whose growth between two looks gives the history."""
    cell, users, flows = live.cell, live.cell.arrays.users, live.cell.arrays.flows
    feedback_count, timed = users["feedback_count"], flows["delay_budget_s"] < np.inf
    grants = float(feedback_count.sum())
    late_now = timed & is_recent(flows, "late_at", cell.config.window_slots)
    parked = cell.last.parked if cell.last else {}
    return {
        "id": live.spec.id,
        "slot": cell.last_slot,
        "slot_s": cell.config.slot_s,
        "age_s": None if live.answered_at is None else monotonic() - live.answered_at,
        "load": cell.load,
        "users": len(users),
        "in_outage": len(set(flows["user"][flows["in_outage"]].tolist())),
        "parked": len({key.user for key in cell.flows if key.label in parked}) if parked else 0,
        "late_now": len(set(flows["user"][late_now].tolist())),
        "backlogged_slices": _backlogged_slices(cell) if cell.slices else [],
        "bler": float(users["bler"] @ feedback_count) / grants if grants else None,
        "target_bler": float(users["target_bler"] @ feedback_count) / grants if grants else None,
        "max_outage": cell.config.max_outage,
        "answered_slots": live.answered_slots,
        "late_slots": live.late_slots,
        "judged": float(flows["judged"].sum()) + cell.departed["judged"],
        "outages": float(flows["outages"].sum()) + cell.departed["outages"],
        "timed": float(flows["age_slots"] @ timed),
        "late": float(flows["late"] @ timed),
    }


def _backlogged_slices(cell: Cell) -> list[str]:
    """Those with a flow that is under its caps, and that is in outage or has had a queue for a whole window."""
    users, flows = cell.arrays.users, cell.arrays.flows
    user_bps = np.bincount(flows["user"], flows["window_rate_bps"], len(users))
    under_caps = (user_bps < _AT_ITS_CAP * users["max_rate_bps"])[flows["user"]]
    under_caps &= flows["window_rate_bps"] < _AT_ITS_CAP * flows["max_rate_bps"]
    waiting = flows["in_outage"] | (flows["busy_slots"] >= cell.config.window_slots)
    rows = set(flows["slice"][waiting & under_caps].tolist())
    return [each.id for row, each in enumerate(cell.config.slices) if row in rows]
