"""How many subchannels each user of a cell gets. Everyone gets at least one, and all are given out.

Each rule starts from counts that are no less than the best ones, and then takes back one subchannel at a
time from the user that loses least by it.
"""

import heapq
import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from slotwise.network.convolution import ExactGenie
from slotwise.network.fading import rate_moments
from slotwise.network.genie import Genie
from slotwise.network.model import Indices, Links, Network, check_room, quantities
from slotwise.numeric import Floats

_LEAST_SPREAD = 1e-9
_LEVEL_UNIT = 1e-100
_BISECTIONS = 40
_MOST_LEAPS, _SHORT_WALK = 8, 16
_USUAL_SLOPE = 4.0  # The slope of the score that is assumed for a user with only one subchannel.


def practical_subchannels(
    demand_bps: ArrayLike, rate_mean_bps: ArrayLike, rate_std_bps: ArrayLike, subchannels: int
) -> Indices:
    """Minimise the largest (demand − n · mean) / (√n · deviation) over counts n, in O(L log L) (eq. 20).

    The mean and deviation are of the rate on one subchannel. Shapes are (users,).
    """
    users = np.size(demand_bps)
    check_room(users, subchannels, "the cell")
    demand = quantities("demand_bps", demand_bps, users)
    mean = quantities("rate_mean_bps", rate_mean_bps, users)
    deviation = quantities("rate_std_bps", rate_std_bps, users, least=0)
    return _by_moments(demand, mean, deviation, subchannels) if users else np.zeros(0, np.intp)


def _by_moments(demand: Floats, mean: Floats, deviation: Floats, subchannels: int) -> Indices:
    wanted, spread = demand / mean, np.maximum(deviation / mean, _LEAST_SPREAD)
    root = np.sqrt(wanted)

    def relaxed(position: float) -> Floats:
        """The fractional counts at which every shortfall is `_LEVEL_UNIT` × sinh(position), of any sign."""
        half = spread * (abs(math.sinh(position)) * _LEVEL_UNIT / 2)
        total = np.hypot(half, root) + half
        return np.minimum(wanted / total if position > 0 else total, math.sqrt(subchannels + 1)) ** 2

    low, high = -700.0, 700.0
    with np.errstate(over="ignore"):
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if relaxed(middle).sum() >= subchannels else (low, middle)
        counts = np.maximum(np.ceil(relaxed(low)), 1).astype(np.intp)

    def shortfall(users: Indices | int, count: Indices | int) -> Floats:
        return np.asarray((wanted[users] - count) / (count**0.5 * spread[users]))

    return _take_back(
        counts, subchannels, shortfall(np.arange(len(counts)), np.maximum(counts - 1, 1)), shortfall
    )


def practical_counts(network: Network, links: Links) -> Indices:
    """`practical_subchannels` in each cell, from the moments that its users would measure."""
    mean, deviation = rate_moments(links)
    counts = np.zeros(network.users, np.intp)
    for users in network.members:
        counts[users] = _by_moments(links.need[users], mean[users], deviation[users], network.subchannels)
    return counts


def proportional_counts(network: Network, weights: Floats) -> Indices:
    """In proportion to `weights` in each cell. The largest fractions are rounded up."""
    counts = np.zeros(network.users, np.intp)
    for users in network.members:
        quota = weights[users] / weights[users].sum() * network.subchannels
        ceiling = np.floor(quota).astype(np.intp) + 1
        counts[users] = _take_back(ceiling, network.subchannels, quota - ceiling + 1, partial(_owed, quota))
    return counts


def _owed(quota: Floats, user: int, count: int) -> float:
    return float(quota[user] - count)


def genie_subchannels(network: Network, cell_power_w: ArrayLike, genie: Genie | None = None) -> Indices:
    """The counts that minimise each cell's worst outage at these powers (eq. 9)."""
    links = network.links(network.checked_powers(cell_power_w))
    if not network.users:
        return np.zeros(0, np.intp)
    return best_counts(network, links, practical_counts(network, links), genie or ExactGenie())[0]


def best_counts(network: Network, links: Links, start: Indices, genie: Genie) -> tuple[Indices, Floats]:
    """The Genie-aided subchannel allocation from any feasible `start`, and the scores it leads to."""
    counts, scores, with_one_fewer = _near_best(network, links, start, genie)

    # Any other allocation takes a subchannel from someone, so none does better than this level. The paper
    # starts from the cell's least outage, which is lower and leaves more to take back.
    level, most = np.empty(network.users), np.empty(network.users, np.intp)
    for users in network.members:
        level[users], most[users] = with_one_fewer[users].min(), network.subchannels - len(users) + 1
    known = {(user, count): value for user, (count, value) in enumerate(zip(counts, scores, strict=True))}
    known |= {(user, count - 1): with_one_fewer[user] for user, count in enumerate(counts)}
    while len(short := np.flatnonzero((scores > level) & (counts < most))):
        counts[short] += 1
        with_one_fewer[short], scores[short] = scores[short], genie(links[short], counts[short])
        known |= {(user, counts[user]): scores[user] for user in short.tolist()}

    def score(users: Indices, member: int, count: int) -> float:
        if (users[member], count) not in known:
            known[users[member], count] = genie(links[users[member : member + 1]], np.array([count]))[0]
        return float(known[users[member], count])

    for users in network.members:
        cost = partial(score, users)
        counts[users] = _take_back(counts[users], network.subchannels, with_one_fewer[users], cost)
    return counts, np.array([known[held] for held in enumerate(counts)])


def _near_best(
    network: Network, links: Links, start: Indices, genie: Genie
) -> tuple[Indices, Floats, Floats]:
    """Feasible counts a few subchannels from the best, their scores, and the scores with one fewer.

    Deep in the tail a start from the moments can be hundreds away, too far to walk one at a time.
    """
    counts = start.copy()
    for leaps_left in reversed(range(_MOST_LEAPS + 1)):
        spare, with_one_fewer = np.flatnonzero(counts > 1), np.full(network.users, np.inf)
        both = genie(links[np.append(np.arange(network.users), spare)], np.append(counts, counts[spare] - 1))
        scores, with_one_fewer[spare] = both[: network.users], both[network.users :]
        if not leaps_left or counts.max() <= _SHORT_WALK:
            break
        leap = _leap(network, counts, scores, with_one_fewer)
        if np.abs(leap - counts).max() <= 4:
            break
        counts = proportional_counts(network, leap)
    return counts, scores, with_one_fewer


def _leap(network: Network, counts: Indices, scores: Floats, with_one_fewer: Floats) -> Floats:
    """The fractional counts, within a factor of 4, that equalise a cell's scores if linear in √count."""
    root, cell = np.sqrt(counts), network.cell
    slope = np.where(counts > 1, (with_one_fewer - scores) / (root - np.sqrt(counts - 1)), _USUAL_SLOPE)
    slope, least = np.maximum(slope, 1e-3), np.maximum(root / 2, 1)
    level, width = np.full(network.cells, scores.min()), float(np.ptp(scores))
    for _ in range(_BISECTIONS // 2):
        width /= 2
        leap = np.clip(root + (scores - level[cell] - width) / slope, least, 2 * root) ** 2
        level += width * (np.bincount(cell, leap, network.cells) > network.subchannels)
    return np.asarray(leap)


def _take_back(
    counts: Indices, subchannels: int, with_one_fewer: Floats, cost: Callable[[int, int], float | Floats]
) -> Indices:
    """Take one at a time from the user whose `cost(user, count)` is then least, until `subchannels` are left."""
    left = counts.tolist()
    queue = [(value, user) for user, value in enumerate(with_one_fewer.tolist()) if left[user] > 1]
    heapq.heapify(queue)
    for still_over in reversed(range(sum(left) - subchannels)):
        _, user = heapq.heappop(queue)
        left[user] -= 1
        if still_over and left[user] > 1:
            heapq.heappush(queue, (float(cost(user, left[user] - 1)), user))
    return np.array(left, np.intp)
