"""Where users are: the distribution of their mean SINR, and its slices."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.numeric import Floats
from slotwise.radio.carrier import Carrier
from slotwise.radio.channel import check_range
from slotwise.radio.units import to_db

SLICES = 64
LOWEST_DB, HIGHEST_DB = -100.0, 150.0
KEPT_SAMPLES = 2000
_TAIL = 1e-3
_PADDING_DB = 6.0  # Slices go on past the population, so that a user who strays from it still has a price.


@dataclass(frozen=True)
class Geometry:
    """Users spread evenly over a ring, with log-normal shadowing. The defaults are those of `video-call`."""

    radius_m: float = 250.0
    min_distance_m: float = 10.0
    pathloss_db_at_1km: float = 128.1
    pathloss_exponent: float = 3.76
    antenna_gain_db: float = 15.0
    shadowing_db: float = 10.0
    """The standard deviation of the shadowing."""

    def __post_init__(self) -> None:
        bounds = {
            "radius_m": (0.01, 1e6),
            "min_distance_m": (0.01, self.radius_m),
            "pathloss_db_at_1km": (0, 300),
            "pathloss_exponent": (0, 10),
            "antenna_gain_db": (-100, 100),
            "shadowing_db": (0, 30),
        }
        for name, (low, high) in bounds.items():
            if not low <= (value := getattr(self, name)) <= high:
                raise InvalidInput(f"population.{name}: expected {low:g} to {high:g}, got {value:g}")

    def spread(self, carrier: Carrier) -> tuple[Floats, Floats]:
        """Mean SINRs in dB, and the share of users at each."""
        if carrier.noise_w is None:
            raise InvalidInput("carrier.noise_w: required with a geometry, got none; or give samples of SINR")
        edges_m = np.geomspace(self.min_distance_m, self.radius_m * (1 + 1e-9), 401)
        distance_km = np.sqrt(edges_m[1:] * edges_m[:-1]) / 1000
        loss_db = self.pathloss_db_at_1km + self.pathloss_exponent * to_db(distance_km)
        median_db = 10 * math.log10(carrier.even_power_w / carrier.noise_w) + self.antenna_gain_db - loss_db
        if not LOWEST_DB <= median_db[-1] <= HIGHEST_DB:
            raise InvalidInput(
                f"population: expected a mean SINR of {LOWEST_DB:g} to {HIGHEST_DB:g} dB at the cell's edge, "
                f"got {median_db[-1]:.0f}; check carrier.power_w and carrier.noise_w"
            )
        deviations = np.linspace(-5, 5, 201)
        share = np.outer(np.diff(edges_m**2), np.exp(-(deviations**2) / 2)).ravel()
        sinr_db = np.add.outer(median_db, self.shadowing_db * deviations).ravel()
        return sinr_db.clip(LOWEST_DB, HIGHEST_DB), share / share.sum()


@dataclass(frozen=True)
class Samples:
    """Measured mean SINRs, before the carrier's gap. More than 2,000 are reduced to 2,000 quantiles."""

    mean_sinr_db: tuple[float, ...]

    def __post_init__(self) -> None:
        field, values = "population.mean_sinr_db", np.array(self.mean_sinr_db, dtype=float)
        if values.ndim != 1 or not values.size:
            raise InvalidInput(
                f"{field}: expected a list of one or more numbers, got shape {list(values.shape)}"
            )
        check_range(field, values, LOWEST_DB, HIGHEST_DB, above="; are these linear values, not dB?")
        if len(values) > KEPT_SAMPLES:
            values = np.quantile(values, (np.arange(KEPT_SAMPLES) + 0.5) / KEPT_SAMPLES).round(3)
        object.__setattr__(self, "mean_sinr_db", tuple(values.tolist()))

    def spread(self, carrier: Carrier) -> tuple[Floats, Floats]:
        """Mean SINRs in dB, and the share of users at each."""
        count = len(self.mean_sinr_db)
        return np.array(self.mean_sinr_db), np.full(count, 1 / count)


class Slices(NamedTuple):
    mean_sinr_db: Floats
    """The mean SINR of each slice. They rise in even steps."""
    share: Floats


def slice_population(population: Geometry | Samples, carrier: Carrier) -> Slices:
    """Share each user between the two slices around it, which keeps the population's mean in dB."""
    sinr_db, share = population.spread(carrier)
    low, high = np.quantile(sinr_db, [_TAIL, 1 - _TAIL], weights=share, method="inverted_cdf")
    nodes = np.linspace(low - _PADDING_DB, high + _PADDING_DB, SLICES).round(2)
    position = np.interp(sinr_db, nodes, np.arange(SLICES))
    below = np.minimum(position.astype(np.int64), SLICES - 2)
    above = share * (position - below)
    shares = np.bincount(below, share - above, SLICES) + np.bincount(below + 1, above, SLICES)
    return Slices(nodes, shares.astype(float))
