"""The base of the policies that remember each user's average rate."""

from typing import ClassVar

from pydantic import Field

from slotwise.allocation import Allocation, Slot
from slotwise.numeric import Floats
from slotwise.policies import formulas
from slotwise.policies.history import History
from slotwise.policies.policy import Policy


class Averaging(Policy):
    """A user's average starts at an even share of the band and moves only over slots it competes in.

    So a user that joins late, or comes back from a dead spot or from idling, does not take over the cell.
    """

    user_state: ClassVar[tuple[str, ...]] = ("average_bps",)

    averaging_slots: int | None = Field(None, ge=1, le=1_000_000)
    """The time constant of the average rate. The default is the cell's `window_slots`."""

    def step(self, history: History) -> float:
        return 1 / (self.averaging_slots or history.window_slots)

    def fair_prices(self, slot: Slot, history: History) -> Floats:
        return formulas.fair_prices(history.users, history.user_memory, slot.curves.weight)

    def record(self, slot: Slot, history: History, allocation: Allocation) -> None:
        formulas.move_averages(history.users, history.user_memory, allocation.rate_bps, self.step(history))
