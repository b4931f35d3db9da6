"""What the control law is told, what it remembers, and what it works out for one slot."""

from typing import NamedTuple

from slotwise.numeric import record_type


class Setting(NamedTuple):
    slots: int
    window: int
    units: int
    max_grants: int
    slot_s: float
    winning_gain: float
    """The SINR of the blocks that a user wins, after the carrier's gap, over its mean SINR."""
    lowest_sinr: float
    highest_sinr: float
    max_price: float
    max_outage: float


USER_STATE = (
    "lift",  # The log of its price over the going price for its channel.
    "mean_lift",  # The same over the other users', averaged: what its bits really cost.
    "channel_bps",  # Its mean rate with the whole band.
    "swing",  # The mean part by which a slot's rate differs from that.
    "nats",  # On a block that it wins, by its mean SINR.
    "average_bps",
    "traffic_bps",  # What it is offered.
    "grant_bps",  # The size of its grants.
    "silent_slots",
    "punctual_slots",  # Since it last missed a deadline.
    "parked_slots",  # 0 for a user who is not parked.
    "parked_share",  # Of the last few dozen windows.
)
CELL_STATE = (
    "level",  # The log of the utility that the whole band would add: the going price.
    "level_slots",  # How often it has been measured.
    "common_lift",
    "carried",  # The mean of Σ unit cost × rate over slots that left someone wanting more,
    "full_slots",  # and how many of those there have been.
    "spacing",  # The mean count of slots from one that is scheduled to the next,
    "last_count",  # and the count at the last.
    "mean_load",
    "failing",  # The mean number of users who are served and yet fall short.
    "strain",  # The mean urgency of the users who are served.
)
_NOW = (
    "standing",
    "weight",
    "demand_bps",
    "received_bps",  # Since its last slot.
    "grant_slots",  # Of its demand in one grant.
    "reserve",  # What it should get beyond its demand, as a part of that.
    "refill",  # The same, to make up a window that is short.
    "unit_cost",  # Of a bit/s, before the cell's capacity divides it.
    "cost",  # The share of the cell that its demand takes.
    "slack_slots",  # What its window holds beyond its demand.
    "short_queue",  # 1 if its queue holds at most a window of its demand.
    "deadline",  # The part of its time to drain its queue that has gone, or NaN if it need not drain.
    "own_traffic",  # 1 if it is offered about its demand, so that its queue can be cleared.
    "floor",  # Its marginal utility.
)
MEMORY, CELL, NOW = (
    record_type([(name, "f8") for name in names]) for names in (USER_STATE, CELL_STATE, _NOW)
)

# A user's standing in one slot. The last four are reported as parked.
SERVED, IDLE, NO_SIGNAL, CROWDED_OUT, TOO_DEAR, PRICED_OUT = range(6)

SHORTEST_HORIZON = 32.0
"""Slow changes are paced in windows, but as if no window had fewer slots than this."""
LONGEST_GAP = 32
"""In slots. A longer one is a break in service, which is not made up for."""
