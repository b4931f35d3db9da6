"""What a table is built from."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.numeric import Floats
from slotwise.pricing.population import Geometry, Samples, Slices, slice_population
from slotwise.radio.carrier import Carrier
from slotwise.radio.curves import Curves
from slotwise.radio.demand import choke_price
from slotwise.radio.utility import User

MOST_CLASSES = 8
MOST_COUNTS = 32
MOST_USERS = 16384


@dataclass(frozen=True)
class UserClass:
    """Users who share a demand and a utility curve."""

    name: str
    user: User
    share: float = 1.0
    """Its part of the users, relative to the other classes' shares."""


@dataclass(frozen=True)
class TableSpec:
    """What a table is built from."""

    carrier: Carrier
    classes: tuple[UserClass, ...]
    user_counts: tuple[int, ...]
    """The numbers of users to solve for. They are kept in rising order, without repeats."""
    population: Geometry | Samples
    window_slots: int = 133
    max_outage: float = 0.03

    def __post_init__(self) -> None:
        object.__setattr__(self, "classes", tuple(self.classes))
        object.__setattr__(self, "user_counts", tuple(sorted(set(self.user_counts))))
        for name, most in (("classes", MOST_CLASSES), ("user_counts", MOST_COUNTS)):
            if not 1 <= len(getattr(self, name)) <= most:
                raise InvalidInput(f"{name}: expected 1 to {most} of them, got {len(getattr(self, name))}")
        for count in self.user_counts:
            if not 1 <= count <= MOST_USERS or count % 1:
                raise InvalidInput(f"user_counts: expected whole numbers from 1 to {MOST_USERS}, got {count}")
        if not self.window_slots >= 1:
            raise InvalidInput(f"window_slots: expected at least 1, got {self.window_slots}")
        if not 0 < self.max_outage < 1:
            raise InvalidInput(f"max_outage: expected a number between 0 and 1, got {self.max_outage}")
        if self.carrier.model.stepped:
            raise InvalidInput(
                f"carrier.link: a table needs 'shannon', got {self.carrier.link!r}, whose steps tie bids "
                'so that the highest price takes every block; set "link": "shannon", or use no table',
                "unsupported",
            )
        for row in range(len(self.classes)):
            self._check_class(row)
        self.population.spread(self.carrier)

    def _check_class(self, row: int) -> None:
        this, field = self.classes[row], f"classes[{row}]"
        if not 0 < this.share < math.inf:
            raise InvalidInput(f"{field}.share: expected a positive number, got {this.share}")
        if not self.curves.demand_bps[row]:
            raise InvalidInput(f"{field}.demand_bps: required, since outage is measured against it")
        if not 1e-20 <= (choke := choke_price(self.curves, row)) <= 1e20:
            raise InvalidInput(
                f"{field}.weight: expected 1e-20 to 1e20 of utility for a bit/s, got {choke:g}"
            )
        for other in self.classes[:row]:
            if other.name == this.name or other.user == this.user:
                alike = "name" if other.name == this.name else "demand, weight and utility"
                raise InvalidInput(f"{field}: expected a new class, got the {alike} of {other.name!r} again")

    @cached_property
    def curves(self) -> Curves:
        """The utility curves, with one row for each class."""
        return Curves.of([each.user for each in self.classes])

    @cached_property
    def choke_prices(self) -> Floats:
        """For each class the price, in utility for each bit/s, above which it would buy nothing."""
        return np.array([choke_price(self.curves, row) for row in range(len(self.classes))])

    @cached_property
    def class_shares(self) -> Floats:
        """Each class's share of the users. The shares sum to 1."""
        shares: Floats = np.array([each.share for each in self.classes])
        return shares / float(shares.sum())

    @cached_property
    def slices(self) -> Slices:
        """The population, in bands of mean SINR."""
        return slice_population(self.population, self.carrier)


VIDEO_CALL = TableSpec(
    carrier=Carrier(400, 10_000.0, 15.85, noise_w=2.8495e-12),
    classes=(UserClass("video", User(300_000.0, 0.8)),),
    user_counts=(1, 2, 3, 4, 6, 8, 12, 16, 20, 24, 28, 32, 36, 42, 48, 54, 60, 66, 72, 80, 90, 100),
    population=Geometry(),
)
"""Yang and Jordan's scenario. The shipped table of that name is built from it."""

BUILT_IN = {"video-call": VIDEO_CALL}
SHIPPED = Path(__file__).with_name("shipped")
"""The folder of the tables built from `BUILT_IN`."""
