from pydantic import Field

from slotwise.allocation import Slot
from slotwise.numeric import Floats
from slotwise.policies.history import History
from slotwise.policies.token_bucket import TokenBucketPolicy


class Mlwdf(TokenBucketPolicy):
    """Modified largest weighted delay first: the wait over its budget, over the user's average channel.

    Andrews and others, "Providing quality of service over a shared wireless link".
    """

    name = "mlwdf"

    best_effort: float = Field(0.01, gt=0, le=1000)
    """A best-effort user with an even share bids like one who has waited this part of its budget."""

    def prices(self, slot: Slot, history: History) -> Floats:
        return self.delay_prices(slot, history, self.lateness(slot, history), self.best_effort)
