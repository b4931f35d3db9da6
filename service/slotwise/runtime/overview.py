"""A line on each cell, cheap enough to poll for all of them. Slots go first between any two."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any

import numpy as np

from slotwise.runtime.live import LiveCell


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
    waiting = (flows["head_delay_s"] > flows["delay_budget_s"]) & (flows["queued_bits"] > 0)
    parked = cell.last.parked if cell.last else {}
    return {
        "id": live.spec.id,
        "policy": cell.config.policy.name,
        "users": len(users),
        "in_outage": len(set(flows["user"][flows["in_outage"]].tolist())),
        "parked": len({key.user for key in cell.flows if key.label in parked}) if parked else 0,
        "overdue": len(set(flows["user"][waiting].tolist())),
        "bler": float(users["bler"] @ feedback_count) / grants if grants else None,
        "target_bler": float(users["target_bler"] @ feedback_count) / grants if grants else None,
        "max_outage": cell.config.max_outage,
        "slots": cell.slots,
        "late_slots": live.late_slots,
        "judged": float(flows["judged"].sum()) + cell.departed["judged"],
        "outages": float(flows["outages"].sum()) + cell.departed["outages"],
        "timed": float(flows["age_slots"] @ timed),
        "late": float(flows["late"] @ timed),
    }
