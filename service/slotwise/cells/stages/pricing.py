"""What a policy is told of a slot, so that it can price the flows."""

import numpy as np

from slotwise.allocation.by_flow import Users
from slotwise.allocation.slot import Slot
from slotwise.cells.stages.queues import Queues
from slotwise.cells.stages.validation import NOT_SENT, SlotInput
from slotwise.cells.state.cell_state import CellState, Roster
from slotwise.numeric import Records
from slotwise.policies.history import History
from slotwise.radio.control import Control


def slot_for(cell: CellState, roster: Roster, given: SlotInput, control: Control, queues: Queues) -> Slot:
    """Its rows are flows, each with its user's channel."""
    sinr, rank, max_mcs, levels = given.sinr, given.rank, roster.max_mcs, control.aggregation_level
    headroom = given.headroom if len(given.headroom) else None
    if cell.has_flows:
        rows = roster.user_rows
        sinr, max_mcs = sinr.take(rows, 0), None if max_mcs is None else max_mcs[rows]
        headroom = None if headroom is None else headroom[rows]
        rank, levels = rank[rows] if len(rank) else rank, levels[rows] if len(levels) else levels
    curves, demand_bps = roster.curves, given.queues.demand_bps
    if len(demand_bps):
        # A flow that asks for nothing gets nothing, even if the policy reads no queue.
        if not demand_bps.all():
            sinr = sinr * ((demand_bps > 0) | (curves.demand_bps == 0))[:, None]
        curves = curves._replace(demand_bps=np.where(demand_bps > 0, demand_bps, curves.demand_bps))
    return Slot(
        cell.config.carrier,
        sinr,
        curves,
        queues.sendable_bps if cell.has_caps or given.queues.backlog_bytes is not NOT_SENT else None,
        rank if len(rank) else None,
        given.symbols,
        given.usable,
        given.max_grants,
        queues.due,
        None,
        given.cces,
        max_mcs,
        levels,
        queues.urgent,
        headroom,
    )


def users_for(
    cell: CellState, roster: Roster, given: SlotInput, control: Control, views: Records
) -> Users | None:
    """None where the rows of the `Slot` can go to the allocator as they are."""
    if not (cell.has_flows or cell.slices_by_quota):
        return None
    return Users(
        given.sinr,
        given.rank if len(given.rank) else None,
        roster.max_mcs,
        control.aggregation_level,
        given.headroom if len(given.headroom) else None,
        roster.user_rows,
        views,
        cell.config.slot_s,
        cell.slices_by_quota,
    )


def history_for(cell: CellState, roster: Roster, views: Records, slots: int, number: int) -> History:
    """It shares nothing with the cell that a policy can write to."""
    config, memory = cell.config, cell.user_memory
    history = History(
        config.window_slots,
        config.max_outage,
        cell.table,
        views["age_slots"],
        views["busy_slots"],
        views["window_rate_bps"],
        views["window_demand_bps"],
        views["last_rate_bps"],
        views["in_outage"],
        views["mean_sinr_db"],
        cell.power_price or 0.0,
        memory.copy() if roster.whole else memory.take(roster.flow_columns, 1),
        cell.cell_memory.copy(),
        {},
    )
    history.competes, history.band_bps = views["competes"], views["band_bps"]
    history.elapsed_slots, history.lost_bps = views["elapsed_slots"], views["lost_bps"]
    history.head_delay_s, history.delay_budget_s = views["head_delay_s"], views["delay_budget_s"]
    history.users, history.ring = views, cell.arrays.slot_records.view()
    history.users.setflags(write=False)
    history.ring.setflags(write=False)
    history.slots, history.slot_s, history.slice_shares = slots, config.slot_s, cell.slice_shares
    history.slot_number, history.ids = number, roster.labels
    return history
