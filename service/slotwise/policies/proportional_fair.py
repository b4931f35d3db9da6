import numpy as np
from pydantic import Field

from slotwise.allocation.kernel.by_price import allocate_by_price
from slotwise.allocation.slot import Allocation, Slot
from slotwise.numeric import Floats, compiled
from slotwise.policies.policy import CONSTRAINTS, History, Policy

_ALWAYS_BACKLOGGED = np.empty(0)


class ProportionalFair(Policy):
    """Prices each user at its weight over its average rate, and water-fills at those prices."""

    name = "proportional_fair"
    honours = CONSTRAINTS
    slow = False
    user_state = ("average_bps", "competed")

    averaging_slots: int | None = Field(None, ge=1, le=1_000_000)
    """The time constant of the average rate. The default is the cell's `window_slots`."""

    def schedule(self, slot: Slot, history: History) -> Allocation:
        carrier = slot.carrier
        prices = _fair_prices(
            slot.sinr,
            slot.curves.weight,
            _ALWAYS_BACKLOGGED if slot.backlog_bps is None else slot.backlog_bps,
            carrier.cqi.threshold[1] if carrier.link == "cqi" else 1e-150,
            carrier.bps_per_nat * carrier.total_width,
            1 / (self.averaging_slots or history.window_slots),
            history.last_rate_bps,
            history.user_memory,
        )
        return allocate_by_price(slot, prices, history.last_power_price)


@compiled
def _fair_prices(
    sinr: Floats,
    weight: Floats,
    backlog_bps: Floats,
    usable_sinr: float,
    band_bps_per_nat: float,
    step: float,
    last_rate_bps: Floats,
    memory: Floats,
) -> Floats:
    """A user's average starts at an even share of the band and moves only over slots it competed in.

    So a user that joins late, or comes back from a dead spot or from idling, does not take over the cell.
    """
    users, count = sinr.shape
    average_bps, competed = memory[0], memory[1]
    prices = np.zeros(users)
    for user in range(users):
        if competed[user] == 1:
            average_bps[user] += step * (last_rate_bps[user] - average_bps[user])
        n = 0
        while n < count and sinr[user, n] < usable_sinr:
            n += 1
        competed[user] = n < count and (len(backlog_bps) == 0 or backlog_bps[user] > 0)
        if competed[user]:
            if np.isnan(average_bps[user]):
                average_bps[user] = band_bps_per_nat * np.log1p(sinr[user].mean()) / users
            prices[user] = weight[user] / max(average_bps[user], 1e-30)
    return prices
