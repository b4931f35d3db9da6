"""Prices to grants under a stepped link: maximise Σ price × min(a grant's size, its queue).

Users take turns at equal power, the highest bidder first. The slices that are owed a minimum go first, each by
itself, and then all users compete for what the budgets allow. While work is left, each user in turn gives up
its grant and lets the others choose before it does, or displaces the poorest grant if it has none. The result is
kept if it is worth more.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwise.allocation.downlink.assignment import (
    BIDDER,
    SEARCH,
    SLICE_USE,
    Assignment,
    as_int64,
    assign,
    lowest_cost,
    update_costs,
)
from slotwise.allocation.downlink.bidders import rank_bidders, write_bids
from slotwise.allocation.downlink.bidding import Bidding, owed_slices
from slotwise.allocation.downlink.slice_limits import (
    members,
    set_limit,
    shortfall,
    unused_dedicated,
    within_reach,
)
from slotwise.allocation.downlink.step_power import boost_grants, shape_power
from slotwise.allocation.downlink.turns import (
    CLAIM,
    QUICK,
    THOROUGH,
    WORTH_TRYING,
    outbids,
    prune,
    take_run,
    take_units,
)
from slotwise.allocation.outcome import Band
from slotwise.numeric import Floats, Ints, Owners, Record, Records, Singles, compiled, inlined, inner
from slotwise.radio.mcs_table import McsTable

# No grant is given up after this much work. A crowd gets less work, since it has less to gain from it.
_WORK, _WORK_A_BIDDER = 800, 8
_LONG = 0.1  # A long queue needs more than this part of the band.
_RIVALRY = 0.95  # The part of a later bid that a claim must beat, as the later user may not come to take it.
_LAST_SWEEPS = 3


class _Channel(NamedTuple):
    """What a turn needs beside the `Assignment`."""

    sinr: Floats
    first_bin: NDArray[np.uint8]
    contiguous: bool
    spare_cost: Singles
    """A row to work in."""


@compiled
def solve_stepped(band: Band, table: McsTable, bidding: Bidding, owner: Owners, power_w: Floats) -> None:
    """Write `owner` and `power_w`. A user with price 0 takes no part."""
    (users, units), budgets = band.sinr.shape, bidding.budgets
    state = Assignment(
        np.empty(users, BIDDER),
        np.zeros(len(budgets) + 1, SLICE_USE),
        np.zeros(1, SEARCH),
        owner,
        np.empty(units, np.int32),
        np.empty((users, units), np.uint8),
        np.empty((users, units), np.float32),
        np.empty(units, np.float32),
        np.empty((3, units), np.int64),
        table.bins,
        table.sizes,
    )
    channel = _Channel(band.sinr, table.first_bin, table.contiguous, np.empty(units, np.float32))
    search, unused, half_block = state.search[0], state.slices[-1], 0.0
    search.version, search.max_grants = 1, band.max_grants
    for unit in range(units):
        owner[unit], state.width[unit], state.cost[unit] = -1, band.free[unit], 0
        unused.width += state.width[unit]
        half_block = max(half_block, band.free[unit] / 2)
    order = rank_bidders(state.users, band, table, bidding)
    if len(order):
        _serve_slices(state, channel, order, budgets, half_block)
        _improve(state, channel, order)
    for unit in range(units):
        power_w[unit] = (
            1 - 1e-12 if owner[unit] >= 0 else 0.0
        )  # Until the last loop, a part of the even share.
    if not band.equal_power and table.transport_blocks:
        boost_grants(state, band, table, order, power_w)
    elif not band.equal_power:
        shape_power(state, band, table, power_w)
    for unit in range(units):
        power_w[unit] *= band.width[unit] * band.even_w


@inlined
def _serve_slices(
    state: Assignment, channel: _Channel, order: Ints, budgets: Records, half_block: float
) -> None:
    """A round for each slice that is owed a minimum, and then one for everybody."""
    search, slices, total = state.search[0], state.slices, float(state.slices[-1].width)
    owed = owed_slices(budgets, half_block)
    for place in range(len(owed) + 1):
        if place < len(owed):
            rows, budget = members(state.users, order, owed[place]), budgets[owed[place]]
            set_limit(
                slices[owed[place]], min(budget.least, budget.most) + half_block, total, search.max_grants
            )
        else:
            rows = order
            slices[-1].floor = max(unused_dedicated(state, order, budgets) - half_block, 0.0)
            for index in range(len(budgets)):
                set_limit(slices[index], budgets[index].most + half_block, total, search.max_grants)
        search.version += 1
        _open(state, channel, rows)
        if place == len(
            owed
        ):  # Every slice has had its share of the grants, so any that are left are for all.
            for index in range(len(budgets)):
                slices[index].max_grants = search.max_grants
        _turns(state, channel, rows, as_int64(-1), as_int64(QUICK), state.cost)
        prune(state, channel.contiguous)
        if place < len(owed):
            slices[owed[place]].floor = slices[owed[place]].width


@inlined
def _may_gain(user: Record, use: Record, search: Record, cheapest: float) -> bool:
    if user.carried >= user.queue:
        return False
    if user.width:
        return bool(user.peak > WORTH_TRYING * cheapest)
    return bool(search.grants < search.max_grants and use.grants < use.max_grants and user.peak > cheapest)


@inner
def _turns(state: Assignment, channel: _Channel, rows: Ints, skip: int, kind: int, cost: Singles) -> None:
    """A turn for each of `rows` but `skip` that could gain by it."""
    search = state.search[0]
    for place in range(len(rows)):
        row = rows[place]
        user = state.users[row]
        if row == skip or (user.tried_at == search.version and kind == QUICK):
            continue
        if not _may_gain(
            user, state.slices[user.slice], search, lowest_cost(search, state.cost, state.width)
        ):
            continue
        if user.tried_at == 0:
            write_bids(state, channel.sinr, channel.first_bin, row)
        asked = cost
        if len(state.slices) > 2:
            asked = channel.spare_cost
            within_reach(state, row, cost, asked)
        if outbids(state, row, asked, WORTH_TRYING if user.width else 1.0):
            if channel.contiguous:
                take_run(state, row, asked, kind)
            else:
                take_units(state, row, asked, kind)
        user.tried_at = -1 if kind == CLAIM else search.version


@inlined
def _open(state: Assignment, channel: _Channel, order: Ints) -> None:
    """Everyone's first turn. A long queue only claims units that no long queue after it bids more for."""
    users, search, units, bidders = state.users, state.search[0], len(state.cost), len(order)
    rivals = (
        2 * search.max_grants if search.max_grants < units else bidders
    )  # The rest will hardly be served.
    later_bids, long = np.empty((bidders + 1, units), np.float32), 0.0
    for unit in range(units):
        long += _LONG * state.width[unit]
        later_bids[bidders, unit] = 0
    for place in range(bidders - 1, -1, -1):
        row = order[place]
        for unit in range(units):
            later_bids[place, unit] = later_bids[place + 1, unit]
        if place < rivals and users[row].price * users[row].queue > long * users[row].peak:
            write_bids(state, channel.sinr, channel.first_bin, row)
            for unit in range(units):
                later_bids[place, unit] = max(
                    later_bids[place, unit], np.float32(_RIVALRY) * state.bids[row, unit]
                )
    for place in range(bidders):
        row = order[place]
        user = users[row]
        if not _may_gain(
            user, state.slices[user.slice], search, lowest_cost(search, state.cost, state.width)
        ):
            continue
        cost, kind = state.cost, QUICK if bidders > 1 else THOROUGH
        if user.tried_at:
            cost, kind = later_bids[place + 1], CLAIM
            for unit in range(units):
                cost[unit] = max(cost[unit], state.cost[unit])
        if kind != CLAIM or outbids(state, row, cost, 1.0):
            _turns(state, channel, order[place : place + 1], as_int64(-1), kind, cost)
        if user.keep_bonus > 1 and user.width:
            bonus, user.keep_bonus = user.keep_bonus, 1.0
            user.price, user.peak, user.worth = user.price * bonus, user.peak * bonus, user.worth * bonus
            for unit in range(units):
                state.bids[row, unit] *= np.float32(bonus)
            update_costs(state, row)
            search.version += 1


@inlined
def _improve(state: Assignment, channel: _Channel, order: Ints) -> None:
    """Undo one grant at a time and choose again. A trial that takes a slice further under its floor is dropped."""
    search, users, cost, bidders = state.search[0], state.users, state.cost, len(order)
    kept, trial = np.empty(len(cost), np.int32), np.empty(len(cost), np.int32)
    nobody, quick, place, futile, changed = as_int64(-1), as_int64(QUICK), 0, 0, False
    best, weakest, waiting = _total_worth(users, search, order)
    while waiting and futile < bidders and search.work < _WORK - _WORK_A_BIDDER * bidders:
        row, futile = order[place], futile + 1
        own, place = order[place : place + 1], (place + 1) % bidders
        holds = users[row].width > 0
        if not holds and users[row].peak <= WORTH_TRYING * lowest_cost(search, cost, state.width):
            continue
        leaving, short = row if holds else weakest, shortfall(state.slices)
        for unit in range(len(kept)):
            kept[unit] = state.owner[unit]
            trial[unit] = -1 if kept[unit] == leaving else kept[unit]
        assign(state, trial, order)
        if holds:
            _turns(state, channel, order, row, quick, cost)
        _turns(state, channel, own, nobody, as_int64(THOROUGH), cost)
        _turns(state, channel, order, nobody, quick, cost)
        worth, poorest, still_waiting = _total_worth(users, search, order)
        if worth > best * (1 + 1e-9) and shortfall(state.slices) <= short:
            best, weakest, waiting, futile, changed = worth, poorest, still_waiting, 0, True
        else:
            assign(state, kept, order)
    if changed:
        prune(state, channel.contiguous)
    for _ in range(_LAST_SWEEPS):  # These hand out the units that pruning has freed.
        version = search.version
        if lowest_cost(search, cost, state.width) == 0:
            _turns(state, channel, order, nobody, quick, cost)
        if version == search.version:
            break
        prune(state, channel.contiguous)


@inner
def _total_worth(users: Records, search: Record, order: Ints) -> tuple[float, int, bool]:
    """The worth of all grants, the user whose grant is worth least, and whether any queue is not drained."""
    total, weakest, least, waiting = 0.0, -1, np.inf, False
    for place in range(len(order)):
        user = users[order[place]]
        total, waiting = total + user.worth, waiting or user.carried < user.queue
        if user.width and user.worth < least:
            weakest, least = order[place], user.worth
    search.work += len(order) // 4
    return total, weakest, waiting
