"""Shadowed distance: the distance at which path loss alone would give a user's mean gain."""

import math
from dataclasses import dataclass
from statistics import NormalDist


def _normal_tail(x: float) -> float:
    return 0.5 * math.erfc(x / math.sqrt(2))


@dataclass(frozen=True)
class Shadowing:
    """The shadowed distances of users spread evenly over a disc."""

    radius_m: float
    spread: float
    """The standard deviation of ln(shadowed distance / true distance)."""

    def share_within(self, distance_m: float) -> float:
        """The mean share of users whose shadowed distance is at most `distance_m` (eq. 44)."""
        if distance_m <= 0:
            return 0.0
        if self.spread == 0:
            return min(distance_m / self.radius_m, 1.0) ** 2
        log_ratio = math.log(distance_m) - math.log(self.radius_m)
        score = log_ratio / self.spread
        tail = _normal_tail(score + 2 * self.spread)
        # Logarithms are needed far out, where the tail's factor overflows while their product vanishes.
        inner = math.exp(2 * log_ratio + 2 * self.spread**2 + math.log(tail)) if tail else 0.0
        return min(_normal_tail(-score) + inner, 1.0)

    def edge_share_beyond(self, distance_m: float) -> float:
        """The chance that the shadowed distance of a user on the edge exceeds `distance_m` (eq. 31)."""
        if self.spread == 0 or distance_m <= 0:
            return float(distance_m < self.radius_m)
        return _normal_tail(math.log(distance_m / self.radius_m) / self.spread)

    def edge_distance_m(self, share_beyond: float) -> float:
        """The shadowed distance that a user on the edge exceeds with that chance (eq. 31 inverted)."""
        return self.radius_m * math.exp(-self.spread * NormalDist().inv_cdf(share_beyond))
