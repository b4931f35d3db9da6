"""Record a release: its store after a clean stop, and what it answered before and after.

    python tests/runtime/released/make.py NAME

Run it with that release's packages on the path. It uses their public names alone.
"""

import gzip
import json
import sqlite3
import sys
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np

from slotwise_client import local_server

NR20 = {"nr": {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg", "data_symbols": 12}, "power_w": 10}
NR10 = NR20 | {"nr": NR20["nr"] | {"bandwidth_hz": 10e6}}
PLAIN = {"subcarriers": 12, "subcarrier_hz": 180e3, "power_w": 1}
USERS = [{"id": name, "demand_bps": demand} for name, demand in zip("abc", (2e6, 4e6, 9e6), strict=True)]
CELLS = {
    "adaptive": (NR20, "adaptive"),
    "fair": (PLAIN, "proportional_fair"),
    "turns": (NR20, "round_robin"),
    "utility": (PLAIN, "max_utility"),
    "narrowed": (NR20, "adaptive"),
}
MCS20 = NR20 | {"link": "mcs", "max_grants": 2}
TIMED = [USERS[0] | {"delay_budget_s": 0.002}, *USERS[1:]]
SLICED = [USERS[0] | {"slice": "x"}, USERS[1] | {"slice": "y", "max_rate_bps": 5e6}, USERS[2]]
SLICES = [{"id": "x", "dedicated_share": 0.1}, {"id": "y", "min_share": 0.2, "max_share": 0.3}]
WITH_FEEDBACK = {
    "delays": {"carrier": MCS20, "policy": "mlwdf", "users": TIMED},
    "tokens": {"carrier": MCS20, "policy": "guaranteed_rate", "users": TIMED},
    "learnt": {"carrier": MCS20, "policy": "adaptive", "users": TIMED},
    "sliced": {"carrier": MCS20, "policy": "adaptive", "users": SLICED, "slices": SLICES},
}
STATELESS = ["max_utility", "weighted_rate", "max_rate", "max_min", "dual_search", "heuristic_search"]


def slot(carrier, number):
    rng = np.random.default_rng(number)
    if carrier is PLAIN:
        fields = {"channel": {"sinr_db": rng.integers(0, 20, (3, 12)).tolist()}}
    else:
        fields = {"channel": {"cqi": rng.integers(3, 16, 3).tolist()}, "backlog_bytes": [400, 1e6, 1e6]}
    return {"slot": number, "users": list("abc")} | fields


def slot_with_feedback(number):
    rng = np.random.default_rng(number)
    return {
        "slot": number,
        "users": list("abc"),
        "channel": {"cqi": rng.integers(3, 16, (3, 13)).tolist()},
        "backlog_bytes": [300 * (number - 99), 1e4, 1e6],
        "feedback": [{"user": user, "slot": number - 3, "ack": bool(rng.random() < 0.7)} for user in "abc"],
    }


def play(http, cell_id, numbers):
    slots = [slot_with_feedback(number) for number in numbers]
    replies = [http.post(f"/cells/{cell_id}/slots", json=each).raise_for_status().json() for each in slots]
    return {"slots": slots, "replies": replies, "stats": http.get(f"/cells/{cell_id}/stats").json()}


@contextmanager
def serving(path):
    with (
        local_server(store=f"sqlite:///{path}") as server,
        httpx.Client(base_url=f"{server.url}/v1", timeout=600, trust_env=False) as http,
    ):
        yield http


def main(name):
    with TemporaryDirectory() as folder:
        path = Path(folder, "store.db")
        with serving(path) as http:
            cells, before = {}, {}
            for cell_id, body in WITH_FEEDBACK.items():
                http.put(f"/cells/{cell_id}", json=body | {"window_slots": 16}).raise_for_status()
                before[cell_id] = play(http, cell_id, range(100, 140))
            for cell_id, (carrier, policy) in CELLS.items():
                body = {"carrier": carrier, "policy": policy, "users": USERS, "window_slots": 8}
                http.put(f"/cells/{cell_id}", json=body).raise_for_status()
                slots = [slot(carrier, number) for number in range(100, 120)]
                replies = [http.post(f"/cells/{cell_id}/slots", json=each).json() for each in slots]
                if cell_id == "narrowed":
                    http.put(f"/cells/{cell_id}", json=body | {"carrier": NR10}).raise_for_status()
                stats = http.get(f"/cells/{cell_id}/stats").json()
                cells[cell_id] = {"body": body, "slots": slots, "replies": replies, "stats": stats}
            asked = {"carrier": PLAIN, "users": USERS, "channel": slot(PLAIN, 0)["channel"]}
            bodies = [asked | {"policy": policy} for policy in STATELESS]
            alone = [{"body": body, "reply": http.post("/allocate", json=body).json()} for body in bodies]
        with closing(sqlite3.connect(path)) as connection:
            store = "\n".join(connection.iterdump())
        with serving(path) as http:
            after = {cell_id: play(http, cell_id, range(140, 150)) for cell_id in WITH_FEEDBACK}
    document = json.dumps(
        {"store": store, "cells": cells, "allocate": alone, "before": before, "after": after}
    )
    Path(__file__).with_name(f"{name}.json.gz").write_bytes(gzip.compress(document.encode(), mtime=0))


if __name__ == "__main__":
    main(sys.argv[1])
