"""An allocation's arrays as rows of whole numbers, from which the grants of a reply are made."""

import numpy as np
from numpy.typing import NDArray

from slotwise.numeric import Floats, Ints, Owners, Records, compiled

_OFF, _ON, _END = b"01 "
MODELLED, _SIGNALLED = 4, 10  # How many whole numbers a grant has under `cqi`, and under `mcs`.


@compiled
def listed(
    owner: Owners, cqi: Ints, rate_bps: Floats, grants: Records, transport_blocks: bool, slot_s: float
) -> tuple[Ints, NDArray[np.uint8]]:
    """For each user with a grant, its whole numbers, and its bitmap in ASCII with a space after it."""
    rows, served = np.empty((len(cqi), _SIGNALLED if transport_blocks else MODELLED), np.int64), 0
    for user in range(len(cqi)):
        if cqi[user]:
            row, grant, served = rows[served], grants[user], served + 1
            row[0], row[1], row[2] = user, cqi[user], min(rate_bps[user] * slot_s + 1e-6, 2.0**53)
            row[3] = grant["aggregation_level"]
            if transport_blocks:
                row[2], row[4], row[5], row[6] = grant["bits"], grant["mcs"], grant["layers"], grant["prbs"]
                row[7], row[8] = grant["first_prb"], np.rint(grant["power_offset_db"] * 1e6)
                row[9] = grant["dmrs_res"]
    bitmaps = np.empty((served, len(owner) + 1), np.uint8)
    for place in range(served):
        user = rows[place, 0]
        for unit in range(len(owner)):
            bitmaps[place, unit] = _ON if owner[unit] == user else _OFF
        bitmaps[place, len(owner)] = _END
    return rows[:served], bitmaps
