from pydantic import Field

from slotwise.allocation import Slot
from slotwise.numeric import Floats
from slotwise.policies import formulas
from slotwise.policies.history import History
from slotwise.policies.token_bucket import TokenBucketPolicy


class GuaranteedRate(TokenBucketPolicy):
    """Proportional fair, raised for a user who is behind its demand by a token bucket.

    Andrews, Qian and Stolyar, "Optimal utility based multi-user throughput allocation subject to throughput
    constraints".
    """

    name = "guaranteed_rate"

    gain: float = Field(4.0, gt=0, le=1000)
    """The rise in the log of the price for being a whole window behind."""

    def prices(self, slot: Slot, history: History) -> Floats:
        prices = self.fair_prices(slot, history)
        formulas.raise_by_lag(prices, self.lag_slots(slot, history), self.gain / history.window_slots)
        return prices
