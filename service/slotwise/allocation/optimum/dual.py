"""A slot as the searches see it: relaxations of it, the bounds they prove, and what a search reports."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from slotwise.allocation.optimum.envelope import Hull, envelop, lines_under
from slotwise.allocation.optimum.relaxation import relax
from slotwise.allocation.optimum.settle import settle
from slotwise.allocation.slot import Allocation, Slot
from slotwise.errors import InvalidInput
from slotwise.numeric import Floats, Ints, Owners, compiled
from slotwise.radio.cqi import THRESHOLD_SLACK
from slotwise.radio.curves import POINTS, SIGMOID, SIGMOID_CURVATURE, STEP, Curves
from slotwise.radio.demand import tangent_bps

_BLUNTEST, _WARM = 4, 6  # Doublings of the smoothing norm to begin with.
_CROWD = 128  # With more users, the bluntest norm has too many of them share each subcarrier.
_PRECISION = 2e-4


class Region(NamedTuple):
    """A part of all allocations: each user's range of rates, and who may not use which subcarrier."""

    low_bps: Floats
    high_bps: Floats
    barred: tuple[tuple[int | Ints, int], ...] = ()


@dataclass(eq=False)
class Relaxed:
    """A region's relaxation, solved."""

    region: Region
    hull: Hull
    bound: float
    prices: Floats
    """In the kernel's units: the users', and then power's."""
    rate_bps: Floats
    owner: Owners
    doublings: int
    dispute: Floats
    """The user and the subcarrier whose sharing is worth most, and that worth."""


class Dual:
    """Solves one slot's relaxations: with free power, or with the `even_nats` carried at equal power."""

    def __init__(self, slot: Slot, even_nats: Floats | None = None, precision: float = _PRECISION) -> None:
        self.slot, self.scale, self.precision = slot, slot.carrier.bps_per_nat, precision
        self.even = even_nats is not None
        carrier = slot.carrier
        sinr = slot.sinr / THRESHOLD_SLACK if carrier.model.stepped else slot.sinr
        self._channel = sinr if even_nats is None else even_nats
        self._best = sinr.max(axis=1)
        peak_nats = np.log1p(np.minimum(self._best, carrier.model.peak_sinr))
        if even_nats is not None and carrier.model.adapts:  # Layers carry more than one SINR's worth.
            peak_nats = even_nats.max(axis=1)
        high_bps = peak_nats * (carrier.total_width * self.scale * (1 + 1e-8))
        if slot.backlog_bps is not None:
            high_bps = np.minimum(high_bps, slot.backlog_bps)
        self._neglected = 0.0  # The most that users too faint to price could be worth.
        if (faint := self._best <= 1e-150).any():
            self._neglected = float(slot.curves.utility(high_bps * faint).sum())
            high_bps[faint] = 0.0
        self.whole = Region(np.zeros(slot.users), high_bps)

    def hull(self, region: Region) -> Hull:
        return envelop(self.slot.curves, self.scale, region.low_bps, region.high_bps)

    def root(self, start: Floats | None = None) -> Relaxed:
        """Relax the whole slot. Prices missing from `start`, or 0, begin where an even split would put them."""
        slot, hull = self.slot, self.hull(self.whole)
        prices = start
        if prices is None or not prices.all():
            prices, users = np.ones(slot.users + 1), slot.users
            width = np.full(users, slot.carrier.total_width / users)
            settle(hull, self._best, width, np.arange(users, dtype=np.int32), prices, np.empty(users))
            if start is not None:
                prices = np.where(start > 0, start, prices)
        doublings = _BLUNTEST if start is None and slot.users <= _CROWD else _WARM
        return self._solve(self.whole, hull, prices, doublings, np.inf, 0.0)

    def narrow(self, parent: Relaxed, region: Region, enough: float = 0.0) -> Relaxed:
        """Relax a part of the parent's region. It stops early once the bound is down to `enough`."""
        doublings = max(_BLUNTEST if self.slot.users <= _CROWD else _WARM, parent.doublings - 4)
        return self._solve(region, self.hull(region), parent.prices.copy(), doublings, parent.bound, enough)

    def _solve(
        self, region: Region, hull: Hull, prices: Floats, doublings: int, ceiling: float, enough: float
    ) -> Relaxed:
        channel = self._channel.copy() if region.barred else self._channel
        for users, subcarrier in region.barred:
            channel[users, subcarrier] = 0.0
        width = self.slot.carrier.width
        ceiling = min(ceiling, float(self.slot.curves.utility(region.high_bps).sum()) + self._neglected)
        spending = prices[-1] * self.slot.carrier.total_width
        if spending < 1e-4 * ceiling:  # Prices left over from plenty are too low to climb from.
            prices = prices * (1e-4 * ceiling / spending)
        bound, doublings, rate, owner, dispute = relax(
            channel, width, self.even, hull, doublings, self.precision, enough, prices
        )
        bound = min(bound + self._neglected, ceiling)
        return Relaxed(region, hull, bound, prices, rate * self.scale, owner, doublings, dispute)

    def shortfall(self, hull: Hull, rate_bps: Floats) -> tuple[Floats, Floats, Floats]:
        """By how much each user's utility is under its envelope, and the rates between which it is so."""
        start, end, height = lines_under(hull, rate_bps / self.scale)
        return height - self.slot.curves.utility(rate_bps), start * self.scale, end * self.scale


def idle(slot: Slot) -> Allocation:
    return slot.allocate(np.full(slot.carrier.subcarriers, -1), np.zeros(slot.carrier.subcarriers))


def check_plain(slot: Slot, method: str, but: str = "") -> None:
    """Refuse a slot with anything other than Shannon rates, free power and full buffers."""
    for constraint in slot.constraints:
        if constraint != but:
            raise InvalidInput(f"{constraint}: {method} cannot honour it", "unsupported")


def certified(slot: Slot, allocation: Allocation, bound: float | None = None) -> Allocation:
    """Add what a search reports. The bound defaults to the dual's minimum."""
    if bound is None:
        bound = Dual(slot).root().bound if slot.users else 0.0
    tangents, gap = _tangents(*slot.curves)
    if slot.backlog_bps is not None:
        tangents = np.minimum(tangents, slot.backlog_bps)
    return replace(
        allocation,
        upper_bound=max(bound * (1 + 1e-8), allocation.utility),
        gap_bound=None if slot.constraints else gap,
        below_tangent=allocation.active & (allocation.rate_bps < tangents * (1 - 1e-6)),
    )


@compiled
def _tangents(kind: Ints, demand_bps: Floats, weight: Floats, points: Floats) -> tuple[Floats, float]:
    """Each user's tangent rate, and Property 4: the sum of the curves' greatest depths under envelopes."""
    curves, tangents, gap = Curves(kind, demand_bps, weight, points), np.empty(len(kind)), 0.0
    for k in range(len(kind)):
        tangents[k] = tangent_bps(curves, k)
        if kind[k] == POINTS:
            deepest, corner = 0.0, 0
            for _ in range(points.shape[1]):  # Walk the envelope from corner to corner.
                rate, worth, slope, reached = points[k, corner, 0], points[k, corner, 1], 0.0, corner
                for i in range(corner + 1, points.shape[1]):
                    if points[k, i, 1] - worth > slope * (points[k, i, 0] - rate):
                        slope, reached = (points[k, i, 1] - worth) / (points[k, i, 0] - rate), i
                for i in range(corner + 1, reached):
                    deepest = max(deepest, worth + slope * (points[k, i, 0] - rate) - points[k, i, 1])
                corner = reached
            gap += weight[k] * deepest
        elif demand_bps[k] > 0:
            gap += weight[k] * (1.0 if kind[k] == STEP else 0.25 / SIGMOID_CURVATURE * (kind[k] == SIGMOID))
    return tangents, gap
