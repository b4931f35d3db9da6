"""The records that a cell keeps. Compiled code reads their fields by name, and so do checkpoints.

A user is a radio, and a flow is a queue with its promises. A user's flows are in neighbouring columns.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slotwise.numeric import Records, inlined, record_type
from slotwise.radio.link_records import ADAPTATION, AT_FIRST, GRANT_RECORD

Fields = Sequence[tuple[str, str]]

LINK: Fields = [
    ("mean_sinr", "f8"),  # Before the carrier's gap: as sent, or else estimated from recent reports.
    *ADAPTATION,
]
"""What link adaptation has learnt of a user's channel. It starts afresh when the carrier changes."""

USER_STATE = record_type(
    [
        *LINK,
        ("target_bler", "f8"),  # 0 on a link that is not adapted.
        ("highest_mcs", "i8"),
        ("max_rate_bps", "f8"),  # The cap on all its flows together. Infinite if it has none, or one flow.
        ("cap_token_bits", "f8"),
        ("flow", "i8"),  # The column of its first flow.
        ("flows", "i8"),
    ]
)

_TERMS: Fields = [
    ("own_demand_bps", "f8"),
    ("delay_budget_s", "f8"),  # Infinite if it has no budget.
    ("max_rate_bps", "f8"),  # Infinite if it has no cap.
    ("slice", "i4"),  # An index into the cell's slices. The index after the last stands for no slice.
    ("column", "i4"),
    ("user", "i4"),
    ("whole_frames", "?"),
]
WINDOW: Fields = [
    ("age_slots", "f8"),
    ("rate_sum", "f8"),
    ("demand_sum", "f8"),
    ("lost_sum", "f8"),
    ("window_rate_bps", "f8"),
    ("window_demand_bps", "f8"),
    ("busy_slots", "f8"),
    ("busy_before_ring", "f8"),  # `busy_slots` after the last slot to leave the ring, or −1 if it was idle.
    ("judged", "f8"),  # The number of full windows so far.
    ("outages", "f8"),  # The number of full windows in which it was in outage.
    ("late", "f8"),  # The number of slots for which its traffic was late. See `stages/arrivals.py`.
    ("late_until", "f8"),  # What arrived up to this age has been counted there, if it was late.
    ("late_at", "f8"),  # Its age after the last slot in which any traffic was late or discarded.
    ("sent_bits", "f8"),
    ("discarded_bits", "f8"),
    ("utility", "f8"),
    ("utility_sum", "f8"),
    ("seen_at", "f8"),  # Its age after the last slot that named it.
    ("served_at", "f8"),  # Its age after the last slot in which it was served or had nothing queued.
    ("last_rate_bps", "f8"),
    ("lost_bps", "f8"),
    ("queued_bits", "f8"),  # What the last slot that named it left in its queue.
    ("head_delay_s", "f8"),  # At the start of that slot.
    ("head_at", "f8"),  # Its age when the oldest queued byte arrived.
    ("before_head_at", "f8"),  # Its age when the packet before that byte's arrived.
    ("arrived_at", "f8"),  # Its age when the latest packet arrived.
    ("behind_head_bits", "f8"),  # What has arrived in the slots after the oldest byte's.
    ("cap_token_bits", "f8"),  # What its cap still allows. It is negative after a block that was too large.
    ("bucket_bits", "f8"),  # See `qos/guarantees.py`.
    ("loss", "f8"),  # The part of its recent grants that was not delivered.
    ("best_band_bps", "f8"),  # See `qos/frames.py`.
    ("cause", "u1"),  # The commonest reason for which it has gone unserved of late. See `stages/commit.py`.
    ("cause_lead", "f8"),
    ("waited_at", "f8"),  # Its age after the last slot in which it had data waiting and got nothing.
    ("conforms", "?"),  # Its guarantee covers all that it offers.
    ("idle", "?"),
    ("in_outage", "?"),
    ("sends_demand", "?"),
]
"""A flow's counts and sums. They start afresh when the window's length changes."""
PRICING: Fields = [
    ("price", "f8"),
    ("granted_bps", "f8"),  # In the last slot that named it, or NaN if it did not compete there.
]
"""These start afresh with the policy's memory."""
_IN_SLOT: Fields = [
    ("demand_bps", "f8"),
    ("backlog_bps", "f8"),  # The rate that would drain its queue in one slot.
    ("sendable_bps", "f8"),  # The same, or less under a cap.
    ("arrived_bps", "f8"),
    ("elapsed_slots", "f8"),
    ("competes", "?"),
]
"""How a flow stood in the last slot that named it."""


def _widest_first(fields: Fields) -> np.dtype[np.void]:
    return record_type(sorted(fields, key=lambda field: -np.dtype(field[1]).itemsize))


FLOW_STATE = _widest_first([*_TERMS, *WINDOW, *PRICING, *_IN_SLOT, ("dropped_bits", "f8")])

FLOW_VIEW = _widest_first(
    [
        *_IN_SLOT,
        *((name, "f8") for name in ("age_slots", "busy_slots", "window_rate_bps", "window_demand_bps")),
        *((name, "f8") for name in ("last_rate_bps", "lost_bps", "granted_bps", "delay_budget_s")),
        *((name, "f8") for name in ("reported_sinr", "mean_sinr_db", "band_bps", "loss")),
        *((name, "f8") for name in ("head_delay_s", "head_frame_bits", "user_allowance_bps")),
        *((name, "i8") for name in ("slice", "column", "user")),
        *((name, "?") for name in ("due", "urgent", "whole_frames", "drops_frame", "asks_nothing")),
        *((name, "?") for name in ("in_outage", "sends_demand", "short_queue", "failing")),
    ]
)
"""A row of `History.users`: a flow as its policy sees it in one slot, with its user's channel.

`user` is its user's row in the slot, and `user_allowance_bps` is what that user's own cap allows."""

SLOT_RECORD = record_type(
    [
        ("rate_bps", "f8"),  # What was granted, less `lost_bps`.
        ("demand_bps", "f8"),
        ("lost_bps", "f8"),
        ("arrived_bits", "f4"),
        ("queue", "u1"),
    ],
    align=False,  # These records are most of a cell's memory.
)
"""One flow in one slot."""

UNCHANGED, BUSY, SATISFIED, SATISFIED_BUT_LOST = range(4)
"""A slot record's `queue`. A flow is satisfied if its grant drained its queue or took all that its cap allowed.
It stays as it was in a slot that does not name it, or in which its cap allows nothing."""

CELL_PARAMETERS = record_type(
    [
        ("slots", "i8"),  # Slots counted so far, skipped ones included.
        ("window", "i8"),
        ("slot_s", "f8"),
        ("gap", "f8"),
        ("usable_sinr", "f8"),
        ("peak_sinr", "f8"),
        ("band_bps_per_nat", "f8"),
        ("needed_sinr", "f8", 32),  # For each MCS.
        ("units", "i8"),
        ("absent_are_idle", "?"),
    ]
)

LEAST_DEPTH = 128
"""Feedback finds its grant for this many slots, however short the window."""
_AT_FIRST = AT_FIRST | dict.fromkeys(("mean_sinr", "granted_bps", "price"), np.nan)


class CellArrays(NamedTuple):
    """A cell's state, as the compiled stages take it."""

    users: Records
    flows: Records
    slot_records: Records
    """A ring of shape (depth, flows). See `ring_row`."""
    grant_records: Records
    """A ring of shape (depth, users)."""
    parameters: Records
    """One record."""

    @classmethod
    def blank(cls, users: int, flows: int, window_slots: int) -> "CellArrays":
        depth = max(window_slots, LEAST_DEPTH)
        arrays = cls(
            np.zeros(users, USER_STATE),
            np.zeros(flows, FLOW_STATE),
            np.zeros((depth, flows), SLOT_RECORD),
            np.zeros((depth, users), GRANT_RECORD),
            np.zeros(1, CELL_PARAMETERS),
        )
        forget(arrays.users, LINK)
        forget(arrays.flows, PRICING)
        return arrays


@inlined
def ring_row(ring: Records, count: int) -> int:
    """The row of the slot with that count."""
    return count % len(ring)


def forget(records: Records, fields: Fields) -> None:
    """Set these fields as they are for a newcomer."""
    for name, _ in fields:
        records[name] = _AT_FIRST.get(name, 0)


def as_bytes(records: Records) -> Records:
    """A view with one more axis, which NumPy copies many times faster than records, and without the GIL."""
    return records[..., None].view(np.uint8)


def copied(records: Records) -> Records:
    return as_bytes(records).copy().view(records.dtype)[..., 0]
