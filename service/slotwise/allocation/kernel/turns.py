"""A user's turn under a stepped link: it takes the units that add to the board's worth, and drops the rest.

Bids and costs only choose which units to try and in what order. `walk` decides, on exact sizes.
"""

import numpy as np

from slotwise.allocation.kernel.board import Board, alike, falling_key, lowest_cost, sort_indices, walk, wide
from slotwise.numeric import Owners, Singles, inner

WORTH_TRYING = 0.85
"""The part of a unit's cost that a bid must reach. Sizes step, so a lower bid than the owner's can gain."""
CLAIM, QUICK, THOROUGH = range(3)
"""Kinds of turn. A claim takes only what it outbids, where that is best. A quick turn tries a little more, and
opens a run only beside another. A thorough one may open anywhere, and looks past poor units."""
_FURTHER = 2.0  # A walk may go to this many times the queue in bids, as uneven units carry less than those.
_FEW = 4
_OPEN, _CUT, _GROW = range(3)


@inner
def outbids(board: Board, row: int, cost: Singles, part: float) -> bool:
    """Whether the user bids more than that part of the cost for some unit that it does not hold."""
    bids, owner = board.bids[row], board.owner
    share, user, found = np.float32(part), np.int32(row), False
    for unit in range(len(bids)):
        found |= (bids[unit] > share * cost[unit]) & (owner[unit] != user)
    board.tally[0]["work"] += 1 + len(bids) // 64
    return found


@inner
def take_units(board: Board, row: int, cost: Singles, kind: int) -> None:
    """Try any units, those first where the user's bid is highest against the cost.

    Where the worst unit sets the level and the queue needs more than a few, none is worth more than that
    level, and the best come first.
    """
    bids, units, keys, user = board.bids[row], board.path[0], board.path[2], board.users[row]
    floor, part = 0.01 * user["peak"], np.float32(1.0 if kind == CLAIM else WORTH_TRYING)
    queue, widest = user["price"] * (user["queue"] - user["size"]), 0
    for unit in range(len(bids)):
        widest = max(widest, board.width[unit])
    worst_decides = (
        board.grades[len(board.grades) - 1]["margin"][1] == 0 and queue > _FEW * widest * user["peak"]
    )
    ceiling = user["worth"] / user["width"] if worst_decides and user["width"] else np.inf
    heads, last_bid, last_cost = 0, np.float32(0), np.float32(0)
    for unit in range(len(bids)):  # Only the first of a stretch of equal units is sorted.
        if bids[unit] != last_bid or cost[unit] != last_cost:
            last_bid, last_cost = bids[unit], cost[unit]
            bid = min(last_bid, ceiling)
            if bid > part * last_cost:
                key = bid - 0.05 * last_cost if worst_decides else bid / (last_cost + floor)
                keys[heads], heads = falling_key(key, unit), heads + 1
    sort_indices(keys, heads)
    count = chosen = width = 0
    left, paid, best = _FURTHER * queue, 0.0, 0.0
    for place in range(heads):
        unit = head = keys[place]
        while unit < len(bids) and bids[unit] == bids[head] and cost[unit] == cost[head] and left > 0:
            if board.owner[unit] != row:
                units[count], count, left = unit, count + 1, left - bids[unit] * board.width[unit]
                width, paid = width + board.width[unit], paid + cost[unit] * board.width[unit]
                if min(bids[unit] * width, queue) - paid > best:
                    best, chosen = min(bids[unit] * width, queue) - paid, count
            unit += 1
    board.tally[0]["work"] += heads // 2 + len(bids) // 16
    # A walk sees claimed units as free, and would sink to a level at which their rivals make more of them.
    walk(board, chosen if worst_decides and kind == CLAIM else count, row)


@inner
def take_run(board: Board, row: int, cost: Singles, kind: int) -> None:
    """Open a run if the user has none, then move each of its ends to where it is worth most."""
    owner, user, opened = board.owner, board.users[row], 1
    part = 1.0 if kind == CLAIM else WORTH_TRYING
    for move in range(_GROW if user["width"] else _OPEN, _GROW + 2):
        taker, step = row, opened if move != _GROW else -opened
        if move == _OPEN:
            unit, opened = _best_opening(board, row, cost, kind)
            step = opened
        elif not user["width"] or (user["size"] >= user["queue"] and (kind != THOROUGH or move != _CUT)):
            return
        elif move == _CUT:  # The first end was chosen for splitting nobody, and may be a poor place.
            unit, taker = board.path[0, 0], -1
        else:
            unit = _end(owner, row, step) + step
        count = user["width"] // 2 if move == _CUT else _reach(board, row, cost, unit, step, part, kind)[1]
        for place in range(count):
            board.path[0, place] = unit + place * step
        if count:
            walk(board, count, taker)


@inner
def _end(owner: Owners, row: int, step: int) -> int:
    """The last unit of a user's run in that direction."""
    unit = len(owner) - 1 if step > 0 else 0
    while owner[unit] != row:
        unit -= step
    return unit


@inner
def _reach(
    board: Board, row: int, cost: Singles, start: int, step: int, part: float, kind: int
) -> tuple[float, int]:
    """About the most that the user gains by going on from `start`, paying a part of the costs, and how far."""
    user, bids, grade = board.users[row], board.bids[row], board.grade[row]
    left = user["price"] * (user["queue"] - user["size"]) * (1.0 if part == 1 else _FURTHER)
    bearable = -np.inf if kind == THOROUGH else -user["peak"]
    gain = best = 0.0
    unit, count, toll = start, 0, 1e-6 * user["peak"]  # Of equal gains, the shortest.
    while 0 <= unit < len(bids) and grade[unit] and left > 0 and gain >= bearable:
        bid = bids[unit]
        gain += (bid if bid < left else left) - part * cost[unit] - toll
        left -= bid
        unit += step
        if gain > best:
            best, count = gain, (unit - start) * step
    board.tally[0]["work"] += (unit - start) * step // 12
    return best, count


@inner
def _best_opening(board: Board, row: int, cost: Singles, kind: int) -> tuple[int, int]:
    """Where a run should start, or −1, and its direction. It never splits another's."""
    owner, bids, tally, count = board.owner, board.bids[row], board.tally[0], len(board.owner)
    joints, queue = board.path[2], board.users[row]["price"] * board.users[row]["queue"]
    if tally["surveyed"] != tally["version"]:
        found = 0
        for unit in range(1, count):
            joints[found] = unit
            found += owner[unit] != owner[unit - 1]
        tally["surveyed"], tally["joints"], tally["work"] = (
            tally["version"],
            found,
            tally["work"] + count // 16,
        )
    found, best, start, direction = tally["joints"], 0.0, -1, 1
    # From the top down, since short queues fill the band from the bottom and the free joint is the one to beat.
    for place in range(2 * found + 1, -1, -1):
        step, joint = 1 - 2 * (place % 2), (place + 1) // 2
        unit = (0 if joint == 0 else count if joint > found else joints[joint - 1]) - (step < 0)
        hopeful = bids[unit] > WORTH_TRYING * cost[unit] and best * bids[unit] < queue * (
            bids[unit] - cost[unit] * WORTH_TRYING
        )
        if hopeful or (kind == THOROUGH and bids[unit] > 0):
            gain = _reach(board, row, cost, unit, step, 1.0, kind)[0]
            if gain > best:
                best, start, direction = gain, unit, step
    tally["work"] += found // 2
    # A short queue keeps to the joints, which leaves free units together, unless it cannot send there.
    if lowest_cost(board) == 0 and (kind != QUICK or best < 0.5 * min(queue, board.users[row]["peak"])):
        unit = _best_stretch(board, row, cost)
        if unit >= 0 and _reach(board, row, cost, unit, 1, 1.0, kind)[0] > best:
            return unit, 1
    return start, direction


@inner
def _best_stretch(board: Board, row: int, cost: Singles) -> int:
    """The first of the free units in a row whose bids are most above their costs, up to the queue; or −1."""
    bids, user = board.bids[row], board.users[row]
    queue, first, start = user["price"] * user["queue"], 0, -1
    best = gain = carried = 0.0
    for unit in range(len(bids)):
        gain, carried = gain + bids[unit] - cost[unit], carried + bids[unit]
        while carried - bids[first] >= queue and first < unit:
            gain, carried, first = gain - bids[first] + cost[first], carried - bids[first], first + 1
        if gain <= 0 or board.owner[unit] >= 0 or bids[unit] == 0:
            gain, carried, first = 0.0, 0.0, unit + 1
        net = gain - max(carried - queue, 0.0) - 1e-6 * user["peak"] * (unit + 1 - first)
        if net > best:
            best, start = net, first
    board.tally[0]["work"] += len(bids) // 8
    return start


@inner
def prune(board: Board, contiguous: bool) -> None:
    """Free each unit that lowers its grant's size, or that its queue drains without, until none is left."""
    owner, last, version = board.owner, len(board.owner) - 1, -1
    while version != board.tally[0]["version"]:
        version = board.tally[0]["version"]
        for unit in range(last + 1):
            row = owner[unit]
            if row < 0 or board.users[row]["width"] == board.width[unit]:
                continue
            if contiguous:
                tried = unit == 0 or unit == last or owner[unit - 1] != row or owner[unit + 1] != row
            else:
                tried = unit == 0 or not alike(board, unit - 1, unit, wide(row))
            if tried:
                board.path[0, 0] = unit
                walk(board, 1, -1)
