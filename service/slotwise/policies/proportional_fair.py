from slotwise.allocation import Slot
from slotwise.numeric import Floats
from slotwise.policies.averages import Averaging
from slotwise.policies.history import History


class ProportionalFair(Averaging):
    """Prices each user at its weight over its average rate, and water-fills at those prices."""

    name = "proportional_fair"

    def prices(self, slot: Slot, history: History) -> Floats:
        return self.fair_prices(slot, history)
