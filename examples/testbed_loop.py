"""A TDD base station's loop around Slotwise, with HARQ. Run it as: python examples/testbed_loop.py [URL]"""

import sys

import numpy as np

from slotwise_client import Client

RNTIS = ["17921", "17922", "17923"]
NR = {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "prb", "data_symbols": 12}
CARRIER = {"nr": NR, "link": "mcs", "power_w": 10}
PRBS, PATTERN, SPECIAL_SYMBOLS = 51, "DDDSU", 6


class Radio:
    """Stands for your simulator or testbed: 2 Mbit/s a user, and CQI reports that are too hopeful."""

    def __init__(self):
        self.rng = np.random.default_rng(0)
        self.queued_bytes = np.zeros(len(RNTIS))
        self.cqi = [13, 11, 9]
        self.bearable_mcs = {"17921": 22, "17922": 18, "17923": 13}

    def decodes(self, grant, attempt):
        return grant.mcs <= self.bearable_mcs[grant.user] + self.rng.normal(0, 1.5) + 3 * attempt


radio = Radio()
with Client(sys.argv[1], stream=True) if sys.argv[1:] else Client.in_process() as client:
    users = [{"id": rnti, "demand_bps": 2e6} for rnti in RNTIS]
    cell = client.put_cell("testbed", CARRIER, users, window_slots=200, target_bler=0.1)
    sent, failed, feedback = [], [], []
    for number in range(3000):  # Number every slot, and send only those with a downlink.
        radio.queued_bytes += 125
        letter = PATTERN[number % len(PATTERN)]
        if letter == "U":  # The uplink brings the ACKs and NACKs. Each names the slot of the first attempt.
            for slot, grant, attempt in sent:
                ack = bool(radio.decodes(grant, attempt))
                feedback.append({"user": grant.user, "slot": slot, "ack": ack})
                if not ack and attempt < 3:
                    failed.append((slot, grant, attempt + 1))
            sent = []
            continue

        resent_prbs = 0  # Retransmissions are yours: place them first, and keep Slotwise off their PRBs.
        while failed and letter == "D" and resent_prbs + failed[0][1].prbs <= PRBS:
            resent_prbs += failed[0][1].prbs
            sent.append(failed.pop(0))

        reply = cell.slot(
            number,
            RNTIS,
            cqi=radio.cqi,
            backlog_bytes=radio.queued_bytes,
            symbols=SPECIAL_SYMBOLS if letter == "S" else None,
            reserved_prbs=[[0, resent_prbs]] if resent_prbs else None,
            feedback=feedback,
        )
        feedback = []
        for grant in reply.grants:  # Its DCI is grant.first_prb, .prbs, .mcs and .layers.
            row = RNTIS.index(grant.user)
            radio.queued_bytes[row] = max(radio.queued_bytes[row] - grant.bits / 8, 0)
            sent.append((number, grant, 0))

    for user in cell.stats().users:
        print(
            f"{user.id}: {user.window_rate_bps / 1e6:.1f} Mbit/s, outage {user.outage:.0%}, BLER {user.bler:.0%}"
        )
    cell.delete()
