"""Slices' shares of the PRBs, as budgets for the allocator.

Each share accrues as credit, slot by slot, and what the slice gets is taken off. A slot's budget is the credit
and that slot's share. So whole blocks come out right over the window, and slices take turns where there are too
few grants for all of them.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from slotwise.allocation.bidding import SLICE_BUDGET
from slotwise.numeric import Floats, Owners, Records, compiled, record_type

if TYPE_CHECKING:
    from slotwise.allocation.slot import Allocation

CREDITS = ("dedicated_credit", "min_credit", "max_credit")
SLICE_STATE = record_type([(name, "f8") for name in ("dedicated_share", "min_share", "max_share", *CREDITS)])
_CARRIED = 0.004  # The part of a window's PRBs that may be carried over as credit, beyond one block.


class Slices:
    """Arrays have a column for each slice, and a last one for the flows that are in none."""

    def __init__(
        self,
        slices: Sequence[tuple[str, float, float, float]],
        window_slots: int,
        width: Floats,
        max_grants: int,
    ) -> None:
        self.ids = [each[0] for each in slices]
        self.state = np.array([(*each[1:], 0, 0, 0) for each in (*slices, ("", 0, 0, 1))], SLICE_STATE)
        self.used = np.zeros((window_slots, len(slices) + 1))
        """The PRBs that each slice held, in each of the latest slots."""
        self.offered = np.zeros(window_slots)
        """The usable PRBs of each of those slots."""
        self.counts = np.zeros(window_slots)
        """The cell's count of each of those slots."""
        self._width = width
        # A slice that must wait for a grant needs enough credit to make up for the wait.
        turns = np.count_nonzero(self.state["min_share"]) / max_grants
        self._most_credit = float(width.max() + min(max(_CARRIED * window_slots, turns), 1) * width.sum())

    def inherit(
        self, ids: Sequence[str], state: Records, used: Floats, offered: Floats, counts: Floats
    ) -> None:
        """Take over what still holds of the slices that the cell had before."""
        if list(ids) == self.ids:
            for name in CREDITS:
                self.state[name] = np.clip(state[name], -self._most_credit, self._most_credit)
        if len(offered) == len(self.offered):
            self.offered[:], self.counts[:] = offered, counts
            for column, name in enumerate(self.ids):
                self.used[:, column] = used[:, ids.index(name)] if name in ids else 0

    def budgets(self, offered: float) -> Records:
        """For a slot with that many usable PRBs."""
        budgets = np.empty(len(self.state), SLICE_BUDGET)
        _write_budgets(self.state, offered, budgets)
        return budgets

    def charge(
        self, count: int, offered: float, flows: Records, by_user: "Allocation", rate_bps: Floats
    ) -> None:
        """Account for the slot with that count. `flows` are its `History.users`, and `rate_bps` are theirs."""
        place = count % len(self.counts)
        self.offered[place], self.counts[place] = offered, count
        _charge(
            self.state,
            self.used[place],
            flows,
            by_user.owner,
            self._width,
            by_user.rate_bps,
            rate_bps,
            offered,
            by_user.control_full,
            self._most_credit,
        )

    def window_shares(self, slots: int) -> Floats:
        recent = self.counts >= slots - len(self.counts)
        shares: Floats = recent @ self.used / max(float(recent @ self.offered), 1)
        return shares


@compiled
def _write_budgets(slices: Records, offered: float, budgets: Records) -> None:
    for index in range(len(slices)):
        each, budget = slices[index], budgets[index]
        budget.dedicated = each.dedicated_credit + each.dedicated_share * offered
        budget.least = max(each.min_credit + each.min_share * offered, budget.dedicated)
        budget.most = each.max_credit + each.max_share * offered if each.max_share < 1 else np.inf


@compiled
def _charge(
    slices: Records,
    used: Floats,
    flows: Records,
    owner: Owners,
    width: Floats,
    user_bps: Floats,
    rate_bps: Floats,
    offered: float,
    control_full: bool,
    most_credit: float,
) -> None:
    """A grant's PRBs, and the grant itself, are charged to its flows' slices in proportion to their bytes."""
    grants, wanting, held = np.zeros(len(slices)), np.zeros(len(slices)), np.zeros(len(user_bps))
    idle, all_grants, unused = offered, 0.0, 0.0
    for index in range(len(slices)):
        used[index] = 0.0
    for unit in range(len(owner)):
        if owner[unit] >= 0:
            held[owner[unit]] += width[unit]
            idle -= width[unit]
    for row in range(len(flows)):
        flow = flows[row]
        part = rate_bps[row] / user_bps[flow.user] if rate_bps[row] > 0 else 0.0
        used[flow.slice] += part * held[flow.user]
        wanting[flow.slice] += flow.competes and rate_bps[row] < flow.sendable_bps
        grants[flow.slice] += part
        all_grants += part
    for index in range(len(slices)):
        each = slices[index]
        each.dedicated_credit += each.dedicated_share * offered - used[index]
        each.min_credit += each.min_share * offered - used[index]
        each.max_credit += each.max_share * offered - used[index]
        unused += max(each.dedicated_credit, 0.0)
    # Dedicated blocks that stayed empty are spent too.
    part_empty = min(idle / max(unused, 1e-9), 1.0)
    for index in range(len(slices)):
        empty = max(slices[index].dedicated_credit, 0.0) * part_empty
        slices[index].dedicated_credit -= empty
        if not wanting[index]:
            idle -= empty
    for index in range(len(slices)):
        each = slices[index]
        if control_full and all_grants:  # Blocks idled for want of grants, so those who took the grants pay.
            each.min_credit -= idle * grants[index] / all_grants
        if not wanting[index]:  # A minimum cannot be saved up.
            each.min_credit = min(each.min_credit, 0.0)
        each.dedicated_credit = min(max(each.dedicated_credit, -most_credit), most_credit)
        each.min_credit = min(max(each.min_credit, -most_credit), most_credit)
        each.max_credit = min(max(each.max_credit, -most_credit), most_credit)
