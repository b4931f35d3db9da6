"""Given owners: the best powers for concave envelopes, and the subcarriers worth handing to someone else."""

import math

import numpy as np

from slotwise.allocation.optimum.envelope import TOP, buy
from slotwise.numeric import Floats, Ints, Owners, compiled

_WIDTH, _LOG, _FLOOR = range(3)
_MOST_TRIAL_WORK = 3e7


@compiled
def _holdings(gain: Floats, width: Floats, owner: Owners, users: int) -> tuple[Ints, Floats]:
    """Each user's subcarriers as a chain: `after[subcarriers + user]` is its first, and −1 ends it."""
    count = len(owner)
    after, held = np.empty(count + users, np.int64), np.empty((count, 3))
    for k in range(users):
        after[count + k] = -1
    for n in range(count):
        if owner[n] >= 0 and gain[n] > 1e-150:
            held[n, _WIDTH], held[n, _LOG], held[n, _FLOOR] = width[n], math.log(gain[n]), 1 / gain[n]
            after[n], after[count + owner[n]] = after[count + owner[n]], n
        else:
            owner[n] = -1
    return after, held


@compiled
def _respond(
    hull: Floats, k: int, after: Ints, held: Floats, first: int, mu: float, price: float
) -> tuple[float, float, float, float]:
    """The price at which the chain from `first` carries what the user wants, with power costing `mu`.

    Also returns the user's worth, its power, and −d power / d ln `mu`.
    """
    if hull[k, TOP] == 0:
        return 0.0, 0.0, 0.0, 0.0
    low, high, price = 0.0, np.inf, max(price, 1e-200)
    worth = power = yielded = 0.0
    for _ in range(60 + hull.shape[1]):
        lift, n = math.log(price / mu), first
        rate = wet = floors = 0.0
        top, top_width = -np.inf, 0.0
        while n >= 0:
            nats = lift + held[n, _LOG]
            if nats > 0:
                rate += held[n, _WIDTH] * nats
                wet += held[n, _WIDTH]
                floors += held[n, _WIDTH] * held[n, _FLOOR]
            elif nats > top:
                top, top_width = nats, held[n, _WIDTH]
            n = after[n]
        wanted, worth, give, floor, ceiling = buy(hull, k, price, rate)
        power = max(wet * price / mu - floors, 0.0)
        yielded = wet * price / mu * (1.0 if floor == ceiling else give / (wet + give) if give > 0 else 0.0)
        if abs(wanted - rate) <= 1e-11 * wanted + 1e-13 * wet:
            break
        if wanted > rate:
            low = price
        else:
            high = price
        if first < 0:
            worth = 0.0
            if give == 0 and ceiling >= 1e200:
                break
            move = 1.0
        elif wet == 0:
            move = min(wanted / (top_width + give) - top, 1e-12 - top + wanted / top_width)
        else:
            move = (wanted - rate) / (wet + give)
        moved = min(max(price * math.exp(min(max(move, -30.0), 30.0)), floor), ceiling)
        if not low < moved < high:
            moved = math.sqrt(low) * math.sqrt(high)
        if not low < moved < high:
            break
        price = moved
    return price, worth, power, yielded


@compiled
def settle(hull: Floats, gain: Floats, width: Floats, owner: Owners, prices: Floats, density: Floats) -> None:
    """Maximise the sum of the envelopes over `density`, given each subcarrier's owner and its `gain`.

    `prices`, the users' and then power's, come in as a guess and go out solved. Where the lowest rates
    cannot all be met, every density is scaled down to the budget.
    """
    users, count = len(hull), len(owner)
    after, held = _holdings(gain, width, owner, users)
    budget = 0.0
    for n in range(count):
        budget += width[n]
    low, high, reach, mu = 0.0, np.inf, 1.0, prices[users]
    for _ in range(70):
        worth = power = slope = 0.0
        for k in range(users):
            prices[k], gained, drawn, yielded = _respond(
                hull, k, after, held, after[count + k], mu, prices[k]
            )
            worth, power, slope = worth + gained, power + drawn, slope + yielded
        prices[users] = mu
        error = math.log(power / budget) + 2e-8
        if abs(error) < 1e-8 or (error < 0 and mu * budget < 1e-10 * worth):
            break
        if error > 0 and mu * budget > 1e6 * worth > 0:
            break
        if error > 0:
            low = mu
        else:
            high = mu
        move = error * power / slope if error > -0.5 else (power - budget) / slope
        if not abs(move) < reach:
            move, reach = math.copysign(reach, error), 2 * reach
        mu *= math.exp(move)
        if not low < mu < high:
            mu = math.sqrt(low) * math.sqrt(high)
        if not max(low, 1e-200) < mu < min(high, 1e200):
            break
    spent = 0.0
    for n in range(count):
        density[n] = 0.0
        if owner[n] >= 0:
            nats = math.log(prices[owner[n]] / prices[users]) + held[n, _LOG]
            if nats > 0:  # A hair over, so that a rate meant to reach a step does.
                density[n] = math.expm1(min(nats * (1 + 1e-10) + 3e-13, 300.0)) * held[n, _FLOOR]
                spent += width[n] * density[n]
    if spent > budget * (1 - 1e-6):
        for n in range(count):
            density[n] *= budget / spent * (1 - 1e-12)


@compiled
def trade(hull: Floats, sinr: Floats, gain: Floats, width: Floats, owner: Owners, prices: Floats) -> int:
    """Move each subcarrier to whoever gains more by it than its owner loses, at the present price of power.

    A bid is at least what the bidder would gain and at most what an owner would lose, so few moves need
    working out. Returns the number made.
    """
    users, count = sinr.shape
    after, held = _holdings(gain, width, owner, users)
    mu, surplus, bids = float(prices[users]), np.empty(users), np.empty(users)
    total = 0.0
    for k in range(users):
        prices[k], worth, power, _ = _respond(hull, k, after, held, after[count + k], mu, prices[k])
        surplus[k], total = worth - mu * power, total + worth
    moves, work, trial = 0, 0.0, 60 + 5 * count / users
    for n in range(count):
        holder, best = int(owner[n] + 0), 0.0
        level = prices[holder] * sinr[holder, n] / mu if holder >= 0 else 0.0
        loss = float(width[n] * prices[holder] * (math.log(level) - 1 + 1 / level)) if level > 1 else 0.0
        for k in range(users):
            level, bids[k] = prices[k] * sinr[k, n] / mu, 0.0
            # ln x − 1 + 1 / x is below (x − 1)² / (x √x + x), which spares most logarithms.
            if level > 1 and k != holder:
                most = width[n] * prices[k] * (level - 1) * (1 - 1 / level) / (math.sqrt(level) + 1)
                if most > loss:
                    bids[k] = width[n] * prices[k] * (math.log(level) - 1 + 1 / level)
                    best = max(best, bids[k])
        if best <= loss + 1e-9 * total:
            continue
        price_left = left = 0.0
        if holder >= 0:
            link = count + holder
            while after[link] != n:
                link = after[link]
            after[link] = after[n]
            price_left, worth, power, _ = _respond(
                hull, holder, after, held, after[count + holder], mu, prices[holder]
            )
            left = worth - mu * power
            loss = float(surplus[holder]) - left
        taker, taken, price_taken, best = holder, 0.0, 0.0, loss + 1e-9 * total
        for k in range(users):
            if bids[k] > max(best, 0.0) and sinr[k, n] > 1e-150:
                held[n, _WIDTH], held[n, _LOG], held[n, _FLOOR] = (
                    width[n],
                    math.log(sinr[k, n]),
                    1 / sinr[k, n],
                )
                after[n] = after[count + k]
                price, worth, power, _ = _respond(hull, k, after, held, n, mu, prices[k])
                work += trial
                if worth - mu * power - surplus[k] > best:
                    taker, taken, price_taken = k, worth - mu * power, price
                    best = taken - float(surplus[k])
        if taker != holder:
            if holder >= 0:
                prices[holder], surplus[holder] = price_left, left
            owner[n], gain[n], prices[taker], surplus[taker] = taker, sinr[taker, n], price_taken, taken
            moves += 1
        if taker >= 0:
            held[n, _WIDTH], held[n, _LOG], held[n, _FLOOR] = width[n], math.log(gain[n]), 1 / gain[n]
            after[n], after[count + taker] = after[count + taker], n
        work += trial
        if work > _MOST_TRIAL_WORK:
            break
    return moves
