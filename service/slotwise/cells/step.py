"""One slot, from a decoded report to its outcome. This is the only list of the stages."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from slotwise.allocation.by_flow import Multiplexed, Users, allocate_flows
from slotwise.allocation.by_price import NO_SLICES, SliceBudgets, allocate_by_price
from slotwise.allocation.grants import bytes_by_user, grants_of, transport_blocks
from slotwise.allocation.multiplex import fill_blocks
from slotwise.allocation.reasons import NO_CONTROL, OUTBID, PARKED, Reasons, find_reasons
from slotwise.allocation.slot import Allocation, Slot, control_of, free_widths, usable_width
from slotwise.cells.history.entries import write_entries
from slotwise.cells.report import MOST_KEPT_ENTRIES, Outcome, Report
from slotwise.cells.stages.commit import commit_slot
from slotwise.cells.stages.feedback import apply_feedback
from slotwise.cells.stages.links import adapt_links
from slotwise.cells.stages.pricing import history_for, slot_for, users_for
from slotwise.cells.stages.queues import Queues, update_queues
from slotwise.cells.stages.validation import NOT_SENT, validate
from slotwise.cells.state.cell_state import CellState, Roster
from slotwise.cells.state.records import FLOW_VIEW
from slotwise.cells.state.savepoint import Savepoint
from slotwise.numeric import Floats, Ints, Records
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
from slotwise.radio.control import Control

_SAMPLE_SLOTS = 16  # The cell keeps the channel of one slot in so many.


def step(cell: CellState, report: Report) -> Outcome:
    """Schedule a slot that is later than the cell's last. If it raises, the cell is as it was."""
    started, config, arrays, slots = perf_counter(), cell.config, cell.arrays, cell.slots
    roster, given, since, unknown = validate(cell, report)
    columns, views = roster.columns, np.empty(len(roster.labels), FLOW_VIEW)
    sinr, rank, last_slot = given.sinr, given.rank, cell.last_slot or 0
    savepoint = Savepoint(arrays, slots, since.slots_back, since.skipped_slots)
    try:
        feedback = apply_feedback(
            arrays, cell.curves, columns, since.delivered_bits, since.feedback, since.skipped_slots, last_slot
        )
        adapt_links(arrays, columns, sinr, given.mean_sinr_db, rank, given.headroom, given.short_slot, views)
        control = control_of(config.carrier, sinr, rank, given.max_grants, given.cces, None)
        queues = Queues._make(update_queues(arrays, columns, given.queues, control, views))
        slot = slot_for(cell, roster, given, control, queues)
        users = users_for(cell, roster, given, control, views)
        history = history_for(cell, roster, views, slots + since.skipped_slots, report.number)
        if len(queues.enough_bps) and shares_slots_in_a_crowd(config.policy):
            history.enough_bps = queues.enough_bps
        slices = _slice_budgets(cell, roster, slot)
        found, prices = _decide(cell, slot, users, history, slices)
    except BaseException:
        savepoint.restore()
        raise
    reasons, load = _explain(slot, history, prices, found, slices, control)
    _commit(cell, report.number, roster, slot, sinr, history, found, reasons, load)
    if config.history_slots:
        _add_to_history(cell, report.number, history, found, reasons, load, feedback)
    by_user, by_flow, sent = found
    grants = grants_of(config.carrier, by_user, roster.known, config.slot_s)
    if grants is not None and sent is not None:
        grants.flows = bytes_by_user(sent, roster.flow_ids)
    return Outcome(
        report.number,
        roster.ids,
        roster.widened(by_flow if users is None else _with_totals(by_user, by_flow)),
        grants,
        config.policy.name,
        (perf_counter() - started) // 1e-7 / 10,
        {roster.labels[row]: reason for row, reason in history.parked.items()},
        unknown,
        roster.widened_rates(by_flow.rate_bps) if cell.has_flows else None,
        _frames_to_drop(roster, views) if queues.given_up else [],
    )


def _slice_budgets(cell: CellState, roster: Roster, slot: Slot) -> SliceBudgets:
    if cell.slices is None:
        return NO_SLICES
    return SliceBudgets(roster.slices, cell.slices.budgets(usable_width(slot)))


def _decide(
    cell: CellState, slot: Slot, users: Users | None, history: History, slices: SliceBudgets
) -> tuple[Multiplexed, Floats]:
    """Price the flows, allocate within the slices' budgets, multiplex, and let the policy see the result.

    It also returns the prices, which are empty if the policy sets none.
    """
    policy, power_price, prices = cell.config.policy, cell.power_price or 0.0, NOT_SENT
    if policy.honours is not CONSTRAINTS:
        check_honours(policy, slot.constraints)
    try:
        if sets_prices(policy):
            slot, prices = price_flows(policy, slot, history)
            if users is None:
                found = _filled(cell, slot, history, allocate_by_price(slot, prices, power_price, slices))
            else:
                found = allocate_flows(slot, prices, users, power_price, slices)
            policy.record(slot, history, found.by_flow)
            shown = as_shown(policy, slot, found.by_flow, sliced=cell.slices is not None)
            found = Multiplexed(found.by_user, shown, found.sent)
        else:
            found = _filled(cell, slot, history, own_allocation(policy, slot, history))
        check_memory(policy, history, slot.users)
    except (Exception, SystemExit) as error:
        blame(policy, error)
    return found, prices


def _explain(
    slot: Slot, history: History, prices: Floats, found: Multiplexed, slices: SliceBudgets, control: Control
) -> tuple[Reasons, float]:
    """Each flow's reason, and the slot's load. A flow that lost after the policy had set it aside is `parked`."""
    rate_bps, owner, free = found.by_flow.rate_bps, found.by_user.owner, free_widths(slot)
    reasons, load = find_reasons(
        history.users, prices, rate_bps, owner, free, slices.budgets, *control, history.slot_s
    )
    for row in history.parked:
        if reasons.item(row) in (OUTBID, NO_CONTROL):
            reasons[row] = PARKED
    return reasons, load


def _filled(cell: CellState, slot: Slot, history: History, allocation: Allocation) -> Multiplexed:
    """Multiplex where each user has one flow."""
    blocks = transport_blocks(slot.carrier, allocation)
    if fill_blocks(blocks, history.users, cell.config.slot_s, allocation.rate_bps):
        allocation = replace(allocation, utility=float(slot.curves.utility(allocation.rate_bps).sum()))
    return Multiplexed(allocation, allocation)


def _with_totals(by_user: Allocation, by_flow: Allocation) -> Allocation:
    totals = by_flow.utility, by_flow.power_price, None, by_flow.upper_bound
    return Allocation(by_user.owner, by_user.power_w, by_user.rate_bps, *totals)


def _frames_to_drop(roster: Roster, views: Records) -> list[dict[str, str | None]]:
    rows = np.flatnonzero(views["drops_frame"])
    return [{"user": roster.known[roster.user_rows[row]], "flow": roster.flow_ids[row]} for row in rows]


def _commit(
    cell: CellState,
    number: int,
    roster: Roster,
    slot: Slot,
    sinr: Floats,
    history: History,
    found: Multiplexed,
    reasons: Reasons,
    load: float,
) -> None:
    """`sinr` has a row a user."""
    by_user, by_flow, _ = found
    if cell.slices is not None:
        cell.slices.charge(history.slots, usable_width(slot), history.users, by_user, by_flow.rate_bps)
    prices = NOT_SENT if by_flow.prices is None else by_flow.prices
    grants = transport_blocks(slot.carrier, by_user)
    commit_slot(
        cell.arrays,
        cell.curves,
        roster.columns,
        by_flow.rate_bps,
        prices,
        reasons,
        grants,
        by_user.owner,
        sinr,
    )
    cell.user_memory[:, slice(None) if roster.whole else roster.flow_columns] = history.user_memory
    cell.cell_memory[:], cell.rate_margin = history.cell_memory, history.rate_margin
    if not len(cell.channel_sample) or number // _SAMPLE_SLOTS > (cell.last_slot or 0) // _SAMPLE_SLOTS:
        cell.channel_sample = sinr[: 1 + MOST_KEPT_ENTRIES // sinr.shape[1]].astype(np.float32)
    if cell.restored_after_crash and cell.last_slot is not None and number > cell.last_slot + 1:
        cell.first_slot = number
    cell.last_slot, cell.roster, cell.power_price = number, roster, by_flow.power_price
    cell.restored_after_crash = False
    before = load if cell.load is None else cell.load
    cell.load = before + (load - before) / min(history.slots + 1, cell.config.window_slots)


def _add_to_history(
    cell: CellState,
    number: int,
    history: History,
    found: Multiplexed,
    reasons: Reasons,
    load: float,
    feedback: Ints,
) -> None:
    (by_user, by_flow, _), carrier = found, cell.config.carrier
    page, place = cell.history.add(number, load, feedback)
    write_entries(
        page.entries,
        page.owners,
        place,
        history.users,
        cell.arrays.flows,
        reasons,
        NOT_SENT if by_flow.prices is None else by_flow.prices,
        by_flow.rate_bps,
        transport_blocks(carrier, by_user),
        by_user.owner,
        carrier.width,
        history.slot_s,
    )
