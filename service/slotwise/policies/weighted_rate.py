from slotwise.allocation import Slot
from slotwise.numeric import Floats
from slotwise.policies.history import History
from slotwise.policies.policy import Policy


class WeightedRate(Policy):
    """The most Σ weight × rate: the kernel itself."""

    name = "weighted_rate"
    stateless = True

    def prices(self, slot: Slot, history: History) -> Floats:
        return slot.curves.weight
