from slotwise.allocation import Allocation, Slot, max_rate
from slotwise.policies.policy import CONSTRAINTS, Policy


class MaxRate(Policy):
    """The most throughput: each subcarrier to its best user, whatever the weights."""

    name = "max_rate"
    honours = CONSTRAINTS
    slow = False

    def allocate(self, slot: Slot) -> Allocation:
        return max_rate(slot)
