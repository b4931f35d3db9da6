"""A cell with a little of everything, and a base station for it that is the same on every run."""

import numpy as np

from tests.cells.carriers import MCS20

FLOWS = [{"id": "voice", "five_qi": 1, "demand_bps": 3e4, "slice": "s"}, {"id": "data", "max_rate_bps": 2e6}]
USERS = [{"id": "two", "flows": FLOWS}, {"id": "one", "demand_bps": 4e6}]
SETTINGS = {"slices": [{"id": "s", "min_share": 0.2}], "window_slots": 20}
CARRIER = MCS20 | {"cces": 8}


def play(cell, numbers):
    rng, granted, channel = np.random.default_rng(5), [], np.empty((2, 13), np.float32)
    for number in numbers:
        channel[:] = rng.uniform(
            0, 20, channel.shape
        )  # The same array each time, as a base station may have it.
        feedback = [{"user": user, "slot": slot, "ack": bool(rng.random() < 0.8)} for user, slot in granted]
        backlog = rng.choice([0, 90, 40000], 3)
        reply = cell.slot(number, ["two", "one"], sinr_db=channel, backlog_bytes=backlog, feedback=feedback)
        granted = [(grant.user, number) for grant in reply.grants]
