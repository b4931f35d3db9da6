from pydantic import Field

from slotwise.allocation import Allocation, Slot
from slotwise.allocation.searches.heuristics import POWER_STEPS, sequential_search
from slotwise.policies.policy import Policy


class SequentialSearch(Policy):
    """Yang and Jordan's sequential search (HSS): subcarriers in their order, then power."""

    name = "sequential_search"
    needs_demand = True

    power_steps: int = Field(POWER_STEPS, ge=1, le=100_000)
    """The number of equal parts in which the power is handed out."""

    def allocate(self, slot: Slot) -> Allocation:
        return sequential_search(slot, self.power_steps)
