"""An allocation's arrays as rows of whole numbers, from which the grants of a reply are made."""

import numpy as np
from numpy.typing import NDArray

from slotwise.numeric import Floats, Ints, Owners, Records, compiled

_OFF, _ON, _END = b"01 "
MODELLED, _SIGNALLED = 3, 8  # How many whole numbers a grant has under `cqi`, and under `mcs`.


@compiled
def listed(
    owner: Owners, cqi: Ints, rate_bps: Floats, blocks: Records, slot_s: float
) -> tuple[Ints, NDArray[np.uint8]]:
    """For each user with a grant, its whole numbers, and its bitmap in ASCII with a space after it."""
    rows, served = np.empty((len(cqi), _SIGNALLED if len(blocks) else MODELLED), np.int64), 0
    for user in range(len(cqi)):
        if cqi[user]:
            row, served = rows[served], served + 1
            row[0], row[1], row[2] = user, cqi[user], min(rate_bps[user] * slot_s + 1e-6, 2.0**53)
            if len(blocks):
                block = blocks[user]
                row[2], row[3], row[4], row[5] = block["bits"], block["mcs"], block["layers"], block["prbs"]
                row[6], row[7] = block["first_prb"], np.rint(block["power_offset_db"] * 1e6)
    bitmaps = np.empty((served, len(owner) + 1), np.uint8)
    for place in range(served):
        user = rows[place, 0]
        for unit in range(len(owner)):
            bitmaps[place, unit] = _ON if owner[unit] == user else _OFF
        bitmaps[place, len(owner)] = _END
    return rows[:served], bitmaps
