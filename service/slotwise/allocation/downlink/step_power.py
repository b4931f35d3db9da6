"""Power under a stepped link, once the units are shared out at equal power. It never lowers a grant's size."""

import numpy as np

from slotwise.allocation.downlink.assignment import Assignment
from slotwise.allocation.outcome import CLOSE, Band
from slotwise.allocation.records import add_units, empty_margins
from slotwise.numeric import Floats, inner
from slotwise.radio.mcs_table import LEVELS, McsTable, sinr_bin_at

_BOOSTS = tuple(10 ** (db / 10) for db in (1, 2, 3))  # Whole decibels, which LTE can signal too.


@inner
def boost_grants(state: Assignment, band: Band, table: McsTable, density: Floats) -> None:
    """Spend the power of idle units on transport blocks that it enlarges, within their levels' ranges.

    No grant gives power up: the margin above its threshold is what an old report needs.
    """
    owner, spare = state.owner, 0.0
    for unit in range(len(owner)):
        spare += state.width[unit] if owner[unit] < 0 else 0
    if not spare:
        return
    for row in state.order:
        chosen = 1.0
        user = state.users[row]
        width = user.width
        for boost in _BOOSTS:
            if not width or user.carried >= user.queue or (boost - 1) * width > spare:
                break
            empty_margins(user)
            user.width = 0
            for unit in range(len(owner)):
                if owner[unit] == row:
                    sinr_bin = sinr_bin_at(table.bins, table.first_bin, band.sinr[row, unit] * boost)
                    add_units(user, table.bins[sinr_bin], state.width[unit])
            for level in range(LEVELS):
                size = table.sizes[user.layers - 1, width, level]
                allowed = boost <= table.levels[level].high * (1 + CLOSE)
                if allowed and user.margin[level] >= 0 and size > user.carried:
                    user.carried, chosen = size, boost
        spare -= (chosen - 1) * width
        if chosen > 1:
            for unit in range(len(owner)):
                density[unit] *= chosen if owner[unit] == row else 1.0


@inner
def shape_power(state: Assignment, band: Band, table: McsTable, density: Floats) -> None:
    """Give each unit just the power that its grant's level needs, and raise levels where the rest buys most."""
    owner, levels, spare = state.owner, table.levels, 0.0
    cost = np.empty(len(state.users))  # A grant's power is its cost × its level's threshold.
    reached = np.empty(len(state.users), np.int64)
    served, count = state.path[0], 0
    for unit in range(len(owner)):
        if owner[unit] >= 0:
            cost[owner[unit]] = 0.0
    for unit in range(len(owner)):
        spare, row = spare + state.width[unit], owner[unit]
        if row >= 0:
            if cost[row] == 0:
                user, level = state.users[row], 1
                while table.sizes[user.layers - 1, user.width, level] < user.carried:
                    level += 1
                served[count], reached[row], count = row, level, count + 1
            cost[row] += state.width[unit] / band.sinr[row, unit]
            spare -= state.width[unit] * levels[reached[row]].threshold / band.sinr[row, unit]
    while True:
        best, best_return, best_power = -1, 0.0, 0.0
        for place in range(count):
            row = served[place]
            user, now = state.users[row], reached[row]
            sizes = table.sizes[user.layers - 1, user.width]
            power = cost[row] * (levels[now + 1].threshold - levels[now].threshold)
            gain = user.price * (min(sizes[now + 1], user.queue) - sizes[now])
            if power <= spare and gain > best_return * power:
                best, best_return, best_power = row, gain / power, power
        if best < 0:
            break
        reached[best] += 1
        spare -= best_power
    for unit in range(len(owner)):
        row = owner[unit]
        if row >= 0:
            needed = levels[reached[row]].threshold / band.sinr[row, unit]
            # A unit within the slack of its threshold keeps the even share, which is all there may be.
            density[unit] *= 1.0 if spare < 0 and needed > 1 else needed
