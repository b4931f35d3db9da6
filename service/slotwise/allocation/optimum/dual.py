"""Relaxations of a slot, the upper bounds that they prove, and the fields that a search reports."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from slotwise.allocation.optimum.envelope import Hull, envelop, find_lines
from slotwise.allocation.optimum.market import open_market, round_shares
from slotwise.allocation.optimum.relaxation import AXIS, relax
from slotwise.allocation.optimum.settle import settle
from slotwise.allocation.slot import Allocation, Slot
from slotwise.errors import InvalidInput
from slotwise.numeric import Floats, Ints, Owners
from slotwise.radio.cqi import THRESHOLD_SLACK
from slotwise.radio.curves import POINTS, SIGMOID, SIGMOID_CURVATURE, STEP
from slotwise.radio.demand import tangents

_COLD_DOUBLINGS, _WARM_DOUBLINGS = 4, 6  # A solve starts by smoothing the bids with p = 2 to this power.
_MANY_USERS = 128  # With more users than this, the cold norm would share each subcarrier among too many.
_PRECISION = 2e-4


class Region(NamedTuple):
    """A set of allocations, given by each user's range of rates and the subcarriers barred to it."""

    low_bps: Floats
    high_bps: Floats
    barred: tuple[tuple[int | Ints, int], ...] = ()


class Dispute(NamedTuple):
    """The user and the subcarrier whose sharing adds most to the dual. `worth` is 0 if none is shared."""

    user: int
    subcarrier: int
    worth: float


@dataclass(eq=False)
class Relaxed:
    """A region's relaxation, solved."""

    region: Region
    hull: Hull
    bound: float
    prices: Floats
    """Each user's price and then the price of power, in the kernel's units."""
    rate_bps: Floats
    owner: Owners
    doublings: int
    dispute: Dispute


class Dual:
    """Solves one slot's relaxations: with free power, or at equal power if `block_nats` is given."""

    def __init__(self, slot: Slot, block_nats: Floats | None = None, precision: float = _PRECISION) -> None:
        self.slot, self.bps_per_nat, self.precision = slot, slot.carrier.bps_per_nat, precision
        self.equal_power = block_nats is not None
        self._fewest_doublings = _COLD_DOUBLINGS if slot.users <= _MANY_USERS else _WARM_DOUBLINGS
        carrier = slot.carrier
        sinr = slot.sinr / THRESHOLD_SLACK if carrier.model.stepped else slot.sinr
        self._channel = sinr if block_nats is None else block_nats
        self._best = sinr.max(axis=1)
        peak_nats = np.log1p(np.minimum(self._best, carrier.model.peak_sinr))
        if block_nats is not None and carrier.model.adapts:  # Several layers exceed the Shannon rate of one.
            peak_nats = block_nats.max(axis=1)
        high_bps = peak_nats * (carrier.total_width * self.bps_per_nat * (1 + 1e-8))
        if slot.backlog_bps is not None:
            high_bps = np.minimum(high_bps, slot.backlog_bps)
        self._neglected = 0.0  # The most that users too faint to price could be worth.
        if (faint := self._best <= 1e-150).any():
            self._neglected = float(slot.curves.utility(high_bps * faint).sum())
            high_bps[faint] = 0.0
        self.whole = Region(np.zeros(slot.users), high_bps)

    def hull(self, region: Region) -> Hull:
        return envelop(self.slot.curves, self.bps_per_nat, region.low_bps, region.high_bps)

    def root(self, start: Floats | None = None) -> Relaxed:
        """Relax the whole slot. Prices missing from `start`, or 0, begin where an even split would put them."""
        slot, hull = self.slot, self.hull(self.whole)
        prices = start
        if prices is None or not prices.all():
            prices, users = np.ones(slot.users + 1), slot.users
            width = np.full(users, slot.carrier.total_width / users)
            settle(hull, self._best, width, np.arange(users, dtype=np.int32), prices)
            if start is not None:
                prices = np.where(start > 0, start, prices)
        doublings = self._fewest_doublings if start is None else _WARM_DOUBLINGS
        return self._solve(self.whole, hull, prices, doublings, np.inf, 0.0)

    def narrow(self, parent: Relaxed, region: Region, enough: float = 0.0) -> Relaxed:
        """Relax a part of the parent's region. It stops early once the bound is down to `enough`."""
        doublings = max(self._fewest_doublings, parent.doublings - 4)
        return self._solve(region, self.hull(region), parent.prices, doublings, parent.bound, enough)

    @np.errstate(all="ignore")  # Without the JIT, NumPy would warn of the infinities that `relax` relies on.
    def _solve(
        self, region: Region, hull: Hull, prices: Floats, doublings: int, ceiling: float, enough: float
    ) -> Relaxed:
        channel = self._channel.copy() if region.barred else self._channel
        for users, subcarrier in region.barred:
            channel[users, subcarrier] = 0.0
        width = self.slot.carrier.width
        ceiling = min(ceiling, float(self.slot.curves.utility(region.high_bps).sum()) + self._neglected)
        spending = prices[-1] * self.slot.carrier.total_width
        if spending < 1e-4 * ceiling:  # The prices of an uncongested slot are too low to start from.
            prices = prices * (1e-4 * ceiling / spending)
        market, model = open_market(prices, len(width)), np.zeros(len(prices), AXIS)
        budget = 0.0 if self.equal_power else float(self.slot.carrier.total_width)
        bound, doublings, runs = relax(
            channel, width, self.equal_power, budget, hull, market, model, doublings, self.precision, enough
        )
        owner = np.full(len(width), -1, np.int32)
        dispute = Dispute(*round_shares(market, runs, width, owner))
        prices, rate_bps = market.bidders["price"].copy(), market.bidders["rate"][:-1] * self.bps_per_nat
        bound = float(min(bound + self._neglected, ceiling))
        return Relaxed(region, hull, bound, prices, rate_bps, owner, doublings, dispute)

    def shortfall(self, hull: Hull, rate_bps: Floats) -> tuple[Floats, Floats, Floats]:
        """How far each user's utility is under its envelope, and the ends of the envelope's line there."""
        lines = np.zeros((3, len(rate_bps)))
        find_lines(*hull, rate_bps / self.bps_per_nat, lines)
        start, end, height = lines
        return height - self.slot.curves.utility(rate_bps), start * self.bps_per_nat, end * self.bps_per_nat


def idle(slot: Slot) -> Allocation:
    return slot.allocate(np.full(slot.carrier.subcarriers, -1), np.zeros(slot.carrier.subcarriers))


def check_plain(slot: Slot, method: str, but: str = "") -> None:
    """Refuse a slot with anything other than Shannon rates, free power and full buffers."""
    for constraint in slot.constraints:
        if constraint != but:
            raise InvalidInput(f"{constraint}: {method} cannot honour it", "unsupported")


def certified(slot: Slot, allocation: Allocation, bound: float | None = None) -> Allocation:
    """Add `upper_bound`, `gap_bound` and `below_tangent`. The bound defaults to the dual's minimum."""
    if bound is None:
        bound = Dual(slot).root().bound if slot.users else 0.0
    tangent_bps, _ = tangents(slot.curves)
    if slot.backlog_bps is not None:
        tangent_bps = np.minimum(tangent_bps, slot.backlog_bps)
    return replace(
        allocation,
        upper_bound=max(bound * (1 + 1e-8), allocation.utility),
        gap_bound=None if slot.constraints else _gap_bound(slot),
        below_tangent=allocation.active & (allocation.rate_bps < tangent_bps * (1 - 1e-6)),
    )


def _gap_bound(slot: Slot) -> float:
    """The paper's Property 4: the sum, over the users, of the most that a curve lies under its envelope."""
    kind, demand_bps, weight, points = slot.curves
    depth = (kind == STEP) + (kind == SIGMOID) * (0.25 / SIGMOID_CURVATURE)
    gap, rows = float(weight @ (depth * (demand_bps > 0))), np.flatnonzero(kind == POINTS)
    if len(rows):  # A curve of measured points is furthest under its envelope at one of those points.
        hull = envelop(slot.curves.take(rows), 1.0, np.zeros(len(rows)), points[rows, -1, 0])
        for row, corners, last in zip(rows, hull.corners, hull.tails["last_corner"], strict=True):
            height = np.interp(points[row, :, 0], corners["rate"][: last + 1], corners["worth"][: last + 1])
            gap += float((height - weight[row] * points[row, :, 1]).max())
    return gap
