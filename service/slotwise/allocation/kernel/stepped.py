"""Prices to grants under the CQI link model: a user's blocks share one level, which each of them must support.

Blocks are shared out at equal power. Power above each grant's step is then taken back and spent on raising
levels, so the weighted throughput is never below that of equal power.
"""

import numpy as np
from numpy.typing import NDArray

from slotwise.numeric import Floats, Ints, Owners, Singles, compiled, vectorised

_LEVELS = 16
Levels = NDArray[np.uint8]


@compiled
def solve_stepped(
    sinr: Floats,
    prices: Floats,
    width: Floats,
    caps: Floats,
    steps: Floats,
    even: bool,
    owner: Owners,
    density: Floats,
) -> None:
    """Write `owner` and `density`. `steps` are the SINR thresholds of levels 0–15; `caps` are in nats."""
    nats = np.log1p(steps)
    level = _share_blocks(_supported(sinr, steps), prices, width, caps, nats, owner)
    if not even:
        _raise_levels(sinr, prices, width, caps, steps, nats, owner, level)
    for n in range(len(owner)):
        user = owner[n]
        needed = 0.0 if user < 0 else 1.0 if even else steps[level[user]] / sinr[user, n]
        density[n] = needed * (1 - 1e-12)


@vectorised
def _supported(sinr: Floats, steps: Floats) -> Levels:
    """The highest level of each user on each block, at equal power."""
    users, count = sinr.shape
    supported = np.empty((users, count), np.uint8)
    for user in range(users):
        last, level = -1.0, 0
        for n in range(count):
            if sinr[user, n] != last:  # Reports come by subband, so runs of one value are the rule.
                last, level = sinr[user, n], 0
                for step in range(1, _LEVELS):
                    level += last >= steps[step]
            supported[user, n] = level
    return supported


@compiled
def _share_blocks(
    supported: Levels, prices: Floats, width: Floats, caps: Floats, nats: Floats, owner: Owners
) -> Ints:
    """In rounds: free blocks go to the highest bid, and each winner keeps what its level and queue can use."""
    users, count = supported.shape
    scale = 0.0
    for user in range(users):
        scale = max(scale, prices[user])
    bids = np.zeros((users, count), np.float32)
    level, held = np.zeros(users, np.int64), np.zeros(users)
    bidding = prices > 0
    for user in range(users):
        if bidding[user]:
            _set_bids(supported, user, prices[user] / scale, nats, 0, bids)
    winner, best, second = np.empty(count, np.int32), np.empty(count, np.float32), np.empty(count, np.float32)
    won, forgone = np.empty((users, _LEVELS)), np.empty((users, _LEVELS))
    for n in range(count):
        owner[n] = -1
    while True:
        _auction(bids, bidding, winner, best, second)
        bidders = np.zeros(users, np.bool_)
        for n in range(count):
            user = winner[n]
            if owner[n] < 0 and user >= 0:
                if not bidders[user]:
                    bidders[user] = True
                    for step in range(_LEVELS):
                        won[user, step] = forgone[user, step] = 0.0
                won[user, supported[user, n]] += width[n]
                forgone[user, supported[user, n]] += width[n] * second[n]
        if not bidders.any():
            break
        for user in range(users):
            if bidders[user] and level[user] == 0:
                price = prices[user] / scale
                level[user] = _best_level(won[user], forgone[user], price, caps[user], nats)
                _set_bids(supported, user, price, nats, level[user], bids)
        for n in range(count):
            user = winner[n]
            if owner[n] < 0 and user >= 0 and bidding[user] and supported[user, n] >= level[user]:
                owner[n] = user
                held[user] += width[n]
                bidding[user] = held[user] * nats[level[user]] < caps[user]
    for user in range(users):
        if bidding[user] and level[user] > 0:
            _absorb_leftovers(supported, width, caps[user], nats, user, held[user], owner, level)
    return level


@compiled
def _set_bids(supported: Levels, user: int, price: float, nats: Floats, level: int, bids: Singles) -> None:
    """A user with no level yet bids each block's own rate; one with a level bids that, where it holds."""
    by_level = np.empty(_LEVELS, np.float32)
    for step in range(_LEVELS):
        by_level[step] = max(price, 1e-30) * (nats[step] if level == 0 else nats[level] * (step >= level))
    for n in range(supported.shape[1]):
        bids[user, n] = by_level[supported[user, n]]


@vectorised
def _auction(
    bids: Singles, bidding: NDArray[np.bool_], winner: Owners, best: Singles, second: Singles
) -> None:
    for n in range(len(winner)):
        winner[n], best[n], second[n] = -1, 0, 0
    for k in range(len(bidding)):
        if bidding[k]:
            user = np.int32(k)
            for n in range(len(winner)):
                bid, held, runner_up = bids[k, n], best[n], second[n]
                loser = held if bid > held else bid
                second[n] = loser if loser > runner_up else runner_up
                best[n] = bid if bid > held else held
                winner[n] = user if bid > held else winner[n]


@compiled
def _best_level(won: Floats, forgone: Floats, price: float, cap: float, nats: Floats) -> int:
    """The highest level that fills the queue, or else the one that gains most over the next-best bidders."""
    best, best_gain, blocks, cost = 0, -np.inf, 0.0, 0.0
    for level in range(_LEVELS - 1, 0, -1):
        if won[level] > 0:
            blocks += won[level]
            cost += forgone[level]
            if blocks * nats[level] >= cap:
                return level
            gain = max(price, 1e-30) * blocks * nats[level] - cost
            if gain > best_gain:
                best, best_gain = level, gain
    return best


@compiled
def _absorb_leftovers(
    supported: Levels,
    width: Floats,
    cap: float,
    nats: Floats,
    user: int,
    held: float,
    owner: Owners,
    level: Ints,
) -> None:
    """Lower the user's level if the blocks that nobody took then more than make up for it."""
    spare = np.zeros(_LEVELS)
    for n in range(len(owner)):
        if owner[n] < 0:
            spare[supported[user, n]] += width[n]
    blocks, most = held, held * nats[level[user]]
    for lower in range(level[user] - 1, 0, -1):
        blocks += spare[lower]
        if min(blocks * nats[lower], cap) > most:
            level[user], most = lower, min(blocks * nats[lower], cap)
    for n in range(len(owner)):
        if owner[n] < 0 and supported[user, n] >= level[user] and held * nats[level[user]] < cap:
            owner[n] = user
            held += width[n]


@compiled
def _raise_levels(
    sinr: Floats,
    prices: Floats,
    width: Floats,
    caps: Floats,
    steps: Floats,
    nats: Floats,
    owner: Owners,
    level: Ints,
) -> None:
    """Spend the power that the grants do not need, a step at a time, where it buys most."""
    held, cost = np.zeros(len(prices)), np.zeros(len(prices))  # A grant's power is cost × its step.
    spare = 0.0
    for n in range(len(owner)):
        spare += width[n]
        user = owner[n]
        if user >= 0:
            held[user] += width[n]
            cost[user] += width[n] / sinr[user, n]
            spare -= width[n] * steps[level[user]] / sinr[user, n]
    while True:
        best, best_return, best_power = -1, 0.0, 0.0
        for user in range(len(prices)):
            now = level[user]
            if held[user] > 0 and now < _LEVELS - 1:
                power = cost[user] * (steps[now + 1] - steps[now])
                gain = min(held[user] * nats[now + 1], caps[user]) - held[user] * nats[now]
                if power <= spare and prices[user] * gain > best_return * power:
                    best, best_return, best_power = user, prices[user] * gain / power, power
        if best < 0:
            return
        level[best] += 1
        spare -= best_power
