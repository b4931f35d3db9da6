"""Prices to uplink grants: maximise Σ price × min(a grant's size, its queue), with one run of PRBs a user.

The chosen users are placed one after another, each in the gap where it gains most at the going price of a
PRB. While work is left, two users then share out anew the PRBs that they hold and the free ones beside them. They
are neighbours, or one of them has no grant yet.
"""

import numpy as np

from slotwise.allocation.bidders import rank_bidders
from slotwise.allocation.bidding import Bidding
from slotwise.allocation.control_limits import hold_last_grant, may_open
from slotwise.allocation.outcome import Band
from slotwise.allocation.records import BIDDER, SEARCH, as_int64
from slotwise.allocation.uplink.runs import (
    FREE,
    RESERVED,
    Layout,
    best_window,
    free_width,
    put,
    scan,
    sum_logs,
)
from slotwise.allocation.uplink.selection import choose_users
from slotwise.numeric import Floats, Ints, Owners, compiled, inner
from slotwise.radio.mcs_table import McsTable

_WORK = 8000  # No pair is tried after this much. One unit is about the time to add a PRB to a run.


@compiled
def solve_uplink(
    band: Band, table: McsTable, bidding: Bidding, headroom: Floats, owner: Owners, power_w: Floats
) -> None:
    """Write `owner` and `power_w`. `headroom` is linear. Of the slices' budgets, only the first's `most` counts."""
    (count, prbs), allowed = band.sinr.shape, np.zeros(len(owner) + 1, np.int64)
    users, search, first = np.empty(count, BIDDER), np.zeros(1, SEARCH), np.zeros(count, np.int64)
    order, usable = rank_bidders(users, band, table, bidding), 0
    state = Layout(
        users, search, owner, first, headroom, band.sinr, allowed, table.bins, table.first_bin, table.sizes
    )
    for prb in range(prbs):
        owner[prb] = FREE if band.free[prb] and usable + 0.5 <= bidding.budgets[0].most else RESERVED
        usable += owner[prb] == FREE
        allowed[prb + 1] = prb + 1 if table.sizes[0, prb + 1].any() else allowed[prb]
    search[0].max_grants, search[0].spare_cces = band.max_grants, band.cces
    if usable and len(order):
        _share_out(state, order, usable)
    for prb in range(prbs):
        row = owner[prb] = max(owner[prb], FREE)
        power_w[prb] = min(headroom[row] / users[row].width, 1 - 1e-12) * band.even_w if row >= 0 else 0.0


@inner
def _share_out(state: Layout, order: Ints, usable: int) -> None:
    search, wanted, nobody = state.search[0], np.zeros(len(state.users), np.int64), as_int64(-1)
    worths, widths = np.empty((4, len(state.owner) + 1)), np.empty((4, len(state.owner) + 1), np.int64)
    chosen, price = choose_users(state, order, usable, wanted)
    hold_last_grant(state.users, order, search)
    for row in chosen:
        _place(state, row, wanted[row], price, worths[0], widths[0])
    search.work, version = 0, -1
    for is_last in (False, True):
        for row in order:  # Those who hold a run widen it, and then the others try the gaps.
            if state.users[row].width:
                _share_anew(state, row, nobody, worths, widths)
        for row in order:
            if not state.users[row].width:
                _place(state, row, usable, 0.0, worths[0], widths[0])
        while not is_last and search.version != version and search.work < _WORK:
            version = search.version
            _try_pairs(state, order, worths, widths)
        search.held_cces = 0


@inner
def _place(state: Layout, row: int, wanted: int, price: float, worth: Floats, widths: Ints) -> None:
    """Give a user that has no grant the run where it gains most, at that price a PRB.

    In each gap it tries runs that begin where its channel is best over the `wanted` width, and runs that end with
    the gap. They are up to half as wide again.
    """
    free = free_width(state)
    if not (free and may_open(state.search[0], state.users[row], free)):
        return
    gain, best_first, best_width, best_worth, low = 0.0, 0, 0, 0.0, as_int64(0)
    sums = np.empty(len(state.owner) + 1, np.int64)
    sum_logs(state, row, sums)
    while low < len(state.owner):
        high = low
        while high < len(state.owner) and state.owner[high] == FREE:
            high += 1
        for step in range(1, -2 if high > low else 1, -2):
            edge = best_window(sums, low, high, min(wanted, high - low))[0] if step > 0 else high
            room = min(wanted * 3 // 2 + 1, high - edge if step > 0 else high - low)
            scan(state, row, edge, step, room, worth, widths)
            for width in range(1, room + 1):
                if worth[width] - price * width > gain:
                    gain, best_worth, best_width = worth[width] - price * width, worth[width], width
                    best_first = edge if step > 0 else edge - width
        low = high + 1
    put(state, row, best_first, best_width, best_worth)


@inner
def _try_pairs(state: Layout, order: Ints, worths: Floats, widths: Ints) -> None:
    """Each user that has a grant with the next one up the band, and then each that has none with each that has."""
    users, prbs = state.users, len(state.owner)
    for newcomers in range(2):
        for row in order:
            prb = state.first[row] + users[row].width if users[row].width else 0
            while prb < prbs and (users[row].width == 0) == newcomers and state.search[0].work < _WORK:
                other = as_int64(state.owner[prb])
                if other >= 0:
                    prb = state.first[other] + users[other].width if newcomers else prbs
                    _share_anew(state, other, row, worths, widths)
                else:
                    prb = prb + 1 if other == FREE or newcomers else prbs


@inner
def _share_anew(state: Layout, row: int, other: int, worths: Floats, widths: Ints) -> None:
    """Split the PRBs of `row`, of `other` and the free ones around them in the best way. `other` may be −1."""
    owner, user, search = state.owner, state.users[row], state.search[0]
    low, high, rival = state.first[row], state.first[row], other if other >= 0 else row
    while low > 0 and (owner[low - 1] == FREE or owner[low - 1] == rival):
        low -= 1
    while high < len(owner) and (owner[high] == FREE or owner[high] == row or owner[high] == rival):
        high += 1
    room, before = high - low, user.worth + (state.users[other].worth if other >= 0 else 0.0)
    may_join = may_replace = other >= 0
    if other >= 0 and state.users[other].width == 0:
        may_join = may_open(search, state.users[other], free_width(state))
        first, width, worth = state.first[row], user.width, user.worth
        put(state, row, 0, 0, 0.0)
        may_replace = may_open(search, state.users[other], free_width(state))
        put(state, row, first, width, worth)
    for each in range(4):  # The user from below and from above, and then the other.
        most, step = room if each < 2 or may_join or may_replace else 0, 1 - 2 * (each % 2)
        scan(
            state,
            row if each < 2 else rival,
            low if step > 0 else high,
            step,
            most,
            worths[each],
            widths[each],
        )
    best, side, own, rest = before * (1 + 1e-9), -1, 0, 0
    for each in range(2):
        for part in range(room + 1):
            left = room - part if (may_join if part else may_replace) else 0
            if worths[each, part] + worths[3 - each, left] > best:
                best, side, own, rest = worths[each, part] + worths[3 - each, left], each, part, left
    if side >= 0:
        width, other_width = widths[side, own], widths[3 - side, rest]
        put(state, rival, 0, 0, 0.0)
        put(state, row, high - width if side else low, width, worths[side, own])
        if other >= 0:
            put(state, other, low if side else high - other_width, other_width, worths[3 - side, rest])
        search.version += 1
