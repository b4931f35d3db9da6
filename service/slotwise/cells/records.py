"""The records that a cell keeps. Compiled code reads their fields by name, and so do checkpoints."""

from typing import Any

import numpy as np

from slotwise.numeric import Records as Records

Fields = tuple[Any, ...]
"""A named tuple's fields, which Numba recognises microseconds sooner than the named tuple."""

TERMS = [
    ("own_demand_bps", "f8"),
    ("delay_budget_s", "f8"),  # Infinite where there is none, like the next.
    ("max_rate_bps", "f8"),
    ("slice", "i8"),  # An index into the cell's slices. Their number stands for none.
    ("column", "i8"),
]
"""What a user is set up with."""

WINDOW = [
    ("age_slots", "f8"),
    ("rate_sum", "f8"),
    ("demand_sum", "f8"),
    ("lost_sum", "f8"),
    ("window_rate_bps", "f8"),
    ("window_demand_bps", "f8"),
    ("busy_slots", "f8"),
    ("busy_before_ring", "f8"),  # `busy_slots` after the last slot to have left the ring, or −1 if idle.
    ("judged", "f8"),
    ("outages", "f8"),
    ("late", "f8"),  # Slots at whose start the oldest queued byte was past the delay budget.
    ("utility", "f8"),
    ("utility_sum", "f8"),
    ("seen_at", "f8"),  # Its age after the last slot that named it,
    ("served_at", "f8"),  # and after the last in which it was served or had nothing queued.
    ("last_rate_bps", "f8"),
    ("lost_bps", "f8"),
    ("left_bps", "f8"),  # What its last slot left in its queue.
    ("head_at", "f8"),  # Its age when the oldest queued byte came,
    ("behind_bps", "f8"),  # and what has come since.
    ("idle", "?"),
    ("in_outage", "?"),
    ("sends_demand", "?"),
]
"""What starts afresh with the window."""

LINK = [
    ("mean_sinr", "f8"),
    ("usual_sinr", "f8"),  # The mean of its reports over a long time, after the carrier's gap.
    ("offset_db", "f8"),
    ("doubt", "f8"),  # How far a report is drawn toward `usual_sinr`: not at all up to 0, wholly from 1.
    ("usual_surprise", "f8"),
    ("heard", "f8"),  # Grants with feedback.
    ("bler", "f8"),
    ("mcs", "f8"),
    ("granted_bps", "f8"),  # In the last slot that named it, or NaN if it did not compete.
]
"""What has been learnt of a user's channel. It starts afresh with the carrier."""

_OF_SLOT = [
    ("price", "f8"),
    ("demand_bps", "f8"),
    ("backlog_bps", "f8"),
    ("sendable_bps", "f8"),  # The backlog, or less under a cap.
    ("arrived_bps", "f8"),
    ("head_delay_s", "f8"),
    ("elapsed_slots", "f8"),
    ("mean_sinr_db", "f8"),
    ("band_bps", "f8"),
    ("competes", "?"),
]

ACCOUNT = np.dtype(
    sorted(TERMS + WINDOW + LINK + _OF_SLOT, key=lambda field: field[1] == "?"),
    align=True,
)
"""One user. `History` describes the fields that a policy may rely on."""

UNKNOWN_AT_FIRST = ("mean_sinr", "usual_sinr", "offset_db", "mcs", "granted_bps", "price")
"""These start as NaN, and the rest as 0."""

ENTRY = np.dtype(
    [
        ("rate_bps", "f8"),  # What was granted, less `lost_bps`.
        ("demand_bps", "f8"),
        ("lost_bps", "f8"),
        ("arrived_bps", "f4"),
        ("queue", "u1"),
        ("heard", "?"),
        ("table_end", "i1"),  # See `adaptation.table_end`.
        ("surprise", "i1"),  # How far the granted blocks' reports were above the user's usual.
    ],
    align=True,
)
"""One user in one slot."""

UNNAMED, BUSY, EMPTIED, NEARLY_EMPTIED = range(4)
"""An entry's `queue`. The last was emptied by a grant that then failed."""

RULES = np.dtype(
    [
        ("slots", "i8"),  # Slots counted, skipped ones included. Count n is row n mod the ring's depth.
        ("window", "i8"),
        ("slot_s", "f8"),
        ("gap", "f8"),
        ("usable_sinr", "f8"),
        ("peak_sinr", "f8"),
        ("band_bps_per_nat", "f8"),
        ("target_bler", "f8"),  # 0 on a link that is not adapted.
        ("highest_mcs", "f8"),
        ("absent_are_idle", "?"),
    ],
    align=True,
)
"""What compiled code needs to know of the cell, as an array of one."""


def blank(users: int) -> Records:
    accounts = np.zeros(users, ACCOUNT)
    for name in UNKNOWN_AT_FIRST:
        accounts[name] = np.nan
    return accounts


def forget(accounts: Records, fields: list[tuple[str, str]]) -> None:
    for name, _ in fields:
        accounts[name] = np.nan if name in UNKNOWN_AT_FIRST else 0
