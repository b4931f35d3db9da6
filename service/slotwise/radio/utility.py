"""Users, and what a rate is worth to each."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from slotwise.errors import InvalidInput
from slotwise.radio.curves import KINDS

Points = tuple[tuple[float, float], ...]
Utility = Literal["sigmoid", "log", "step"] | Points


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
        elif self.utility not in KINDS:
            raise InvalidInput(f"utility: expected {', '.join(KINDS)} or points, got {self.utility!r}")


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
