import numpy as np
from pydantic import Field

from slotwise.allocation import Allocation, Slot
from slotwise.allocation.optimum.selection import select
from slotwise.policies.history import History
from slotwise.policies.policy import CONSTRAINTS, Policy


class MaxUtility(Policy):
    """The most utility in this slot, with a bound that says how far from the optimum the answer can be."""

    name = "max_utility"
    needs_demand = True
    honours = CONSTRAINTS - {"slices", "uplink"}
    user_state = ("price",)

    tolerance: float | None = Field(None, ge=0, lt=1)
    """Stop once the utility is within this part of `upper_bound`. Default: 1e-6 in small slots, else 1e-3."""
    work_limit: int | None = Field(None, ge=1, le=10_000)
    """Return the best allocation so far after this many relaxations."""

    def allocate(self, slot: Slot) -> Allocation:
        return select(slot, self.tolerance, self.work_limit)

    def schedule(self, slot: Slot, history: History) -> Allocation:
        last_prices = np.fmax(history.user_memory[0], 0.0)
        allocation = select(slot, self.tolerance, self.work_limit, last_prices, history.last_power_price)
        history.user_memory[0] = 0.0 if allocation.prices is None else allocation.prices
        return allocation
