"""Users who walk about a ring around the base station."""

import numpy as np
from numpy.typing import NDArray

from slotwise.numeric import Floats, Ints

_PERSISTENCE_M = 200.0  # A heading's correlation falls to 1/e over this distance.


class Walk:
    """Each user keeps a slowly turning heading, and turns round where a step would leave the ring.

    Both moves keep positions and headings uniform, whatever the step, so a long run has the population of
    its first slot. Points of the plane are complex numbers, in metres.
    """

    def __init__(self, users: int, inner_m: float, outer_m: float, rng: np.random.Generator) -> None:
        self._inner_m, self._outer_m, self._rng = inner_m, outer_m, rng
        self.position_m: NDArray[np.complex128] = np.empty(users, complex)
        self._heading: NDArray[np.complex128] = np.empty(users, complex)
        self.renew(np.arange(users))

    @property
    def distance_m(self) -> Floats:
        return np.abs(self.position_m)

    def renew(self, rows: Ints) -> None:
        """Put new users in these rows."""
        radius_m = np.sqrt(self._rng.uniform(self._inner_m**2, self._outer_m**2, len(rows)))
        bearing, self._heading[rows] = np.exp(2j * np.pi * self._rng.random((2, len(rows))))
        self.position_m[rows] = radius_m * bearing

    def advance(self, step_m: float) -> None:
        turn = self._rng.normal(0, np.sqrt(2 * step_m / _PERSISTENCE_M), len(self._heading))
        self._heading *= np.exp(1j * turn)
        ahead_m = self.position_m + step_m * self._heading
        distance_m = np.abs(ahead_m)
        inside = (distance_m >= self._inner_m) & (distance_m <= self._outer_m)
        self.position_m[inside] = ahead_m[inside]
        self._heading[~inside] *= -1
