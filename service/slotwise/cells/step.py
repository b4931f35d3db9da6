"""One slot, from a decoded report to its outcome. This is the only list of the stages."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from slotwise.allocation.downlink.by_price import NO_SLICES, SliceBudgets, allocate_by_price
from slotwise.allocation.grants import grants_of, transport_blocks
from slotwise.allocation.multiplex import fill_blocks
from slotwise.allocation.slot import Allocation, Slot, control_of, usable_width
from slotwise.cells.report import MOST_KEPT_ENTRIES, Outcome, Report
from slotwise.cells.stages.commit import commit_slot
from slotwise.cells.stages.feedback import apply_feedback
from slotwise.cells.stages.links import adapt_links
from slotwise.cells.stages.pricing import history_for, slot_for
from slotwise.cells.stages.queues import update_queues
from slotwise.cells.stages.validation import NOT_SENT, validate
from slotwise.cells.state.cell_state import CellState, Roster
from slotwise.cells.state.records import FLOW_VIEW
from slotwise.cells.state.savepoint import Savepoint
from slotwise.policies.history import History
from slotwise.policies.policy import CONSTRAINTS, sets_prices, shares_slots_in_a_crowd
from slotwise.policies.running import (
    as_shown,
    blame,
    check_honours,
    check_memory,
    own_allocation,
    price_flows,
)

_SAMPLE_SLOTS = 16  # The cell keeps the channel of one slot in so many.


def step(cell: CellState, report: Report) -> Outcome:
    """Schedule a slot that is later than the cell's last. If it raises, the cell is as it was."""
    started, config, arrays, slots = perf_counter(), cell.config, cell.arrays, cell.slots
    roster, given, since, unknown = validate(cell, report)
    columns, views = roster.columns, np.empty(len(roster.columns), FLOW_VIEW)
    savepoint = Savepoint(arrays, slots, since.slots_back, since.skipped_slots)
    try:
        apply_feedback(
            arrays, cell.curves, columns, since.delivered_bits, since.feedback, since.skipped_slots
        )
        adapt_links(arrays, columns, given.sinr, given.mean_sinr_db, given.rank, given.short_slot, views)
        control = control_of(config.carrier, given.sinr, given.rank, given.max_grants, given.cces, None)
        sendable_bps, due, urgent, enough_bps = update_queues(
            arrays, columns, given.demand_bps, given.backlog_bytes, given.head_delay_s, control, views
        )
        slot = slot_for(cell, roster, given, control, sendable_bps, due, urgent)
        history = history_for(cell, roster, views, slots + since.skipped_slots)
        if len(enough_bps) and shares_slots_in_a_crowd(config.policy):
            history.enough_bps = enough_bps
        allocation = _decide(cell, roster, slot, history)
    except BaseException:
        savepoint.restore()
        raise
    _commit(cell, report.number, roster, slot, history, allocation)
    return Outcome(
        report.number,
        roster.ids,
        roster.widened(allocation),
        grants_of(config.carrier, allocation, roster.known, config.slot_s),
        config.policy.name,
        (perf_counter() - started) // 1e-7 / 10,
        {roster.known[row]: reason for row, reason in history.parked.items()},
        unknown,
    )


def _decide(cell: CellState, roster: Roster, slot: Slot, history: History) -> Allocation:
    """Price the flows, allocate within the slices' budgets, multiplex, and let the policy see the result."""
    policy = cell.config.policy
    if policy.honours is not CONSTRAINTS:
        check_honours(policy, slot.constraints)
    try:
        if sets_prices(policy):
            slot, prices = price_flows(policy, slot, history)
            slices = NO_SLICES
            if cell.slices is not None:
                slices = SliceBudgets(roster.slices, cell.slices.budgets(usable_width(slot)))
            allocation = allocate_by_price(slot, prices, cell.power_price or 0.0, slices)
            allocation = _multiplex(cell, slot, history, allocation)
            policy.record(slot, history, allocation)
            allocation = as_shown(policy, slot, allocation, sliced=cell.slices is not None)
        else:
            allocation = _multiplex(cell, slot, history, own_allocation(policy, slot, history))
        check_memory(policy, history, len(roster.columns))
    except (Exception, SystemExit) as error:
        blame(policy, error)
    return allocation


def _multiplex(cell: CellState, slot: Slot, history: History, allocation: Allocation) -> Allocation:
    if fill_blocks(
        transport_blocks(slot.carrier, allocation), history.users, cell.config.slot_s, allocation.rate_bps
    ):
        return replace(allocation, utility=float(slot.curves.utility(allocation.rate_bps).sum()))
    return allocation


def _commit(
    cell: CellState, number: int, roster: Roster, slot: Slot, history: History, allocation: Allocation
) -> None:
    columns, owner, rate_bps = roster.columns, allocation.owner, allocation.rate_bps
    if cell.slices is not None:
        cell.slices.charge(history.slots, usable_width(slot), cell.arrays.flows, columns, allocation)
    prices = NOT_SENT if allocation.prices is None else allocation.prices
    grants = transport_blocks(slot.carrier, allocation)
    commit_slot(cell.arrays, cell.curves, columns, rate_bps, prices, grants, owner, slot.sinr)
    cell.user_memory[:, slice(None) if roster.whole else columns] = history.user_memory
    cell.cell_memory[:], cell.rate_margin = history.cell_memory, history.rate_margin
    if not len(cell.channel_sample) or number // _SAMPLE_SLOTS > (cell.last_slot or 0) // _SAMPLE_SLOTS:
        cell.channel_sample = slot.sinr[: 1 + MOST_KEPT_ENTRIES // slot.sinr.shape[1]].astype(np.float32)
    if cell.restored_after_crash and cell.last_slot is not None and number > cell.last_slot + 1:
        cell.first_slot = number
    cell.last_slot, cell.roster, cell.power_price = number, roster, allocation.power_price
    cell.restored_after_crash = False
