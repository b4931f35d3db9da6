"""The base of the policies that hold each user to its demand with a token bucket."""

from pydantic import Field

from slotwise.allocation import Allocation, Slot
from slotwise.numeric import Floats
from slotwise.policies import formulas
from slotwise.policies.averages import Averaging
from slotwise.policies.history import History


class TokenBucketPolicy(Averaging):
    """Tokens come at a user's demand and leave with its grants. It is never owed more than it has queued."""

    user_state = ("average_bps", "token_bits", "channel_bps")

    margin: float = Field(1.05, ge=1, le=10)
    """Tokens come at this many times the demand."""
    depth_windows: float = Field(0.5, gt=0, le=100)
    """The most tokens that a user holds, in windows of its demand."""

    def lag_slots(self, slot: Slot, history: History) -> Floats:
        """Add this slot's tokens, and say how far each user is behind them."""
        depth_slots = float(self.depth_windows * max(history.window_slots, 16))
        return formulas.add_tokens(
            history.users,
            history.user_memory,
            slot.curves.demand_bps,
            float(self.margin),
            depth_slots,
            history.slot_s,
        )

    def record(self, slot: Slot, history: History, allocation: Allocation) -> None:
        super().record(slot, history, allocation)
        history.user_memory[formulas.TOKEN_BITS] -= allocation.rate_bps * history.slot_s

    def lateness(self, slot: Slot, history: History) -> Floats:
        lag_slots, has_queues = self.lag_slots(slot, history), slot.backlog_bps is not None
        return formulas.lateness(
            history.users, history.user_memory, lag_slots, has_queues, history.window_slots, history.slot_s
        )

    def delay_prices(self, slot: Slot, history: History, urgency: Floats, best_effort: float) -> Floats:
        prices, curves = self.fair_prices(slot, history), slot.curves
        formulas.price_by_urgency(
            history.users,
            history.user_memory,
            curves.weight,
            curves.demand_bps,
            urgency,
            self.step(history),
            best_effort,
            prices,
        )
        return prices
