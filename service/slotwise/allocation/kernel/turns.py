"""A user's turn under a stepped link: it takes the units that add to the board's worth, and drops the rest.

Bids and costs only choose which units to try and in what order. `walk` decides, on exact sizes.
"""

import numpy as np

from slotwise.allocation.kernel.board import Board, alike, falling_key, sort_indices, walk, wide
from slotwise.numeric import Owners, inner

WORTH_TRYING = 0.8
"""The part of a unit's cost that a bid must reach. Sizes step, so a lower bid than the owner's can gain."""
_FURTHER = 2.0  # A walk may go to this many times the queue in bids, as uneven units carry less than those.
_OPEN, _CUT, _GROW = range(3)


@inner
def outbids(board: Board, row: int, part: float) -> bool:
    """Whether the user bids more than that part of the cost for some unit that it does not hold."""
    bids, cost, owner = board.bids[row], board.cost, board.owner
    share, user, found = np.float32(part), np.int32(row), False
    for unit in range(len(bids)):
        found |= (bids[unit] > share * cost[unit]) & (owner[unit] != user)
    board.tally[0]["work"] += 1 + len(bids) // 64
    return found


@inner
def take_units(board: Board, row: int) -> None:
    """Try any units, those first where the user's bid is highest against the cost."""
    bids, cost, units, keys = board.bids[row], board.cost, board.path[0], board.path[2]
    user, heads = board.users[row], 0
    floor, last_bid, last_cost = 0.01 * user["peak"], np.float32(0), np.float32(0)
    for unit in range(len(bids)):  # Only the first of a stretch of equal units is sorted.
        if bids[unit] != last_bid or cost[unit] != last_cost:
            last_bid, last_cost = bids[unit], cost[unit]
            if last_bid > WORTH_TRYING * last_cost:
                keys[heads] = falling_key(last_bid / (last_cost + floor), unit)
                heads += 1
    sort_indices(keys, heads)
    count, left = 0, _FURTHER * user["price"] * (user["queue"] - user["size"])
    for place in range(heads):
        unit = head = keys[place]
        while unit < len(bids) and bids[unit] == bids[head] and cost[unit] == cost[head] and left > 0:
            if board.owner[unit] != row:
                units[count], count, left = unit, count + 1, left - bids[unit] * board.width[unit]
            unit += 1
    board.tally[0]["work"] += heads // 2 + len(bids) // 16
    walk(board, count, row)


@inner
def take_run(board: Board, row: int, thorough: bool) -> None:
    """Open a run if the user has none, then move each of its ends to where it is worth most."""
    owner, user, opened = board.owner, board.users[row], 1
    for move in range(_GROW if user["width"] else _OPEN, _GROW + 2):
        taker, step = row, opened if move != _GROW else -opened
        if move == _OPEN:
            unit, opened, count = _best_opening(board, row, thorough)
            step = opened
        elif not user["width"]:
            return
        else:
            unit = _end(owner, row, step if move != _CUT else -step)
            if move == _CUT:  # The first end was chosen for splitting nobody, and may be a poor place.
                count, taker = (user["width"] - 1) * (user["size"] < user["queue"] or thorough), -1
            else:
                unit += step
                count = _reach(board, row, unit, step, WORTH_TRYING, thorough)[1]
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
def _reach(board: Board, row: int, start: int, step: int, part: float, thorough: bool) -> tuple[float, int]:
    """About the most that the user gains by going on from `start`, paying a part of the costs, and how far.

    Only a `thorough` look goes on while it has lost more than it has gained.
    """
    user, bids, grade = board.users[row], board.bids[row], board.grade[row]
    left = user["price"] * (user["queue"] - user["size"]) * (1.0 if part == 1 else _FURTHER)
    gain = best = 0.0
    unit, count, toll = start, 0, 1e-6 * user["peak"]  # Of equal gains, the shortest.
    while 0 <= unit < len(bids) and grade[unit] and left > 0 and (thorough or gain >= -user["peak"]):
        bid = bids[unit]
        gain += (bid if bid < left else left) - part * board.cost[unit] - toll
        left -= bid
        unit += step
        if gain > best:
            best, count = gain, (unit - start) * step
    board.tally[0]["work"] += (unit - start) * step // 12
    return best, count


@inner
def _best_opening(board: Board, row: int, thorough: bool) -> tuple[int, int, int]:
    """Where a run should start, its direction and its length.

    It starts where another ends, so that it splits no grant and leaves free units together, unless the user
    cannot send there. A `thorough` look also tries the user's best free unit.
    """
    owner, bids, cost, count = board.owner, board.bids[row], board.cost, len(board.owner)
    starts, found, summit, height = board.path[2], 0, -1, 0.0
    for unit in range(count if thorough else 0):
        if owner[unit] < 0 and bids[unit] > height:
            summit, height = unit, bids[unit]
    for unit in range(1, count):
        if owner[unit] != owner[unit - 1] or (owner[unit] < 0 and (bids[unit] == 0) != (bids[unit - 1] == 0)):
            starts[found], found = unit, found + 1
    best, start, direction = 0.0, 0, 1
    for place in range(2 * found + 4):
        step, which = 1 - 2 * (place % 2), place // 2
        if which < found:
            unit = starts[which] - (step < 0)
        else:
            unit = summit if which > found else 0 if step > 0 else count - 1
        if unit >= 0 and bids[unit] > (0 if thorough else WORTH_TRYING * cost[unit]):
            gain = _reach(board, row, unit, step, 1.0, thorough)[0]
            if gain > best:
                best, start, direction = gain, unit, step
    board.tally[0]["work"] += count // 16 + found // 2
    return start, direction, _reach(board, row, start, direction, WORTH_TRYING, thorough)[1] if best else 0


@inner
def prune(board: Board, contiguous: bool) -> None:
    """Free each unit that lowers its grant's size, or that its queue drains without, until none is left."""
    owner, last, version = board.owner, len(board.owner) - 1, -1
    while version != board.tally[0]["version"]:
        version = board.tally[0]["version"]
        for unit in range(last + 1):
            row = owner[unit]
            if row < 0:
                continue
            if contiguous:
                tried = unit == 0 or unit == last or owner[unit - 1] != row or owner[unit + 1] != row
            else:
                tried = unit == 0 or not alike(board, unit - 1, unit, wide(row))
            if tried:
                board.path[0, 0] = unit
                walk(board, 1, -1)
