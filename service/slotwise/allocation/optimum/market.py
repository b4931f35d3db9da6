"""The rates that the band supplies at given prices, with the contest for each subcarrier smoothed.

The exact dual takes the highest bid on each subcarrier. The smoothed dual takes the p-norm of the bids,
which is convex too, needs no scale, and shares a subcarrier among bidders that nearly tie.
"""

import math
from typing import NamedTuple

import numpy as np

from slotwise.numeric import Floats, Owners, Records, compiled, inner, record_type

_HEADROOM = 1.25  # The factor by which a water level may rise before the candidates are listed again.
_LOG_ERROR = 1e-13  # This is added to each rate, so that rounding cannot make a bid too low.

_BIDDER = record_type(
    [
        ("price", float),
        ("log_level", float),  # The logarithm of the water level, which is the price over the power price.
        ("listed_level", float),  # The list of candidates is complete while the level stays under this.
        ("rate", float),  # The rate that the band supplies to the user.
        ("level_curvature", float),  # The dual's second derivative by `log_level`, apart from contests.
        ("bid", float),  # The user's bid for the run that is being priced.
        ("nats", float),  # The rate that it would have on that run.
        ("owed_width", float),  # While rounding: the user's shares so far, less the subcarriers it has got.
    ]
)
# Neighbouring subcarriers with the same SINRs form a run, which is priced once.
# Its `stiffness` is p − 1 times the norm of its bids, and scales the curvature of its contest.
_FIRSTS = [("first_subcarrier", np.int64), ("first_candidate", np.int64), ("first_contender", np.int64)]
_RUN = record_type([*_FIRSTS, ("width", float), ("stiffness", float)])
# A candidate is a user that could bid for a run. At equal power, `log_sinr` holds its rate there.
_CANDIDATE = record_type([("log_sinr", float), ("inverse_sinr", float), ("user", np.int32)], align=False)
# A contender is a candidate that wins a share. Its `sensitivity` is that share times d ln bid / d ln price.
_CONTENDER = record_type([("share", float), ("sensitivity", float), ("user", np.int32)], align=False)


class Market(NamedTuple):
    """The working arrays of one relaxation."""

    bidders: Records
    """There is one for each user, and then one that holds the price of power."""
    runs: Records
    """There is one for each run, and then one that marks where the last run's entries end."""
    candidates: Records
    contenders: Records


def open_market(prices: Floats, subcarriers: int) -> Market:
    """`prices` holds each user's price, and then the price of power."""
    bidders, entries = np.zeros(len(prices), _BIDDER), (len(prices) - 1) * subcarriers
    bidders["price"] = prices
    runs = np.zeros(subcarriers + 1, _RUN)
    return Market(bidders, runs, np.empty(entries, _CANDIDATE), np.empty(entries, _CONTENDER))


@inner
def list_candidates(sinr: Floats, width: Floats, equal_power: bool, market: Market) -> int:
    """Group the subcarriers into runs, list who could bid for each, and return the number of runs.

    At equal power, `sinr` holds each subcarrier's rate instead.
    """
    (users, count), (bidders, runs, candidates, _) = sinr.shape, market
    for k in range(users):
        bidder = bidders[k]
        level = bidder.price / bidders[-1].price
        # A user that seems to bid on most of the band is listed everywhere, whatever its level becomes.
        everywhere = equal_power or level * min(sinr[k, 0], sinr[k, count // 2]) > 1
        bidder.listed_level = 1e300 if everywhere and level > 0 else level * _HEADROOM
    run_count = entries = 0
    for n in range(count):
        k = 0
        while n > 0 and k < users and sinr[k, n] == sinr[k, n - 1]:
            k += 1
        if k == users:
            runs[run_count - 1].width += width[n]
            continue
        run = runs[run_count]
        run.first_subcarrier, run.first_candidate, run.width = n, entries, width[n]
        for k in range(users):
            gain = sinr[k, n]
            if gain * bidders[k].listed_level > 1:
                candidate = candidates[entries]
                candidate.user, candidate.inverse_sinr = k, 1 / gain
                candidate.log_sinr = gain if equal_power else math.log(gain) + _LOG_ERROR
                entries += 1
        # A run with no candidate is dropped, unless the next subcarrier may be about to join it.
        if run.first_candidate < entries or n + 1 == count or sinr[0, n] == sinr[0, n + 1]:
            run_count += 1
    runs[run_count].first_candidate = entries
    return run_count


@inner
def supply(market: Market, run_count: int, equal_power: bool, doublings: int) -> tuple[float, float]:
    """Return the sum of the highest bids, and the sum of the bids' norms for p = 2^`doublings`.

    It also writes the contenders, each run's `stiffness`, and each user's `rate` and `level_curvature`.
    """
    bidders, runs, candidates, contenders = market
    users = len(bidders) - 1
    power_price, order = bidders[users].price, 1.0 * (1 << doublings)
    for k in range(users):
        bidder = bidders[k]
        bidder.rate = bidder.level_curvature = 0.0
        bidder.log_level = 0.0 if equal_power else np.log(bidder.price / power_price)
    near = math.exp(-14 / order)  # A bid below this part of the highest would win a share under 1e-6.
    highest = smooth = 0.0
    count = 0
    for j in range(run_count):
        run, end, best = runs[j], runs[j + 1].first_candidate, 0.0
        run.first_contender = count
        for i in range(run.first_candidate, end):
            candidate = candidates[i]
            bidder = bidders[candidate.user]
            r = bidder.log_level + candidate.log_sinr
            if equal_power:
                bid = bidder.price * r
            elif r > 1e-2:
                bid = bidder.price * (r - 1) + power_price * candidate.inverse_sinr
            else:  # The terms above would cancel, so their series is used.
                bid = bidder.price * r * r * (0.5 - r * (1 / 6 - r / 24)) if r > 0 else 0.0
            bidder.bid, bidder.nats, best = bid, r, max(best, bid)
        if best == 0:
            continue
        total = 0.0
        for i in range(run.first_candidate, end):
            k = candidates[i].user
            bidder = bidders[k]
            if bidder.bid > near * best:
                contender, part = contenders[count], bidder.bid / best
                for _ in range(doublings):
                    part *= part
                contender.user, contender.share = k, part
                contender.sensitivity = bidder.price * bidder.nats / bidder.bid
                total += part
                count += 1
        norm = run.width * best * (total ** (1 / order) if total > 1 else 1.0)
        highest, smooth, run.stiffness = highest + run.width * best, smooth + norm, norm * (order - 1)
        for i in range(run.first_contender, count):
            contender = contenders[i]
            bidder = bidders[contender.user]
            contender.share /= total
            contender.sensitivity *= contender.share
            bidder.rate += norm * contender.sensitivity / bidder.price
            if not equal_power:
                bidder.level_curvature += norm * contender.share * bidder.price / bidder.bid
    runs[run_count].first_contender = count
    return highest, smooth


@compiled
def round_shares(market: Market, run_count: int, width: Floats, owner: Owners) -> tuple[int, int, float]:
    """Give each subcarrier to the contender that is owed the most so far. `owner` must come in as −1.

    Returns the user and the subcarrier whose sharing adds most to the dual, and how much it adds.
    """
    bidders, runs, candidates, contenders = market
    users = len(bidders) - 1
    shared_user, shared_subcarrier, most = 0, 0, 0.0
    for j in range(run_count):
        run, following = runs[j], runs[j + 1]
        n, left, begin, end = run.first_subcarrier, run.width, run.first_contender, following.first_contender
        nearest, height = -1, 0.0
        if begin == end:  # A run that nobody bids for goes to the user that is closest to bidding.
            for i in range(run.first_candidate, following.first_candidate):
                candidate = candidates[i]
                level = bidders[candidate.user].price / candidate.inverse_sinr
                if level > height:
                    nearest, height = candidate.user, level
        while left > 0.5:
            chosen, unit = nearest, width[n]
            for i in range(begin, end):
                contender = contenders[i]
                bidder, share = bidders[contender.user], contender.share
                bidder.owed_width += share * unit
                if share * users > 0.01 and (chosen < 0 or bidder.owed_width > bidders[chosen].owed_width):
                    chosen = contender.user
                stake = share * (1 - share) * run.stiffness * unit / run.width
                if stake > most:
                    shared_user, shared_subcarrier, most = contender.user, n, stake
            if begin < end:
                bidders[chosen].owed_width -= unit
            owner[n] = chosen
            left -= unit
            n += 1
    return shared_user, shared_subcarrier, most
