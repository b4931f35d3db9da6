import numpy as np

from slotwise.allocation import Slot
from slotwise.numeric import Floats
from slotwise.policies.history import History
from slotwise.policies.policy import Policy


class MaxRate(Policy):
    """The most throughput: each subcarrier to its best user, whatever the weights."""

    name = "max_rate"
    stateless = True

    def prices(self, slot: Slot, history: History) -> Floats:
        return np.ones(slot.users)
