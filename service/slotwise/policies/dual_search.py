from pydantic import Field

from slotwise.allocation import Allocation, Slot
from slotwise.allocation.searches.price_iteration import ITERATIONS, dual_search
from slotwise.policies.policy import Policy


class DualSearch(Policy):
    """Yang and Jordan's dual iteration search (DIS): prices move until each user gets the rate it buys."""

    name = "dual_search"
    needs_demand = True

    iterations: int = Field(ITERATIONS, ge=1, le=10_000)
    """The most updates of the rate prices."""

    def allocate(self, slot: Slot) -> Allocation:
        return dual_search(slot, self.iterations)
