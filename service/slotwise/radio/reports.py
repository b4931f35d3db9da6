"""A handset's buffer and headroom reports (TS 38.321 6.1.3.1 and 6.1.3.8), as a slot's fields."""

import math

import numpy as np
from numpy.typing import ArrayLike

from slotwise.errors import InvalidInput
from slotwise.numeric import Floats, Ints

# Tables 6.1.3.1-1 and -2. Each bound is a fixed factor above the one before, rounded up.
_SHORT = np.ceil(10 * 15000 ** (np.arange(30) / 29) - 1e-6)
_LONG = np.ceil(10 * 8133836.8 ** (np.arange(4, 254) / 253) - 1e-6)
_BOUNDS = {5: np.r_[0, _SHORT, 2 * _SHORT[-1]], 8: np.r_[0, 10, 11, 12, _LONG, 2 * _LONG[-1]]}
_HIGHEST_HEADROOM_INDEX = 63


def backlog_from_bsr(index: ArrayLike, *, bits: int) -> Floats:
    """The most bytes that a buffer status report allows, for a short report of 5 `bits` or a long one of 8.

    The last index has no bound, and gives twice the one before it.
    """
    if bits not in _BOUNDS:
        raise InvalidInput(f"bits: expected 5 or 8, got {bits}")
    return np.asarray(_BOUNDS[bits][_indices(index, len(_BOUNDS[bits]) - 1)])


def headroom_from_phr(index: ArrayLike, *, prbs: ArrayLike) -> Floats:
    """`headroom_db`, which is for one PRB, from a power headroom report that came in a grant of `prbs`.

    It is the lower edge of the report's interval (TS 38.133 Table 10.1.17.1-1), and −33 dB for index 0.
    """
    level, width = _indices(index, _HIGHEST_HEADROOM_INDEX), np.asarray(prbs, float)
    if not np.all((width >= 1) & (width < math.inf)):
        raise InvalidInput(f"prbs: expected at least 1, got {width.min():g}")
    return np.asarray(np.maximum(level - 33, 2 * level - 88) + 10 * np.log10(width))


def _indices(given: ArrayLike, highest: int) -> Ints:
    values = np.asarray(given, float)
    if len(wrong := values[~np.isin(values, range(highest + 1))]):
        raise InvalidInput(f"index: expected whole numbers from 0 to {highest}, got {wrong[0]:g}")
    return values.astype(np.int64)
