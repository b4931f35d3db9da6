"""What the classic policies remember of a user: its average rate, its average channel and its token queue."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from slotwise.allocation import Allocation, Slot
from slotwise.numeric import Floats, Records, compiled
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
        return _fair_prices(history.users, history.user_memory, slot.curves.weight, self.step(history))

    def record(self, slot: Slot, history: History, allocation: Allocation) -> None:
        _move_averages(history.users, history.user_memory, allocation.rate_bps, self.step(history))


@compiled
def _fair_prices(users: Records, memory: Floats, weight: Floats, step: float) -> Floats:
    prices, average_bps = np.zeros(len(users)), memory[0]
    for row in range(len(users)):
        user = users[row]
        if not math.isnan(average_bps[row]):
            average_bps[row] = max(average_bps[row] - step * user.lost_bps, 1e-30)
        elif user.competes:
            average_bps[row] = max(user.band_bps / len(users), 1e-30)
        if user.competes:
            prices[row] = weight[row] / average_bps[row]
    return prices


@compiled
def _move_averages(users: Records, memory: Floats, rate_bps: Floats, step: float) -> None:
    for row in range(len(users)):
        if users[row].competes:
            memory[0, row] += step * (rate_bps[row] - memory[0, row])


class Owing(Averaging):
    """Tokens come at a user's demand and leave with its grants. It is never owed more than it has queued."""

    user_state = ("average_bps", "tokens_bps", "channel_bps")

    margin: float = Field(1.05, ge=1, le=10)
    """Tokens come at this many times the demand."""
    depth_windows: float = Field(0.5, gt=0, le=100)
    """The most tokens that a user holds, in windows of its demand."""

    def lag_slots(self, slot: Slot, history: History) -> Floats:
        """How far each user is behind its tokens, this slot's included."""
        tokens_bps, demand_bps = history.user_memory[1], slot.curves.demand_bps
        owed_bps = (
            np.fmax(tokens_bps, 0) + history.lost_bps + self.margin * demand_bps * history.elapsed_slots
        )
        most_bps = demand_bps * (self.depth_windows * max(history.window_slots, 16))
        if slot.backlog_bps is not None:
            most_bps = np.minimum(most_bps, slot.backlog_bps)
        np.minimum(np.maximum(owed_bps, 0), most_bps * history.competes, out=tokens_bps)
        lag_slots: Floats = tokens_bps / np.maximum(demand_bps, 1e-30)
        return lag_slots

    def record(self, slot: Slot, history: History, allocation: Allocation) -> None:
        super().record(slot, history, allocation)
        history.user_memory[1] -= allocation.rate_bps

    def delay_prices(self, slot: Slot, history: History, urgency: Floats, best_effort: float) -> Floats:
        """Weight × urgency over the average channel, or a fair price for a user who is promised nothing."""
        channel_bps = history.user_memory[2]
        np.copyto(channel_bps, history.band_bps, where=np.isnan(channel_bps))
        channel_bps += self.step(history) * history.competes * (history.band_bps - channel_bps)
        fair = self.fair_prices(slot, history) * (best_effort / max(slot.users, 1))
        promised = (slot.curves.demand_bps > 0) | (history.delay_budget_s < np.inf)
        return np.where(promised, slot.curves.weight * urgency / np.maximum(channel_bps, 1e-30), fair)

    def lateness(self, slot: Slot, history: History) -> Floats:
        """The oldest byte's wait over its budget, or else over the window. Beyond its demand, the tokens' wait."""
        by_tokens = self.lag_slots(slot, history) / history.window_slots
        if slot.backlog_bps is None:
            return by_tokens + 1e-9
        timed = history.delay_budget_s < np.inf
        budget_s = np.where(timed, history.delay_budget_s, history.window_slots * history.slot_s)
        by_packets = (history.head_delay_s + history.slot_s) / budget_s
        timed |= history.user_memory[1] >= slot.backlog_bps
        return np.where(timed, np.minimum(by_packets, 1e6), by_tokens) + 1e-9
