"""What the band supplies at given prices, with the contest for each subcarrier smoothed.

The dual takes the highest bid on a subcarrier. Here it takes the bids' p-norm, which is convex too, needs no
scale, and shares a subcarrier among bidders that nearly tie. `prices` holds the users' and then power's.
"""

import math
from typing import NamedTuple

import numpy as np

from slotwise.numeric import Floats, Ints, Owners, compiled

_HEADROOM = 1.25  # How far a water level may rise before the shortlist is drawn up again.
_LOG_ERROR = 1e-13  # Added to each rate, so that rounding cannot make a bid too low.


class Shortlist(NamedTuple):
    """The users that could want each run of identical subcarriers, while levels stay under `ceiling`."""

    ceiling: Floats
    first: Ints
    """A run each, and one more: its first subcarrier."""
    width: Floats
    start: Ints
    """A run each, and one more: its first entry in the arrays below."""
    user: Owners
    log: Floats
    inverse: Floats


class Contests(NamedTuple):
    """The bidders that share each run, laid out like the shortlist."""

    start: Ints
    stiffness: Floats
    user: Owners
    share: Floats
    pull: Floats
    """The share times d ln bid / d ln price."""


@compiled
def shortlist(sinr: Floats, width: Floats, prices: Floats, even: bool) -> Shortlist:
    """With `even` power, `sinr` holds each subcarrier's rate instead."""
    users, count = sinr.shape
    ceiling = np.empty(users)
    for k in range(users):
        level = prices[k] / prices[users]
        drowned = even or level * min(sinr[k, 0], sinr[k, count // 2]) > 1
        ceiling[k] = 1e300 if drowned and level > 0 else level * _HEADROOM
    first, start, widths = np.empty(count + 1, np.int64), np.empty(count + 1, np.int64), np.empty(count)
    user, log, inverse = np.empty(sinr.size, np.int32), np.empty(sinr.size), np.empty(sinr.size)
    runs = entries = 0
    for n in range(count):
        k = 0
        while n > 0 and k < users and sinr[k, n] == sinr[k, n - 1]:
            k += 1
        if k == users:
            widths[runs - 1] += width[n]
            continue
        first[runs], start[runs], widths[runs] = n, entries, width[n]
        for k in range(users):
            if sinr[k, n] * ceiling[k] > 1:
                user[entries], inverse[entries] = k, 1 / sinr[k, n]
                log[entries] = sinr[k, n] if even else math.log(sinr[k, n]) + _LOG_ERROR
                entries += 1
        runs += start[runs] < entries or n + 1 == count or sinr[0, n] == sinr[0, n + 1]
    first[runs], start[runs] = count, entries
    return Shortlist(ceiling, first, widths[:runs], start, user, log, inverse)


@compiled
def supply(
    listed: Shortlist,
    prices: Floats,
    even: bool,
    doublings: int,
    contests: Contests,
    rate: Floats,
    bend: Floats,
) -> tuple[float, float]:
    """The sum of the highest bids, and of the bids' norms for p = 2^`doublings`.

    Writes the contests, each user's `rate`, and in `bend` the part of the second derivative by the logarithm
    of its water level that does not come from contests.
    """
    _, _, width, start, user, log, inverse = listed
    begin, stiffness, rival, share, pull = contests
    users = len(rate)
    mu, order = prices[users], float(1 << doublings)
    lift, bids, nats = np.empty(users), np.empty(users), np.empty(users)
    for k in range(users):
        rate[k] = bend[k] = 0.0
        lift[k] = 0.0 if even else math.log(prices[k] / mu)
    near = math.exp(-14 / order)  # A bid below this part of the highest has a share under 1e-6.
    highest = smooth = 0.0
    count = 0
    for run in range(len(width)):
        begin[run], best, offset = count, 0.0, start[run]
        for i in range(start[run + 1] - offset):
            k = user[offset + i]
            r = lift[k] + log[offset + i]
            if even:
                bid = prices[k] * r
            elif r > 1e-2:
                bid = prices[k] * (r - 1) + mu * inverse[offset + i]
            else:
                bid = prices[k] * r * r * (0.5 - r * (1 / 6 - r / 24)) if r > 0 else 0.0
            bids[i], nats[i], best = bid, r, max(best, bid)
        if best == 0:
            continue
        total = 0.0
        for i in range(start[run + 1] - offset):
            if bids[i] > near * best:
                k, part = user[offset + i], bids[i] / best
                for _ in range(doublings):
                    part *= part
                rival[count], share[count], pull[count] = k, part, prices[k] * nats[i] / bids[i]
                bids[count - begin[run]] = bids[i]
                total += part
                count += 1
        norm = width[run] * best * (total ** (1 / order) if total > 1 else 1.0)
        highest, smooth, stiffness[run] = highest + width[run] * best, smooth + norm, norm * (order - 1)
        for i in range(begin[run], count):
            k = rival[i]
            share[i] /= total
            pull[i] *= share[i]
            rate[k] += norm * pull[i] / prices[k]
            if not even:
                bend[k] += norm * share[i] * prices[k] / bids[i - begin[run]]
    begin[len(width)] = count
    return highest, smooth


@compiled
def round_shares(
    listed: Shortlist, contests: Contests, width: Floats, prices: Floats, owner: Owners
) -> Floats:
    """Give each subcarrier to the bidder that is owed most of one so far.

    Returns the user and the subcarrier whose sharing is worth most, and that worth.
    """
    users = len(prices) - 1
    owed, dispute = np.zeros(users), np.zeros(3)
    for n in range(len(owner)):
        owner[n] = -1
    for run in range(len(listed.width)):
        n, left = listed.first[run], listed.width[run]
        begin, end = contests.start[run], contests.start[run + 1]
        nearest, height = -1, 0.0  # A dry subcarrier goes to whoever is closest to using it.
        for i in range(listed.start[run], listed.start[run + 1] if begin == end else 0):
            if prices[listed.user[i]] / listed.inverse[i] > height:
                nearest, height = listed.user[i], prices[listed.user[i]] / listed.inverse[i]
        while left > 0.5:
            chosen = nearest
            for i in range(begin, end):
                k, share = contests.user[i], contests.share[i]
                owed[k] += share * width[n]
                if share * users > 0.01 and (chosen < 0 or owed[k] > owed[chosen]):
                    chosen = k
                stake = share * (1 - share) * contests.stiffness[run] * width[n] / listed.width[run]
                if stake > dispute[2]:
                    dispute[0], dispute[1], dispute[2] = k, n, stake
            if begin < end:
                owed[chosen] -= width[n]
            owner[n] = chosen
            left -= width[n]
            n += 1
    return dispute
