"""Prices to grants under a stepped link: maximise Σ price × min(a grant's size, its queue).

Users take turns at equal power, the highest bidder first. While work is left, each in turn then gives up its
grant and lets the others choose before it does, or displaces the poorest grant if it has none. The result is
kept if it is worth more.
"""

import numpy as np

from slotwise.allocation.kernel.board import (
    TALLY,
    USER,
    Board,
    assign,
    falling_key,
    lowest_cost,
    reprice,
    sort_indices,
)
from slotwise.allocation.kernel.step_power import boost_grants, shape_power
from slotwise.allocation.kernel.turns import (
    CLAIM,
    QUICK,
    THOROUGH,
    WORTH_TRYING,
    outbids,
    prune,
    take_run,
    take_units,
)
from slotwise.allocation.outcome import CLOSE, Band
from slotwise.numeric import Bools, Floats, Ints, Owners, Singles, compiled, inner
from slotwise.radio.ladder import Ladder, grade_at

# No grant is given up after this much work. A crowd gets less, as it has less to gain: somebody else nearly ties.
_WORK, _WORK_A_BIDDER = 800, 8
_LONG = 0.1  # A long queue needs more than this part of the band.
_RIVALRY = 0.95  # The part of a later bid that a claim must beat, as the later user may not come to take it.
_LAST_SWEEPS = 3
_SIZE_STEP = 0.04  # The most that one transport block size is above the one before it, as a part.


@compiled
def solve_stepped(
    band: Band, ladder: Ladder, prices: Floats, due: Bools, owner: Owners, density: Floats
) -> None:
    """Write `owner` and `density`. A user with price 0 takes no part. `due` is empty if all are."""
    users, count = band.sinr.shape
    board = Board(
        np.empty(users, USER),
        np.empty(1, TALLY),
        owner,
        np.empty(count, np.int32),
        np.empty((users, count), np.uint8),
        np.empty((users, count), np.float32),
        np.empty(count, np.float32),
        np.empty((3, count), np.int64),
        ladder.grades,
        ladder.sizes,
    )
    order, shield = np.empty(users, np.int64), np.empty(users)
    bidders = _rank_bidders(board, band, ladder, prices, due, order, shield)
    _open(board, band, ladder, order[:bidders], shield, np.empty((bidders + 1, count), np.float32))
    _improve(board, band, ladder, order[:bidders], np.empty((2, count), np.int32))
    for unit in range(count):
        density[unit] = 1 - 1e-12 if owner[unit] >= 0 else 0.0
    if not band.equal_power and ladder.blocks:
        boost_grants(board, band, ladder, order[:bidders], density)
    elif not band.equal_power:
        shape_power(board, band, ladder, np.empty((2, users)), density)


@inner
def _rank_bidders(
    board: Board, band: Band, ladder: Ladder, prices: Floats, due: Bools, order: Ints, shield: Floats
) -> int:
    """Clear the board, and put the users that can be served in `order`. Returns how many they are.

    `shield` is a factor on the price of a short queue that is due, once it is served. Without it a large grant
    would take that queue's units whenever they happened to lift it to its next size.
    """
    tally, total, share, highest, bidders = board.tally[0], 0.0, 0.0, 0.0, 0
    tally["grants"], tally["version"], tally["work"], tally["costed"], tally["surveyed"] = 0, 1, 0, 0, 0
    for unit in range(len(band.free)):
        board.owner[unit], board.width[unit], board.cost[unit] = -1, band.free[unit], 0
        total, share = total + band.free[unit], max(share, band.free[unit])
    for row in range(len(prices)):
        user, best = board.users[row], 0
        for unit in range(len(band.free) if prices[row] > 0 else 0):
            bits = int(np.float64(band.sinr[row, unit]).view(np.int64))  # They compare in SIMD.
            best = max(best, bits if board.width[unit] else 0)
        user["layers"] = band.rank[row] if len(band.rank) else 1
        user["peak"] = (
            ladder.grades[grade_at(ladder, np.int64(best).view(np.float64))]["rate"] * user["layers"]
        )
        user["queue"] = band.backlog_bps[row] * (1 - CLOSE) / ladder.bps if len(band.backlog_bps) else 1e300
        user["worth"] = user["size"] = user["width"] = user["seen"] = user["priced"] = 0
        if user["peak"] > 0 and user["queue"] > 0:
            order[bidders], highest, bidders = row, max(highest, prices[row]), bidders + 1
    if bidders > band.max_grants > 0:
        share = max(share, total / band.max_grants)
    for place in range(bidders):
        row = order[place]
        user, shield[row] = board.users[row], 1.0
        user["price"], user["queue"] = max(prices[row] / highest, 1e-25), max(user["queue"], 1e-3)
        filled, step = user["peak"] * share, user["peak"] * total * _SIZE_STEP
        if len(due) == 0 or due[row]:
            user["price"] *= max(filled / user["queue"], 1.0)
            if ladder.blocks and user["queue"] < max(filled, step):
                shield[row] = 1 + step / max(filled, user["queue"])
        order[place] = falling_key(user["price"] * min(filled, user["queue"]), row)
        user["peak"] = user["price"] * min(user["peak"], user["queue"])
    sort_indices(order, bidders)
    return bidders if band.max_grants > 0 else 0


@inner
def _write_bids(board: Board, band: Band, ladder: Ladder, row: int) -> None:
    user, sinr, grades, bids = board.users[row], band.sinr[row], board.grade[row], board.bids[row]
    last, grade, rate = -1.0, 0, np.float32(0)
    for unit in range(len(sinr)):
        if sinr[unit] != last:  # Reports by subband come in runs.
            last = sinr[unit]
            grade = grade_at(ladder, last)
            rate = np.float32(user["price"] * user["layers"] * ladder.grades[grade]["rate"])
        grades[unit], bids[unit] = grade, rate
    queue, one = np.float32(min(user["price"] * user["queue"], 1e30)), np.float32(1)
    for unit in range(len(sinr)):
        width = np.float32(board.width[unit])
        share, own = one / (width if width > one else one), bids[unit]
        # Narrow units come first in a tie, so that a queue gets no more than it needs.
        bid = (own if own < queue * share else queue * share) * (one + np.float32(1e-5) * share)
        bids[unit] = bid if width else width
    for unit in range(len(sinr)):
        grades[unit] = grades[unit] if board.width[unit] else 0
    for level in range(len(user["margin"]) if user["width"] == 0 else 0):
        user["margin"][level] = 0
    user["seen"] = -1
    board.tally[0]["work"] += 3 + len(sinr) // 24


@inner
def _turns(board: Board, band: Band, ladder: Ladder, rows: Ints, skip: int, kind: int, cost: Singles) -> None:
    """A turn for each of `rows` but `skip` that could gain by it."""
    tally = board.tally[0]
    for place in range(len(rows)):
        row = rows[place]
        user = board.users[row]
        if (
            row == skip
            or user["size"] >= user["queue"]
            or (user["seen"] == tally["version"] and kind == QUICK)
        ):
            continue
        part = WORTH_TRYING if user["width"] else 1.0
        if (tally["grants"] >= band.max_grants and not user["width"]) or user["peak"] <= part * lowest_cost(
            board
        ):
            continue
        if user["seen"] == 0:
            _write_bids(board, band, ladder, row)
        if outbids(board, row, cost, part):
            if ladder.contiguous:
                take_run(board, row, cost, kind)
            else:
                take_units(board, row, cost, kind)
        user["seen"] = -1 if kind == CLAIM else tally["version"]


@inner
def _open(board: Board, band: Band, ladder: Ladder, order: Ints, shield: Floats, asked: Singles) -> None:
    """Everyone's first turn. A long queue only claims units that no long queue after it bids more for."""
    users, count, bidders = board.users, len(board.cost), len(order)
    rivals = 2 * band.max_grants if band.max_grants < count else bidders  # The rest will hardly be served.
    long = 0.0
    for unit in range(count):
        long += _LONG * board.width[unit]
        asked[bidders, unit] = 0
    for place in range(bidders - 1, -1, -1):
        row, later, own = order[place], asked[place + 1], asked[place]
        claims = place < rivals and users[row]["price"] * users[row]["queue"] > long * users[row]["peak"]
        for unit in range(count):
            own[unit] = later[unit]
        if claims:
            _write_bids(board, band, ladder, row)
            bids = board.bids[row]
            for unit in range(count):
                own[unit] = max(own[unit], np.float32(_RIVALRY) * bids[unit])
    for place in range(bidders):
        row, cost = order[place], asked[place + 1]
        user, kind = users[row], CLAIM
        if user["seen"]:
            for unit in range(count):
                cost[unit] = max(cost[unit], board.cost[unit])
        else:
            cost, kind = board.cost, QUICK if bidders > 1 else THOROUGH
        if kind != CLAIM or outbids(board, row, cost, 1.0):
            _turns(board, band, ladder, order[place : place + 1], -1, kind, cost)
        if shield[row] > 1 and user["width"]:
            user["price"], user["peak"] = user["price"] * shield[row], user["peak"] * shield[row]
            user["worth"] *= shield[row]
            for unit in range(count):
                board.bids[row, unit] *= np.float32(shield[row])
            reprice(board, row)
            board.tally[0]["version"] += 1


@inner
def _improve(board: Board, band: Band, ladder: Ladder, order: Ints, plans: Owners) -> None:
    tally, users, cost, bidders = board.tally[0], board.users, board.cost, len(order)
    _turns(board, band, ladder, order, -1, QUICK, cost)
    prune(board, ladder.contiguous)
    (kept, trial), place, futile, pruned = (plans[0], plans[1]), 0, 0, tally["version"]
    best, weakest, waiting = _survey(board, order)
    while waiting and futile < bidders and tally["work"] < _WORK - _WORK_A_BIDDER * bidders:
        row, futile = order[place], futile + 1
        own, place = order[place : place + 1], (place + 1) % bidders
        holds = users[row]["width"] > 0
        if not holds and users[row]["peak"] <= WORTH_TRYING * lowest_cost(board):
            continue
        leaving = row if holds else weakest
        for unit in range(len(kept)):
            kept[unit] = board.owner[unit]
            trial[unit] = -1 if kept[unit] == leaving else kept[unit]
        assign(board, trial, order)
        if holds:
            _turns(board, band, ladder, order, row, QUICK, cost)
        _turns(board, band, ladder, own, -1, THOROUGH, cost)
        _turns(board, band, ladder, order, -1, QUICK, cost)
        worth, lightest, short = _survey(board, order)
        if worth > best * (1 + 1e-9):
            best, weakest, waiting, futile, pruned = worth, lightest, short, 0, 0
        else:
            assign(board, kept, order)
    if not pruned:
        prune(board, ladder.contiguous)
    for _ in range(_LAST_SWEEPS):  # For units that pruning has freed.
        version = tally["version"]
        if lowest_cost(board) == 0:
            _turns(board, band, ladder, order, -1, QUICK, cost)
        if version == tally["version"]:
            break
        prune(board, ladder.contiguous)


@inner
def _survey(board: Board, order: Ints) -> tuple[float, int, bool]:
    """The board's worth, the user whose grant is worth least, and whether any queue is not drained."""
    total, weakest, least, waiting = 0.0, -1, np.inf, False
    for place in range(len(order)):
        user = board.users[order[place]]
        total, waiting = total + user["worth"], waiting or user["size"] < user["queue"]
        if user["width"] and user["worth"] < least:
            weakest, least = order[place], user["worth"]
    board.tally[0]["work"] += len(order) // 4
    return total, weakest, waiting
