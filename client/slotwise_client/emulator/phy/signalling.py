"""Reads grants as a handset would, and refuses any grant that a DCI could not carry."""

from collections.abc import Mapping

import numpy as np

from slotwise import wire
from slotwise.numeric import Bools, Floats, Ints
from slotwise_client.emulator.air import refuse
from slotwise_client.emulator.phy.control import UNLIMITED, Budget
from slotwise_client.emulator.phy.grant_faults import FAULTS, LEVEL, Formats, Rules, first_fault

_ORDERS = {"QPSK": 2, "16QAM": 4, "64QAM": 6, "256QAM": 8}


class Signalling:
    def __init__(self, carrier: wire.Carrier, most_layers: int) -> None:
        self._band, lte = carrier.resolve(), carrier.nr is None
        uplink, most_level = self._band.is_uplink, min(8 if lte else 16, carrier.cces or 16)
        one_run = uplink if carrier.nr is None else carrier.nr.unit == "prb"
        precoded = uplink if carrier.nr is None else bool(carrier.nr.transform_precoding)
        self._rules = Rules(lte, one_run, most_layers, most_level, uplink, precoded)

    def read(
        self,
        allocation: wire.Allocation,
        column: Mapping[str, int],
        max_mcs: Ints,
        formats: Formats,
        reserved: Bools,
        budget: Budget,
    ) -> Floats:
        """Check the grants of a feasible allocation. The retransmissions have taken `reserved`, and left `budget`.

        Return a row for each, with the columns of `grant_faults`.
        """
        band, grants = self._band, allocation.grants or []
        if len(grants) > budget.max_grants:
            refuse(allocation, f"it has {len(grants)} grants, and max_grants leaves {budget.max_grants}")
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
                g.dmrs_res,
                g.aggregation_level,
            )
            for g in grants
        ]
        numbers = np.array(rows, float).reshape(-1, LEVEL + 1)
        bitmaps = "".join(
            [g.bitmap if len(g.bitmap) == band.subcarriers else "?" * band.subcarriers for g in grants]
        )
        marks = np.frombuffer(bitmaps.encode("ascii", "replace"), np.uint8).reshape(-1, band.subcarriers)
        owner, power = allocation.owner.astype(np.int64), allocation.power_w / band.unit_power_w
        fault, which = first_fault(
            numbers, marks, owner, power, reserved, band.width, max_mcs, self._rules, formats
        )
        if fault:
            refuse(allocation, f"a grant {FAULTS[fault]}: {grants[which]}")
        if budget.cces < UNLIMITED and (cces := numbers[:, LEVEL].sum()) > budget.cces:
            refuse(allocation, f"its aggregation levels sum to {cces:g}, and cces leaves {budget.cces}")
        if which != np.count_nonzero(owner >= 0):
            refuse(allocation, "`owner` gives PRBs to a user with no grant")
        if power @ band.width + reserved @ band.width > band.total_width * (1 + 1e-6):
            refuse(allocation, "it leaves too little power for the retransmissions")
        return numbers
