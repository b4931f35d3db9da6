"""Users, and what a rate is worth to each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.numeric import Floats, Ints, compiled, inlined

Points = tuple[tuple[float, float], ...]
Utility = Literal["sigmoid", "log", "step"] | Points

SIGMOID, LOG, STEP, POINTS = range(4)
_KINDS = {"sigmoid": SIGMOID, "log": LOG, "step": STEP}
SIGMOID_KNEE = 0.8
SIGMOID_CURVATURE = 0.4 ** (1 / 3) / SIGMOID_KNEE**2


@dataclass(frozen=True)
class User:
    """A user's utility is `weight` × u(rate / `demand_bps`), with u(1) = 1.

    `sigmoid` is the curve of Yang and Jordan, `log` is log2(1 + x) and `step` is 1 from x = 1 up.
    Measured points (rate_bps, utility) are joined by lines from (0, 0), stay level after the last, and are
    multiplied by `weight`; their demand defaults to the rate with the most utility a bit.
    A user with neither demand nor points is worth `weight` × rate and is never in outage.
    """

    demand_bps: float | None = None
    weight: float = 1.0
    utility: Utility = "sigmoid"

    def __post_init__(self) -> None:
        if self.demand_bps is not None and not 0 < self.demand_bps < math.inf:
            raise InvalidInput(f"demand_bps: expected a positive number, got {self.demand_bps}")
        if not 0 <= self.weight < math.inf:
            raise InvalidInput(f"weight: expected a finite number, 0 or more, got {self.weight}")
        if not isinstance(self.utility, str):
            object.__setattr__(self, "utility", _checked_points(self.utility))
        elif self.utility not in _KINDS:
            raise InvalidInput(f"utility: expected {', '.join(_KINDS)} or points, got {self.utility!r}")


def _checked_points(given: Points) -> Points:
    points = tuple((float(rate), float(worth)) for rate, worth in given)
    if not points or points[0] != (0.0, 0.0):
        points = ((0.0, 0.0), *points)
    for (rate, worth), (next_rate, next_worth) in pairwise(points):
        if not (rate < next_rate < math.inf and worth <= next_worth < math.inf):
            raise InvalidInput(
                "utility.points: expected rising rates and utilities that never fall, from [0, 0]; "
                f"got [{next_rate:g}, {next_worth:g}] after [{rate:g}, {worth:g}]"
            )
    if points[-1][1] == 0:
        raise InvalidInput("utility.points: expected at least one positive utility, got none")
    return points


class Curves(NamedTuple):
    """Users as arrays, a row each, which compiled code takes whole."""

    kind: Ints
    demand_bps: Floats
    """0 for a user with no demand."""
    weight: Floats
    points: Floats
    """Shape (users, most points, 2). Short lists repeat their last point."""

    @classmethod
    def of(cls, users: Sequence[User]) -> "Curves":
        most = max((len(user.utility) for user in users if not isinstance(user.utility, str)), default=0)
        count = len(users)
        curves = cls(np.empty(count, np.int64), np.empty(count), np.empty(count), np.zeros((count, most, 2)))
        for row, user in enumerate(users):
            curves.weight[row] = user.weight
            if isinstance(user.utility, str):
                curves.kind[row] = _KINDS[user.utility]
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
        return _utilities(*self, np.ascontiguousarray(rate_bps, dtype=float))


@inlined
def utility_at(curves: Curves, user: int, rate_bps: float) -> float:
    weight, kind = float(curves.weight[user]), curves.kind[user]
    if kind == POINTS:
        points = curves.points
        for i in range(1, points.shape[1]):
            if rate_bps < points[user, i, 0]:
                share = (rate_bps - points[user, i - 1, 0]) / (points[user, i, 0] - points[user, i - 1, 0])
                rise = points[user, i, 1] - points[user, i - 1, 1]
                return weight * float(points[user, i - 1, 1] + share * rise)
        return weight * float(points[user, -1, 1])
    if curves.demand_bps[user] == 0:
        return weight * rate_bps
    x = rate_bps / float(curves.demand_bps[user])
    if kind == LOG:
        return weight * math.log1p(x) / math.log(2)
    if kind == STEP:
        return weight if x >= 1 else 0.0
    if x < SIGMOID_KNEE:
        return weight * float(SIGMOID_CURVATURE) * x * x
    return weight * float(np.cbrt(3 * x - 2))


@compiled
def _utilities(kind: Ints, demand_bps: Floats, weight: Floats, points: Floats, rate_bps: Floats) -> Floats:
    # The arrays come one by one because Numba takes microseconds to recognise a tuple passed from Python.
    curves = Curves(kind, demand_bps, weight, points)
    worth = np.empty(len(rate_bps))
    for user in range(len(rate_bps)):
        worth[user] = utility_at(curves, user, rate_bps[user])
    return worth
