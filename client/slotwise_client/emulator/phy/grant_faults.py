"""The compiled check that a DCI could carry each grant of a slot."""

import numpy as np
from numpy.typing import NDArray

from slotwise.numeric import Bools, Floats, Ints, compiled

USER, MCS, LAYERS, PRBS, FIRST_PRB, BITS, ORDER, OFFSET_DB = range(8)
"""The columns of the table of grants that `Signalling.read` returns."""
FAULTS = (
    "",
    "is for nobody in the cell, or for a user with two grants",
    "has no bitmap of the carrier's length with a bit set",
    "is not one run of PRBs, as allocation type 1 needs",
    "has a count of PRBs or a first one that is not its bitmap's",
    "has an MCS that is not in the table",
    "has more layers than the cell, or none",
    "has not the bits of its transport block",
    "has not the modulation of its MCS",
    "has a power offset that its modulation cannot have",
    "uses PRBs that are reserved",
    "has a bitmap that is not what `owner` says",
    "has a power offset that is not what `power_w` says",
)


@compiled
def first_fault(
    grants: Floats,
    bitmaps: NDArray[np.uint8],
    owner: Ints,
    power: Floats,
    reserved: Bools,
    width: Floats,
    one_run: bool,
    orders: Ints,
    sizes: Ints,
) -> tuple[int, int]:
    """The first fault's index in `FAULTS`, and the index of the grant that has it.

    With no fault, return 0 and the number of units granted. The comparisons are written so that NaN fails
    them.
    """
    units = 0
    for index in range(len(grants)):
        grant, prbs, first_prb, runs, below, unit_fault = grants[index], 0.0, -1.0, 0, 0.0, 0
        for other in range(index + 1):
            if grant[USER] < 0 or (other < index and grants[other, USER] == grant[USER]):
                return 1, index
        gain = 10 ** (grant[OFFSET_DB] / 10)
        for unit in range(len(width)):
            if bitmaps[index, unit] == ord("1"):
                runs += unit == 0 or bitmaps[index, unit - 1] != ord("1")
                first_prb = first_prb if prbs else below
                prbs += width[unit]
                units += 1
                if reserved[unit]:
                    unit_fault = 10
                elif not unit_fault and owner[unit] != grant[USER]:
                    unit_fault = 11
                elif not unit_fault and not abs(power[unit] - gain) <= 1e-5 * gain:
                    unit_fault = 12
            elif bitmaps[index, unit] != ord("0"):
                return 2, index
            below += width[unit]
        if not runs or (one_run and runs > 1):
            return 3 if runs else 2, index
        if grant[PRBS] != prbs or (one_run and grant[FIRST_PRB] != first_prb):
            return 4, index
        if not 0 <= grant[MCS] < len(orders):
            return 5, index
        if not 1 <= grant[LAYERS] <= len(sizes):
            return 6, index
        if not 0 < grant[BITS] == sizes[int(grant[LAYERS]) - 1, int(prbs) - 1, int(grant[MCS])]:
            return 7, index
        if grant[ORDER] != orders[int(grant[MCS])]:
            return 8, index
        # TS 36.104 Table 6.3.1.1-1: QPSK has −6 to +3 dB, 16QAM −3 to +3, and denser modulations no range.
        down_db, up_db = max(9 - 1.5 * grant[ORDER], 0.0), 3.0 * (grant[ORDER] <= 4)
        if not -down_db - 1e-6 <= grant[OFFSET_DB] <= up_db + 1e-6:
            return 9, index
        if unit_fault:
            return unit_fault, index
    return 0, units
