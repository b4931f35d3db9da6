"""A built table, and whether it fits a cell."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.numeric import Floats
from slotwise.pricing.lookup import PackedTable
from slotwise.pricing.spec import TableSpec
from slotwise.radio.carrier import Carrier
from slotwise.radio.utility import User

MARGINS = (1.0, 1.05, 1.1, 1.2, 1.3, 1.45, 1.6, 1.8, 2.0)
"""The rate margins at which prices are solved. Those between are interpolated."""
PRICE_CAP = 3.0
"""The most that a user pays, in multiples of its choke price."""

_ROUNDING = 0.01  # 42 dBm is 15.849 W to one program and 15.85 W to another.
_CARRIER_FIELDS = ("total_width", "subcarrier_hz", "duty", "power_w", "noise_w", "snr_gap_db")


@dataclass(frozen=True, eq=False)
class Load:
    """The part of a table for one number of users."""

    users: int
    rate_margin: float
    """The least margin that meets the outage target or, if none does, the one that comes nearest."""
    target_met: bool
    estimated_outage: float
    """The outage at `rate_margin`, averaged over all users."""
    class_outage: tuple[float, ...]
    class_headroom: tuple[float, ...]
    """A further factor on each class's margin, already in its prices. Small demands need one."""
    expected_utility: float
    """The utility at `rate_margin`, summed over the users."""
    prices: Floats
    """Shape (classes, margins, slices), in multiples of the choke price. The excess over 1 is outage price."""


@dataclass(frozen=True, eq=False)
class RateTable:
    """Rate prices by class, mean SINR and number of users, for one carrier and population."""

    spec: TableSpec
    mean_sinr_db: Floats
    """The mean SINR of each slice, in rising order."""
    loads: tuple[Load, ...]
    """One for each of `spec.user_counts`."""

    @cached_property
    def packed(self) -> PackedTable:
        """The prices as plain arrays, for compiled code."""
        return PackedTable(
            np.array(self.spec.user_counts, dtype=float),
            np.array([load.rate_margin for load in self.loads]),
            np.array(MARGINS),
            self.mean_sinr_db,
            np.log([load.prices for load in self.loads]),
            self.spec.choke_prices,
        )

    def check_fits(self, carrier: Carrier, users: Mapping[str, User]) -> None:
        """Refuse a carrier other than the table's, and a user of none of its classes."""
        built = self.spec.carrier
        exact = ("link", "equal_power", "subcarriers")
        for name in (*exact, *_CARRIER_FIELDS):
            ours, theirs = getattr(built, name), getattr(carrier, name)
            if ours == theirs or ours is None or theirs is None:
                continue
            if name in exact or not math.isclose(ours, theirs, rel_tol=_ROUNDING):
                raise InvalidInput(
                    f"table: built for carrier.{name} {ours}, but the cell has {theirs}", "table_mismatch"
                )
        for user_id, user in users.items():
            if not any(_alike(user, each.user) for each in self.spec.classes):
                known = "; ".join(f"{each.name} ({describe(each.user)})" for each in self.spec.classes)
                raise InvalidInput(
                    f"table: user {user_id!r} ({describe(user)}) is of none of its classes: {known}",
                    "table_mismatch",
                )


def blend_margins(prices: Floats, margin: float) -> Floats:
    """Prices of shape (…, margins, slices) at one margin, interpolated in their log as a cell does it."""
    parts = np.array([np.interp(margin, MARGINS, corner) for corner in np.eye(len(MARGINS))])
    blended: Floats = np.exp(parts @ np.log(prices))
    return blended


def _alike(user: User, other: User) -> bool:
    return (
        user.utility == other.utility
        and math.isclose(user.weight, other.weight, rel_tol=_ROUNDING)
        and math.isclose(user.demand_bps or 0, other.demand_bps or 0, rel_tol=_ROUNDING)
    )


def describe(user: User) -> str:
    curve = user.utility if isinstance(user.utility, str) else f"{len(user.utility) - 1} points"
    demand = "no demand_bps" if user.demand_bps is None else f"demand_bps {user.demand_bps:.10g}"
    return f"{demand}, weight {user.weight:g}, {curve}"
