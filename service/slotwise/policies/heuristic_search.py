from pydantic import Field

from slotwise.allocation import Allocation, Slot
from slotwise.allocation.searches.heuristics import POWER_STEPS, heuristic_search
from slotwise.policies.policy import Policy


class HeuristicSearch(Policy):
    """Yang and Jordan's heuristic search (HS): the best pair of user and subcarrier first, then power."""

    name = "heuristic_search"
    needs_demand = True

    power_steps: int = Field(POWER_STEPS, ge=1, le=100_000)
    """The number of equal parts in which the power is handed out."""

    def allocate(self, slot: Slot) -> Allocation:
        return heuristic_search(slot, self.power_steps)
