"""Hexagonal cells with users dropped among them: the scenario of Hanly, Andrew and Thanabalasingham."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

BANDWIDTH_HZ = 1e7  # Our choice: the paper gives none.
SUBCHANNELS = 113
NOISE_W_PER_HZ = 1e-19
RADIUS_M = 500.0
_REFERENCE_M = 50.0
_REFERENCE_LOSS_DB = 72.44  # Our choice too: free space at 2 GHz.
_PATHLOSS_EXPONENT = 4
_SHADOWING_DB = 8.0
CORNERS = RADIUS_M * np.exp(1j * np.pi / 3 * np.arange(7))
"""The corners of a cell at the origin. The first is repeated at the end, to close the outline."""


@dataclass(frozen=True)
class Layout:
    """Where the stations and the users are. A position is the complex number x + iy, in metres."""

    stations: NDArray[np.complex128]
    users: NDArray[np.complex128]
    gain: NDArray[np.float64]
    """The mean path gain, linear, with shape (users, cells)."""
    demand_bps: NDArray[np.float64]

    @property
    def cell(self) -> NDArray[np.intp]:
        return np.asarray(self.gain.argmax(axis=1))


def drop_users(seed: int, rate_bps: float, cells: int = 7, users: int = 70) -> Layout:
    """Users uniform over the `cells` hexagons nearest the origin, each wanting 1 to 4 times `rate_bps`."""
    random = np.random.default_rng(seed)
    steps = np.arange(-cells, cells + 1)
    lattice = (steps[:, None] * (CORNERS[0] + CORNERS[1]) + steps * (CORNERS[1] + CORNERS[2])).ravel()
    stations = lattice[np.lexsort((np.angle(lattice), np.abs(lattice).round()))[:cells]]

    # A hexagon is three rhombi, each spanned by two corners that are 120° apart.
    corner, along = 2 * random.integers(3, size=users), random.random((2, users))
    places = random.choice(stations, users) + along[0] * CORNERS[corner] + along[1] * CORNERS[corner + 2]

    distance_m = np.maximum(np.abs(places[:, None] - stations), _REFERENCE_M)
    loss_db = _REFERENCE_LOSS_DB + 10 * _PATHLOSS_EXPONENT * np.log10(distance_m / _REFERENCE_M)
    gain = 10 ** ((random.normal(0, _SHADOWING_DB, loss_db.shape) - loss_db) / 10)
    return Layout(stations, places, gain, random.integers(1, 5, users).astype(np.float64) * rate_bps)
