import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from pydantic import Field

from slotwise.allocation.slot import Slot
from slotwise.numeric import Floats
from slotwise.policies.adaptive.law import control
from slotwise.policies.adaptive.state import (
    CELL,
    CELL_STATE,
    CROWDED_OUT,
    NO_SIGNAL,
    PRICED_OUT,
    TOO_DEAR,
    USER_STATE,
    Setting,
)
from slotwise.policies.history import History
from slotwise.policies.policy import Policy
from slotwise.radio.carrier import Carrier

_WINNING_GAIN = 4.0  # The SINR of the subcarriers that a user wins over its mean. Feedback corrects it.
_REASONS = {
    NO_SIGNAL: "no_signal: its channel carries nothing",
    CROWDED_OUT: "overload: the cell cannot meet every demand, and this one would take {:.1%} of it",
    TOO_DEAR: "too_costly: on this channel its demand would take more than the whole cell",
    PRICED_OUT: "priced_out: on this channel its demand would take {:.1%} of the cell, too much for its weight",
}


class Adaptive(Policy):
    """Steers prices to hold each user's window above its demand, and parks the dearest users under overload.

    What the demands leave goes where it adds most utility.
    """

    name = "adaptive"
    user_state = USER_STATE
    cell_state = CELL_STATE

    max_price: float | None = Field(4.5, ge=1, le=1e6)
    """A user in a bad spot is parked when its demand costs the others this many times its weight in utility,
    as far as `max_outage` allows. With null, users are parked only under overload."""

    def prices(self, slot: Slot, history: History) -> Floats:
        by_user, setting = history.user_memory.T.copy(), _setting(self, slot.carrier, history)
        prices, enough_bps, parked, history.rate_margin = control(
            history.users, by_user, history.cell_memory, slot.curves, history.ring, setting
        )
        history.user_memory = by_user.T
        history.enough_bps = enough_bps if len(enough_bps) else None
        history.parked.update(reasons_of(parked.tobytes()))
        return prices

    def whole_cell_bps(self, user_memory: Floats, cell_memory: Floats) -> Floats:
        """What each user would get with the cell to itself, as measured; 0 where that is not known."""
        memory, cell = dict(zip(USER_STATE, user_memory, strict=True)), cell_memory.view(CELL)[0]
        rate_bps = cell["carried"] / cell["spacing"] * memory["channel_bps"] / np.exp(memory["mean_lift"])
        return np.where((memory["parked_slots"] == 0) & (cell["full_slots"] >= 16), rate_bps, 0.0)


def _setting(policy: Adaptive, carrier: Carrier, history: History) -> Setting:
    link = carrier.model
    return Setting(
        history.slots,
        history.window_slots,
        carrier.subcarriers,
        carrier.max_grants or carrier.subcarriers,
        history.slot_s,
        (1.0 if link.stepped else _WINNING_GAIN) / carrier.gap,
        max(link.usable_sinr, 1e-40),
        link.peak_sinr,
        policy.max_price or math.inf,
        history.max_outage,
    )


@lru_cache(maxsize=32)  # Costs are rounded, so most slots say what an earlier one did.
def reasons_of(parked: bytes) -> Mapping[int, str]:
    """By row, for what `control` says of the parked users."""
    rows = np.frombuffer(parked).reshape(-1, 3).tolist()
    return {int(row): _REASONS[int(standing)].format(cost) for row, standing, cost in rows}
