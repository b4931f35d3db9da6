import numpy as np
from pydantic import Field

from slotwise.allocation import Slot
from slotwise.numeric import Floats
from slotwise.policies.averages import Owing
from slotwise.policies.history import History


class GuaranteedRate(Owing):
    """Proportional fair, raised for a user who is behind its demand by a token bucket.

    Andrews, Qian and Stolyar, "Optimal utility based multi-user throughput allocation subject to throughput
    constraints".
    """

    name = "guaranteed_rate"

    gain: float = Field(4.0, gt=0, le=1000)
    """The rise in the log of the price for being a whole window behind."""

    def prices(self, slot: Slot, history: History) -> Floats:
        raised = np.minimum(self.gain / history.window_slots * self.lag_slots(slot, history), 60)
        prices: Floats = self.fair_prices(slot, history) * np.exp(raised)
        return prices
