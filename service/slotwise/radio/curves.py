"""Users' utility curves as arrays, and their values, for compiled code."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from slotwise.numeric import Floats, Ints, compiled, inlined

if TYPE_CHECKING:
    from slotwise.radio.utility import User

SIGMOID, LOG, STEP, POINTS = range(4)
KINDS = {"sigmoid": SIGMOID, "log": LOG, "step": STEP}
SIGMOID_KNEE = 0.8
SIGMOID_CURVATURE = 0.4 ** (1 / 3) / SIGMOID_KNEE**2


class Curves(NamedTuple):
    """Users as arrays, a row each, which compiled code takes whole."""

    kind: Ints
    demand_bps: Floats
    """0 for a user with no demand."""
    weight: Floats
    points: Floats
    """Shape (users, most points, 2). Short lists repeat their last point."""

    @classmethod
    def of(cls, users: Sequence["User"]) -> "Curves":
        most = max((len(user.utility) for user in users if not isinstance(user.utility, str)), default=0)
        count = len(users)
        curves = cls(np.empty(count, np.int64), np.empty(count), np.empty(count), np.zeros((count, most, 2)))
        for row, user in enumerate(users):
            curves.weight[row] = user.weight
            if isinstance(user.utility, str):
                curves.kind[row] = KINDS[user.utility]
                curves.demand_bps[row] = user.demand_bps or 0.0
            else:
                tangent_bps, _ = max(user.utility[1:], key=lambda point: point[1] / point[0])
                curves.kind[row] = POINTS
                curves.demand_bps[row] = user.demand_bps or tangent_bps
                curves.points[row] = user.utility + user.utility[-1:] * (most - len(user.utility))
        return curves

    def take(self, rows: Ints) -> "Curves":
        return Curves(self.kind[rows], self.demand_bps[rows], self.weight[rows], self.points[rows])

    def utility(self, rate_bps: Floats) -> Floats:
        """Each user's utility at its rate."""
        return _utilities(self, np.ascontiguousarray(rate_bps, dtype=float))


@inlined
def utility_at(curves: Curves, user: int, rate_bps: float) -> float:
    return utility_for_demand(curves, user, curves.demand_bps[user], rate_bps)


@inlined
def utility_for_demand(curves: Curves, user: int, demand_bps: float, rate_bps: float) -> float:
    """The user's utility at that rate, with `demand_bps` in place of its own demand."""
    weight, kind = float(curves.weight[user]), curves.kind[user]
    if kind == POINTS:
        points = curves.points
        for i in range(1, points.shape[1]):
            if rate_bps < points[user, i, 0]:
                share = (rate_bps - points[user, i - 1, 0]) / (points[user, i, 0] - points[user, i - 1, 0])
                rise = points[user, i, 1] - points[user, i - 1, 1]
                return weight * float(points[user, i - 1, 1] + share * rise)
        return weight * float(points[user, -1, 1])
    if demand_bps == 0:
        return weight * rate_bps
    x = rate_bps / demand_bps
    if kind == LOG:
        return weight * math.log1p(x) / math.log(2)
    if kind == STEP:
        return weight if x >= 1 else 0.0
    if x < SIGMOID_KNEE:
        return weight * float(SIGMOID_CURVATURE) * x * x
    return weight * float(np.cbrt(3 * x - 2))


@compiled
def _utilities(curves: Curves, rate_bps: Floats) -> Floats:
    worth = np.empty(len(rate_bps))
    for user in range(len(rate_bps)):
        worth[user] = utility_at(curves, user, rate_bps[user])
    return worth


@inlined
def envelope_slope(curves: Curves, user: int, weight: float, rate_bps: float) -> float:
    """The slope of the least concave curve over that of a user with a demand, if it had that weight."""
    kind, demand_bps, slope = curves.kind[user], curves.demand_bps[user], 0.0
    rate_bps = max(rate_bps, 0.0)
    if kind == LOG:
        slope = weight / (math.log(2) * (demand_bps + rate_bps))
    elif kind == SIGMOID:
        slope = weight / demand_bps / np.cbrt(max(3 * rate_bps / demand_bps - 2, 1.0)) ** 2
    elif kind == POINTS:
        worth = utility_at(curves, user, rate_bps)
        for i in range(curves.points.shape[1]):
            if curves.points[user, i, 0] > rate_bps * 1.001:
                rise = curves.weight[user] * curves.points[user, i, 1] - worth
                slope = max(slope, rise / (curves.points[user, i, 0] - rate_bps))
    return float(slope)
