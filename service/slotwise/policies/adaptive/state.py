"""What the control law remembers, and what it knows of a slot."""

from typing import NamedTuple

from slotwise.numeric import Floats, compiled

# The rows of a cell's `user_memory`.
USER_STATE = (
    "offset",  # The log of the user's price over the price that its mean SINR suggests.
    "mean_offset",  # The same, averaged over a window.
    "unit_cost",  # What one bit/s takes of the cell's capacity.
    "target_bps",  # For the last slot that it competed in, until that slot is settled. Otherwise NaN.
    "mean_target_bps",
    "mean_demand_bps",
    "granted_bps",  # In that slot.
    "burst_bps",  # The variance of its rate from slot to slot, over the mean: about the size of a grant.
    "seen_at",  # Its age when it last competed or was idle.
    "spacing",  # The mean number of slots from one that it competes in to the next.
    "steady_slots",  # Since it was last parked or out of reach.
    "parked_slots",  # 0 for a user who is not parked.
    "parked_share",  # Of the last few dozen windows.
)
(
    OFFSET,
    MEAN_OFFSET,
    UNIT_COST,
    TARGET,
    MEAN_TARGET,
    MEAN_DEMAND,
    GRANTED,
    BURST,
    SEEN_AT,
    SPACING,
    STEADY,
    PARKED_SLOTS,
    PARKED_SHARE,
) = range(len(USER_STATE))

# The entries of a cell's `cell_memory`.
CELL_STATE = (
    "capacity",  # The mean of Σ unit cost × rate over slots that left someone wanting more.
    "full_slots",  # How many of those there have been.
    "load",  # The share of the capacity that the needs of users who are not parked take.
    "margin",  # That of a user whose grants are small against its demand.
    "going_price",  # Utility for a unit of capacity.
)
CAPACITY, FULL_SLOTS, LOAD, MARGIN, GOING_PRICE = range(len(CELL_STATE))

# A user's standing in one slot. The last four are reported as parked.
SERVED, IDLE, SILENT, NO_SIGNAL, CROWDED_OUT, TOO_DEAR, PRICED_OUT = range(7)

SHORTEST_HORIZON = 32.0
"""Slow changes are paced in windows, but as if no window had fewer slots than this."""


@compiled
def first_margin(window: float) -> float:
    """The margin before any outage has been seen: a few slots' worth of the demand."""
    return min(2 / window, 0.1)


class Users(NamedTuple):
    """One value for each of the slot's users. Rates are for each slot that the user competes in."""

    standing: Floats
    cost: Floats
    """The share of the cell that its need takes, in the long run."""
    efficiency: Floats
    """Nats on a subcarrier that it wins, as its mean SINR suggests."""
    fill: Floats
    """Its window's rate over the demand. Infinite while an emptied queue rules out an outage."""
    intake_bps: Floats
    """The most that its traffic would take, in the long run."""
    margin: Floats
    need_bps: Floats
    """Its demand × (1 + its margin)."""
