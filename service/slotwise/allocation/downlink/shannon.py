"""Shannon rates with full buffers: rate prices in, subcarriers and power out.

It works in the carrier's own scale: a density of 1 is the even share of power, so the budget is Σ width, and
a subcarrier carries width · ln(1 + sinr · density) nats.
"""

import math

import numpy as np

from slotwise.allocation.downlink.bids import Prepared, bid_exact, bid_fast
from slotwise.allocation.downlink.water import fill_owned
from slotwise.numeric import Floats, Owners, compiled, copy_into, inner

_TOLERANCE = 2e-5  # Of the dual value: the search stops once it is this close.
_MOST_PASSES = 60
_FAINT_NATS = 0.05  # Below this mean rate on the subcarriers in use, float32 cannot rank the bids.


@compiled
def solve(
    channel: Prepared,
    prices: Floats,
    width: Floats,
    budget: float,
    guess: float,
    owner: Owners,
    density: Floats,
) -> float:
    """Maximise Σ prices · width · ln(1 + sinr · density), one owner a subcarrier, Σ width · density ≤ budget.

    Writes `owner` (−1 where unused) and `density`, and returns the power price. `guess` is a power price to
    start from, or 0. A user with price 0 and a subcarrier with width 0 take no part.
    """
    sinr, count = channel.sinr, len(owner)
    scale = 0.0
    for price in prices:
        scale = max(scale, price)
    scaled, total, bidders = np.empty(len(prices)), 0.0, 0
    for k in range(len(prices)):
        scaled[k] = prices[k] / scale if prices[k] > 1e-100 * scale else 0.0
        total, bidders = total + scaled[k], bidders + (scaled[k] > 0)
    rival = np.empty(count, np.int32)
    tie = 0.0
    if scale > 0 and budget > 0:
        # At high SINR the power price is the owners' mean price, so the bidders' mean is a fair start.
        start = guess / scale if guess > 0 else total / bidders
        tie = _search(channel, scaled, width, budget, start, owner, rival)
    else:
        owner[:] = -1
    if tie > 0:
        _split_tie(sinr, scaled, width, budget, tie, owner, rival, density)
    power_price = fill_owned(sinr, scaled, owner, width, budget, density)
    for n in range(count):
        if density[n] == 0:
            owner[n] = -1
    return power_price * scale


@inner
def _search(
    channel: Prepared, prices: Floats, width: Floats, budget: float, mu: float, owner: Owners, rival: Owners
) -> float:
    """Find the owners at the power price μ that spends the budget.

    For fixed owners the right price is μ′ = Σ w / (budget + Σ 1/g), so this seeks the root of ln μ′ − ln μ
    inside a bracket. Where demand for power jumps across the budget there is no root: it then leaves the
    owners from above the jump in `owner`, those from below in `rival`, and returns the price of the jump.
    Otherwise it returns 0.
    """
    sinr, count = channel.sinr, len(owner)
    bidder, fast_bids, bids = np.empty(count, np.int32), np.empty(count, np.float32), np.empty(count)
    exact = False
    low = low_error = low_dual = low_slope = high = high_error = high_dual = high_slope = 0.0
    for step in range(_MOST_PASSES):
        if exact:
            bid_exact(sinr, prices, mu, bidder, bids)
        else:
            bid_fast(channel, prices, mu, bidder, fast_bids)
        dual, weight, floors = mu * budget, 0.0, 0.0
        for n in range(count):
            user = bidder[n]
            if user >= 0 and width[n] > 0:
                dual += width[n] * (bids[n] if exact else fast_bids[n])
                weight += width[n] * prices[user]
                floors += width[n] / max(sinr[user, n], 1e-150)
        if not exact and (weight == 0 or dual < _FAINT_NATS * weight or not 1e-20 < mu < 1e20):
            exact, low, high = weight > 0 or step > 1, 0.0, 0.0
            if weight > 0:
                continue
        if weight == 0:
            mu = _opening_price(sinr, prices, width, budget)
            if mu == 0:
                owner[:] = -1
                return 0.0
            if low > 0:
                break
            continue
        error = math.log(weight / (budget + floors) / mu)
        if weight * (math.expm1(error) - error) < _TOLERANCE * dual and abs(error) * weight < 0.1 * dual:
            copy_into(bidder, owner)
            return 0.0
        slope = budget + floors - weight / mu
        if error > 0:
            low, low_error, low_dual, low_slope = mu, error, dual, slope
            copy_into(bidder, rival)
        else:
            high, high_error, high_dual, high_slope = mu, error, dual, slope
            copy_into(bidder, owner)
        if low == 0 or high == 0:
            mu *= math.exp(error)
            continue
        # The dual is convex in μ, so its tangents at the bracket's ends meet below its minimum.
        meet = (high_dual - low_dual + low_slope * low - high_slope * high) / (low_slope - high_slope)
        if min(low_dual, high_dual) - (low_dual + low_slope * (meet - low)) < _TOLERANCE * dual:
            return min(max(meet, low), high)
        # A secant step is best on a smooth dual, and the tangents' meeting point at a kink.
        secant = low * math.exp(math.log(high / low) * low_error / (low_error - high_error))
        mu = meet if step > 3 and step % 2 == 0 and low < meet < high else secant
    if low > 0 and high > 0:
        return math.sqrt(low * high)
    copy_into(rival if low > 0 else bidder, owner)
    return 0.0


@inner
def _opening_price(sinr: Floats, prices: Floats, width: Floats, budget: float) -> float:
    """The highest power price at which one user would put the whole budget on one subcarrier."""
    best = 0.0
    for k in range(sinr.shape[0]):
        for n in range(sinr.shape[1]):
            if width[n] > 0 and sinr[k, n] > 1e-150 and prices[k] * sinr[k, n] > best:
                best = max(best, prices[k] / (budget / width[n] + 1 / sinr[k, n]))
    return best * (1 - 1e-9)


@inner
def _split_tie(
    sinr: Floats,
    prices: Floats,
    width: Floats,
    budget: float,
    mu: float,
    owner: Owners,
    rival: Owners,
    density: Floats,
) -> None:
    """Hand subcarriers from `owner` to the hungrier `rival` until the budget is spent at the price `mu`."""
    count = len(owner)
    spent = 0.0
    for n in range(count):
        if owner[n] < 0:
            owner[n] = rival[n]
        spent += width[n] * _appetite(sinr, prices, mu, owner[n], n)
    for n in range(count):
        holder = owner[n]
        if rival[n] != holder and rival[n] >= 0:
            more = _appetite(sinr, prices, mu, rival[n], n) - _appetite(sinr, prices, mu, holder, n)
            spent += width[n] * more
            if spent < budget:
                owner[n] = rival[n]
                continue
            kept = _worth(sinr, prices, owner, width, budget, density)
            owner[n] = rival[n]
            if _worth(sinr, prices, owner, width, budget, density) < kept:
                owner[n] = holder
            return


@inner
def _appetite(sinr: Floats, prices: Floats, mu: float, user: int, n: int) -> float:
    return max(float(prices[user] / mu - 1 / sinr[user, n]), 0.0) if user >= 0 else 0.0


@inner
def _worth(
    sinr: Floats, prices: Floats, owner: Owners, width: Floats, budget: float, density: Floats
) -> float:
    fill_owned(sinr, prices, owner, width, budget, density)
    total = 0.0
    for n in range(len(owner)):
        if density[n] > 0:
            total += width[n] * prices[owner[n]] * math.log1p(sinr[owner[n], n] * density[n])
    return total
