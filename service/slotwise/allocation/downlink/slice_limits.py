"""How a stepped search keeps to the slices' budgets.

Each slice has a limit on its width, which binds its own users, and a floor, which binds the users of the others.
The units that nobody holds count as one more slice, whose floor keeps dedicated blocks empty.
"""

import numpy as np

from slotwise.allocation.downlink.assignment import (
    OWNER_COST,
    SLICE_COST,
    Assignment,
    movable_width,
    slice_of,
)
from slotwise.numeric import Record, Records, inlined, inner

_OUT_OF_REACH = np.float32(1e35)
_INFINITY_BITS = np.float32(np.inf).view(np.int32)


@inlined
def set_limit(use: Record, width: float, total_width: float, max_grants: int) -> None:
    """Hold a slice to that width, and to its share of the grants, so that the other slices can use the rest."""
    use.limit = width
    use.max_grants = max(int(max_grants * min(max(width, 0.0) / total_width, 1.0)), 1)


@inner
def unused_dedicated(state: Assignment, budgets: Records) -> float:
    """The dedicated width that slices have left because all their queues are drained."""
    unused = 0.0
    for index in range(len(budgets)):
        left = max(budgets[index].dedicated - state.slices[index].width, 0.0)
        for row in state.order:
            if state.users[row].slice == index and state.users[row].carried < state.users[row].queue:
                left = 0.0
        unused += left
    return unused


@inlined
def costs_for(state: Assignment, index: int) -> int:
    """The row of `state.cost` that a slice's users go by. It is up to date after `lowest_cost`."""
    return OWNER_COST if len(state.slices) == 2 else SLICE_COST + index


@inlined
def lowest_cost(state: Assignment, index: int) -> float:
    """The cost of the cheapest unit that a slice's users may take. It is 0 while they may take a free one."""
    use, version, costs = state.slices[index], state.search[0].version, costs_for(state, index)
    if use.lowest_cost_at != version:
        if costs != OWNER_COST:
            for unit in range(len(state.owner)):
                allowed = movable_width(state.slices, slice_of(state.users, state.owner[unit]), index)
                cost = state.cost[OWNER_COST, unit]
                state.cost[costs, unit] = cost if state.width[unit] <= allowed else _OUT_OF_REACH
        lowest = _INFINITY_BITS
        # A float's bits are in the order of its values, and compare in SIMD.
        for unit in range(len(state.owner)):
            bits = np.float32(state.cost[costs, unit]).view(np.int32)
            here = np.int32(bits if state.width[unit] else _INFINITY_BITS)
            lowest = here if here < lowest else lowest
        use.lowest_cost, use.lowest_cost_at = np.int32(lowest).view(np.float32), version
    return float(state.slices[index].lowest_cost)


@inlined
def shortfall(slices: Records) -> float:
    """The width by which the slices are under their floors."""
    total = 0.0
    for index in range(len(slices)):
        total += max(slices[index].floor - slices[index].width, 0.0)
    return total
