"""A slot under any policy: catching up, the survey, the policy and the kernel, and the booking."""

from dataclasses import replace
from functools import partial

import numpy as np

from slotwise.allocation.grants import NO_BLOCKS, grants_of
from slotwise.allocation.kernel.by_price import allocate_by_price
from slotwise.allocation.slot import Allocation, Slot
from slotwise.cells.catching_up import catch_up, is_news, undo
from slotwise.cells.records import Fields, Records
from slotwise.cells.running import run_policy
from slotwise.cells.shapes import Checked
from slotwise.cells.state import Decision, Roster, State
from slotwise.cells.survey import NO_SINGLES, NOT_SENT, book, survey
from slotwise.policies.history import History


def in_stages(cell: State, roster: Roster, given: Checked, news: Fields) -> Decision:
    """Take in the news, then schedule and book the slot. If it raises, the cell is as it was."""
    config, journal = cell.config, catch_up(cell.books, roster.columns, news) if is_news(news) else None
    try:
        slot, history = _survey(cell, roster, given)
        users = history.users
        kernel = allocate_by_price if cell.slices is None else partial(cell.slices.allocate, users)
        allocation = run_policy(config.policy, slot, history, kernel)
        grants = grants_of(config.carrier, allocation, roster.known, config.slot_s)
    except BaseException:
        if journal:
            undo(cell.books, journal)
        raise

    # The slot has succeeded: from here on the cell changes.
    if cell.has_caps and config.carrier.model.adapts and allocation.grants is not None:
        # A transport block takes all that it has room for.
        sent_bps = np.minimum(allocation.grants["bits"] / config.slot_s, users["backlog_bps"])
        allocation = replace(
            allocation, rate_bps=sent_bps, utility=float(slot.curves.utility(sent_bps).sum())
        )
    _record(cell, roster, slot, history, allocation, users)
    parked = {roster.known[row]: why for row, why in history.parked.items()}
    return allocation, grants, parked, given.sinr


def _survey(cell: State, roster: Roster, given: Checked) -> tuple[Slot, History]:
    """What the policy is told. Both are filled in directly, as their constructors take microseconds."""
    config, ledger, sinr = cell.config, cell.ledger, given.sinr
    users, sendable_bps, due, slots, _ = survey(
        ledger.accounts, ledger.ring, ledger.rules, roster.columns, sinr, NO_SINGLES, given.sent
    )
    if given.demand_bps is not NOT_SENT and not given.demand_bps.all():
        # A user that asks for nothing gets nothing, also from a policy that looks at no queue.
        sinr = sinr * ((given.demand_bps > 0) | (roster.curves.demand_bps == 0))[:, None]
    slot, history, ring = object.__new__(Slot), object.__new__(History), ledger.ring.view()
    slot.__dict__.update(
        given.limits,
        carrier=config.carrier,
        sinr=sinr,
        curves=roster.curves_with(given.demand_bps),
        due=due,
    )
    if cell.has_caps or given.backlog_bytes is not NOT_SENT:
        slot.__dict__["backlog_bps"] = sendable_bps
    users.setflags(write=False)
    ring.setflags(write=False)
    history.__dict__ = {
        "window_slots": config.window_slots,
        "max_outage": config.max_outage,
        "table": cell.table,
        "last_power_price": cell.power_price or 0.0,
        "user_memory": cell.user_memory.copy() if roster.whole else cell.user_memory.take(roster.columns, 1),
        "cell_memory": cell.cell_memory.copy(),
        "parked": {},
        "users": users,
        "ring": ring,
        "slots": slots,
        "slot_s": config.slot_s,
    }
    return slot, history


def _record(
    cell: State, roster: Roster, slot: Slot, history: History, allocation: Allocation, users: Records
) -> None:
    ledger = cell.ledger
    cell.user_memory[:, slice(None) if roster.whole else roster.columns] = history.user_memory
    cell.cell_memory[:], cell.rate_margin = history.cell_memory, history.rate_margin
    cell.power_price = allocation.power_price
    if cell.slices is not None:
        cell.slices.record(ledger.slots, slot, users["slice"], allocation)
    prices = NOT_SENT if allocation.prices is None else allocation.prices
    grants = allocation.grants if slot.carrier.model.adapts else NO_BLOCKS
    got = allocation.rate_bps, prices, grants, cell.needed_sinr, allocation.owner, slot.sinr
    book(cell.books, users, got)
