"""Reading checkpoints of format 1."""

import hashlib
import json
from contextlib import suppress
from typing import Any

import numpy as np

from slotwise.cells.report import Report
from slotwise.cells.state.records import BUSY, LEAST_DEPTH, SATISFIED
from slotwise.errors import InvalidInput
from slotwise.radio.carrier import Carrier
from slotwise.radio.channel import to_sinr
from slotwise.radio.cqi import CQI_TABLES

_RENAMED = {
    "age": "age_slots",
    "busy": "busy_slots",
    "window_rate": "window_rate_bps",
    "window_demand": "window_demand_bps",
    "last_rate": "last_rate_bps",
}


def upgraded(saved: dict[str, Any], slot_s: float) -> dict[str, Any]:
    """The same in format 2. It had no feedback, so the grants that it holds have only their rates."""
    accounts = {_RENAMED.get(name, name): values for name, values in saved["totals"].items()}
    window, slots, last = len(saved["rates"]), saved["slots"], saved["last"]
    depth, back = max(window, LEAST_DEPTH), np.arange(window)
    ring = {name: np.zeros((depth, len(saved["users"]))) for name in ("rate_bps", "demand_bps", "queue")}
    for name, rows in (("rate_bps", saved["rates"]), ("demand_bps", saved["demands"])):
        ring[name][(slots - 1 - back) % depth] = rows[(slots - 1 - back) % len(rows)]
    busy, back = accounts["busy_slots"], np.arange(depth)
    ring["queue"][(slots - 1 - back) % depth] = np.where(back[:, None] < busy, BUSY, SATISFIED)
    accounts |= {"busy_before_ring": np.maximum(busy - depth, 0), "seen_at": accounts["age_slots"]}
    return saved | {
        "format": 2,
        "window_slots": window,
        "accounts": accounts,
        "ring": ring,
        "first_slot": 0,
        "power_price": last and last["allocation"]["power_price"],
        "channel_sample": np.empty((0, 0)),
        "slices": None,
        "last": last and _outcome(saved, last, slot_s),
    }


def _outcome(saved: dict[str, Any], last: dict[str, Any], slot_s: float) -> dict[str, Any]:
    allocation, ids, grants = last["allocation"], last["users"], None
    if allocation["cqi"] is not None:
        table = CQI_TABLES[json.loads(saved["basis"]["carrier.cqi_table"])]
        grants = [
            {
                "user": ids[row],
                "bitmap": "".join(np.where(allocation["owner"] == row, "1", "0")),
                "cqi": level,
                "modulation": table.modulation[level],
                "code_rate": table.code_rate[level],
                "bits": int(allocation["rate_bps"][row] * slot_s + 1e-6),
            }
            for row, level in enumerate(allocation["cqi"].tolist())
            if level
        ]
    named = {"number": saved["last_slot"], "policy": json.loads(saved["basis"]["policy"])}
    return last | named | {"ids": ids, "grants": grants, "solve_us": saved["solve_us"]}


def is_digest_of(saved: bytes, report: Report, carrier: Carrier) -> bool:
    """Format 1 knew its last slot by a SHA-256 of the converted channel."""
    if len(saved) == hashlib.sha256().digest_size:
        with suppress(InvalidInput):
            digest = hashlib.sha256(f"number{report.number}ids{report.ids!r}sinr".encode())
            digest.update(to_sinr(carrier, len(report.ids), report.quantity, report.channel).tobytes())
            for name in ("mean_sinr_db", "demand_bps", "backlog_bytes", "delivered_bits"):
                if (values := getattr(report, name)) is not None:
                    digest.update(name.encode() + np.asarray(values, "<f8").tobytes())
            return digest.digest() == saved
    return False
