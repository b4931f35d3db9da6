"""Prices to grants under a stepped link: maximise Σ price × min(a grant's size, its queue).

Users take turns at equal power, the highest bidder first. The slices that are owed a minimum go first, each by
itself, and then all users compete for what the budgets allow. While work is left, each user in turn gives up
its grant and lets the others choose before it does, or displaces the poorest grant if it has none. The result is
kept if it is worth more.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwise.allocation.bidders import rank_bidders
from slotwise.allocation.bidding import Bidding, owed_slices
from slotwise.allocation.control_limits import expected_grants, hold_last_grant, may_open
from slotwise.allocation.downlink.assignment import (
    CLAIM_COST,
    OWNER_COST,
    SLICE_COST,
    SLICE_USE,
    Assignment,
    assign,
    try_moves,
    update_costs,
)
from slotwise.allocation.downlink.slice_limits import (
    costs_for,
    lowest_cost,
    set_limit,
    shortfall,
    unused_dedicated,
)
from slotwise.allocation.downlink.step_power import boost_grants, shape_power
from slotwise.allocation.downlink.turns import (
    CLAIM,
    QUICK,
    THOROUGH,
    WORTH_TRYING,
    choose_units,
    outbids,
    prune,
    take_run,
    write_bids,
)
from slotwise.allocation.outcome import Band
from slotwise.allocation.records import BIDDER, SEARCH, as_int64
from slotwise.numeric import Floats, Owners, Record, compiled, inlined, inner
from slotwise.radio.mcs_table import McsTable

# No grant is given up after this much work. A crowd gets less work, since it has less to gain from it.
_WORK, _WORK_A_BIDDER = 800, 16
_LONG = 0.1  # A long queue needs more than this part of the band.
_RIVALRY = 0.95  # The part of a later bid that a claim must beat, as the later user may not come to take it.
_LAST_SWEEPS = 3


class _Channel(NamedTuple):
    """What a turn needs beside the `Assignment`."""

    sinr: Floats
    first_bin: NDArray[np.uint8]
    contiguous: bool


@compiled
def solve_stepped(band: Band, table: McsTable, bidding: Bidding, owner: Owners, power_w: Floats) -> None:
    """Write `owner` and `power_w`. A user with price 0 takes no part."""
    (count, units), budgets = band.sinr.shape, bidding.budgets
    users = np.empty(count, BIDDER)
    state = Assignment(
        users,
        np.zeros(len(budgets) + 1, SLICE_USE),
        np.zeros(1, SEARCH),
        owner,
        np.empty(units, np.int32),
        np.empty((count, units), np.uint8),
        np.empty((count, units), np.float32),
        np.empty((SLICE_COST + len(budgets), units), np.float32),
        np.empty((3, units), np.int64),
        np.empty(units, np.int64),
        rank_bidders(users, band, table, bidding),
        table.bins,
        table.sizes,
    )
    channel = _Channel(band.sinr, table.first_bin, table.contiguous)
    search, slices, half_block = state.search[0], state.slices, 0.0
    search.max_grants, search.spare_cces = band.max_grants, band.cces
    for unit in range(units):
        owner[unit], state.width[unit], state.cost[OWNER_COST, unit] = -1, band.free[unit], 0
        slices[-1].width += state.width[unit]
        half_block = max(half_block, band.free[unit] / 2)
    owed, total = owed_slices(budgets, half_block), max(float(slices[-1].width), 1.0)
    grants = expected_grants(users, state.order, search)
    # A round for each slice that is owed a minimum, and one for everybody.
    for place in range(len(owed) + 1):
        only = search.only_slice = owed[place] if place < len(owed) else -1
        if only >= 0:
            set_limit(slices[only], min(budgets[only].least, budgets[only].most) + half_block, total, grants)
        else:
            hold_last_grant(users, state.order, search)
            slices[-1].floor = max(unused_dedicated(state, budgets) - half_block, 0.0)
            for index in range(len(budgets)):
                set_limit(slices[index], budgets[index].most + half_block, total, grants)
        search.version += 1
        _open(state, channel, grants)
        if only >= 0:
            slices[only].floor = slices[only].width
    _improve(state, channel)
    for unit in range(units):
        power_w[unit] = 1 - 1e-12 if owner[unit] >= 0 else 0.0  # Until the end, a part of the even share.
    if not band.equal_power and table.transport_blocks:
        boost_grants(state, band, table, power_w)
    elif not band.equal_power:
        shape_power(state, band, table, power_w)
    for unit in range(units):
        power_w[unit] *= band.width[unit] * band.even_w


@inlined
def _takes_part(search: Record, user: Record) -> bool:
    return bool(search.only_slice < 0 or search.only_slice == user.slice)


@inlined
def _may_gain(state: Assignment, row: int) -> bool:
    """Whether the user is in this round, wants more, may have a grant, and bids enough for the cheapest unit."""
    user, search = state.users[row], state.search[0]
    use = state.slices[user.slice]
    may_hold = user.width > 0 or (
        use.grants < use.max_grants and may_open(search, user, state.slices[-1].width)
    )
    wants = may_hold and user.carried < user.queue and _takes_part(search, user)
    if wants:
        lowest_cost(state, user.slice)
    cheapest = state.slices[user.slice].lowest_cost
    return bool(wants and user.peak > (WORTH_TRYING if user.width else 1.0) * cheapest)


@inner
def _turn(state: Assignment, channel: _Channel, row: int, kind: int) -> None:
    """The caller has checked `_may_gain`, and for a claim has set `CLAIM_COST`.

    After a claim, or on reaching its next piece, the user has more to try.
    """
    user = state.users[row]
    queue, costs = user.queue, CLAIM_COST if kind == CLAIM else costs_for(state, user.slice)
    if user.tried_at == 0:
        write_bids(state, channel.sinr, channel.first_bin, row)
    if outbids(state, row, costs, WORTH_TRYING if user.width else 1.0):
        if channel.contiguous:
            take_run(state, row, costs, kind)
        else:
            try_moves(state, choose_units(state, row, costs, kind), row)
    user.tried_at = -1 if kind == CLAIM or user.queue != queue else state.search[0].version


@inner
def _sweep(state: Assignment, channel: _Channel, skip: int) -> None:
    """A quick turn for each user but `skip` that could gain by it, unless nothing has changed since its last."""
    for place in range(len(state.order)):
        row = state.order[place]
        while row != skip and state.users[row].tried_at != state.search[0].version and _may_gain(state, row):
            _turn(state, channel, row, as_int64(QUICK))


@inner
def _open(state: Assignment, channel: _Channel, grants: int) -> None:
    """Everyone's first turns. A long queue only claims units that no long queue after it bids more for."""
    search, units, bidders = state.search[0], len(state.owner), len(state.order)
    rivals = 2 * grants if grants < units else bidders  # The rest will hardly be served.
    later_bids, long = np.empty((bidders + 1, units), np.float32), 0.0
    for unit in range(units):
        long += _LONG * state.width[unit]
        later_bids[bidders, unit] = 0
    for place in range(bidders - 1, -1, -1):
        row = state.order[place]
        user = state.users[row]
        for unit in range(units):
            later_bids[place, unit] = later_bids[place + 1, unit]
        if place < rivals and user.price * user.queue > long * user.peak and _takes_part(search, user):
            if user.tried_at == 0:
                write_bids(state, channel.sinr, channel.first_bin, row)
            for unit in range(units):
                rival = np.float32(_RIVALRY) * state.bids[row, unit]
                later_bids[place, unit] = max(later_bids[place, unit], rival)
    for place in range(bidders):
        row = state.order[place]
        user, kind = state.users[row], QUICK if bidders > 1 else THOROUGH
        if not _may_gain(state, row):
            continue
        if user.tried_at:
            kind, costs = CLAIM, costs_for(state, user.slice)
            for unit in range(units):
                state.cost[CLAIM_COST, unit] = max(later_bids[place + 1, unit], state.cost[costs, unit])
        if kind != CLAIM or outbids(state, row, as_int64(CLAIM_COST), 1.0):
            _turn(state, channel, row, kind)
        if user.keep_bonus > 1 and user.width:
            bonus, user.keep_bonus = user.keep_bonus, 1.0
            user.price, user.peak, user.worth = user.price * bonus, user.peak * bonus, user.worth * bonus
            user.lowest_price = user.price
            for unit in range(units):
                state.bids[row, unit] *= np.float32(bonus)
            update_costs(state, row)
            search.version += 1
    if search.only_slice < 0:  # Every slice has had its share of the grants, so the rest are for all.
        for use in state.slices:
            use.max_grants = search.max_grants
    _sweep(state, channel, as_int64(-1))
    prune(state, channel.contiguous)


@inner
def _improve(state: Assignment, channel: _Channel) -> None:
    """Undo one grant at a time and choose again. A trial that takes a slice further under its floor is dropped."""
    search, units, bidders = state.search[0], len(state.owner), len(state.order)
    kept, trial = np.empty(units, np.int32), np.empty(units, np.int32)
    nobody, place, futile, changed = as_int64(-1), 0, 0, False
    best, weakest, waiting = _total_worth(state)
    while waiting and futile < bidders and search.work < _WORK - _WORK_A_BIDDER * bidders:
        row, place, futile = state.order[place], (place + 1) % bidders, futile + 1
        user, holds = state.users[row], state.users[row].width > 0
        if not holds and user.peak <= WORTH_TRYING * lowest_cost(state, user.slice):
            continue
        leaving, short = row if holds else weakest, shortfall(state.slices)
        for unit in range(units):
            kept[unit] = state.owner[unit]
            trial[unit] = -1 if kept[unit] == leaving else kept[unit]
        assign(state, trial)
        if holds:
            _sweep(state, channel, row)
        if _may_gain(state, row):
            _turn(state, channel, row, as_int64(THOROUGH))
        _sweep(state, channel, nobody)
        worth, poorest, still_waiting = _total_worth(state)
        if worth > best * (1 + 1e-9) and shortfall(state.slices) <= short:
            best, weakest, waiting, futile, changed = worth, poorest, still_waiting, 0, True
        else:
            assign(state, kept)
    if changed:
        prune(state, channel.contiguous)
    for _ in range(_LAST_SWEEPS):  # These hand out the units that pruning has freed.
        version = search.version
        if state.slices[-1].width > 0:
            _sweep(state, channel, nobody)
        if search.held_cces and state.slices[-1].width > 0:
            search.held_cces = 0
            _sweep(state, channel, nobody)
        if version == search.version:
            break
        prune(state, channel.contiguous)


@inlined
def _total_worth(state: Assignment) -> tuple[float, int, bool]:
    """The worth of all grants, the user whose grant is worth least, and whether any queue is not drained."""
    total, weakest, least, waiting = 0.0, -1, np.inf, False
    for place in range(len(state.order)):
        user = state.users[state.order[place]]
        total, waiting = total + user.worth, waiting or user.carried < user.queue
        if user.width and user.worth < least:
            weakest, least = state.order[place], user.worth
    state.search[0].work += len(state.order) // 4
    return total, weakest, waiting
