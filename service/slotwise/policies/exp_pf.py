from pydantic import Field

from slotwise.allocation import Slot
from slotwise.numeric import Floats
from slotwise.policies import formulas
from slotwise.policies.history import History
from slotwise.policies.token_bucket import TokenBucketPolicy


class ExpPf(TokenBucketPolicy):
    """The exponential rule: opportunistic while waits are alike, and urgent for a user who waits longer.

    Shakkottai and Stolyar, "Scheduling for multiple flows sharing a time-varying channel: the exponential rule".
    """

    name = "exp_pf"

    gain: float = Field(4.0, gt=0, le=1000)
    """The weighted wait of a user who has used up its budget."""
    best_effort: float = Field(0.05, gt=0, le=1000)
    """A best-effort user with an even share bids this many times as much as one who has not waited."""

    def prices(self, slot: Slot, history: History) -> Floats:
        urgency = formulas.exponential_urgency(self.lateness(slot, history), self.gain)
        return self.delay_prices(slot, history, urgency, self.best_effort)
