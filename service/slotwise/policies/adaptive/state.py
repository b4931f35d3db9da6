"""The law's constants, what it remembers, and what it works out for one slot."""

from typing import NamedTuple

from slotwise.numeric import record_type


class Constants(NamedTuple):
    """`python -m benchmarks.ablation` shows what each is worth."""

    margin: float = 1.05  # A rate is aimed at this many times its demand.
    gain: float = 10.0  # The rise in a lift for falling a whole window behind.
    coarseness: float = 2.0  # One grant pays for less than 1 / this of a window, since it leaves all at once.
    precedence: float = 4.0  # A fresh packet with a delay budget bids this many times the going bid.
    barrier: float = 0.5  # A packet's bid rises as the part of its time that is left, to minus this power.
    harq_slots: float = 10.0  # So much of a delay budget is kept for retransmissions.
    catch_up: float = 10.0  # A late queue's urgency, over the share of the cell that guarantees leave.
    thrift: float = 0.25  # Where deadlines clash, bids fall as cost over weight to this power.
    batching: float = (
        0.95  # Of its cost, for a short queue: under load it waits for better and fuller blocks.
    )
    strain_gain: float = (
        2.0  # That part rises by this many times the strain, since flat channels gain nothing.
    )
    hysteresis: float = 0.2  # In the log of a cost, for being parked, and again for being short already.
    floor: float = 0.1  # In overload, best effort keeps this part of its fair share,
    reserve: float = 0.02  # up to this part of the cell.
    winning_gain: float = (
        4.0  # On a Shannon link, the SINR of the subcarriers that a flow wins over its mean.
    )


USER_STATE = (
    "channel_bps",  # Its mean rate with the whole band.
    "granted_bps",  # The mean rate that it is granted, failed blocks included.
    "traffic_bps",  # The mean rate that arrives in its queue.
    "lift",  # The log of its guaranteed rate's bid over the going bid.
    "parked",  # KEPT, or the reason for which it is parked.
    "parked_share",  # The part of the recent past in which it was parked.
)
CELL_STATE = (
    "going_bid",
    "fair_share",  # The share that a weight of 1 has at that bid.
    "mean_lift",
    "strain",  # The mean part of the kept deadlines' cost that is about to be late.
    "carried",  # The mean of Σ rate / channel_bps in a slot.
    "spent_slots",  # The mean air time that a slot took for that, the slots skipped before it included.
    "measured_slots",  # The number of slots in those two means.
    "last_count",  # The cell's count of slots at the last one.
)
MEMORY, CELL = (record_type([(name, "f8") for name in names]) for names in (USER_STATE, CELL_STATE))
KEPT, OVERLOAD, TOO_COSTLY, PRICED_OUT, NO_SIGNAL = range(5)

TERMS = record_type(
    [
        ("weight", "f8"),
        ("demand_bps", "f8"),
        ("cost", "f8"),  # The share of the cell that its guarantee takes.
        ("fair_bid", "f8"),  # Its bid as best effort.
        ("timed", "?"),  # Its queue is short, so it is held to a deadline and not to a rate.
        ("short", "?"),  # It is getting less than its guarantee.
    ]
)
"""One flow in one slot."""


class Setting(NamedTuple):
    window: int
    horizon: int
    """The time constant of a flow's granted rate, in slots. The other averages take a multiple of it."""
    slot_s: float
    max_price: float
    max_outage: float
    shares_air_time: bool
    """Whether the default utility curve gives way to proportional fairness."""
    shannon_bps_per_nat: float
    """Of the whole band, or 0 on a stepped link."""


SETTING = record_type([(name, "f8") for name in (*Setting._fields, *Constants._fields)])
"""Both as one record, which compiled code takes sooner than a tuple."""

LONGEST_GAP = 32
"""In slots. A longer gap is a break in service, which is not made up for."""
