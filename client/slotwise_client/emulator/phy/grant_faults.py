"""The compiled check that a DCI could carry each grant of a slot, and that its handset would accept it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwise.numeric import Bools, Floats, Ints, compiled, inner

USER, MCS, LAYERS, PRBS, FIRST_PRB, BITS, ORDER, OFFSET_DB, DMRS_RES, LEVEL = range(10)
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
    "has not the DM-RS overhead of its slot's length and its layers",
    "has a code rate above 0.95 with its CRCs, so that an NR handset may skip it",
    "has a codeword with a code rate above 0.93, so that an LTE handset may skip it",
    "has a power offset on a modulation other than QPSK, which an LTE handset cannot follow",
    "has an MCS above its user's max_mcs",
    "has no aggregation level that the control channel offers",
    "has a width that transform precoding does not allow",
)


class Formats(NamedTuple):
    """The transport formats of a slot.

    `bits`, `midpoint_db` and `code_rate` are indexed by [layers − 1, PRBs − 1, MCS].
    """

    order: Ints
    """The bits per symbol of each MCS."""
    bits: Ints
    midpoint_db: Floats
    code_rate: Floats
    """The block's bits with all its CRCs, over the coded bits that its PRBs carry. On LTE it is the higher
    of the two codewords' rates.
    """
    most_code_rate: float
    """A handset may skip a block whose `code_rate` is above this."""
    dmrs_res: Ints
    """For each number of layers, the resource elements of a PRB that DM-RS takes. It is empty on LTE."""


class Rules(NamedTuple):
    """What a cell allows in every slot."""

    lte: bool
    one_run: bool
    """Whether grants are of allocation type 1."""
    most_layers: int
    most_level: int
    """No aggregation level is above this."""
    uplink: bool
    precoded: bool
    """Whether a grant's PRBs must number 2^a × 3^b × 5^c."""


@compiled
def first_fault(
    grants: Floats,
    bitmaps: NDArray[np.uint8],
    owner: Ints,
    power: Floats,
    reserved: Bools,
    width: Floats,
    max_mcs: Ints,
    rules: Rules,
    formats: Formats,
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
        if not runs or (rules.one_run and runs > 1):
            return 3 if runs else 2, index
        if grant[PRBS] != prbs or (rules.one_run and grant[FIRST_PRB] != first_prb):
            return 4, index
        if fault := _format_fault(grant, max_mcs[int(grant[USER])], rules, formats) or unit_fault:
            return fault, index
    return 0, units


@inner
def _format_fault(grant: Floats, max_mcs: int, rules: Rules, formats: Formats) -> int:
    if not 0 <= grant[MCS] < len(formats.order):
        return 5
    if not 1 <= grant[LAYERS] <= rules.most_layers:
        return 6
    if rules.precoded and not _has_small_factors(int(grant[PRBS])):
        return 19
    place = int(grant[LAYERS]) - 1, int(grant[PRBS]) - 1, int(grant[MCS])
    if not rules.lte and grant[DMRS_RES] != formats.dmrs_res[place[0]]:
        return 13
    if not 0 < grant[BITS] == formats.bits[place]:
        return 7
    if grant[ORDER] != formats.order[place[2]]:
        return 8
    if formats.code_rate[place] > formats.most_code_rate + 1e-9:
        return 15 if rules.lte else 14
    if not rules.uplink:
        if rules.lte and grant[ORDER] > 2 and abs(grant[OFFSET_DB]) > 1e-6:
            return 16
        # TS 36.104 Table 6.3.1.1-1: QPSK has −6 to +3 dB, 16QAM −3 to +3, and denser modulations no range.
        down_db, up_db = max(9 - 1.5 * grant[ORDER], 0.0), 3.0 * (grant[ORDER] <= 4)
        if not -down_db - 1e-6 <= grant[OFFSET_DB] <= up_db + 1e-6:
            return 9
    if grant[MCS] > max_mcs:
        return 17
    if not 1 <= grant[LEVEL] <= rules.most_level or np.log2(grant[LEVEL]) % 1:
        return 18
    return 0


@inner
def _has_small_factors(prbs: int) -> bool:
    for factor in (2, 3, 5):
        while prbs % factor == 0:
            prbs //= factor
    return prbs == 1
