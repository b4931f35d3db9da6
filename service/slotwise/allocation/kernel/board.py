"""Who holds which unit under a stepped link, what each grant is then worth, and the moves that change it."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from slotwise.numeric import Ints, Owners, Records, Singles, inner
from slotwise.radio.ladder import LEVELS

USER = np.dtype(
    [
        ("margin", np.int32, LEVELS),  # Σ width × margin over its units.
        ("price", float),  # Of a size of 1.
        ("queue", float),  # The size that drains it.
        ("peak", float),  # No bid of its is higher.
        ("worth", float),
        ("size", np.int64),
        ("width", np.int64),
        ("layers", np.int64),
        ("priced", np.int64),  # The board's `version` when the costs of its units were last set.
        ("seen", np.int64),  # The board's `version` at its last turn; 0 until its bids are written.
    ]
)
TALLY = np.dtype(
    [
        ("grants", np.int64),
        ("version", np.int64),  # Rises whenever a change of owners is kept.
        ("work", np.int64),  # In about the time that it takes to appraise a move.
        ("costed", np.int64),  # The version that `lowest_cost` is of.
        ("lowest_cost", float),
        ("surveyed", np.int64),  # The version at which `joints` were counted.
        ("joints", np.int64),
    ]
)
Record = Any
wide = cast(Callable[[Any], int], np.int64)
"""To 64 bits, which `int` does not do in compiled code. A step given both kinds would be compiled twice."""
# Of a size of 1 for each unit of width. It breaks ties: a grant is as wide as it can be until it drains its
# queue, which lowers its code rate, and then as narrow.
_TIE = 1e-4
_DEAREST = np.float32(np.inf).view(np.int32)


class Board(NamedTuple):
    """The state of a search. Bids and costs are worths for each unit of width."""

    users: Records
    tally: Records
    """One record."""
    owner: Owners
    width: NDArray[np.int32]
    """A unit each; 0 where it may not be used."""
    grade: NDArray[np.uint8]
    """By user and unit."""
    bids: Singles
    """By user and unit: the price of what the unit carries, or of the whole queue if that is less."""
    cost: Singles
    """A unit each: about what its owner would lose."""
    path: Ints
    """Three rows to work in: a walk's units, their owners before it, and keys to sort or joints of runs."""
    grades: Records
    sizes: NDArray[np.int32]


@inner
def shift(user: Record, grade: Record, width: int) -> None:
    """Add that width of a grade to the user's grant, or take it away if it is negative."""
    for level in range(LEVELS):
        user["margin"][level] += np.int32(width) * grade["margin"][level]
    user["width"] += width


@inner
def appraise(user: Record, sizes: NDArray[np.int32], tally: Record) -> float:
    """Bring the user's size and worth up to date after a `shift`. Returns the change in worth."""
    size, carried = np.int32(0), sizes[user["layers"] - 1, user["width"]]
    for level in range(LEVELS):
        here = np.int32(carried[level] & ~(user["margin"][level] >> 31))
        size = here if here > size else size
    tie = _TIE * user["width"]
    worth = user["price"] * (size + tie if 0 < size < user["queue"] else min(size, user["queue"]) - tie)
    gain = worth - user["worth"]
    tally["grants"] += (user["width"] > 0) - (user["worth"] != 0)
    user["size"], user["worth"] = size, worth
    return float(gain)


@inner
def hand_over(board: Board, unit: int, width: int, giver: int, taker: int) -> float:
    """Move a width of units like `unit` between grants, where −1 is nobody. Returns the change in worth."""
    gain = 0.0
    for side in range(2):
        row = taker if side else giver
        if row >= 0:
            shift(board.users[row], board.grades[board.grade[row, unit]], width if side else -width)
            gain += appraise(board.users[row], board.sizes, board.tally[0])
    board.tally[0]["work"] += 1
    return gain


@inner
def alike(board: Board, one: int, other: int, user: int) -> bool:
    """Whether two units have the same owner, and the same grades for it and for `user`."""
    holder = board.owner[one]
    if holder != board.owner[other] or board.width[one] != board.width[other]:
        return False
    if user >= 0 and board.grade[user, one] != board.grade[user, other]:
        return False
    return bool(holder < 0 or board.grade[holder, one] == board.grade[holder, other])


@inner
def walk(board: Board, count: int, taker: int) -> bool:
    """Hand the first `count` units of the path to `taker`, or free them, and keep the best first part.

    Looking past a loss finds gains that no one unit gives, such as a lower level on many more units.
    """
    units, before, owner = board.path[0], board.path[1], board.owner
    gain = best = 0.0
    done = kept = 0
    while done < count:
        unit = units[done]
        giver, width = wide(owner[unit]), wide(board.width[unit])
        row = taker if taker >= 0 else giver
        user = board.users[row]
        if taker >= 0 and user["size"] >= user["queue"]:
            break
        # Units that are alike go at once, but one by one near the size that drains the queue.
        rate = board.grades[board.grade[row, unit]]["rate"] * user["layers"]
        end, room = done + 1, 0.9 * abs(user["queue"] - user["size"])
        while (
            end < count and (end - done + 1) * width * rate < room and alike(board, unit, units[end], taker)
        ):
            end += 1
        gain += hand_over(board, unit, (end - done) * width, giver, taker)
        for step in range(done, end):
            before[step], owner[units[step]] = giver, taker
        done = end
        if gain > best + 0.1 * _TIE * user["price"]:
            best, kept = gain, done
    while done > kept:
        unit, giver, start = units[done - 1], before[done - 1], done
        width = 0
        while done > kept and before[done - 1] == giver:
            owner[units[done - 1]] = giver
            if done < start and not alike(board, unit, units[done - 1], taker):
                owner[units[done - 1]] = taker
                break
            width, done = width + board.width[unit], done - 1
        hand_over(board, unit, width, taker, giver)
    if kept:
        board.tally[0]["version"] += 1
        for step in range(kept):
            board.cost[units[step]] = 0
        for step in range(-1, kept):
            row = before[step] if step >= 0 else taker
            if row >= 0 and board.users[row]["priced"] != board.tally[0]["version"]:
                reprice(board, row)
    return kept > 0


@inner
def assign(board: Board, wanted: Owners, rows: Ints) -> None:
    """Give each unit to its owner in `wanted`. `rows` are all the users that take part."""
    owner, unit = board.owner, 0
    while unit < len(owner):
        end, taker = unit + 1, wide(wanted[unit])
        if owner[unit] != taker:
            while end < len(owner) and wanted[end] == taker and alike(board, unit, end, taker):
                end += 1
            hand_over(board, unit, (end - unit) * board.width[unit], wide(owner[unit]), taker)
            for each in range(unit, end):
                owner[each], board.cost[each] = taker, 0
        unit = end
    board.tally[0]["version"] += 1
    for place in range(len(rows)):
        if board.users[rows[place]]["width"]:
            reprice(board, rows[place])


@inner
def reprice(board: Board, row: int) -> None:
    """A unit costs its owner's bid, less what the grant has to spare if it has other units."""
    user, bids, cost, width = board.users[row], board.bids[row], board.cost, board.width
    spare = np.float32(user["price"] * max(user["size"] - user["queue"], 0.0))
    holder, held, nothing = np.int32(row), np.int32(user["width"]), np.float32(0)
    for unit in range(len(bids)):
        rest = bids[unit] - (spare / np.float32(width[unit]) if width[unit] < held else nothing)
        cost[unit] = (rest if rest > nothing else nothing) if board.owner[unit] == holder else cost[unit]
    user["priced"] = board.tally[0]["version"]
    board.tally[0]["work"] += 1 + len(bids) // 64


@inner
def lowest_cost(board: Board) -> float:
    tally = board.tally[0]
    if tally["costed"] != tally["version"]:
        lowest = _DEAREST
        for unit in range(len(board.cost)):  # A float's bits are in the same order, and compare in SIMD.
            bits = np.float32(board.cost[unit]).view(np.int32)
            here = np.int32(bits if board.width[unit] else _DEAREST)
            lowest = here if here < lowest else lowest
        tally["lowest_cost"], tally["costed"] = np.int32(lowest).view(np.float32), tally["version"]
    return float(tally["lowest_cost"])


@inner
def falling_key(value: float, index: int) -> int:
    """A key that sorts higher values first, and holds the index in its low 32 bits."""
    return int(((0x7FFFFFFF - np.int64(np.float32(value).view(np.int32))) << 32) | index)


@inner
def sort_indices(keys: Ints, count: int) -> None:
    """Sort the first keys and leave only their indices. Numba's own sort takes many seconds to compile."""
    gap = count
    while gap > 1:
        gap = gap * 3 // 10 if gap > 12 else 1
        for start in range(gap, count):
            key, place = keys[start], start
            while place >= gap and keys[place - gap] > key:
                keys[place] = keys[place - gap]
                place -= gap
            keys[place] = key
    for place in range(count):
        keys[place] &= 0xFFFFFFFF
