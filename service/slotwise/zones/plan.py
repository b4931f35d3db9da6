"""The offline step: the zones, the cut-off, and what a cell so divided achieves on average."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from slotwise.errors import Infeasible
from slotwise.numeric import Floats, Ints
from slotwise.zones.per_user import column, require
from slotwise.zones.scenario import Scenario

# A power given as exactly the least that covers the cell must not fail on the last bit of a logarithm.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Zone:
    """A ring of shadowed distances, from the radius of the zone before it to its own."""

    modulation: int
    snr_threshold_db: float
    radius_m: float
    """The modulation's reach, or the cut-off if that is nearer."""
    user_share: float
    """The mean share of all users that falls in the ring."""

    @property
    def bits(self) -> int:
        """The bits in one symbol of its modulation."""
        return self.modulation.bit_length() - 1


@dataclass(frozen=True)
class Plan:
    """A cell cut into rings, each with its modulation."""

    scenario: Scenario
    zones: tuple[Zone, ...]
    """Innermost first, and numbered from 1. A modulation that the cut-off leaves no room for has no zone."""

    @property
    def cutoff_m(self) -> float:
        """The shadowed distance beyond which nobody is served."""
        return self.zones[-1].radius_m

    @property
    def rate_outage(self) -> float:
        """The mean share of users beyond the cut-off (eq. 46)."""
        return 1 - self.scenario.shadowing.share_within(self.cutoff_m)

    @property
    def edge_rate_outage(self) -> float:
        """The chance that a user on the cell's edge is beyond the cut-off (eq. 31)."""
        return self.scenario.shadowing.edge_share_beyond(self.cutoff_m)

    @property
    def spectral_efficiency(self) -> float:
        """In bit/s/Hz, when every user in range has the same rate (eq. 50)."""
        return sum(zone.user_share for zone in self.zones) / self._hz_per_bps

    @property
    def max_users(self) -> int:
        """The most users, in range or not, whose mean common rate is at least the minimum rate (eq. 51)."""
        return int(self.mean_common_rate_bps(1) / self.scenario.min_rate_bps)

    def mean_common_rate_bps(self, users: int) -> float:
        """The common rate when each zone holds its mean share of that many users (eq. 47)."""
        carrier = self.scenario.carrier
        return carrier.subcarriers * carrier.subcarrier_hz / (users * self._hz_per_bps)

    def zone_at(self, distance_m: ArrayLike) -> Ints:
        """The zone of each shadowed distance (eq. 28). Beyond the cut-off it is one more than the last."""
        distances = column("distance_m", distance_m)
        require("distance_m", distances, (distances > 0) & (distances < np.inf), "a positive distance")
        return self._radii_m.searchsorted(distances) + 1

    def zone_at_gain(self, mean_gain_db: ArrayLike) -> Ints:
        """The zone of each mean gain: path loss and shadowing, without fading (eq. 8)."""
        gains = column("mean_gain_db", mean_gain_db)
        require("mean_gain_db", gains, (gains <= 0) & (gains > -np.inf), "a gain of at most 0 dB, not a loss")
        return self._losses_db.searchsorted(-gains) + 1

    @cached_property
    def bits(self) -> Ints:
        """The bits a slot carries in each zone."""
        return np.array([zone.bits for zone in self.zones])

    @cached_property
    def _radii_m(self) -> Floats:
        return np.array([zone.radius_m for zone in self.zones])

    @cached_property
    def _losses_db(self) -> Floats:
        return np.array([-self.scenario.gain_db(zone.radius_m) for zone in self.zones])

    @property
    def _hz_per_bps(self) -> float:
        return sum(zone.user_share / zone.bits for zone in self.zones)


def make_plan(scenario: Scenario) -> Plan:
    """Give each shadowed distance up to the cut-off the highest modulation that meets the BER-outage target.

    `Infeasible` says how much power it takes if the lowest modulation falls short of the edge or the cut-off.
    """
    cutoff_m, shadowing = _cutoff_m(scenario), scenario.shadowing
    zones, inside = [], 0.0
    for modulation in sorted(map(int, scenario.modulations), reverse=True):
        reach_m = scenario.reach_m(modulation)
        radius_m = reach_m if reach_m < cutoff_m * (1 - _ROUNDING) else cutoff_m
        within = max(shadowing.share_within(radius_m), inside)
        zones.append(Zone(modulation, scenario.threshold_db(modulation), radius_m, within - inside))
        inside = within
        if radius_m == cutoff_m:
            break
    return Plan(scenario, tuple(zones))


def _cutoff_m(scenario: Scenario) -> float:
    reach_m = scenario.reach_m(min(scenario.modulations))
    if scenario.cutoff_m is not None:
        wanted_m, aim = scenario.cutoff_m, "to reach cutoff_m"
    elif scenario.max_rate_outage is not None:
        wanted_m = max(scenario.shadowing.edge_distance_m(scenario.max_rate_outage), scenario.radius_m)
        aim = f"to meet a max_rate_outage of {scenario.max_rate_outage:g}"
    else:
        wanted_m, aim = max(reach_m, scenario.radius_m), "to cover the cell"
    if reach_m < wanted_m * (1 - _ROUNDING):
        # Each figure is rounded the safe way, so that a request that repeats it is accepted.
        needed_w = _rounded(scenario.power_to_reach_w(wanted_m), 4, ROUND_CEILING)
        raise Infeasible(
            f"carrier.power_w: expected at least {needed_w} W {aim} ({wanted_m:g} m), got "
            f"{scenario.carrier.power_w:g} W, with which the lowest modulation reaches "
            f"{_rounded(reach_m, 5, ROUND_FLOOR)} m"
        )
    return float(wanted_m)


def _rounded(value: float, digits: int, rounding: str) -> str:
    return f"{float(Context(digits, rounding).create_decimal(value)):g}" if math.isfinite(value) else "1e300"
