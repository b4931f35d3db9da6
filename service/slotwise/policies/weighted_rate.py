from slotwise.allocation import Allocation, Slot, weighted_rate
from slotwise.policies.policy import CONSTRAINTS, Policy


class WeightedRate(Policy):
    """The most Σ weight × rate: the kernel itself."""

    name = "weighted_rate"
    honours = CONSTRAINTS
    slow = False

    def allocate(self, slot: Slot) -> Allocation:
        return weighted_rate(slot)
