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
    cell, accounts = live.cell, live.cell.ledger.accounts
    heard, timed = accounts["heard"], accounts["delay_budget_s"] < np.inf
    grants = float(heard.sum())
    waiting = (accounts["head_delay_s"] > accounts["delay_budget_s"]) & ~accounts["idle"]
    return {
        "id": live.spec.id,
        "policy": cell.config.policy.name,
        "users": len(accounts),
        "in_outage": int(np.count_nonzero(accounts["in_outage"])),
        "parked": len(cell.last.parked) if cell.last else 0,
        "overdue": int(np.count_nonzero(waiting)),
        "bler": float(accounts["bler"] @ heard) / grants if grants else None,
        "target_bler": live.spec.target_bler,
        "max_outage": cell.config.max_outage,
        "slots": cell.ledger.slots,
        "late_slots": live.late_slots,
        "judged": float(accounts["judged"].sum()) + cell.departed["judged"],
        "outages": float(accounts["outages"].sum()) + cell.departed["outages"],
        "timed": float(accounts["age_slots"] @ timed),
        "late": float(accounts["late"] @ timed),
    }
