"""What a DCI can say. Grants are read as their users would read them, and refused if they say anything else."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from slotwise import wire
from slotwise.numeric import Bools, Floats, Ints, compiled
from slotwise_client.emulator.air import refuse
from slotwise_client.emulator.phy.sizes import Formats

USER, MCS, LAYERS, PRBS, FIRST_PRB, BITS, ORDER, OFFSET_DB = range(8)
"""The columns of the grants that `Signalling.read` gives."""
_ORDERS = {"QPSK": 2, "16QAM": 4, "64QAM": 6, "256QAM": 8}
_FAULTS = (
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


class Signalling:
    def __init__(self, carrier: wire.Carrier, most_layers: int) -> None:
        self._band, self._most_layers = carrier.resolve(), most_layers
        self._one_run = carrier.nr is not None and carrier.nr.unit == "prb"

    def read(
        self, allocation: wire.Allocation, column: Mapping[str, int], formats: Formats, reserved: Bools
    ) -> Floats:
        """A row of numbers for each grant of a feasible allocation."""
        band, grants = self._band, allocation.grants or []
        if len(grants) > (band.max_grants or len(grants)):
            refuse(allocation, f"it has {len(grants)} grants, and max_grants is {band.max_grants}")
        rows = [
            (
                column.get(g.user, -1),
                g.mcs,
                g.layers,
                g.prbs,
                g.first_prb,
                g.bits,
                _ORDERS.get(g.modulation),
                g.power_offset_db,
            )
            for g in grants
        ]
        numbers = np.array(rows, float).reshape(-1, OFFSET_DB + 1)
        bitmaps = "".join(
            [g.bitmap if len(g.bitmap) == band.subcarriers else "?" * band.subcarriers for g in grants]
        )
        marks = np.frombuffer(bitmaps.encode("ascii", "replace"), np.uint8).reshape(-1, band.subcarriers)
        owner, power = allocation.owner.astype(np.int64), allocation.power_w / band.unit_power_w
        fault, which = _first_fault(
            numbers,
            marks,
            owner,
            power,
            reserved,
            band.width,
            self._one_run,
            formats.order,
            formats.bits[: self._most_layers],
        )
        if fault:
            refuse(allocation, f"a grant {_FAULTS[fault]}: {grants[which]}")
        if which != np.count_nonzero(owner >= 0):
            refuse(allocation, "`owner` gives PRBs to a user with no grant")
        if power @ band.width + reserved @ band.width > band.total_width * (1 + 1e-6):
            refuse(allocation, "it leaves too little power for the retransmissions")
        return numbers


@compiled
def _first_fault(
    grants: Floats,
    marks: NDArray[np.uint8],
    owner: Ints,
    power: Floats,
    reserved: Bools,
    width: Floats,
    one_run: bool,
    orders: Ints,
    sizes: Ints,
) -> tuple[int, int]:
    """An index into `_FAULTS` and the grant that has it; or 0 and the units granted. NaN fails every test."""
    units = 0
    for index in range(len(grants)):
        grant, prbs, first_prb, runs, below, on_air = grants[index], 0.0, -1.0, 0, 0.0, 0
        for other in range(index + 1):
            if grant[USER] < 0 or (other < index and grants[other, USER] == grant[USER]):
                return 1, index
        gain = 10 ** (grant[OFFSET_DB] / 10)
        for unit in range(len(width)):
            if marks[index, unit] == ord("1"):
                runs += unit == 0 or marks[index, unit - 1] != ord("1")
                first_prb = first_prb if prbs else below
                prbs += width[unit]
                units += 1
                if reserved[unit]:
                    on_air = 10
                elif not on_air and owner[unit] != grant[USER]:
                    on_air = 11
                elif not on_air and not abs(power[unit] - gain) <= 1e-5 * gain:
                    on_air = 12
            elif marks[index, unit] != ord("0"):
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
        if on_air:
            return on_air, index
    return 0, units
