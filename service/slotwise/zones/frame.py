"""The online step: who is admitted to a frame, and each user's modulation and run of slots."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slotwise.errors import InvalidInput
from slotwise.numeric import Bools, Floats, Ints
from slotwise.zones.apportion import apportion
from slotwise.zones.per_user import column, require
from slotwise.zones.plan import Plan

FRAME_SYMBOLS = 100
MOST_FRAME_SYMBOLS = 2**16


@dataclass(frozen=True)
class Frame:
    """The arrays have one value for each user. A slot's number is subcarrier · frame_symbols + symbol."""

    in_range: Bools
    modulation: Ints
    """0 for a user that is not served."""
    first_slot: Ints
    """-1 for a user that is not served."""
    slots: Ints
    rate_bps: Floats
    common_rate_bps: float
    """The lowest rate of a served user; 0 if there is none."""
    demand_ratio: float
    """The lowest rate over demand of a served user, which is what the map maximises; 0 if there is none."""

    @property
    def served(self) -> Bools:
        """For each user, whether it has slots."""
        return self.slots > 0

    @property
    def rejected(self) -> Bools:
        """For each user, whether it is in range but the frame had no room for it."""
        return self.in_range & ~self.served


def map_frame(
    plan: Plan, zone: ArrayLike, demand_bps: ArrayLike | None = None, frame_symbols: int = FRAME_SYMBOLS
) -> Frame:
    """Admit as many users as fit, and share all the slots so that rate / demand is max-min fair.

    `zone` is each user's zone, from 1, as `plan.zone_at` gives it; a user past the last zone is out of range.
    `demand_bps` is by default the plan's minimum rate. A served user gets at least its demand and at least
    the minimum rate. Users are admitted by the fewest slots that this takes, then the innermost zone, then
    their position. Runs follow one another from slot 0, by zone and then position.
    """
    if not isinstance(frame_symbols, Integral) or not 1 <= frame_symbols <= MOST_FRAME_SYMBOLS:
        raise InvalidInput(f"frame_symbols: expected 1 to {MOST_FRAME_SYMBOLS}, got {frame_symbols!r}")
    zones, demands = _checked(plan, zone, demand_bps)
    carrier, users = plan.scenario.carrier, len(zones)
    grid = _Grid(carrier.subcarriers * frame_symbols, carrier.subcarrier_hz, frame_symbols)

    in_range = zones <= len(plan.zones)
    queue = zones.argsort(kind="stable")[: np.count_nonzero(in_range)]
    bits, demands = plan.bits[zones[queue] - 1], demands[queue]
    least = grid.slots_for(np.maximum(demands, plan.scenario.min_rate_bps), bits)
    if least.sum() > grid.slots:
        kept = _admit(least, grid.slots)
        queue, bits, demands, least = queue[kept], bits[kept], demands[kept], least[kept]

    modulation, slots = np.zeros((2, users), np.int64)
    first_slot, rate_bps = np.full(users, -1), np.zeros(users)
    if not len(queue):
        return Frame(in_range, modulation, first_slot, slots, rate_bps, 0.0, 0.0)
    runs = apportion(grid.slots, least, bits, demands)
    rates = grid.rate_bps(runs, bits)
    modulation[queue], slots[queue], rate_bps[queue] = 1 << bits, runs, rates
    first_slot[queue] = runs.cumsum() - runs
    lowest_bps, lowest_ratio = float(rates.min()), float((rates / demands).min())
    return Frame(in_range, modulation, first_slot, slots, rate_bps, lowest_bps, lowest_ratio)


@dataclass(frozen=True)
class _Grid:
    slots: int
    subcarrier_hz: float
    symbols: int

    def rate_bps(self, slots: Ints, bits: Ints) -> Floats:
        return slots * bits * float(self.subcarrier_hz) / self.symbols

    def slots_for(self, rate_bps: Floats, bits: Ints) -> Ints:
        """The fewest slots that give each rate, or more than the frame has."""
        fractional = rate_bps / bits * (self.symbols / self.subcarrier_hz)
        nearest = np.rint(np.minimum(fractional, self.slots + 1)).astype(np.int64)
        # Compare the rate that will be reported: rounding up can be a slot off if the quotient is whole.
        return nearest + (self.rate_bps(nearest, bits) < rate_bps)


def _admit(least: Ints, total: int) -> Ints:
    """The positions, in order, of the users with the least needs that fit. No choice admits more."""
    order = least.argsort(kind="stable")
    return np.sort(order[: least[order].cumsum().searchsorted(total, side="right")])


def _checked(plan: Plan, zone: ArrayLike, demand_bps: ArrayLike | None) -> tuple[NDArray[np.int8], Floats]:
    zones = column("zone", zone)
    require("zone", zones, (zones >= 1) & (zones == np.rint(zones)), "a whole number from 1")
    if demand_bps is None:
        demands = np.full(len(zones), float(plan.scenario.min_rate_bps))
    else:
        demands = column("demand_bps", demand_bps)
        if len(demands) != len(zones):
            raise InvalidInput(f"demand_bps: expected {len(zones)} values, one a user, got {len(demands)}")
        require("demand_bps", demands, (demands >= 1e-30) & (demands <= 1e30), "1e-30 to 1e30")
    # NumPy sorts single bytes by radix, in linear time.
    return np.minimum(zones, len(plan.zones) + 1).astype(np.int8), demands
