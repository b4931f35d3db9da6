from slotwise.allocation import Allocation, Slot, equal_resource
from slotwise.policies.policy import Policy


class EqualResource(Policy):
    """The same number of subcarriers for every user at equal power, the weakest user choosing first."""

    name = "equal_resource"
    honours = frozenset({"equal_power"})

    def allocate(self, slot: Slot) -> Allocation:
        return equal_resource(slot)
