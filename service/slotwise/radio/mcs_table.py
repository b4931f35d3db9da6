"""A stepped link as data: which levels a set of blocks can decode, and what each level then carries.

A level is an MCS, or a CQI under the `cqi` link. A block's SINR falls in a bin, and each bin has a margin at
each level. A grant decodes at a level if Σ width × margin over its blocks is not negative. Margins of 0 and −1
make the worst block decide. Margins of 1 − exp((threshold − SINR) / β) make the exponential effective SINR decide.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwise.numeric import Floats, Records, inlined, record_type
from slotwise.radio.cqi import THRESHOLD_SLACK

LEVELS = 32
"""Every table is padded to this many, a length that compiles to a few vector instructions."""
SINR_BIN = record_type(
    [
        ("margin", np.int32, LEVELS),
        ("end", float),  # The SINR at which the next bin begins, less the slack.
        ("rate", float),  # Roughly the size that a width of 1 adds to a layer; 0 if it decodes nothing alone.
    ]
)
LEVEL = record_type(
    [
        ("threshold", float),  # The SINR at which a flat channel decodes it; infinite in the padding.
        ("low", float),  # The lowest power that a grant may have, over the even share.
        ("high", float),  # The highest.
        ("cqi", np.int64),
    ]
)
# The first bits of a float say its octave, and which 32nd of that octave. They are the index into `first_bin`.
_INDEX_SHIFT, _INDICES = 47, 32 * 32
_FIRST_INDEX = int(np.float64(2.0**-20).view(np.int64)) >> _INDEX_SHIFT


class McsTable(NamedTuple):
    """What compiled code knows of a stepped link in one slot."""

    bins: Records
    first_bin: NDArray[np.uint8]
    """Where the search for a SINR's bin starts."""
    levels: Records
    sizes: NDArray[np.int32]
    """What a grant carries, by layers less one, width and level. It is 0 where a handset may skip the block."""
    dmrs_res: NDArray[np.int32]
    """The elements of a PRB that DM-RS takes, by layers less one; −1 where sizes do not depend on it."""
    bps: float
    """The rate of a size of 1."""
    transport_blocks: bool
    """Whether a grant has one power for all its PRBs, and is padded if data is short. Otherwise each unit may
    have its own power."""
    contiguous: bool
    """Whether a grant is one run of units."""


def sinr_bins(sinr: Floats, rate: Floats, margin: Floats) -> tuple[Records, NDArray[np.uint8]]:
    """`bins` and `first_bin` for bins that begin at `sinr`, from 0 up. `margin` is by bin and level."""
    bins = np.zeros(len(sinr), SINR_BIN)
    bins["end"], bins["rate"] = np.append(sinr[1:] * THRESHOLD_SLACK, np.inf), rate
    bins["margin"][:, : margin.shape[1]] = margin
    starts = ((np.arange(_INDICES) + _FIRST_INDEX) << _INDEX_SHIFT).view(float)
    starts[0] = 0.0
    return bins, np.searchsorted(bins["end"], starts, side="right").astype(np.uint8)


def padded_levels(threshold: Floats, **columns: object) -> Records:
    levels = np.zeros(LEVELS, LEVEL)
    levels["threshold"] = np.inf
    for name, column in (columns | {"threshold": threshold}).items():
        levels[name][: len(threshold)] = column
    return levels


@inlined
def sinr_bin_at(bins: Records, first_bin: NDArray[np.uint8], sinr: float) -> int:
    index = int(np.float64(sinr).view(np.int64) >> _INDEX_SHIFT) - _FIRST_INDEX
    sinr_bin = int(np.int64(first_bin[min(max(index, 0), _INDICES - 1)]))
    while sinr_bin + 1 < len(bins) and sinr >= bins[sinr_bin].end:
        sinr_bin += 1
    return sinr_bin
