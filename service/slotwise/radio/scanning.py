"""The compiled loops that check and convert a report's numbers."""

import numpy as np
from numpy.typing import NDArray

from slotwise.numeric import Floats, Ints, compiled, vectorised
from slotwise.radio.cqi import HIGHEST_CQI


@vectorised
def scale_within(values: Floats, scale: float, low: float, high: float) -> bool:
    """Say whether every value is in [low, high], and if so multiply them by `scale` in place."""
    inside = 0
    for i in range(len(values)):
        inside += (values[i] >= low) & (values[i] <= high)
    if inside == len(values) and scale != 1:
        for i in range(len(values)):
            values[i] *= scale
    return inside == len(values)


@compiled
def first_fraction(given: Floats, whole: Ints) -> int:
    """Copy `given` into `whole`. Returns the place of the first value that is not a whole number, or −1."""
    for row in range(len(given)):
        whole[row] = given[row]
        if whole[row] != given[row]:
            return row
    return -1


@vectorised
def spread_cqi(indices: Floats, threshold: Floats, columns: NDArray[np.uint32], sinr: Floats) -> bool:
    """Write each unit's SINR: that of the worst subband it touches. False if an index is no CQI."""
    reported, whole, given = np.empty(indices.shape[1]), True, indices.reshape(-1)
    for i in range(len(given)):
        whole &= (given[i] >= 0) & (given[i] <= HIGHEST_CQI) & (np.floor(given[i]) == given[i])
    if not whole:
        return False
    for user in range(len(indices)):
        for subband in range(len(reported)):
            reported[subband] = threshold[np.uint32(indices[user, subband])]
        for n in range(columns.shape[1]):
            sinr[user, n] = reported[columns[0, n]]
        for more in range(1, len(columns)):
            for n in range(columns.shape[1]):
                sinr[user, n] = min(sinr[user, n], reported[columns[more, n]])
    return True
