"""What the allocator is handed beside the channel: the users' prices, and the slices' budgets."""

import math
from typing import NamedTuple

import numpy as np

from slotwise.allocation.sorting import falling_key, sort_indices
from slotwise.numeric import Bools, Floats, Ints, Records, inlined, inner, record_type

SLICE_BUDGET = record_type(
    [
        ("dedicated", float),  # What stays empty if the slice has no use for it.
        ("least", float),  # What the slice gets before anyone else, if it has a use for it.
        ("most", float),
    ]
)
"""One slice's PRBs in one slot. They need not be whole: the allocator rounds each to the nearest block."""
PIECE = record_type([("price", float), ("bps", float), ("row", np.int64), ("due", bool)])
"""A part of the queue of the flow in that row, and what it bids for it."""


class Bidding(NamedTuple):
    """Each of the first five has a value for each user, or is empty where `Slot` has None."""

    prices: Floats
    due: Bools
    urgent: Bools
    enough_bps: Floats
    slice: Ints
    """An index into `budgets`. It is empty in a cell with no slices."""
    budgets: Records
    """A `SLICE_BUDGET` for each slice. A cell with no slices has one, which sets no limit."""
    pieces: Records
    """Where users have several flows: the `PIECE` records of one user after another, each user's dearest first."""
    first_piece: Ints
    """Where each user's pieces begin, and then where the last user's end."""


ONE_SLICE = np.array([(0, 0, math.inf)], SLICE_BUDGET)


@inlined
def tie_broken(price: float, backlog_bps: float) -> float:
    """Idle users do not bid. Among equal bids the shorter queue wins, so that a long one cannot starve it."""
    return price * (1 + 1e-3 / (1 + math.log(1 + backlog_bps) / 16)) if backlog_bps > 0 else 0.0


@inner
def owed_slices(budgets: Records, half_block: float) -> Ints:
    """The slices whose minimum comes to a block or more in this slot, the largest first."""
    order, count = np.empty(len(budgets), np.int64), np.int64(0)
    for index in range(len(budgets)):
        if budgets[index].least >= half_block:
            order[count] = falling_key(budgets[index].least, index)
            count += 1
    sort_indices(order, int(count))
    return order[:count]
