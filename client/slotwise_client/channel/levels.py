"""Simulated mean SINRs: of users who walk about a cell, or who stand at levels drawn from samples."""

import numpy as np

from slotwise.numeric import Floats, Ints
from slotwise.pricing import Geometry
from slotwise.radio.units import to_db
from slotwise_client.channel.mobility import Walk
from slotwise_client.channel.shadowing import Shadowing

_STEPS_TO_DECORRELATE = 500
_LONGEST_STEP_SLOTS = 64


class WalkingLevels:
    """Path loss and shadowing.

    Users take a step every few slots, of at most 1/500 of the decorrelation distance unless one slot covers
    more. The level moves in a straight line in dB between steps.
    """

    def __init__(
        self,
        users: int,
        geometry: Geometry,
        power_over_noise: float,
        metres_per_slot: float,
        decorrelation_m: float,
        rng: np.random.Generator,
    ) -> None:
        self._exponent = geometry.pathloss_exponent
        self._at_1km_db = to_db(power_over_noise) + geometry.antenna_gain_db - geometry.pathloss_db_at_1km
        self._walk = Walk(users, geometry.min_distance_m, geometry.radius_m, rng)
        self._shadowing = Shadowing(users, geometry.shadowing_db, decorrelation_m, rng)
        slots = decorrelation_m / _STEPS_TO_DECORRELATE / max(metres_per_slot, 1e-30)
        self._step_slots = int(np.clip(slots, 1, _LONGEST_STEP_SLOTS))
        self._step_m = self._step_slots * metres_per_slot
        self._next_db, self._slope_db, self._slots_left = self._level_db(), np.zeros(users), 0

    def step(self) -> Floats:
        if not self._slots_left:
            self._walk.advance(self._step_m)
            self._shadowing.advance(self._step_m)
            last_db, self._next_db = self._next_db, self._level_db()
            self._slope_db, self._slots_left = (self._next_db - last_db) / self._step_slots, self._step_slots
        self._slots_left -= 1
        return self._next_db - self._slots_left * self._slope_db

    def renew(self, rows: Ints) -> None:
        self._walk.renew(rows)
        self._shadowing.renew(rows)
        self._next_db[rows], self._slope_db[rows] = self._level_db()[rows], 0.0

    def _level_db(self) -> Floats:
        loss_db = self._exponent * to_db(self._walk.distance_m / 1000)
        return self._at_1km_db - loss_db + self._shadowing.gain_db


class StandingLevels:
    def __init__(self, users: int, samples_db: Floats, rng: np.random.Generator) -> None:
        self._samples_db, self._rng = samples_db, rng
        self._level_db: Floats = rng.choice(samples_db, users)

    def step(self) -> Floats:
        return self._level_db.copy()

    def renew(self, rows: Ints) -> None:
        self._level_db[rows] = self._rng.choice(self._samples_db, len(rows))
