"""From a frame to what a cell is told, if its number, users, channel, reserved PRBs and feedback pass."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwise.cells.catching_up import first_heard
from slotwise.cells.records import Fields
from slotwise.cells.report import LAST_SLOT
from slotwise.numeric import Floats, Ints, compiled
from slotwise.radio.channel import spread_cqi
from slotwise.wire.express.reading import SINGLES, Frame, floats_of

_MOST_SKIPPED = 16  # More would hold the event loop, and are worked off it.


class Air(NamedTuple):
    """What the checks need to know of the carrier."""

    band: Fields
    """A `Band` with no limits of a slot's own, after its `sinr`."""
    takes_singles: bool
    sinr_scale: float
    cqi_sinr: Floats
    subbands: int
    subband_columns: NDArray[np.uint32]
    """For reports of that many."""
    unit_of_prb: Ints
    """Empty if the link takes no `reserved_prbs`."""


@compiled
def sinr_of(frame: Frame, air: Air) -> tuple[Floats, bool]:
    """Of a channel of the right shape; and whether its values pass."""
    values, fits = floats_of(frame.channel, 1.0 if frame.is_cqi else air.sinr_scale)
    if not frame.is_cqi:
        return values, fits
    sinr = np.empty((len(values), len(air.band[0])))
    return sinr, spread_cqi(values, air.cqi_sinr, air.subband_columns, sinr)


@compiled
def told_by(frame: Frame, air: Air, books: Fields, last_slot: int, first_slot: int) -> tuple[bool, Any]:
    """Whether it passes, and the `told` of `cells.fused.play`."""
    columns, channel, (accounts, ring, _, _) = frame.columns, frame.channel, books
    width, count = air.band[0], len(columns)
    skipped = frame.number - last_slot - 1
    fits = 0 <= skipped <= _MOST_SKIPPED and frame.number <= LAST_SLOT
    fits &= channel.rows == count and channel.columns == (air.subbands if frame.is_cqi else len(width))
    sinr, singles = np.empty((0, 0)), channel.data[:0].view(np.float32).reshape(0, 0)
    if air.takes_singles and channel.dtype == SINGLES and not frame.is_cqi:
        singles = channel.data.view(np.float32).reshape(channel.rows, channel.columns)
    elif fits:
        sinr, fits = sinr_of(frame, air)

    free = width.copy() if len(frame.runs) else width
    for run in range(len(frame.runs)):
        first, prbs = frame.runs[run, 0], frame.runs[run, 1]
        fits &= len(air.unit_of_prb) > 0 and prbs <= len(air.unit_of_prb) - first
        for prb in range(first, first + prbs * fits):
            free[air.unit_of_prb[prb]] = 0.0

    named = np.zeros(len(accounts), np.bool_)
    for column in columns:
        fits &= not named[column]
        named[column] = True

    words, kept, first = (
        np.empty(frame.words.size, np.int64),
        0,
        first_heard(last_slot, first_slot, len(ring)),
    )
    for row in range(len(frame.words)):
        column, slot, ack = frame.words[row, 0], frame.words[row, 1], frame.words[row, 2]
        fits &= slot < frame.number
        if first <= slot <= last_slot:
            words[kept], words[kept + 1], words[kept + 2], kept = column, last_slot - slot, ack, kept + 3

    sent = frame.per_user
    per_user = sent[0], sent[1], sent[2], sent[3], sent[4], sent[5]
    return fits, (columns, sinr, singles, per_user, words[:kept], skipped, (width, free, *air.band[2:]))
