"""A user's turn under a stepped link: it takes the units that add to the slot's worth, and drops the rest.

Bids and costs only choose which units to try and in what order. `try_moves` decides, on exact sizes.
"""

import numpy as np

from slotwise.allocation.downlink.assignment import Assignment, alike, as_int64, lowest_cost, try_moves
from slotwise.allocation.downlink.sorting import falling_key, sort_indices
from slotwise.numeric import Owners, Singles, inner

WORTH_TRYING = 0.85
"""The part of a unit's cost that a bid must reach. Sizes step, so a lower bid than the owner's can gain."""
CLAIM, QUICK, THOROUGH = range(3)
"""Kinds of turn. A claim takes only what it outbids, where that is best. A quick turn tries a little more, and
opens a run only beside another. A thorough one may open anywhere, and looks past poor units."""
_FURTHER = (
    2.0  # A turn may try bids worth this many times its queue, since uneven units carry less than they bid.
)
_FEW = 4  # Units.
_OPEN, _CUT, _GROW = range(3)


@inner
def outbids(state: Assignment, row: int, cost: Singles, part: float) -> bool:
    """Whether the user bids more than that part of the cost for some unit that it does not hold."""
    bids, owner = state.bids[row], state.owner
    share, user, found = np.float32(part), np.int32(row), False
    for unit in range(len(bids)):
        found |= (bids[unit] > share * cost[unit]) & (owner[unit] != user)
    state.search[0].work += 1 + len(bids) // 64
    return found


@inner
def take_units(state: Assignment, row: int, cost: Singles, kind: int) -> None:
    """Try any units, those first where the user's bid is highest against the cost.

    Where the worst unit sets the level and the queue needs more than a few, none is worth more than that
    level, and the best come first.
    """
    bids, units, keys, user = state.bids[row], state.path[0], state.path[2], state.users[row]
    floor, part = 0.01 * user.peak, np.float32(1.0 if kind == CLAIM else WORTH_TRYING)
    queue, widest = user.price * (user.queue - user.carried), 0
    for unit in range(len(bids)):
        widest = max(widest, state.width[unit])
    worst_decides = state.bins[len(state.bins) - 1].margin[1] == 0 and queue > _FEW * widest * user.peak
    ceiling = user.worth / user.width if worst_decides and user.width else np.inf
    heads, last_bid, last_cost = as_int64(0), np.float32(0), np.float32(0)
    for unit in range(len(bids)):  # Only the first of a stretch of equal units is sorted.
        if bids[unit] != last_bid or cost[unit] != last_cost:
            last_bid, last_cost = bids[unit], cost[unit]
            bid = min(last_bid, ceiling)
            if bid > part * last_cost:
                key = bid - 0.05 * last_cost if worst_decides else bid / (last_cost + floor)
                keys[heads], heads = falling_key(key, unit), heads + 1
    sort_indices(keys, heads)
    count = chosen = width = as_int64(0)
    left, paid, best = _FURTHER * queue, 0.0, 0.0
    for place in range(heads):
        unit = head = keys[place]
        while unit < len(bids) and bids[unit] == bids[head] and cost[unit] == cost[head] and left > 0:
            if state.owner[unit] != row:
                units[count], count, left = unit, count + 1, left - bids[unit] * state.width[unit]
                width, paid = width + state.width[unit], paid + cost[unit] * state.width[unit]
                if min(bids[unit] * width, queue) - paid > best:
                    best, chosen = min(bids[unit] * width, queue) - paid, count
            unit += 1
    state.search[0].work += heads // 2 + len(bids) // 16
    # `try_moves` sees the units that rivals want as free, and would sink to a level at which they make more of them.
    try_moves(state, chosen if worst_decides and kind == CLAIM else count, row)


@inner
def take_run(state: Assignment, row: int, cost: Singles, kind: int) -> None:
    """Open a run if the user has none, then move each of its ends to where it is worth most."""
    owner, user, opened = state.owner, state.users[row], 1
    part = 1.0 if kind == CLAIM else WORTH_TRYING
    for move in range(_GROW if user.width else _OPEN, _GROW + 2):
        taker, step = row, opened if move != _GROW else -opened
        if move == _OPEN:
            unit, opened = _best_opening(state, row, cost, kind)
            step = opened
        elif not user.width or (user.carried >= user.queue and (kind != THOROUGH or move != _CUT)):
            return
        elif move == _CUT:  # The first end was chosen for splitting nobody, and may be a poor place.
            unit, taker = state.path[0, 0], -1
        else:
            unit = _end(owner, row, step) + step
        count = user.width // 2 if move == _CUT else _reach(state, row, cost, unit, step, part, kind)[1]
        for place in range(count):
            state.path[0, place] = unit + place * step
        if count:
            try_moves(state, count, taker)


@inner
def _end(owner: Owners, row: int, step: int) -> int:
    """The last unit of a user's run in that direction."""
    unit = len(owner) - 1 if step > 0 else 0
    while owner[unit] != row:
        unit -= step
    return unit


@inner
def _reach(
    state: Assignment, row: int, cost: Singles, start: int, step: int, part: float, kind: int
) -> tuple[float, int]:
    """About the most that the user gains by going on from `start`, paying a part of the costs, and how far."""
    user, bids, sinr_bin = state.users[row], state.bids[row], state.sinr_bin[row]
    left = user.price * (user.queue - user.carried) * (1.0 if part == 1 else _FURTHER)
    bearable = -np.inf if kind == THOROUGH else -user.peak
    gain = best = 0.0
    unit, count, toll = start, 0, 1e-6 * user.peak  # The toll makes the shortest of equal gains win.
    while 0 <= unit < len(bids) and sinr_bin[unit] and left > 0 and gain >= bearable:
        bid = bids[unit]
        gain += (bid if bid < left else left) - part * cost[unit] - toll
        left -= bid
        unit += step
        if gain > best:
            best, count = gain, (unit - start) * step
    state.search[0].work += (unit - start) * step // 12
    return best, count


@inner
def _best_opening(state: Assignment, row: int, cost: Singles, kind: int) -> tuple[int, int]:
    """Where a run should start, or −1, and its direction. It never splits another's."""
    owner, bids, search, count = state.owner, state.bids[row], state.search[0], len(state.owner)
    joints, queue = state.path[2], state.users[row].price * state.users[row].queue
    if search.joints_at != search.version:
        found = 0
        for unit in range(1, count):
            joints[found] = unit
            found += owner[unit] != owner[unit - 1]
        search.joints, search.joints_at = found, search.version
        search.work += count // 16
    found, best, start, direction = search.joints, 0.0, -1, 1
    # From the top down, since short queues fill the band from the bottom and the free joint is the one to beat.
    for place in range(2 * found + 1, -1, -1):
        step, joint = 1 - 2 * (place % 2), (place + 1) // 2
        unit = (0 if joint == 0 else count if joint > found else joints[joint - 1]) - (step < 0)
        hopeful = bids[unit] > WORTH_TRYING * cost[unit] and best * bids[unit] < queue * (
            bids[unit] - cost[unit] * WORTH_TRYING
        )
        if hopeful or (kind == THOROUGH and bids[unit] > 0):
            gain = _reach(state, row, cost, unit, step, 1.0, kind)[0]
            if gain > best:
                best, start, direction = gain, unit, step
    search.work += found // 2
    # A short queue keeps to the joints, which leaves free units together, unless it cannot send there.
    if lowest_cost(search, state.cost, state.width) == 0 and (
        kind != QUICK or best < 0.5 * min(queue, state.users[row].peak)
    ):
        unit = _best_stretch(state, row, cost)
        if unit >= 0 and _reach(state, row, cost, unit, 1, 1.0, kind)[0] > best:
            return unit, 1
    return start, direction


@inner
def _best_stretch(state: Assignment, row: int, cost: Singles) -> int:
    """The first of the free units in a row whose bids are most above their costs, up to the queue; or −1."""
    bids, user = state.bids[row], state.users[row]
    queue, first, start = user.price * user.queue, 0, -1
    best = gain = carried = 0.0
    for unit in range(len(bids)):
        gain, carried = gain + bids[unit] - cost[unit], carried + bids[unit]
        while carried - bids[first] >= queue and first < unit:
            gain, carried, first = gain - bids[first] + cost[first], carried - bids[first], first + 1
        if gain <= 0 or state.owner[unit] >= 0 or bids[unit] == 0:
            gain, carried, first = 0.0, 0.0, unit + 1
        net = gain - max(carried - queue, 0.0) - 1e-6 * user.peak * (unit + 1 - first)
        if net > best:
            best, start = net, first
    state.search[0].work += len(bids) // 8
    return start


@inner
def prune(state: Assignment, contiguous: bool) -> None:
    """Free each unit that lowers its grant's size, or that its queue drains without, until none is left."""
    owner, last, version = state.owner, len(state.owner) - 1, -1
    while version != state.search[0].version:
        version = state.search[0].version
        for unit in range(last + 1):
            row = owner[unit]
            if row < 0 or state.users[row].width == state.width[unit]:
                continue
            if contiguous:
                tried = unit == 0 or unit == last or owner[unit - 1] != row or owner[unit + 1] != row
            else:
                tried = unit == 0 or not alike(state, unit - 1, unit, as_int64(row))
            if tried:
                state.path[0, 0] = unit
                try_moves(state, 1, -1)
