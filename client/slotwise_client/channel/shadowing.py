"""Log-normal shadowing along each user's path."""

import math

import numpy as np

from slotwise.numeric import Floats, Ints


class Shadowing:
    """Gudmundson's model: points of a path that are d apart have the correlation exp(−d / `decorrelation_m`).

    Users are independent of each other. The deviation is `deviation_db` at every step.
    """

    def __init__(
        self, users: int, deviation_db: float, decorrelation_m: float, rng: np.random.Generator
    ) -> None:
        self._deviation_db, self._decorrelation_m, self._rng = deviation_db, decorrelation_m, rng
        self.gain_db: Floats = rng.normal(0, deviation_db, users)

    def renew(self, rows: Ints) -> None:
        self.gain_db[rows] = self._rng.normal(0, self._deviation_db, len(rows))

    def advance(self, step_m: float) -> None:
        kept = math.exp(-step_m / self._decorrelation_m)
        fresh_db = self._rng.normal(0, self._deviation_db * math.sqrt(1 - kept**2), len(self.gain_db))
        self.gain_db = kept * self.gain_db + fresh_db
