"""The stage that brings a cell up to the slot before this one: feedback on earlier grants, and skipped slots."""

import numpy as np

from slotwise.cells.qos.guarantees import LOSS_GRANTS
from slotwise.cells.state.records import SATISFIED, SATISFIED_BUT_LOST, CellArrays, ring_row
from slotwise.cells.state.windows import recount, recount_busy_slots, skip_slots, update_outage
from slotwise.numeric import Floats, Ints, Record, Records, compiled, inner
from slotwise.radio.curves import Curves
from slotwise.radio.outer_loop import learn, shrink_all


@compiled
def apply_feedback(
    arrays: CellArrays,
    curves: Curves,
    columns: Ints,
    delivered_bits: Floats,
    feedback: Ints,
    skipped_slots: int,
    last_slot: int,
) -> Ints:
    """Correct the rates of earlier slots, teach the outer loop, and count the skipped slots.

    `delivered_bits` replace the last slot's rates of the users in `columns`. A row of `feedback` has a user's
    column, how many slots before the last its grant was, and 1 for an ACK or 0 for a NACK. Each of a user's
    flows keeps the same part of what it had in the grant.

    Returns what it has learnt of grants, in rows of a user's column, the grant's slot, and 1 for an ACK.
    """
    users, flows, ring, cell = arrays.users, arrays.flows, arrays.slot_records, arrays.parameters[0]
    shrinkage_gradient, learnt, count = 0.0, np.empty((len(delivered_bits) + len(feedback), 3), np.int64), 0
    for place in range(len(delivered_bits) + len(feedback)):
        harq = place - len(delivered_bits)
        column, back = (feedback[harq, 0], feedback[harq, 1]) if harq >= 0 else (columns[place], 0)
        user, row, granted_bps = users[column], ring_row(ring, cell.slots - 1 - back), 0.0
        for each in range(user.flow, user.flow + user.flows):
            granted_bps += ring[row, each].rate_bps + ring[row, each].lost_bps
        if harq >= 0 and granted_bps > 0:
            rate_bps, failed = granted_bps * feedback[harq, 2], feedback[harq, 2] == 0
        elif harq < 0 and flows[user.flow].age_slots + granted_bps > 0:
            rate_bps = delivered_bits[place] / cell.slot_s
            failed = rate_bps < granted_bps - 1 / cell.slot_s  # Less than one bit is rounding.
        else:
            continue
        if granted_bps > 0:
            shrinkage_gradient += learn(user, arrays.grant_records[row, column], failed)
            learnt[count, 0], learnt[count, 1], learnt[count, 2] = column, last_slot - back, not failed
            count += 1
        for each in range(user.flow, user.flow + user.flows):
            flow, record = flows[each], ring[row, each]
            own_bps = record.rate_bps + record.lost_bps
            kept_bps = (
                own_bps * (rate_bps / granted_bps) if granted_bps > 0 else rate_bps * (each == user.flow)
            )
            if kept_bps != record.rate_bps:
                if own_bps > 0:
                    flow.loss += max((record.rate_bps - kept_bps) / own_bps, -1.0) / LOSS_GRANTS
                _correct_rate(flow, ring, cell, back, kept_bps, failed)
                update_outage(
                    flow, cell.window, curves, ring[ring_row(ring, cell.slots - 1), each].demand_bps
                )
    shrink_all(users, shrinkage_gradient)
    if skipped_slots:
        skip_slots(flows, ring, cell, curves, skipped_slots)
    return learnt[:count]


@inner
def _correct_rate(
    flow: Record, ring: Records, cell: Record, back: int, rate_bps: float, failed: bool
) -> None:
    """Change the window as it is now. The outage that was counted for the slots between stands."""
    last = cell.slots - 1
    record = ring[ring_row(ring, last - back), flow.column]
    lost_bps, queue = record.rate_bps - rate_bps, record.queue
    record.rate_bps, record.lost_bps = rate_bps, record.rate_bps + record.lost_bps - rate_bps
    flow.lost_bps += lost_bps
    if flow.age_slots - back == flow.seen_at:
        flow.last_rate_bps = rate_bps
    if queue >= SATISFIED:  # A failed block has drained no queue.
        record.queue = SATISFIED_BUT_LOST if failed else SATISFIED
        if record.queue != queue:
            recount_busy_slots(flow, ring, last)
    if back < cell.window:
        flow.rate_sum -= lost_bps
        flow.lost_sum += lost_bps
        if flow.rate_sum < 1e-3 * lost_bps:
            recount(flow, ring, last, cell.window)
