"""The policy through which an agent schedules, in the environment and after its training alike."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from slotwise.allocation import Slot
from slotwise.cells import History
from slotwise.numeric import Floats, Singles
from slotwise.policies.averages import Averaging
from slotwise_client.gym.observations import observe
from slotwise_client.sdk.errors import InvalidRequest

MOST_ACTION = 10.0


class AgentPolicy(Averaging):
    """Proportional fair, with each flow's price multiplied by e to the power of an agent's action.

    A subclass gives a `name` and overrides `act`.
    """

    user_state: ClassVar[tuple[str, ...]] = (*Averaging.user_state, "price_factor")
    cell_state: ClassVar[tuple[str, ...]] = ("acted_at_slot",)

    hold_slots: int = Field(1, ge=1, le=10**9)
    """An action holds for this many slots, counting those of the other direction too."""

    def act(self, observation: Singles) -> ArrayLike:
        """The action: a value for each row of the observation, which is one of the slot's flows."""
        raise NotImplementedError("a subclass of AgentPolicy overrides act")

    def prices(self, slot: Slot, history: History) -> Floats:
        """Proportional fair's prices, each times the factor that its flow was last given."""
        fair_prices, factors = self.fair_prices(slot, history), history.user_memory[-1]
        if not history.slots < history.cell_memory[0] + self.hold_slots:  # It is NaN before the first action.
            factors[:] = np.exp(self._action(slot, history, fair_prices))
            history.cell_memory[0] = history.slots
        return np.where(np.isnan(factors), fair_prices, fair_prices * factors)

    def _action(self, slot: Slot, history: History, fair_prices: Floats) -> Floats:
        return checked_action(self.act(observe(slot, history, fair_prices)), slot.users)


def checked_action(action: ArrayLike, flows: int) -> Floats:
    """A copy of the action, clipped to ±`MOST_ACTION`."""
    try:
        values = np.asarray(action)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "fiub":
        raise InvalidRequest(f"action: expected an array of {flows} numbers, got {action!r:.80}")
    if values.shape != (flows,):
        raise InvalidRequest(
            f"action: expected the shape ({flows},), a value for each flow; got {values.shape}"
        )
    if not (finite := np.isfinite(values)).all():
        row = finite.argmin()
        raise InvalidRequest(f"action: expected no NaN or infinity, got {values[row]} in row {row}")
    return values.astype(float).clip(-MOST_ACTION, MOST_ACTION)
