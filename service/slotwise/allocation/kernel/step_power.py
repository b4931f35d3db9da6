"""Power under a stepped link, once the units are shared out at equal power. It never lowers a grant's size."""

from slotwise.allocation.kernel.board import Board, shift
from slotwise.allocation.outcome import CLOSE, Band
from slotwise.numeric import Floats, Ints, inner
from slotwise.radio.ladder import LEVELS, Ladder, grade_at

_BOOSTS = tuple(10 ** (db / 10) for db in (1, 2, 3))  # Whole decibels, which LTE can signal too.


@inner
def boost_grants(board: Board, band: Band, ladder: Ladder, order: Ints, density: Floats) -> None:
    """Spend the power of idle units on transport blocks that it enlarges, within their levels' ranges.

    No grant gives power up: the margin above its threshold is what an old report needs.
    """
    owner, spare = board.owner, 0.0
    for unit in range(len(owner)):
        spare += board.width[unit] if owner[unit] < 0 else 0
    for place in range(len(order) if spare else 0):
        row, chosen = order[place], 1.0
        user = board.users[row]
        width = user["width"]
        for boost in _BOOSTS:
            if not width or user["size"] >= user["queue"] or (boost - 1) * width > spare:
                break
            for level in range(LEVELS):
                user["margin"][level] = 0
            user["width"] = 0
            for unit in range(len(owner)):
                if owner[unit] == row:
                    shift(
                        user, ladder.grades[grade_at(ladder, band.sinr[row, unit] * boost)], board.width[unit]
                    )
            for level in range(LEVELS):
                size = ladder.sizes[user["layers"] - 1, width, level]
                allowed = boost <= ladder.levels[level]["high"] * (1 + CLOSE)
                if allowed and user["margin"][level] >= 0 and size > user["size"]:
                    user["size"], chosen = size, boost
        spare -= (chosen - 1) * width
        for unit in range(len(owner) if chosen > 1 else 0):
            density[unit] *= chosen if owner[unit] == row else 1.0


@inner
def shape_power(board: Board, band: Band, ladder: Ladder, rows: Floats, density: Floats) -> None:
    """Give each unit just the power that its grant's level needs, and raise levels where the rest buys most."""
    owner, levels, spare = board.owner, ladder.levels, 0.0
    cost, reached = rows[0], rows[1]  # A grant's power is its cost × its level's threshold.
    served, count = board.path[0], 0
    for unit in range(len(owner)):
        if owner[unit] >= 0:
            cost[owner[unit]] = 0.0
    for unit in range(len(owner)):
        spare, row = spare + board.width[unit], owner[unit]
        if row >= 0:
            if cost[row] == 0:
                user, level = board.users[row], 1
                while ladder.sizes[user["layers"] - 1, user["width"], level] < user["size"]:
                    level += 1
                served[count], reached[row], count = row, level, count + 1
            cost[row] += board.width[unit] / band.sinr[row, unit]
            spare -= board.width[unit] * levels[int(reached[row])]["threshold"] / band.sinr[row, unit]
    while True:
        best, best_return, best_power = -1, 0.0, 0.0
        for place in range(count):
            row = served[place]
            user, now = board.users[row], int(reached[row])
            sizes = ladder.sizes[user["layers"] - 1, user["width"]]
            power = cost[row] * (levels[now + 1]["threshold"] - levels[now]["threshold"])
            gain = user["price"] * (min(sizes[now + 1], user["queue"]) - sizes[now])
            if power <= spare and gain > best_return * power:
                best, best_return, best_power = row, gain / power, power
        if best < 0:
            break
        reached[best] += 1
        spare -= best_power
    for unit in range(len(owner)):
        row = owner[unit]
        if row >= 0:
            needed = levels[int(reached[row])]["threshold"] / band.sinr[row, unit]
            # A unit within the slack of its threshold keeps the even share, which is all there may be.
            density[unit] *= 1.0 if spare < 0 and needed > 1 else needed
