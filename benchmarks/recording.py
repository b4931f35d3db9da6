"""An NR cell's slots as a base station would send them, recorded ahead so that sending them costs nothing."""

from collections import deque

import numpy as np

import slotwise
from slotwise.wire.codec import MSGPACK, encode

CARRIER = {
    "nr": {"bandwidth_hz": 100e6, "spacing_hz": 30e3, "unit": "rbg", "data_symbols": 12},
    "link": "mcs",
    "cqi_table": 2,
    "power_w": 40,
}
DEMAND_BPS, SLOT_S, SUBBANDS = 2e6, 0.0005, 18
USERS = [{"id": str(17921 + row), "demand_bps": DEMAND_BPS} for row in range(64)]
_PACKET_BYTES, _ACK_DELAY, _BLER = 1500, 4, 0.1


def record(slots: int, seed: int = 0) -> list[bytes]:
    """Subband CQIs, queues fed by Poisson packets, and a word on each grant.

    They come from a closed loop with the library's cell, which a service's cell then repeats exactly.
    """
    rng, ids = np.random.default_rng(seed), [user["id"] for user in USERS]
    cell, rows = (
        slotwise.Scheduler(CARRIER, USERS, policy="adaptive"),
        {id_: row for row, id_ in enumerate(ids)},
    )
    level, fading = rng.uniform(5, 13, (len(ids), 1)), rng.normal(size=(len(ids), SUBBANDS))
    queued, words, messages = np.zeros(len(ids)), deque([[]] * _ACK_DELAY), []
    for number in range(slots):
        fading = 0.98 * fading + 0.2 * rng.normal(size=fading.shape)
        cqi = np.clip(level + 2 * fading, 0, 15).round().astype(np.uint8)
        queued += _PACKET_BYTES * rng.poisson(DEMAND_BPS * SLOT_S / 8 / _PACKET_BYTES, len(ids))
        rest = {"backlog_bytes": queued.astype(np.float32), "feedback": words.popleft()}
        messages.append(encode({"slot": number, "users": ids, "channel": {"cqi": cqi}} | rest, MSGPACK))
        grants = cell.slot(number, ids, cqi=cqi, **rest).grants
        words.append([{"user": each.user, "slot": number, "ack": rng.random() > _BLER} for each in grants])
        for grant, word in zip(grants, words[-1], strict=True):
            queued[rows[grant.user]] -= word["ack"] * min(grant.bits // 8, queued[rows[grant.user]])
    return messages
