"""The control channel: how many of its elements (CCEs) a user's grant takes, and how many grants then fit.

A DCI of 84 bits with its CRC is sent in QPSK on L CCEs of 54 resource elements each. LTE's DCI and its CCEs are
both a third smaller, so its code rates are the same. A user gets the lowest aggregation level L for which

    SINR ≥ margin × (2^(84 / (54 L)) − 1).

The SINR is that of a single layer over the whole band, since a DCI is interleaved across it.
"""

from typing import NamedTuple

import numpy as np

from slotwise.numeric import Floats, Ints, inlined, vectorised

NO_LIMIT = 2**40
"""The CCEs of a carrier that does not count them."""
_BITS_AN_ELEMENT = 84 / 54
# 1.2 dB is QPSK's gap to Shannon's formula at 10% errors. 3 dB more are for 1% errors on a short code, and fading.
_MARGIN = 10 ** (4.2 / 10)
_NEEDED_SINR = tuple(_MARGIN * (2 ** (_BITS_AN_ELEMENT / level) - 1) for level in (1, 2, 4, 8))


class Control(NamedTuple):
    """One slot's control channel."""

    max_grants: int
    cces: int
    aggregation_level: Ints
    """The CCEs that each user's grant takes. Empty under a link that makes no grants."""


@vectorised
def aggregation_levels(sinr: Floats, rank: Ints, highest: int) -> Ints:
    """A level for each row of `sinr`, which is that of one of `rank` layers. `rank` is empty for one layer each.

    The band's effective SINR is the one with the same mean of SINR / (1 + SINR), which levels off as QPSK does.
    """
    levels = np.empty(len(sinr), np.int64)
    for row in range(len(sinr)):
        layers, noise = rank[row] if len(rank) else 1, 0.0
        for unit in range(sinr.shape[1]):
            noise += 1 / (1 + layers * sinr[row, unit])
        level = 1
        for needed in _NEEDED_SINR:
            level *= 1 if sinr.shape[1] >= (1 + needed) * noise else 2
        levels[row] = min(level, highest)
    return levels


@inlined
def grants_that_fit(max_grants: int, cces: int, users: int, sum_of_levels: int) -> int:
    """About how many of these users the control channel can serve in one slot, but never less than one."""
    return max(min(max_grants, cces * users // max(sum_of_levels, 1) if users else max_grants), 1)
