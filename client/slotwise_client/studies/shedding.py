"""Load shedding for the published policies, so that `adaptive` has rivals that also choose whom to serve."""

from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from slotwise.allocation import Allocation, Slot
from slotwise.cells import History, Policy
from slotwise.numeric import Floats
from slotwise.policies.catalogue import known_policies

PREFIX = "shedding_"
_USER_STATE = ("mean_band_bps", "needed_bps", "shed")


class _Shedding(Policy):
    """Keeps the cheapest demands that fit, and gives the other users with a demand next to nothing.

    A demand costs its rate over the user's mean rate with the whole band. The capacity is the sum of the
    delivered rates in the same unit, over the air time that they took. This is mixed into a published policy,
    which prices the users that are kept, and which sees a user that comes back as a newcomer.
    """

    cell_state: ClassVar[tuple[str, ...]] = ("carried", "spent_slots")

    fill: float = Field(0.95, gt=0, le=10)
    """The part of the measured capacity that the kept demands may take."""
    hysteresis: float = Field(0.2, ge=0, le=10)
    """A user that is shed ranks as if it cost this part more."""
    memory_windows: float = Field(0.5, gt=0, le=100)
    """The time constant of the costs and the capacity."""

    def prices(self, slot: Slot, history: History) -> Floats:
        prices = np.array(super().prices(slot, history), float)
        own, flows, demand_bps = history.user_memory[-3:], history.users, slot.curves.demand_bps
        band_bps, needed_bps, shed = np.nan_to_num(own, copy=False)
        step = 1 / np.minimum(history.age_slots + 1, self._memory_slots(history))
        band_bps += step * (history.band_bps - band_bps)
        offered_bps = np.where(flows["short_queue"], flows["arrived_bps"] / history.elapsed_slots, demand_bps)
        needed_bps += step * (offered_bps - needed_bps)
        cost = np.minimum(needed_bps, demand_bps) / band_bps
        order = np.argsort(cost * (1 + self.hysteresis * shed) / (slot.curves.weight + 1e-30))
        carried, spent_slots = history.cell_memory  # NaN in the first slot, so that nobody is shed.
        shed[order] = (cost[order].cumsum() * spent_slots > self.fill * carried) & (cost[order] > 0)
        if shed.any():
            lowest = prices[(shed == 0) & (prices > 0)].min(initial=prices.max())
            prices[shed > 0] = 1e-3 * lowest * cost[shed > 0].min() / cost[shed > 0]
        return prices

    def record(self, slot: Slot, history: History, allocation: Allocation) -> None:
        super().record(slot, history, allocation)
        band_bps, _, shed = history.user_memory[-3:]
        history.user_memory[:-3, shed > 0] = np.nan
        used = np.count_nonzero(allocation.owner >= 0) / len(allocation.owner)
        full = slot.users and (allocation.rate_bps < history.users["sendable_bps"])[history.competes].any()
        spent_slots = (1.0 if full else used) * history.elapsed_slots.min(initial=32)
        sample = ((allocation.rate_bps - history.lost_bps) / band_bps).sum(), spent_slots
        means = np.nan_to_num(history.cell_memory, copy=False)
        means += (sample - means) / min(history.slots + 1, self._memory_slots(history))

    def _memory_slots(self, history: History) -> float:
        return max(self.memory_windows * history.window_slots, 16)


@cache
def _with_shedding(name: str) -> type[Policy]:
    published = known_policies()[name]
    members = {
        "name": PREFIX + name,
        "user_state": published.user_state + _USER_STATE,
        "__module__": __name__,
    }
    return type(f"Shedding{published.__name__}", (_Shedding, published), members)


def playable(policy: str | Mapping[str, Any]) -> str | Mapping[str, Any] | Policy:
    """A name such as `shedding_mlwdf`, with any options, becomes a `Policy`. Any other is left as it is."""
    options = {"name": policy} if isinstance(policy, str) else dict(policy)
    name = options.pop("name")
    return _with_shedding(name.removeprefix(PREFIX))(**options) if name.startswith(PREFIX) else policy
