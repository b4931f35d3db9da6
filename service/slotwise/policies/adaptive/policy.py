import math
from collections.abc import Mapping
from functools import lru_cache
from typing import ClassVar

import numpy as np
from pydantic import Field

from slotwise.allocation.slot import Allocation, Slot
from slotwise.numeric import Floats, Records
from slotwise.policies.adaptive.averages import follow_capacity
from slotwise.policies.adaptive.law import set_prices
from slotwise.policies.adaptive.state import (
    CELL,
    CELL_STATE,
    KEPT,
    NO_SIGNAL,
    OVERLOAD,
    PRICED_OUT,
    SETTING,
    TOO_COSTLY,
    USER_STATE,
    Constants,
)
from slotwise.policies.history import History
from slotwise.policies.policy import Policy

_REASONS = {
    NO_SIGNAL: "no_signal: its channel carries nothing",
    OVERLOAD: "overload: the cell cannot meet every demand, and this one would take {:.1%} of it",
    TOO_COSTLY: "too_costly: on this channel its demand would take more than the whole cell",
    PRICED_OUT: "priced_out: on this channel its demand would take {:.1%} of the cell, too much for its weight",
}


class Adaptive(Policy):
    """Steers prices to hold each user's window above its demand, and parks the dearest users under overload.

    What the demands leave goes where it adds most utility.
    """

    name = "adaptive"
    user_state = USER_STATE
    cell_state = CELL_STATE
    constants: ClassVar[Constants] = Constants()

    max_price: float | None = Field(4.5, ge=1, le=1e6)
    """A user in a bad spot is parked when its demand costs the others this many times its weight in utility,
    as far as `max_outage` allows. With null, users are parked only under overload."""

    def prices(self, slot: Slot, history: History) -> Floats:
        by_flow = history.user_memory.T.copy()
        prices, parked = set_prices(
            history.users, by_flow, history.cell_memory, slot.curves, history.slice_shares, self._setting(slot, history), history.ring, history.slots
        )
        history.user_memory, history.rate_margin = by_flow.T, self.constants.margin
        history.parked.update(reasons_of(parked.tobytes()))
        return prices

    def record(self, slot: Slot, history: History, allocation: Allocation) -> None:
        units = slot.carrier.subcarriers
        usable_units = units if slot.usable is None else np.count_nonzero(slot.usable)
        follow_capacity(
            history.users,
            np.ascontiguousarray(history.user_memory),
            history.cell_memory,
            allocation.rate_bps,
            allocation.owner,
            usable_units,
            slot.carrier.max_grants or units,
            history.slots,
            self._setting(slot, history),
        )

    def _setting(self, slot: Slot, history: History) -> Records:
        return _setting(history.window_slots, history.slot_s, self.max_price or math.inf, history.max_outage, slot.carrier.model.adapts, self.constants)

    def whole_cell_bps(self, user_memory: Floats, cell_memory: Floats) -> Floats:
        """What each user would get with the cell to itself, as measured; 0 where that is not known."""
        memory, cell = dict(zip(USER_STATE, user_memory, strict=True)), cell_memory.view(CELL)[0]
        rate_bps = cell["carried"] / cell["spent_slots"] * memory["channel_bps"]
        return np.where((memory["parked"] == KEPT) & (cell["last_count"] >= 16), rate_bps, 0.0)


@lru_cache(maxsize=256)
def _setting(window: int, slot_s: float, max_price: float, max_outage: float, mcs: bool, constants: Constants) -> Records:
    return np.array([(window, min(max(window, 32), 512), slot_s, max_price, max_outage, mcs, *constants)], SETTING)


@lru_cache(maxsize=32)  # Costs are rounded, so most slots say what an earlier one did.
def reasons_of(parked: bytes) -> Mapping[int, str]:
    """By row, for what `control` says of the parked users."""
    rows = np.frombuffer(parked).reshape(-1, 3).tolist()
    return {int(row): _REASONS[int(standing)].format(cost) for row, standing, cost in rows}
