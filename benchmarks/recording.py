"""Five NR cells' slots as a base station would send them, recorded ahead so that sending them costs nothing."""

from collections import deque
from typing import NamedTuple

import numpy as np

import slotwise
from slotwise.wire.codec import MSGPACK, encode

CARRIER = {
    "nr": {
        "bandwidth_hz": 100e6,
        "spacing_hz": 30e3,
        "unit": "rbg",
        "data_symbols": 12,
        "dmrs": {"additional_position": 1},
    },
    "link": "mcs",
    "cqi_table": 2,
    "power_w": 40,
    "max_grants": 16,
    "cces": 45,
}
UPLINK = {
    "nr": CARRIER["nr"] | {"unit": "prb", "transform_precoding": True},
    "direction": "uplink",
    **{name: CARRIER[name] for name in ("cqi_table", "max_grants", "cces")},
}
DEMAND_BPS, SLOT_S, SUBBANDS = 2e6, 0.0005, 18
USERS = [{"id": str(17921 + row), "demand_bps": DEMAND_BPS} for row in range(64)]
_ACK_DELAY, _BLER = 4, 0.1
# The factory needs less than is dedicated to it, and the other two are offered more than their shares carry.
_SLICES = [
    {"id": "factory", "dedicated_share": 0.3},
    {"id": "video", "min_share": 0.4},
    {"id": "broadband", "max_share": 0.3},
]
_IN_SLICES = [
    ({"slice": "factory", "delay_budget_s": 0.01}, 2e6),
    ({"slice": "video", "delay_budget_s": 0.1, "max_rate_bps": 12e6}, 15e6),
    ({"slice": "broadband", "weight": 4}, 20e6),
]
_FLOWS = [
    ({"id": "signalling", "five_qi": 5}, 1e4),
    ({"id": "voice", "five_qi": 1, "demand_bps": 4e4}, 4e4),
    ({"id": "data", "demand_bps": DEMAND_BPS - 5e4}, DEMAND_BPS - 5e4),
]


class Recipe(NamedTuple):
    settings: dict
    """The keywords of `Scheduler` and `put_cell`, after the carrier."""
    offered_bps: list
    """A flow each."""
    tdd: bool
    """Whether slots follow DDDSU and come with ranks and reserved PRBs."""
    packet_bytes: int | list = 1500
    carrier: dict = CARRIER


CELLS = {
    "plain": Recipe({"users": USERS, "policy": "adaptive"}, [DEMAND_BPS] * 64, False),
    "tdd": Recipe({"users": USERS, "policy": "mlwdf"}, [DEMAND_BPS] * 64, True),
    "sliced": Recipe(
        {
            "users": [user | _IN_SLICES[row % 3][0] for row, user in enumerate(USERS)],
            "policy": "adaptive",
            "slices": _SLICES,
        },
        [_IN_SLICES[row % 3][1] for row in range(64)],
        True,
    ),
    "flows": Recipe(
        {
            "users": [{"id": user["id"], "flows": [flow for flow, _ in _FLOWS]} for user in USERS],
            "policy": "adaptive",
        },
        [offered_bps for _, offered_bps in _FLOWS] * 64,
        False,
        [100, 100, 1500] * 64,
    ),
    "uplink": Recipe({"users": USERS, "policy": "adaptive"}, [DEMAND_BPS] * 64, False, carrier=UPLINK),
}


def record(recipe: Recipe, slots: int, seed: int = 0) -> list[bytes]:
    """Subband CQIs, queues fed by Poisson packets, and feedback on each grant.

    They come from a closed loop with the library's cell, which a service's cell then repeats exactly.
    """
    rng, ids = np.random.default_rng(seed), [user["id"] for user in USERS]
    cell, packet_bytes = slotwise.Scheduler(recipe.carrier, **recipe.settings), np.array(recipe.packet_bytes)
    level, fading = rng.uniform(5, 13, (len(ids), 1)), rng.normal(size=(len(ids), SUBBANDS))
    rank, packets = (
        rng.integers(1, 5, len(ids), np.uint8),
        np.array(recipe.offered_bps) * SLOT_S / 8 / packet_bytes,
    )
    queued, feedback, messages, number = np.zeros(len(packets)), deque([[]] * _ACK_DELAY), [], -1
    while len(messages) < slots:
        number += 1
        fading = 0.98 * fading + 0.2 * rng.normal(size=fading.shape)
        cqi = np.clip(level + 2 * fading, 0, 15).round().astype(np.uint8)
        queued += packet_bytes * rng.poisson(packets)
        if recipe.tdd and number % 5 == 4:
            continue
        rest = {"backlog_bytes": queued.astype(np.float32), "feedback": feedback.popleft()}
        if recipe.tdd:
            rest |= {"rank": rank, "reserved_prbs": [[120, 20]]} | ({"symbols": 6} if number % 5 == 3 else {})
        channel = {"cqi": cqi}
        if recipe.carrier is UPLINK:  # A wideband SINR, and more headroom nearer the centre.
            channel = {"sinr_db": (8 + level + fading)[:, 0].astype(np.float32)}
            rest["headroom_db"] = (2.5 * level[:, 0] - 7).astype(np.float32)
        messages.append(encode({"slot": number, "users": ids, "channel": channel} | rest, MSGPACK))
        reply = cell.slot(number, ids, **channel, **rest)
        acks = {each.user: rng.random() > _BLER for each in reply.grants}
        feedback.append([{"user": user, "slot": number, "ack": ack} for user, ack in acks.items()])
        rate_bps = reply.rate_bps if reply.flow_rate_bps is None else reply.flow_rate_bps
        delivered = np.repeat([acks.get(user, False) for user in ids], len(queued) // len(ids))
        queued -= np.round(delivered * rate_bps * SLOT_S / 8)
    return messages
