from slotwise.allocation import Allocation, Slot, equal_rate
from slotwise.policies.policy import Policy


class EqualRate(Policy):
    """The same number of subcarriers for every user, with the power set for equal rates."""

    name = "equal_rate"

    def allocate(self, slot: Slot) -> Allocation:
        return equal_rate(slot)
