"""Given owners: the best powers for concave envelopes, and the subcarriers worth handing to someone else."""

import math

import numpy as np

from slotwise.allocation.optimum.envelope import Hull, buy
from slotwise.numeric import Floats, Owners, Records, compiled

_LINK = np.dtype([("after", np.int64), ("width", float), ("log", float), ("floor", float)])
_MOST_TRIAL_WORK = 3e7


@compiled
def _chains(gain: Floats, width: Floats, owner: Owners, users: int) -> Records:
    """A link for each subcarrier, and then one that heads each user's chain of them. An `after` of −1 ends it."""
    count = len(owner)
    links = np.empty(count + users, _LINK)
    for k in range(users):
        links[count + k]["after"] = -1
    for n in range(count):
        if owner[n] >= 0 and gain[n] > 1e-150:
            _put_before(links, n, count + owner[n], width[n], gain[n])
            links[count + owner[n]]["after"] = n
        else:
            owner[n] = -1
    return links


@compiled
def _put_before(links: Records, n: int, head: int, width: float, gain: float) -> None:
    """Make subcarrier `n` lead into the chain after `head`."""
    link = links[n]
    link["after"], link["width"], link["log"], link["floor"] = (
        links[head]["after"],
        width,
        math.log(gain),
        1 / gain,
    )


@compiled
def _respond(
    hull: Hull, k: int, links: Records, first: int, mu: float, price: float
) -> tuple[float, float, float, float]:
    """The price at which the chain from `first` carries what the user wants, with power costing `mu`.

    Also returns the user's worth, its power, and −d power / d ln `mu`.
    """
    corners, tail = hull.corners[k], hull.tails[k]
    if tail["top"] == 0:
        return 0.0, 0.0, 0.0, 0.0
    low, high, price = 0.0, np.inf, max(price, 1e-200)
    worth = power = yielded = 0.0
    for _ in range(65 + 3 * len(corners)):
        lift, n = math.log(price / mu), first
        rate = wet = floors = 0.0
        top, top_width = -np.inf, 0.0
        while n >= 0:
            nats = lift + links[n]["log"]
            if nats > 0:
                rate += links[n]["width"] * nats
                wet += links[n]["width"]
                floors += links[n]["width"] * links[n]["floor"]
            elif nats > top:
                top, top_width = nats, links[n]["width"]
            n = links[n]["after"]
        wanted, worth, give, floor, ceiling = buy(corners, tail, price, rate)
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
def settle(hull: Hull, gain: Floats, width: Floats, owner: Owners, prices: Floats, density: Floats) -> None:
    """Maximise the sum of the envelopes over `density`, given each subcarrier's owner and its `gain`.

    `prices`, the users' and then power's, come in as a guess and go out solved. Where the lowest rates
    cannot all be met, every density is scaled down to the budget.
    """
    users, count = len(hull.tails), len(owner)
    links = _chains(gain, width, owner, users)
    budget = 0.0
    for n in range(count):
        budget += width[n]
    low, high, reach, mu = 0.0, np.inf, 1.0, prices[users]
    for _ in range(70):
        worth = power = slope = 0.0
        for k in range(users):
            prices[k], gained, drawn, yielded = _respond(
                hull, k, links, links[count + k]["after"], mu, prices[k]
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
            nats = math.log(prices[owner[n]] / prices[users]) + links[n]["log"]
            if nats > 0:  # A hair over, so that a rate meant to reach a step does.
                density[n] = math.expm1(min(nats * (1 + 1e-10) + 3e-13, 300.0)) * links[n]["floor"]
                spent += width[n] * density[n]
    if spent > budget * (1 - 1e-6):
        for n in range(count):
            density[n] *= budget / spent * (1 - 1e-12)


@compiled
def trade(hull: Hull, sinr: Floats, gain: Floats, width: Floats, owner: Owners, prices: Floats) -> int:
    """Move each subcarrier to whoever gains more by it than its owner loses, at the present price of power.

    A bid is at least what the bidder would gain and at most what an owner would lose, so few moves need
    working out. Returns the number made.
    """
    users, count = sinr.shape
    links = _chains(gain, width, owner, users)
    mu, surplus, bids = float(prices[users]), np.empty(users), np.empty(users)
    total = 0.0
    for k in range(users):
        prices[k], worth, power, _ = _respond(hull, k, links, links[count + k]["after"], mu, prices[k])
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
            while links[link]["after"] != n:
                link = links[link]["after"]
            links[link]["after"] = links[n]["after"]
            price_left, worth, power, _ = _respond(
                hull, holder, links, links[count + holder]["after"], mu, prices[holder]
            )
            left = worth - mu * power
            loss = float(surplus[holder]) - left
        taker, taken, price_taken, best = holder, 0.0, 0.0, loss + 1e-9 * total
        for k in range(users):
            if bids[k] > max(best, 0.0) and sinr[k, n] > 1e-150:
                _put_before(links, n, count + k, width[n], sinr[k, n])
                price, worth, power, _ = _respond(hull, k, links, n, mu, prices[k])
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
            _put_before(links, n, count + taker, width[n], gain[n])
            links[count + taker]["after"] = n
        work += trial
        if work > _MOST_TRIAL_WORK:
            break
    return moves
