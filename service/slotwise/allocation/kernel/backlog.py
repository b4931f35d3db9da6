"""The kernel under finite queues, or at equal power, with Shannon rates."""

import math

import numpy as np

from slotwise.allocation.kernel.bids import prepare
from slotwise.allocation.kernel.shannon import solve
from slotwise.allocation.outcome import Band
from slotwise.numeric import Bools, Floats, Owners, Singles, compiled, inner, vectorised


@compiled
def solve_capped(
    band: Band, bps_per_nat: float, bidding: Floats, due: Bools, owner: Owners, density: Floats
) -> float:
    """`shannon.solve` where no user carries more than its backlog, and with density 1 or 0 at equal power.

    A user who wins more than it can fill keeps the subcarriers that others would miss least, and leaves.
    The others then share the subcarriers and the power that are left, until nobody is over its cap. A user
    that is not `due` first lowers its price in `bidding` for a subcarrier that it would fill only in part.
    """
    sinr, width, even = band.sinr, band.width, band.equal_power
    users, count = sinr.shape
    channel = prepare(sinr)
    caps, carried, patient = np.empty(users), np.empty(users), np.empty(users, np.bool_)
    winner, level, nats, free = np.empty(count, np.int32), np.empty(count), np.empty(count), np.empty(count)
    budget = power_price = 0.0
    for n in range(count):
        owner[n], density[n], free[n] = -1, 0.0, band.free[n]
        budget += free[n]
    budget *= 1 - 1e-12
    for user in range(users):
        caps[user] = band.backlog_bps[user] / bps_per_nat if len(band.backlog_bps) else np.inf
        patient[user] = len(due) > 0 and not due[user]
    while True:
        if even:
            _bid_evenly(sinr, bidding, free, winner, level)
        else:
            power_price = solve(channel, bidding, free, budget, power_price, winner, level)
        for user in range(users):
            carried[user] = 0.0
        for n in range(count):
            if winner[n] >= 0:
                nats[n] = width[n] * math.log1p(sinr[winner[n], n] * level[n])
                carried[winner[n]] += nats[n]
        settled = True
        for user in range(users):  # From here `carried` holds the price of each user that is over its cap.
            carried[user] = bidding[user] if carried[user] > caps[user] else 0.0
            if carried[user]:
                settled, bidding[user] = False, 0.0
        if settled:
            for n in range(count):
                if winner[n] >= 0:
                    owner[n], density[n] = winner[n], level[n]
            return power_price
        missed = _rival_worth(channel.log, bidding, width)
        for user in range(users):
            while carried[user] and caps[user] > 0:
                n, wanted = _least_missed(nats, missed, winner, user), caps[user]
                if n < 0:
                    break
                if nats[n] > wanted and patient[user] and _outbid(band, bidding, n, carried[user] * wanted):
                    bidding[user], patient[user] = carried[user] * wanted / nats[n], False
                    break
                if nats[n] > wanted and not even:
                    level[n] = min(level[n], math.expm1(wanted / width[n]) / sinr[user, n])
                owner[n], density[n], winner[n], free[n] = user, level[n], -1, 0.0
                budget -= width[n] * level[n]
                caps[user] -= nats[n]


@vectorised
def _rival_worth(log_sinr: Singles, prices: Floats, width: Floats) -> Floats:
    """Roughly the most that a user still bidding would make of each subcarrier. Never 0."""
    worth = np.full(len(width), 1e-200)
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
            best = max(best, prices[user] * math.log1p(np.float64(band.sinr[user, n])))
    return bool(best * band.width[n] > worth)


@inner
def _least_missed(nats: Floats, missed: Floats, winner: Owners, user: int) -> int:
    best = -1
    for n in range(len(winner)):
        if winner[n] == user and (best < 0 or nats[n] * missed[best] > nats[best] * missed[n]):
            best = n
    return best


@compiled
def _bid_evenly(sinr: Floats, prices: Floats, free: Floats, winner: Owners, density: Floats) -> None:
    for n in range(len(free)):
        winner[n], best = -1, 0.0
        if free[n] > 0:
            for user in range(len(prices)):
                if prices[user] * sinr[user, n] > best:  # ln(1 + g) ≤ g, which spares some logarithms.
                    bid = prices[user] * math.log1p(np.float64(sinr[user, n]))
                    if bid > best:
                        winner[n], best = user, bid
        density[n] = 1 - 1e-12 if winner[n] >= 0 else 0.0
