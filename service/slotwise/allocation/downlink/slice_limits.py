"""How a stepped search keeps to the slices' budgets.

Each slice has a limit on its width, which binds its own users, and a floor, which binds the users of the others.
The units that nobody holds count as one more slice, whose floor keeps dedicated blocks empty.
"""

import numpy as np

from slotwise.allocation.downlink.assignment import Assignment, movable_width, slice_of
from slotwise.numeric import Ints, Record, Records, Singles, inlined, inner

_OUT_OF_REACH = np.float32(1e35)


@inlined
def set_limit(use: Record, width: float, total_width: float, max_grants: int) -> None:
    """Hold a slice to that width, and to its share of the grants, so that the other slices can use the rest."""
    use.limit = width
    use.max_grants = max(int(max_grants * min(max(width, 0.0) / total_width, 1.0)), 1)


@inner
def members(users: Records, order: Ints, index: int) -> Ints:
    """The rows in `order` that belong to one slice."""
    rows, count = np.empty(len(order), np.int64), 0
    for row in order:
        if users[row].slice == index:
            rows[count] = row
            count += 1
    return rows[:count]


@inner
def unused_dedicated(state: Assignment, order: Ints, budgets: Records) -> float:
    """The dedicated width that slices have left because all their queues are drained."""
    unused = 0.0
    for index in range(len(budgets)):
        left = max(budgets[index].dedicated - state.slices[index].width, 0.0)
        for row in order:
            if state.users[row].slice == index and state.users[row].carried < state.users[row].queue:
                left = 0.0
        unused += left
    return unused


@inner
def within_reach(state: Assignment, row: int, cost: Singles, result: Singles) -> None:
    """Copy `cost` to `result`, but price out the units that the budgets keep from this user."""
    for unit in range(len(cost)):
        allowed = movable_width(
            state.slices, slice_of(state.users, state.owner[unit]), state.users[row].slice
        )
        result[unit] = cost[unit] if state.width[unit] <= allowed else _OUT_OF_REACH


@inlined
def shortfall(slices: Records) -> float:
    """The width by which the slices are under their floors."""
    total = 0.0
    for index in range(len(slices)):
        total += max(slices[index].floor - slices[index].width, 0.0)
    return total
