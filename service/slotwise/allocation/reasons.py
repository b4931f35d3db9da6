"""Why each flow got what it got. This is the allocator's last pass, over the budgets and what it left of them."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from slotwise.numeric import Floats, Ints, Owners, Records, compiled, inner

Reason = Literal[
    "served",
    "empty_queue",
    "absent",
    "no_signal",
    "capped",
    "no_blocks",
    "slice_limit",
    "parked",
    "no_control",
    "outbid",
]
REASONS: tuple[Reason, ...] = get_args(Reason)
SERVED, EMPTY_QUEUE, ABSENT, NO_SIGNAL, CAPPED, NO_BLOCKS, SLICE_LIMIT, PARKED, NO_CONTROL, OUTBID = range(10)
"""Indices into `REASONS`. A flow with one from `NO_SIGNAL` on had data waiting. The first that holds is given."""
Reasons = NDArray[np.uint8]
_ALL = 1 - 1e-6


@compiled
def find_reasons(
    flows: Records,
    prices: Floats,
    rate_bps: Floats,
    owner: Owners,
    free: Floats,
    budgets: Records,
    max_grants: int,
    cces: int,
    levels: Ints,
    slot_s: float,
) -> tuple[Reasons, float]:
    """A reason for each of `flows`, which are `History.users`, and the share of the usable width that is in use.

    `prices` are empty under a policy that sets none. `owner` has users' rows, `free` is each unit's usable width,
    and the three arguments after the slices' `budgets` are the slot's `Control`.
    """
    user_bps, held = np.zeros(len(flows)), np.zeros(len(flows))
    total = idle = half_block = 0.0
    for unit in range(len(owner)):
        total, half_block = total + free[unit], max(half_block, free[unit] / 2)
        if owner[unit] >= 0:
            held[owner[unit]] += free[unit]
        else:
            idle += free[unit]
    grants, spare_cces, lowest_bid = 0, cces, np.inf
    for row in range(len(flows)):
        user = flows[row].user
        if rate_bps[row] > 0:
            if user_bps[user] == 0 and len(levels):
                grants, spare_cces = grants + 1, spare_cces - levels[user]
            user_bps[user] += rate_bps[row]
            lowest_bid = min(lowest_bid, prices[row] * flows[row].band_bps if len(prices) else 0.0)
    used = np.zeros(len(budgets))
    for row in range(len(flows)):
        if rate_bps[row] > 0:
            used[flows[row].slice] += held[flows[row].user] * rate_bps[row] / user_bps[flows[row].user]
    reasons = np.empty(len(flows), np.uint8)
    for row in range(len(flows)):
        flow, price = flows[row], prices[row] if len(prices) else 1.0
        needs_dci = len(levels) > 0 and user_bps[flow.user] == 0
        has_no_room = needs_dci and (grants >= max_grants or levels[flow.user] > spare_cces)
        # A flow that bids less than all who filled the band would have lost with a grant to spare, too.
        would_win = (
            idle > 0 or price * flow.band_bps >= lowest_bid or (needs_dci and levels[flow.user] > cces)
        )
        if rate_bps[row] > 0:
            reasons[row] = SERVED
        elif flow.backlog_bps == 0 or flow.asks_nothing:
            reasons[row] = EMPTY_QUEUE
        elif flow.sendable_bps == 0 or user_bps[flow.user] >= flow.user_allowance_bps * _ALL - 8 / slot_s:
            reasons[row] = CAPPED
        elif not flow.competes:
            reasons[row] = NO_SIGNAL
        elif total == 0:
            reasons[row] = NO_BLOCKS
        elif len(budgets) > 1 and _slice_is_held_back(flow.slice, budgets, used, idle, half_block):
            reasons[row] = SLICE_LIMIT
        elif has_no_room and would_win and price > 0:
            reasons[row] = NO_CONTROL
        elif lowest_bid < np.inf:
            reasons[row] = OUTBID
        else:
            reasons[row] = NO_BLOCKS if price > 0 else PARKED
    return reasons, (total - idle) / total if total else 0.0


@inner
def _slice_is_held_back(own: int, budgets: Records, used: Floats, idle: float, half_block: float) -> bool:
    """Whether a slice has had its maximum, or the blocks that it lacks are idle or in use by the others' right."""
    kept_empty, contested = 0.0, used[own]
    for other in range(len(budgets)):
        if other != own:
            kept_empty += max(budgets[other].dedicated - used[other], 0.0)
            contested += max(used[other] - max(budgets[other].least, 0.0) - half_block, 0.0)
    if used[own] + half_block > budgets[own].most:
        return True
    return bool(kept_empty >= half_block and idle <= kept_empty + 2 * half_block if idle else contested == 0)
