"""The best powers for fixed owners under concave envelopes, and the subcarriers that should change owner.

Each user's subcarriers form a linked list, so that one can be moved without copying the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from slotwise.allocation.optimum.envelope import Hull, buy
from slotwise.numeric import Floats, Owners, Record, Records, compiled, inner, record_type

_LINK = record_type([("next", np.int64), ("width", float), ("log_gain", float), ("inverse_gain", float)])
# `next` is the first of a user's subcarriers, and a `next` of −1 ends a list.
_HOLDER = record_type([("next", np.int64), ("surplus", float), ("bid", float)])
_MOST_TRIAL_WORK = 3e7


class _Lists(NamedTuple):
    links: Records
    holders: Records


@np.errstate(all="ignore")  # Without the JIT, NumPy would warn of the infinities that the searches rely on.
def settle(hull: Hull, gain: Floats, width: Floats, owner: Owners, prices: Floats) -> Floats:
    """The power densities that maximise the sum of the envelopes, given each subcarrier's owner and `gain`.

    `prices` holds each user's price and then the price of power. They come in as a guess and go out solved.
    If the users' lowest rates cannot all be met, every density is scaled down to the budget.
    """
    lists, density = _linked_lists(gain, width, owner, len(hull.tails)), np.zeros(len(owner))
    _settle(hull, lists, width, owner, prices, density)
    return density


@np.errstate(all="ignore")
def trade(hull: Hull, sinr: Floats, gain: Floats, width: Floats, owner: Owners, prices: Floats) -> int:
    """Move each subcarrier to a user that gains more by it than its owner loses, at the present power price.

    It updates `gain`, `owner` and `prices`, and returns the number of moves.
    """
    return _trade(hull, _linked_lists(gain, width, owner, len(sinr)), sinr, gain, owner, prices)


def _linked_lists(gain: Floats, width: Floats, owner: Owners, users: int) -> _Lists:
    lists = _Lists(np.empty(len(owner), _LINK), np.empty(users, _HOLDER))
    _link_all(gain, width, owner, *lists)
    return lists


@compiled
def _link_all(gain: Floats, width: Floats, owner: Owners, links: Records, holders: Records) -> None:
    """Put each subcarrier on its owner's list. One that is too faint to use loses its owner."""
    for k in range(len(holders)):
        holders[k].next = -1
    for n in range(len(owner)):
        links[n].width = width[n]
        if owner[n] >= 0 and gain[n] > 1e-150:
            holder = holders[owner[n]]
            _set_link(links[n], holder.next, gain[n])
            holder.next = n
        else:
            owner[n] = -1


@inner
def _set_link(link: Record, following: int, gain: float) -> None:
    link.next, link.log_gain, link.inverse_gain = following, math.log(gain), 1 / gain


@inner
def _clear_user(
    corners: Records, user: int, tail: Record, links: Records, first: int, power_price: float, price: float
) -> tuple[float, float, float, float]:
    """Find the price at which the subcarriers listed from `first` carry just the rate that the user wants.

    It starts from `price`. It also returns the user's worth, its power, and −d power / d ln `power_price`.
    """
    if tail.top_rate == 0:
        return 0.0, 0.0, 0.0, 0.0
    low, high, price = 0.0, np.inf, max(price, 1e-200)
    worth = power = power_slope = 0.0
    for _ in range(65 + 3 * corners.shape[1]):
        log_level, n = np.log(price / power_price), first
        rate = wet = floors = 0.0  # A subcarrier is wet if it lies under the water level, and so gets power.
        dry_nats, dry_width = -np.inf, 0.0  # These are of the dry subcarrier that is nearest to the level.
        while n >= 0:
            link = links[n]
            nats = log_level + link.log_gain
            if nats > 0:
                rate += link.width * nats
                wet += link.width
                floors += link.width * link.inverse_gain
            elif nats > dry_nats:
                dry_nats, dry_width = nats, link.width
            n = link.next
        wanted, worth, demand_slope, floor, ceiling = buy(corners, user, tail, price, rate)
        power = max(wet * price / power_price - floors, 0.0)
        response = 1.0 if floor == ceiling else demand_slope / (wet + demand_slope) if demand_slope else 0.0
        power_slope = wet * price / power_price * response
        if abs(wanted - rate) <= 1e-11 * wanted + 1e-13 * wet:
            break
        if wanted > rate:
            low = price
        else:
            high = price
        if first < 0:
            worth = 0.0
            if demand_slope == 0 and ceiling >= 1e200:
                break
            move = 1.0
        elif wet == 0:
            move = min(wanted / (dry_width + demand_slope) - dry_nats, 1e-12 - dry_nats + wanted / dry_width)
        else:
            move = (wanted - rate) / (wet + demand_slope)
        moved = min(max(price * math.exp(min(max(move, -30.0), 30.0)), floor), ceiling)
        if not low < moved < high:
            moved = math.sqrt(low) * math.sqrt(high)
        if not low < moved < high:
            break
        price = moved
    return price, worth, power, power_slope


@compiled
def _settle(hull: Hull, lists: _Lists, width: Floats, owner: Owners, prices: Floats, density: Floats) -> None:
    """Newton's method on the logarithm of the power price, inside a bracket, until the budget is spent."""
    (corners, tails), (links, holders), users, count = hull, lists, len(prices) - 1, len(owner)
    budget = 0.0
    for n in range(count):
        budget += width[n]
    low, high, longest, mu = 0.0, np.inf, 1.0, prices[users]
    for _ in range(70):
        worth = power = slope = 0.0
        for k in range(users):
            prices[k], own_worth, own_power, own_slope = _clear_user(
                corners, k, tails[k], links, holders[k].next, mu, prices[k]
            )
            worth, power, slope = worth + own_worth, power + own_power, slope + own_slope
        prices[users] = mu
        error = np.log(power / budget) + 2e-8
        if abs(error) < 1e-8 or (error < 0 and mu * budget < 1e-10 * worth):
            break
        if error > 0 and mu * budget > 1e6 * worth > 0:
            break
        if error > 0:
            low = mu
        else:
            high = mu
        move = error * power / slope if error > -0.5 else (power - budget) / slope
        if not abs(move) < longest:
            move, longest = math.copysign(longest, error), 2 * longest
        mu *= np.exp(move)
        if not low < mu < high:
            mu = math.sqrt(low) * math.sqrt(high)
        if not max(low, 1e-200) < mu < min(high, 1e200):
            break
    spent = 0.0
    for n in range(count):
        if owner[n] >= 0:
            link = links[n]
            nats = np.log(prices[owner[n]] / prices[users]) + link.log_gain
            if nats > 0:  # The rate is raised slightly, so that one that is meant to reach a step does.
                density[n] = math.expm1(min(nats * (1 + 1e-10) + 3e-13, 300.0)) * link.inverse_gain
                spent += link.width * density[n]
    if spent > budget * (1 - 1e-6):
        for n in range(count):
            density[n] *= budget / spent * (1 - 1e-12)


@compiled
def _trade(hull: Hull, lists: _Lists, sinr: Floats, gain: Floats, owner: Owners, prices: Floats) -> int:
    """Bids overstate a taker's gain and understate an owner's loss, so they rule out most moves cheaply."""
    (corners, tails), (links, holders), (users, count) = hull, lists, sinr.shape
    mu, total = float(prices[users]), 0.0
    for k in range(users):
        holder = holders[k]
        prices[k], worth, power, _ = _clear_user(corners, k, tails[k], links, holder.next, mu, prices[k])
        holder.surplus, total = worth - mu * power, total + worth
    moves, work, trial_work = 0, 0.0, 60 + 5 * count / users
    for n in range(count):
        giver, link, unit, best = int(owner[n] + 0), links[n], links[n].width, 0.0
        level = prices[giver] * sinr[giver, n] / mu if giver >= 0 else 0.0
        loss = unit * prices[giver] * (math.log(level) - 1 + 1 / level) if level > 1 else 0.0
        for k in range(users):
            holder, price = holders[k], prices[k]
            level, holder.bid = price * sinr[k, n] / mu, 0.0
            if level > 1 and k != giver:
                # ln x − 1 + 1 / x is below (x − 1)² / (x √x + x), which saves taking most logarithms.
                most = unit * price * (level - 1) * (1 - 1 / level) / (math.sqrt(level) + 1)
                if most > loss:
                    holder.bid = unit * price * (math.log(level) - 1 + 1 / level)
                    best = max(best, holder.bid)
        if best <= loss + 1e-9 * total:
            continue
        giver_price = giver_surplus = 0.0
        if giver >= 0:
            holder = holders[giver]
            if holder.next == n:
                holder.next = link.next
            else:
                before = links[holder.next]
                while before.next != n:
                    before = links[before.next]
                before.next = link.next
            giver_price, worth, power, _ = _clear_user(
                corners, giver, tails[giver], links, holder.next, mu, prices[giver]
            )
            giver_surplus = worth - mu * power
            loss = holder.surplus - giver_surplus
        taker, taker_price, taker_surplus, best = giver, 0.0, 0.0, loss + 1e-9 * total
        for k in range(users):
            holder = holders[k]
            if holder.bid > max(best, 0.0) and sinr[k, n] > 1e-150:
                _set_link(link, holder.next, sinr[k, n])
                price, worth, power, _ = _clear_user(corners, k, tails[k], links, n, mu, prices[k])
                work += trial_work
                if worth - mu * power - holder.surplus > best:
                    taker, taker_price, taker_surplus = k, price, worth - mu * power
                    best = taker_surplus - holder.surplus
        if taker != giver:
            if giver >= 0:
                prices[giver], holders[giver].surplus = giver_price, giver_surplus
            owner[n], gain[n] = taker, sinr[taker, n]
            prices[taker], holders[taker].surplus = taker_price, taker_surplus
            moves += 1
        if taker >= 0:
            holder = holders[taker]
            _set_link(link, holder.next, gain[n])
            holder.next = n
        work += trial_work
        if work > _MOST_TRIAL_WORK:
            break
    return moves
