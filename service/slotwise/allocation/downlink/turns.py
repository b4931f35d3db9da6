"""A user's turn under a stepped link: it takes the units that add to the slot's worth, and drops the rest.

Bids and costs only choose which units to try and in what order. `try_moves` decides, on exact sizes. `costs` is
the row of `state.cost` that a turn goes by.
"""

import numpy as np
from numpy.typing import NDArray

from slotwise.allocation.downlink.assignment import (
    JOINTS,
    UNITS,
    Assignment,
    alike,
    try_moves,
)
from slotwise.allocation.downlink.slice_limits import lowest_cost
from slotwise.allocation.records import as_int64, empty_margins
from slotwise.allocation.sorting import falling_key, sort_indices
from slotwise.numeric import Floats, inlined, inner
from slotwise.radio.mcs_table import sinr_bin_at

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
def write_bids(state: Assignment, sinr: Floats, first_bin: NDArray[np.uint8], row: int) -> None:
    """Work out the user's SINR bin and its bid on each unit. It is put off until the user's first turn."""
    user, units = state.users[row], len(state.owner)
    last, sinr_bin, rate = -1.0, 0, np.float32(0)
    for unit in range(units):
        if sinr[row, unit] != last:  # Reports by subband come in runs.
            last = sinr[row, unit]
            sinr_bin = sinr_bin_at(state.bins, first_bin, last)
            rate = np.float32(user.price * user.layers * min(state.bins[sinr_bin].rate, user.top_rate))
        state.sinr_bin[row, unit] = sinr_bin if state.width[unit] else 0
        state.bids[row, unit] = rate
    queue, one = np.float32(min(user.price * user.queue, 1e30)), np.float32(1)
    for unit in range(units):
        width = np.float32(state.width[unit])
        share, own = one / (width if width > one else one), state.bids[row, unit]
        # Narrow units come first in a tie, so that a queue gets no more than it needs.
        bid = (own if own < queue * share else queue * share) * (one + np.float32(1e-5) * share)
        state.bids[row, unit] = bid if width else width
    if user.width == 0:
        empty_margins(user)
    user.tried_at = -1
    state.search[0].work += 3 + units // 24


@inlined
def outbids(state: Assignment, row: int, costs: int, part: float) -> bool:
    """Whether the user bids more than that part of the cost for some unit that it does not hold."""
    share, user, found, units = np.float32(part), np.int32(row), False, len(state.owner)
    for unit in range(units):
        found |= (state.bids[row, unit] > share * state.cost[costs, unit]) & (state.owner[unit] != user)
    state.search[0].work += 1 + units // 64
    return found


@inner
def choose_units(state: Assignment, row: int, costs: int, kind: int) -> int:
    """Put the units to try on the path, those first where the bid is highest against the cost. Returns how many.

    Where the worst unit sets the level and the queue needs more than a few, none is worth more than that
    level, and the best come first.
    """
    user, units = state.users[row], len(state.owner)
    floor, part = 0.01 * user.peak, np.float32(1.0 if kind == CLAIM else WORTH_TRYING)
    queue, widest = user.price * (user.queue - user.carried), 0
    for unit in range(units):
        widest = max(widest, state.width[unit])
    worst_decides = state.bins[-1].margin[1] == 0 and queue > _FEW * widest * user.peak
    ceiling = user.worth / user.width if worst_decides and user.width else np.inf
    heads, last_bid, last_cost = as_int64(0), np.float32(0), np.float32(0)
    for unit in range(units):  # Only the first of a stretch of equal units is sorted.
        if state.bids[row, unit] != last_bid or state.cost[costs, unit] != last_cost:
            last_bid, last_cost = state.bids[row, unit], state.cost[costs, unit]
            bid = min(last_bid, ceiling)
            if bid > part * last_cost:
                key = bid - 0.05 * last_cost if worst_decides else bid / (last_cost + floor)
                state.keys[heads], heads = falling_key(key, unit), heads + 1
    sort_indices(state.keys, heads)
    count = chosen = width = as_int64(0)
    left, paid, best = _FURTHER * queue, 0.0, 0.0
    for place in range(heads):
        unit = state.keys[place]
        bid, cost = state.bids[row, unit], state.cost[costs, unit]
        while unit < units and state.bids[row, unit] == bid and state.cost[costs, unit] == cost and left > 0:
            if state.owner[unit] != row:
                state.path[UNITS, count], count, left = unit, count + 1, left - bid * state.width[unit]
                width, paid = width + state.width[unit], paid + cost * state.width[unit]
                if min(bid * width, queue) - paid > best:
                    best, chosen = min(bid * width, queue) - paid, count
            unit += 1
    state.search[0].work += heads // 2 + units // 16
    # `try_moves` sees the units that rivals want as free, and would sink to a level at which they make more of them.
    return chosen if worst_decides and kind == CLAIM else count


@inner
def take_run(state: Assignment, row: int, costs: int, kind: int) -> None:
    """Open a run if the user has none, then move each of its ends to where it is worth most."""
    user, opened = state.users[row], 1
    part = 1.0 if kind == CLAIM else WORTH_TRYING
    for move in range(_GROW if user.width else _OPEN, _GROW + 2):
        taker, step = row, opened if move != _GROW else -opened
        if move == _OPEN:
            unit, opened = _best_opening(state, row, costs, kind)
            step = opened
        elif not user.width or (user.carried >= user.queue and (kind != THOROUGH or move != _CUT)):
            break
        elif move == _CUT:
            # The first end was chosen because it splits nobody's run, and may be a poor place.
            unit, taker = state.path[UNITS, 0], -1
        else:
            unit = len(state.owner) - 1 if step > 0 else 0
            while state.owner[unit] != row:
                unit -= step
            unit += step
        count = user.width // 2 if move == _CUT else _reach(state, row, costs, unit, step, part, kind)[1]
        for place in range(count):
            state.path[UNITS, place] = unit + place * step
        if count:
            try_moves(state, count, taker)


@inlined
def _reach(
    state: Assignment, row: int, costs: int, start: int, step: int, part: float, kind: int
) -> tuple[float, int]:
    """About the most that the user gains by going on from `start`, paying a part of the costs, and how far."""
    user, units = state.users[row], len(state.owner)
    left = user.price * (user.queue - user.carried) * (1.0 if part == 1 else _FURTHER)
    bearable = -np.inf if kind == THOROUGH else -user.peak
    gain = best = 0.0
    unit, count, toll = start, 0, 1e-6 * user.peak  # The toll makes the shortest of equal gains win.
    while 0 <= unit < units and state.sinr_bin[row, unit] and left > 0 and gain >= bearable:
        bid = state.bids[row, unit]
        gain += (bid if bid < left else left) - part * state.cost[costs, unit] - toll
        left -= bid
        unit += step
        if gain > best:
            best, count = gain, (unit - start) * step
    state.search[0].work += (unit - start) * step // 12
    return best, count


@inner
def _best_opening(state: Assignment, row: int, costs: int, kind: int) -> tuple[int, int]:
    """Where a run should start, or −1, and its direction. It never splits another's."""
    user, search, units = state.users[row], state.search[0], len(state.owner)
    if search.joints_at != search.version:
        joints = 0
        for unit in range(1, units):
            state.path[JOINTS, joints] = unit
            joints += state.owner[unit] != state.owner[unit - 1]
        search.joints, search.joints_at = joints, search.version
        search.work += units // 16
    queue, joints, best, start, direction = user.price * user.queue, search.joints, 0.0, -1, 1
    # From the top down, since short queues fill the band from the bottom and the free joint is the one to beat.
    for place in range(2 * joints + 1, -1, -1):
        step, joint = 1 - 2 * (place % 2), (place + 1) // 2
        unit = (0 if joint == 0 else units if joint > joints else state.path[JOINTS, joint - 1]) - (step < 0)
        bid, cost = state.bids[row, unit], WORTH_TRYING * state.cost[costs, unit]
        if (bid > cost and best * bid < queue * (bid - cost)) or (kind == THOROUGH and bid > 0):
            gain = _reach(state, row, costs, unit, step, 1.0, kind)[0]
            if gain > best:
                best, start, direction = gain, unit, step
    # A short queue keeps to the joints, which leaves free units together, unless it cannot send there.
    if lowest_cost(state, user.slice) == 0 and (kind != QUICK or best < 0.5 * min(queue, user.peak)):
        unit = _best_stretch(state, row, costs)
        if unit >= 0 and _reach(state, row, costs, unit, 1, 1.0, kind)[0] > best:
            start, direction = unit, 1
    state.search[0].work += joints // 2
    return start, direction


@inlined
def _best_stretch(state: Assignment, row: int, costs: int) -> int:
    """The first of the free units in a row whose bids are most above their costs, up to the queue; or −1."""
    user, units = state.users[row], len(state.owner)
    queue, first, start = user.price * user.queue, 0, -1
    best = gain = carried = 0.0
    for unit in range(units):
        bid = state.bids[row, unit]
        gain, carried = gain + bid - state.cost[costs, unit], carried + bid
        while carried - state.bids[row, first] >= queue and first < unit:
            gain += state.cost[costs, first] - state.bids[row, first]
            carried, first = carried - state.bids[row, first], first + 1
        if gain <= 0 or state.owner[unit] >= 0 or bid == 0:
            gain, carried, first = 0.0, 0.0, unit + 1
        net = gain - max(carried - queue, 0.0) - 1e-6 * user.peak * (unit + 1 - first)
        if net > best:
            best, start = net, first
    state.search[0].work += units // 8
    return start


@inner
def prune(state: Assignment, contiguous: bool) -> None:
    """Free each unit that lowers its grant's size, or that its queue drains without, until none is left."""
    last, version = len(state.owner) - 1, -1
    while version != state.search[0].version:
        version = state.search[0].version
        for unit in range(last + 1):
            row = as_int64(state.owner[unit])
            if row < 0 or state.users[row].width == state.width[unit]:
                continue
            if contiguous:
                tried = (
                    unit == 0 or unit == last or state.owner[unit - 1] != row or state.owner[unit + 1] != row
                )
            else:
                tried = unit == 0 or not alike(state, unit - 1, unit, row)
            if tried:
                state.path[UNITS, 0] = unit
                try_moves(state, as_int64(1), as_int64(-1))
