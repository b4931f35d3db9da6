"""Shannon rates under limits: finite queues, slices' budgets, or equal power.

A user who wins more than its queue can fill keeps the subcarriers that others would miss least, and leaves. So
does a slice that wins more than its budget. The others then share the subcarriers and the power that are left,
until nobody is over a limit. Slices that are owed a minimum go first, each by itself and at even power.
"""

import math
from typing import NamedTuple

import numpy as np

from slotwise.allocation.bidding import Bidding, owed_slices, tie_broken
from slotwise.allocation.downlink.bids import prepare
from slotwise.allocation.downlink.shannon import solve
from slotwise.allocation.outcome import Band
from slotwise.numeric import Bools, Floats, Ints, Owners, Singles, compiled, inlined, inner


class _Sharing(NamedTuple):
    """What is settled so far, and the latest round of bids for the rest."""

    owner: Owners
    density: Floats
    free: Floats
    """A subcarrier each: its width, or 0 once it is settled."""
    power_left: Floats
    """One number, in even shares of a width of 1."""
    wanted: Floats
    """A user each: the nats that its queue can still fill."""
    patient: Bools
    """A user each: whether it would rather wait than take a subcarrier that it fills only in part."""
    slice: Ints
    room: Floats
    """A slice each: the width that it may still take."""
    winner: Owners
    level: Floats
    """A subcarrier each: the winner's power density."""
    nats: Floats
    """A subcarrier each: what it would carry for the winner."""


@compiled
def solve_limited(band: Band, bps_per_nat: float, bidding: Bidding, owner: Owners, density: Floats) -> float:
    """`shannon.solve` within the limits. At equal power each density is 1 or 0. Returns the power price."""
    (users, count), budgets = band.sinr.shape, bidding.budgets
    state = _Sharing(
        owner,
        density,
        np.empty(count),
        np.zeros(1),
        np.empty(users),
        np.empty(users, np.bool_),
        np.empty(users, np.int64),
        np.zeros(len(budgets)),
        np.empty(count, np.int32),
        np.empty(count),
        np.empty(count),
    )
    prices, bids, half_block, power_price = np.empty(users), np.empty(users), 0.0, 0.0
    for n in range(count):
        owner[n], density[n], state.free[n] = -1, 0.0, band.free[n]
        state.power_left[0] += band.free[n]
        half_block = max(half_block, band.free[n] / 2)
    state.power_left[0] *= 1 - 1e-12
    for user in range(users):
        prices[user], wanted_bps = bidding.prices[user], np.inf
        if len(band.backlog_bps):
            prices[user], wanted_bps = (
                tie_broken(prices[user], band.backlog_bps[user]),
                band.backlog_bps[user],
            )
        if len(bidding.enough_bps):
            wanted_bps = min(wanted_bps, bidding.enough_bps[user])
        state.wanted[user] = wanted_bps / bps_per_nat
        state.patient[user] = len(bidding.due) > 0 and not bidding.due[user]
        state.slice[user] = bidding.slice[user] if len(bidding.slice) else 0
    channel, owed = prepare(band.sinr), owed_slices(budgets, half_block)
    for place in range(len(owed) + 1):
        chosen = owed[place] if place < len(owed) else -1  # The last round is for everybody.
        _start_round(state, band.width, bidding, chosen, half_block, prices, bids)
        while True:
            if band.equal_power or chosen >= 0:
                _bid_evenly(band.sinr, bids, state.free, state.winner, state.level)
            else:
                power_price = solve(
                    channel, bids, state.free, state.power_left[0], power_price, state.winner, state.level
                )
            for n in range(count):
                if state.winner[n] >= 0:
                    state.nats[n] = band.width[n] * math.log1p(band.sinr[state.winner[n], n] * state.level[n])
            if not (
                _settle_short_queues(state, band, channel.log, bids)
                or _settle_full_slices(state, band.width, channel.log, prices, bids)
            ):
                break
        for n in range(count):
            if state.winner[n] >= 0:
                _settle(state, n)
    return power_price


@inner
def _start_round(
    state: _Sharing,
    width: Floats,
    bidding: Bidding,
    chosen: int,
    half_block: float,
    prices: Floats,
    bids: Floats,
) -> None:
    """Set each slice's room and each user's bid, for a round of the `chosen` slice, or of all if that is −1."""
    unused = 0.0
    for index in range(len(state.room)):
        budget, held = bidding.budgets[index], 0.0
        for n in range(len(width)):
            held += width[n] if state.owner[n] >= 0 and state.slice[state.owner[n]] == index else 0.0
        state.room[index] = (
            (budget.most if chosen < 0 else min(budget.least, budget.most)) + half_block - held
        )
        for user in range(len(prices)):
            if state.slice[user] == index:
                bids[user] = prices[user] if state.wanted[user] > 0 and chosen in (-1, index) else 0.0
        # Its own round has shown that it cannot use them.
        if chosen < 0 and budget.dedicated - held >= half_block:
            unused += budget.dedicated - held
    for n in range(len(width) - 1, -1, -1):
        if 0 < state.free[n] <= unused + half_block and unused > 0:
            unused -= state.free[n]
            state.power_left[0] -= state.free[n]
            state.free[n] = 0.0


@inlined
def _settle(state: _Sharing, n: int) -> None:
    """Give a subcarrier to its winner for good."""
    user = state.winner[n]
    state.power_left[0] -= state.free[n] * state.level[n]
    state.room[state.slice[user]] -= state.free[n]
    state.wanted[user] -= state.nats[n]
    state.owner[n], state.density[n], state.winner[n], state.free[n] = user, state.level[n], -1, 0.0


@inner
def _settle_short_queues(state: _Sharing, band: Band, log_sinr: Singles, bids: Floats) -> bool:
    """Serve each user who has won more than it can fill, and end its bidding. Says whether there was one.

    A patient user first lowers its bid for a subcarrier that it would fill only in part, and bids again.
    """
    users, nats, width = len(bids), state.nats, band.width
    won, last_bid, rows, found = np.zeros(users), np.zeros(users), np.empty(users, np.int64), False
    for n in range(len(nats)):
        if state.winner[n] >= 0:
            won[state.winner[n]] += nats[n]
    for user in range(users):
        rows[user] = user
        if won[user] > state.wanted[user] and bids[user]:
            last_bid[user], bids[user], found = bids[user], 0.0, True
    if not found:
        return False
    missed = _rival_worth(log_sinr, bids, width)
    for user in range(users):
        while last_bid[user] and state.wanted[user] > 0:
            n, wanted = _least_missed(state, missed, last_bid, rows, user), state.wanted[user]
            if n < 0 or width[n] > state.room[state.slice[user]]:
                break
            if nats[n] > wanted and state.patient[user] and _outbid(band, bids, n, last_bid[user] * wanted):
                bids[user], state.patient[user] = last_bid[user] * wanted / nats[n], False
                break
            if nats[n] > wanted and not band.equal_power:
                state.level[n] = min(state.level[n], math.expm1(wanted / width[n]) / band.sinr[user, n])
            _settle(state, n)
    return True


@inner
def _settle_full_slices(
    state: _Sharing, width: Floats, log_sinr: Singles, prices: Floats, bids: Floats
) -> bool:
    """Serve the first slice that has won more than its room, and end its bidding. Says whether there was one."""
    won, rivals = np.zeros(len(state.room)), np.empty(len(bids))
    for n in range(len(width)):
        if state.winner[n] >= 0:
            won[state.slice[state.winner[n]]] += width[n]
    for index in range(len(won)):
        if won[index] > max(state.room[index], 0.0):
            for user in range(len(bids)):
                rivals[user] = prices[user] if state.slice[user] != index and state.wanted[user] > 0 else 0.0
            missed = _rival_worth(log_sinr, rivals, width)
            n = _least_missed(state, missed, bids, state.slice, index)
            while n >= 0 and width[n] <= state.room[index]:
                _settle(state, n)
                n = _least_missed(state, missed, bids, state.slice, index)
            for user in range(len(bids)):
                bids[user] *= state.slice[user] != index
            return True
    return False


@inner
def _rival_worth(log_sinr: Singles, prices: Floats, width: Floats) -> Floats:
    """Roughly the most that a user still bidding would make of each subcarrier. Never 0."""
    worth = np.empty(len(width))
    for n in range(len(width)):
        worth[n] = 1e-100
    for user in range(len(prices)):
        for n in range(len(width)):
            worth[n] = max(worth[n], prices[user] * width[n] * max(log_sinr[user, n], 0.1))
    return worth


@inner
def _outbid(band: Band, prices: Floats, n: int, worth: float) -> bool:
    """Whether another user would make more than `worth` of the subcarrier, at its even share of power."""
    best = 0.0
    for user in range(len(prices)):
        if prices[user] * band.sinr[user, n] > best:
            best = max(best, prices[user] * math.log1p(band.sinr[user, n]))
    return bool(best * band.width[n] > worth)


@inner
def _least_missed(state: _Sharing, missed: Floats, bids: Floats, group_of: Ints, group: int) -> int:
    """Of the subcarriers that a group of users has won, the one worth most to it against its rivals; or −1."""
    best, best_ratio = -1, -1.0
    for n in range(len(missed)):
        user = state.winner[n]
        if user >= 0 and group_of[user] == group:
            ratio = bids[user] * state.nats[n] / missed[n]
            if ratio > best_ratio:
                best, best_ratio = n, ratio
    return best


@inner
def _bid_evenly(sinr: Floats, prices: Floats, free: Floats, winner: Owners, density: Floats) -> None:
    for n in range(len(free)):
        winner[n], best = -1, 0.0
        if free[n] > 0:
            for user in range(len(prices)):
                if prices[user] * sinr[user, n] > best:  # ln(1 + g) ≤ g, which spares some logarithms.
                    bid = prices[user] * math.log1p(sinr[user, n])
                    if bid > best:
                        winner[n], best = user, bid
        density[n] = 1 - 1e-12 if winner[n] >= 0 else 0.0
