import math
from collections.abc import Mapping
from functools import lru_cache
from typing import ClassVar

import numpy as np
from pydantic import Field

from slotwise.allocation.slot import Allocation, Slot
from slotwise.numeric import Floats, Records
from slotwise.policies.adaptive import state
from slotwise.policies.adaptive.averages import follow_capacity
from slotwise.policies.adaptive.law import set_prices
from slotwise.policies.history import History
from slotwise.policies.policy import Policy

_REASONS = {
    state.NO_SIGNAL: "no_signal: its channel carries nothing",
    state.OVERLOAD: "overload: the cell cannot meet every demand, and this one would take {:.1%} of it",
    state.TOO_COSTLY: "too_costly: on this channel its demand would take more than the whole cell",
    state.PRICED_OUT: "priced_out: on this channel its demand would take {:.1%} of the cell, too much for its weight",
}


class Adaptive(Policy):
    """Meets the guarantees that fit, shares the rest fairly, and parks the dearest guarantees under overload.

    A bid is for the whole band at the flow's mean channel, and a price is the bid over that rate.

        bid      = max(fair, guarantee)
        fair     = weight / share, or the slope of the flow's utility curve × channel
        going    = the mean fair bid, over the air time that is given beyond guarantees
        a rate   : guarantee = going × exp(lift), where lift += gain × (margin − delivered / demand) / window
        a packet : guarantee = going × precedence × (part of its time left)^−barrier × (cost / weight)^−thrift
        a frame  : the same, with weight / the air time that it still needs in place of the last factor
        cost     = min(demand, traffic) / (channel × capacity)

    Guarantees are kept in the order of weight over cost, while their costs sum to 1 − reserve at most. The rest are
    parked, and bid as best effort. docs/adaptive.md has the details.
    """

    name = "adaptive"
    user_state = state.USER_STATE
    cell_state = state.CELL_STATE
    constants: ClassVar[state.Constants] = state.Constants()

    max_price: float | None = Field(4.5, ge=1, le=1e6)
    """A user in a bad spot is parked when its demand costs the others this many times its weight in utility,
    as far as `max_outage` allows. With null, users are parked only under overload. On the `mcs` link it applies
    only if it is given."""

    def prices(self, slot: Slot, history: History) -> Floats:
        carrier, by_flow = slot.carrier, history.user_memory.T.copy()
        link, max_price = carrier.model, self.max_price or math.inf
        setting = state.Setting(
            history.window_slots,
            _horizon(history),
            history.slot_s,
            math.inf if link.adapts and "max_price" not in self.model_fields_set else max_price,
            history.max_outage,
            link.adapts,
            0.0 if link.stepped else carrier.bps_per_nat * carrier.total_width,
        )
        record = _as_record(setting, self.constants)
        prices, parked = set_prices(
            history.users, by_flow, history.cell_memory, slot.curves, history.slice_shares, record
        )
        history.user_memory, history.rate_margin = by_flow.T, self.constants.margin
        history.parked.update(_reasons(parked.tobytes()))
        return prices

    def record(self, slot: Slot, history: History, allocation: Allocation) -> None:
        units = slot.carrier.subcarriers
        follow_capacity(
            history.users,
            history.user_memory.T,
            history.cell_memory,
            allocation.rate_bps,
            allocation.owner,
            units if slot.usable is None else int(np.count_nonzero(slot.usable)),
            allocation.control_full,
            history.slots,
            _horizon(history),
        )

    def whole_cell_bps(self, user_memory: Floats, cell_memory: Floats) -> Floats:
        """What each user would get with the cell to itself, as measured; 0 where that is not known."""
        memory, cell = dict(zip(self.user_state, user_memory, strict=True)), cell_memory.view(state.CELL)[0]
        rate_bps = cell["carried"] / cell["spent_slots"] * memory["channel_bps"]
        return np.where((memory["parked"] == state.KEPT) & (cell["measured_slots"] >= 16), rate_bps, 0.0)


def _horizon(history: History) -> int:
    """Fewer slots would make the averages noisy, and more would let best effort wait for seconds."""
    return min(max(history.window_slots, 32), 512)


@lru_cache(maxsize=256)
def _as_record(setting: state.Setting, constants: state.Constants) -> Records:
    return np.array([setting + constants], state.SETTING)


@lru_cache(maxsize=32)  # Costs are rounded, so most slots say what an earlier one did.
def _reasons(parked: bytes) -> Mapping[int, str]:
    """By row, for what `set_prices` says of the parked flows."""
    rows = np.frombuffer(parked).reshape(-1, 3).tolist()
    return {int(row): _REASONS[int(reason)].format(cost) for row, reason, cost in rows}
