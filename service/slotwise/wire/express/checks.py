"""From a frame to what a cell is told, if it passes all that `cells.shapes` and `cells.step` would check."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwise.cells.records import Fields
from slotwise.cells.report import LAST_SLOT
from slotwise.cells.shapes import LEAST_DEMAND_BPS, RANGES
from slotwise.numeric import Floats, Ints, compiled
from slotwise.radio.channel import scale_within, spread_cqi
from slotwise.radio.slot_fields import first_fraction
from slotwise.wire.express.reading import Frame

_MOST_SKIPPED = 16  # More would hold the event loop, and are worked off it.
_RANGES = tuple(RANGES.values())


class Air(NamedTuple):
    """What the checks need to know of the carrier."""

    band: Fields
    """A `Band` with no limits of a slot's own, after its `sinr`."""
    sinr_scale: float
    highest_sinr: float
    cqi_sinr: Floats
    subbands: int
    subband_columns: NDArray[np.uint32]
    """For reports of that many."""
    unit_of_prb: Ints
    """Empty if the link takes no `reserved_prbs`."""
    takes_rank: bool


@compiled
def told_by(frame: Frame, air: Air, books: Fields, last_slot: int, first_slot: int) -> tuple[bool, Any]:
    """Whether it passes, and the `told` of `cells.fused.play`."""
    columns, channel, (accounts, ring, _, of_curves) = frame.columns, frame.channel, books
    width, count = air.band[0], len(columns)
    skipped = frame.number - last_slot - 1
    fits = 0 <= skipped <= _MOST_SKIPPED and frame.number <= LAST_SLOT and len(channel) == count

    sinr = np.empty((len(channel) * fits, len(width))) if frame.is_cqi else channel
    if frame.is_cqi:
        fits = (
            fits
            and channel.shape[1] == air.subbands
            and spread_cqi(channel, air.cqi_sinr, air.subband_columns, sinr)
        )
    else:
        fits &= channel.shape[1] == len(width)
        fits &= air.sinr_scale == 1 or scale_within(sinr.reshape(-1), air.sinr_scale, 0.0, air.highest_sinr)
    for field in range(len(_RANGES)):
        values = frame.per_user[field]
        if len(values):
            fits &= len(values) == count and scale_within(values, 1.0, *_RANGES[field])
    mean_sinr_db, demand_bps, backlog_bytes, delivered_bits, head_delay_s, rank = frame.per_user
    layers = np.empty(len(rank), np.int64)
    fits &= not len(rank) or (air.takes_rank and first_fraction(rank, layers) < 0)

    free = width.copy()
    for run in range(len(frame.runs)):
        first, prbs = frame.runs[run, 0], frame.runs[run, 1]
        fits &= len(air.unit_of_prb) > 0 and prbs <= len(air.unit_of_prb) - first
        for prb in range(first, first + prbs * fits):
            free[air.unit_of_prb[prb]] = 0.0

    kind, own_bps, weight, points = of_curves
    named = np.zeros(len(accounts), np.bool_)
    curves = np.empty(count, np.int64), np.empty(count), np.empty(count), np.empty((count, *points.shape[1:]))
    for row in range(count * fits):
        column, asked_bps = columns[row], demand_bps[row] if len(demand_bps) else 0.0
        fits &= not (named[column] or 0 < asked_bps < LEAST_DEMAND_BPS)
        named[column] = True
        curves[0][row], curves[1][row], curves[2][row] = (
            kind[column],
            asked_bps or own_bps[column],
            weight[column],
        )
        for point in range(points.shape[1]):
            curves[3][row, point, 0], curves[3][row, point, 1] = (
                points[column, point, 0],
                points[column, point, 1],
            )

    words, kept = np.empty(frame.words.size, np.int64), 0
    for row in range(len(frame.words)):
        column, slot, ack = frame.words[row, 0], frame.words[row, 1], frame.words[row, 2]
        fits &= slot < frame.number
        if slot >= first_slot and 0 <= last_slot - slot < len(ring):
            words[kept], words[kept + 1], words[kept + 2], kept = column, last_slot - slot, ack, kept + 3

    sent, news = (
        (mean_sinr_db, demand_bps, backlog_bytes, head_delay_s, rank),
        (delivered_bits, words[:kept], skipped),
    )
    return fits, (columns, curves, sinr, sent, news, (width, free, air.band[2], layers, *air.band[4:]))
