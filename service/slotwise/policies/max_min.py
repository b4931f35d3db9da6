from slotwise.allocation import Allocation, Slot, max_min
from slotwise.policies.policy import Policy


class MaxMin(Policy):
    """The highest common rate that a local search finds for all users that can be reached."""

    name = "max_min"

    def allocate(self, slot: Slot) -> Allocation:
        return max_min(slot)
