"""What a search for grants keeps of each user and of itself, in either direction."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from slotwise.allocation.pieces import MOST_PIECES, worth_between
from slotwise.numeric import Record, inlined, record_type
from slotwise.radio.mcs_table import LEVELS

BIDDER = record_type(
    [
        ("margin", np.int32, LEVELS),  # Σ width × margin over its units.
        ("price", float),  # The worth of a size of 1.
        ("queue", float),  # The size that drains its queue.
        ("total_queue", float),  # The same for all its pieces together.
        ("peak", float),  # Its highest bid on any unit.
        ("keep_bonus", float),  # A factor on its price, which applies once it has a grant.
        ("top_rate", float),  # The most that a width of 1 carries on a layer, at its highest level.
        ("usable_width", float),  # About the width that it can fill. It is infinite for an urgent queue.
        ("fills_band", bool),
        ("worth", float),
        ("carried", np.int64),  # The size of its grant.
        ("width", np.int64),
        ("layers", np.int64),
        ("top_level", np.int64),
        ("cces", np.int64),  # What its grant takes of the control channel.
        ("slice", np.int64),
        ("priced_at", np.int64),  # The search's `version` when the costs of its units were last set.
        ("tried_at", np.int64),  # The search's `version` at its last turn; 0 until its bids are written.
        ("lowest_price", float),  # That of its cheapest flow, by which ties are broken.
        ("pieces", np.int64),  # The rest is only for a user with several. See `pieces.py`.
        ("due_piece", np.int64),  # The first that is due, or −1.
        ("best_rate", float),  # The size that a width of 1 adds on its best unit.
        ("block", float),  # The size of a whole unit there.
        ("tie", float),  # The part of its worth that breaks ties.
        ("piece_price", float, MOST_PIECES),
        ("piece_end", float, MOST_PIECES),
    ]
)
SEARCH = record_type(
    [
        ("grants", np.int64),
        ("max_grants", np.int64),
        ("spare_cces", np.int64),
        ("held_cces", np.int64),  # Those of a grant that is held back for a long queue, or 0 if none is.
        ("only_slice", np.int64),  # The slice whose users take turns, or −1 for all.
        ("version", np.int64),  # Rises whenever a change of owners is kept.
        ("work", np.int64),  # One unit is about the time that it takes to appraise a move.
        ("joints", np.int64),  # The number of places where one owner's run meets another's.
        ("joints_at", np.int64),  # The version that `joints` holds for.
    ]
)
as_int64 = cast(Callable[[Any], int], np.int64)
"""`int` does not widen a number in compiled code, and a function given both widths would compile twice."""


@inlined
def empty_margins(user: Record) -> None:
    """Those of a grant with no units. No units make up for the margin of a level that the user may not have."""
    for level in range(LEVELS):
        user.margin[level] = 0 if level <= user.top_level else -(2**30)


@inlined
def add_units(user: Record, sinr_bin: Record, width: int) -> None:
    """Add that width of one SINR bin to the user's grant, or take it away if it is negative."""
    for level in range(LEVELS):
        user.margin[level] += np.int32(width) * sinr_bin.margin[level]
    user.width += width


@inlined
def largest_size(user: Record, sizes: NDArray[np.int32]) -> int:
    """The most that its width carries at a level whose margin is not negative."""
    size, layer, width = np.int32(0), np.uint64(user.layers - 1), np.uint64(user.width)
    for level in range(LEVELS):
        here = np.int32(sizes[layer, width, level] & ~(user.margin[level] >> 31))
        size = here if here > size else size
    return as_int64(size)


@inlined
def worth_of(user: Record, size: float) -> float:
    if user.pieces > 1:
        return worth_between(user, 0.0, float(size))
    return float(user.price * min(size, user.queue))
