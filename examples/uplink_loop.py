"""A base station's uplink loop around Slotwise. Run it as: python examples/uplink_loop.py"""

from collections import deque

import numpy as np

import slotwise
from slotwise.radio import backlog_from_bsr, headroom_from_phr

RNTIS = ["17921", "17922", "17923"]
NR = {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "data_symbols": 12, "dmrs": {"additional_position": 1}}
UPLINK = {"nr": NR | {"transform_precoding": True}, "direction": "uplink"}
DOWNLINK = {"nr": NR, "link": "mcs", "power_w": 10}
CCES, K2, REQUEST_PERIOD, REQUEST_BYTES = 8, 4, 20, 100
BSR_BOUNDS = backlog_from_bsr(range(255), bits=8)


class Handsets:
    """Stands for your simulator or testbed: cameras of 2 Mbit/s, from the centre of the cell to its edge."""

    def __init__(self):
        self.queued_bytes = np.zeros(len(RNTIS))
        self.sent_bytes = np.zeros(len(RNTIS))
        self.sinr_db, self.headroom_db = [18, 18, 15], [25, 12, 4]

    def send(self, row, grant):
        """Fill the block. It also carries a buffer report and a headroom report, as indices."""
        taken = min(self.queued_bytes[row], grant.bits // 8)
        self.queued_bytes[row] -= taken
        self.sent_bytes[row] += taken
        phr = np.clip(np.floor(self.headroom_db[row] - 10 * np.log10(grant.prbs)) + 33, 0, 54)
        return np.searchsorted(BSR_BOUNDS, self.queued_bytes[row]), phr


handsets, slots = Handsets(), 2000
uplink = slotwise.Scheduler(UPLINK, [{"id": rnti, "demand_bps": 2e6} for rnti in RNTIS])
downlink = slotwise.Scheduler(DOWNLINK, [{"id": rnti} for rnti in RNTIS])
reported_bytes, headroom_db = np.zeros(len(RNTIS)), np.zeros(len(RNTIS))
in_flight = deque([[]] * K2)  # The grants for the next K2 slots.
for number in range(slots):
    handsets.queued_bytes += 4000 * (number % 32 == 0)
    feedback = []
    for grant in in_flight.popleft():  # This slot's PUSCH.
        row = RNTIS.index(grant.user)
        bsr, phr = handsets.send(row, grant)
        reported_bytes[row] = backlog_from_bsr(bsr, bits=8)
        headroom_db[row] = headroom_from_phr(phr, prbs=grant.prbs)
        feedback.append({"user": grant.user, "slot": number, "ack": True})
    if number % REQUEST_PERIOD == 0:  # A scheduling request has no size, so a small backlog stands in for it.
        reported_bytes[(handsets.queued_bytes > 0) & (reported_bytes == 0)] = REQUEST_BYTES

    backlog_bytes = reported_bytes.copy()
    for grant in (grant for grants in in_flight for grant in grants):
        backlog_bytes[RNTIS.index(grant.user)] -= grant.bits // 8
    up = uplink.slot(
        number + K2,
        RNTIS,
        sinr_db=handsets.sinr_db,
        headroom_db=headroom_db,
        backlog_bytes=backlog_bytes.clip(0),
        feedback=feedback,
        cces=CCES // 2,
    )
    in_flight.append(up.grants)
    # Both directions' DCIs are sent now, so the downlink has the CCEs that the uplink has left.
    downlink.slot(
        number, RNTIS, cqi=[13, 10, 6], cces=CCES - sum(each.aggregation_level for each in up.grants)
    )

for rnti, sent_bytes in zip(RNTIS, handsets.sent_bytes, strict=True):
    print(f"{rnti}: {8 * sent_bytes / (slots * 0.0005) / 1e6:.1f} Mbit/s")
