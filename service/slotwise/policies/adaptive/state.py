"""The law's constants, what it remembers, and what it works out for one slot."""

from typing import NamedTuple

from slotwise.numeric import record_type


class Constants(NamedTuple):
    margin: float = 1.08
    gain: float = 8.0
    precedence: float = 4.0
    barrier: float = 0.5
    thrift: float = 0.25
    harq_slots: float = 8.0
    fill: float = 0.95
    hysteresis: float = 0.2
    turns: float = 2.0
    floor: float = 0.1
    reserve: float = 0.03
    chan: float = 1.0
    capa: float = 0.5
    back: float = 0.02
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0


USER_STATE = (
    "channel_bps",  # Its mean rate with the whole band.
    "granted_bps",  # The mean rate that it is granted.
    "traffic_bps",  # The mean rate that arrives in its queue.
    "lift",  # The log of its guarantee's bid over the going bid.
    "parked",  # 0, or the reason for which it is parked.
    "parked_share",  # The part of the recent past in which it was parked.
)
CELL_STATE = (
    "going_bid",
    "carried",  # The mean of Σ rate / channel in a slot.
    "spent_slots",  # The mean air time that a slot used for that, the slots skipped before it included.
    "last_count",  # The cell's count of slots at the last one.
)
MEMORY, CELL = (record_type([(name, "f8") for name in names]) for names in (USER_STATE, CELL_STATE))

TERMS = record_type(
    [
        ("weight", "f8"),
        ("demand_bps", "f8"),
        ("cost", "f8"),  # The share of the cell that its guarantee takes.
        ("fair_bid", "f8"),  # Its bid as best effort.
        ("timely", "?"),  # Its guarantee is a deadline for a short queue, and not a rate.
        ("short", "?"),  # It is getting less than its guarantee.
    ]
)
"""One flow in one slot."""

KEPT, OVERLOAD, TOO_COSTLY, PRICED_OUT, NO_SIGNAL = range(5)

SETTING = record_type(
    [(name, "f8") for name in ("window", "horizon", "slot_s", "max_price", "max_outage", "shares_air_time")]
    + [(name, "f8") for name in Constants._fields]
)
"""The cell's settings and the constants, as compiled code takes them."""
