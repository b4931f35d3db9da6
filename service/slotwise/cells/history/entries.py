"""One flow in one slot, as the history keeps it."""

import numpy as np
from numpy.typing import NDArray

from slotwise.allocation.reasons import ABSENT, Reasons
from slotwise.numeric import Floats, Owners, Records, compiled, record_type

ENTRY = record_type(
    [
        ("price", "f8"),
        *(
            (name, "f4")
            for name in ("backlog_bytes", "head_delay_s", "demand_bps", "sinr", "rate_bps", "bits")
        ),
        ("prbs", "u2"),
        ("mcs", "i1"),
        ("reason", "u1"),
    ],
    align=False,
)
"""NaN, or −1 for the MCS, stands for what is not known. `sinr` is linear."""


@compiled
def write_entries(
    entries: Records,
    owners: NDArray[np.int32],
    place: int,
    flows: Records,
    cell_flows: Records,
    reasons: Reasons,
    prices: Floats,
    rate_bps: Floats,
    blocks: Records,
    owner: Owners,
    width: Floats,
    slot_s: float,
) -> None:
    """Fill the row `place` of a page. `flows` are `History.users`, and `blocks` and `owner` are by user."""
    held, user_columns = np.zeros(len(flows)), np.empty(len(flows), np.int32)
    for column in range(len(cell_flows) if len(flows) < len(cell_flows) else 0):
        entry = entries[place, column]
        entry.price = entry.backlog_bytes = entry.head_delay_s = entry.sinr = np.nan
        entry.rate_bps = entry.bits = entry.prbs = 0
        entry.demand_bps, entry.mcs, entry.reason = cell_flows[column].own_demand_bps, -1, ABSENT
    for flow in flows:
        user_columns[flow.user] = cell_flows[flow.column].user
    for unit in range(len(owner)):
        owners[place, unit] = user_columns[owner[unit]] if owner[unit] >= 0 else -1
        if owner[unit] >= 0:
            held[owner[unit]] += width[unit]
    for row in range(len(flows)):
        flow, is_served = flows[row], rate_bps[row] > 0
        entry, has_block = entries[place, flow.column], is_served and len(blocks) > 0
        entry.reason, entry.price = reasons[row], prices[row] if len(prices) else np.nan
        entry.backlog_bytes = flow.backlog_bps * slot_s / 8 + cell_flows[flow.column].dropped_bits / 8
        entry.head_delay_s = flow.head_delay_s if flow.backlog_bps < np.inf or flow.head_delay_s else np.nan
        entry.demand_bps, entry.sinr, entry.rate_bps = flow.demand_bps, flow.reported_sinr, rate_bps[row]
        entry.prbs = min(held[flow.user], 2**16 - 1) if is_served else 0
        entry.mcs = blocks[flow.user]["mcs"] if has_block else -1
        entry.bits = blocks[flow.user]["bits"] if has_block else rate_bps[row] * slot_s
