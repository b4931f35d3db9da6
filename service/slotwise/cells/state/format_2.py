"""Reading checkpoints of format 2, which had one record for a user and its flow, and no checksum."""

import json
from typing import Any

from slotwise.cells.qos.slices import CREDITS

_RENAMED = {"doubt": "report_shrinkage", "usual_surprise": "mean_sensitivity", "heard": "feedback_count"}
_RENAMED_IN_RING = {"heard": "has_feedback", "table_end": "mcs_saturated", "surprise": "sinr_sensitivity"}
_TOKEN_BUCKET_POLICIES = ("guaranteed_rate", "mlwdf", "exp_pf")


def upgraded(saved: dict[str, Any], slot_s: float) -> dict[str, Any]:
    """The same state in format 3. Each kind of record finds its own fields among those of the one record."""
    accounts = {_RENAMED.get(name, name): values for name, values in saved["accounts"].items()}
    ring = {_RENAMED_IN_RING.get(name, name): values for name, values in saved["ring"].items()}
    memory, slices = dict(saved["user_memory"]), saved["slices"]
    # It kept amounts as the rates that would carry them in one slot.
    amounts = [
        (accounts, "left_bps", "queued_bits"),
        (accounts, "behind_bps", "behind_head_bits"),
        (ring, "arrived_bps", "arrived_bits"),
    ]
    if json.loads(saved["basis"]["policy"]) in _TOKEN_BUCKET_POLICIES:
        amounts.append((memory, "tokens_bps", "token_bits"))
    for columns, rate, amount in amounts:
        if rate in columns:
            columns[amount] = columns[rate] * slot_s
    return saved | {
        "links": accounts,
        "flows": accounts,
        "slot_records": ring,
        "grant_records": ring,
        "user_memory": memory,
        "slices": slices and slices | {"state": dict(zip(CREDITS, slices["credit"], strict=True))},
    }
