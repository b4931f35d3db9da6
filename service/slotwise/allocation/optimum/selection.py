"""`max_utility`: choose who is served, solve the concave rest, improve it, and prove how good it is."""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import replace
from operator import attrgetter

import numpy as np

from slotwise.allocation.baselines import max_rate
from slotwise.allocation.by_price import allocate_by_price
from slotwise.allocation.optimum.blocks import block_nats, grant_blocks
from slotwise.allocation.optimum.dual import Dual, Region, Relaxed, certified, idle
from slotwise.allocation.optimum.recovery import recover
from slotwise.allocation.optimum.targets import grant_targets, within_grants
from slotwise.allocation.searches.heuristics import best_pair_first, in_sequence
from slotwise.allocation.searches.price_iteration import has_curves, iterate_prices
from slotwise.allocation.slot import Allocation, Slot
from slotwise.errors import InvalidInput
from slotwise.numeric import Floats
from slotwise.radio.channel import per_user
from slotwise.radio.curves import SIGMOID, SIGMOID_KNEE, STEP

# The default tolerance is the fine one for up to _FEW_USERS users and _SMALL_SLOT channel entries.
_FINE, _COARSE, _FEW_USERS, _SMALL_SLOT = 1e-6, 1e-3, 12, 8192
_PATIENCE = 5  # A search that has met the coarse tolerance spends this many more splits on the fine one.
_TINY_SLOT, _TINY_WORK, _USUAL_WORK = 48, 600, 60  # A tiny slot gets enough relaxations to finish its search.
_KNEES = np.zeros(4)  # For each kind of curve, the part of the demand from which the curve is concave.
_KNEES[[SIGMOID, STEP]] = SIGMOID_KNEE, 1.0
_USUAL_ENTRIES = 4e5  # The most relaxations × users × subcarriers when there is no `work_limit`.
_MOST_ENTRIES = 2e7  # The most relaxations × users × subcarriers that a `work_limit` can allow.
_utility = attrgetter("utility")


def max_utility(
    slot: Slot,
    *,
    tolerance: float | None = None,
    work_limit: int | None = None,
    start: Allocation | None = None,
) -> Allocation:
    """Maximise the sum of the utilities. `upper_bound` says how far from the optimum the answer can be.

    The search ends once the utility is within `tolerance` of that bound, as a part of it: by default 1e-6
    for up to 12 users and 8,192 channel entries, and 1e-3 beyond. Failing that, it also runs the three
    searches of Yang and Jordan and keeps the best of all. With a `work_limit` it instead returns the best it
    has after that many relaxations. `start` is an allocation of the same users in a similar slot, whose
    prices it starts from.

    A queue that is shorter than its user's demand stands in for it in the search, so that draining it counts as
    meeting the demand. `utility` and the bound are of the curves as given. Under `mcs` there is no bound.
    """
    if start is None or start.prices is None:
        return select(slot, tolerance, work_limit)
    return select(
        slot,
        tolerance,
        work_limit,
        per_user("start", start.prices, slot.users, high=1e300),
        start.power_price,
    )


def select(
    slot: Slot,
    tolerance: float | None,
    work_limit: int | None,
    prices: Floats | None = None,
    power_price: float = 0.0,
) -> Allocation:
    """`max_utility`, starting from `prices` if there is also a price of power."""
    if tolerance is not None and not 0 <= tolerance < 1:
        raise InvalidInput(f"tolerance: expected at least 0 and under 1, got {tolerance}")
    if work_limit is not None and work_limit < 1:
        raise InvalidInput(f"work_limit: expected 1 or more, got {work_limit}")
    if not slot.users:
        return certified(slot, idle(slot), 0.0)
    given = _in_relaxation_terms(slot)
    slot = _with_queues_as_demands(given)
    carrier, size = slot.carrier, slot.sinr.size
    if work_limit is None:
        work = _TINY_WORK if size <= _TINY_SLOT else min(max(int(_USUAL_ENTRIES / size), 3), _USUAL_WORK)
    else:
        work = min(work_limit, max(int(_MOST_ENTRIES / size), 3))
    acceptable = _COARSE if tolerance is None else tolerance
    if tolerance is None:
        tolerance = _FINE if slot.users <= _FEW_USERS and size <= _SMALL_SLOT else _COARSE
    precision = min(max(tolerance / 5, 1e-6), 1e-3)
    if carrier.equal_power or carrier.model.stepped or slot.usable is not None:
        best, bound = _select_blocks(slot, acceptable, max(precision, acceptable / 5), work)
    else:
        start = None
        if prices is not None and power_price > 0:
            start = np.append(prices * carrier.bps_per_nat, power_price * carrier.even_power_w)
        search = _Search(Dual(slot, precision=precision), tolerance, work, start)
        search.choose_active_sets()
        bound = search.branch(acceptable)
        best = search.best
    if work_limit is None and best.utility < bound * (1 - tolerance):
        best = max(best, *_other_methods(slot), key=_utility)
    if slot is not given:
        best = replace(best, utility=float(given.curves.utility(best.rate_bps).sum()))
        bound = bound if carrier.model.adapts else min(bound, Dual(given).root().bound)
    best = certified(given, best, bound)
    # Transport blocks round up and their sizes are not concave, so the relaxation only guides the search.
    return replace(best, upper_bound=None) if carrier.model.adapts else best


def _in_relaxation_terms(slot: Slot) -> Slot:
    """The same problem with an SINR of 0 on reserved units, and the slot's symbols as the carrier's duty."""
    carrier = slot.carrier
    if slot.usable is not None:
        slot = replace(slot, sinr=slot.sinr * slot.usable)
    if slot.symbols is not None and carrier.grid is not None and not carrier.model.adapts:
        duty = carrier.duty * slot.symbols / carrier.grid.data_symbols
        slot = replace(slot, carrier=replace(carrier, duty=duty), symbols=None)
    return slot


def _with_queues_as_demands(slot: Slot) -> Slot:
    curves, backlog_bps = slot.curves, slot.backlog_bps
    if backlog_bps is None or not (short := (backlog_bps > 1e-30) & (backlog_bps < curves.demand_bps)).any():
        return slot
    demand_bps, points = np.where(short, backlog_bps, curves.demand_bps), curves.points.copy()
    points[short, :, 0] *= (backlog_bps[short] / curves.demand_bps[short])[:, None]
    return replace(slot, curves=curves._replace(demand_bps=demand_bps, points=points))


def _active_sets(dual: Dual, root: Relaxed) -> Iterator[Region]:
    """The relaxation serves some users in part. Serve as many as those parts would pay for, or one more."""
    missing, start_bps, end_bps = dual.shortfall(root.hull, root.rate_bps)
    rows = np.flatnonzero(missing > 1e-6 * root.bound)
    if not len(rows):
        return
    part = (root.rate_bps - start_bps)[rows] / (end_bps - start_bps)[rows]
    order = np.argsort(-part, kind="stable")
    rows, part = rows[order], part[order]
    cost = root.prices[rows] * (end_bps - start_bps)[rows]
    spare = float(part @ cost) - np.cumsum(np.append(0.0, cost))
    paid = min(int(np.count_nonzero(spare[1:] >= 0)), len(rows) - 1)
    whole, curves = root.region, dual.slot.curves
    for count in sorted((paid, paid + 1), key=lambda count: abs(spare[count])):
        high_bps = np.where(root.rate_bps > 0, whole.high_bps, 0.0)
        high_bps[rows[count:]] = start_bps[rows[count:]] * (1 + 1e-12)
        high_bps = np.minimum(high_bps, whole.high_bps)
        stepping = (curves.kind == STEP) & (high_bps >= curves.demand_bps)
        yield Region(np.where(stepping, curves.demand_bps, 0.0), high_bps)


def _select_blocks(slot: Slot, tolerance: float, precision: float, work: int) -> tuple[Allocation, float]:
    """The search for a stepped link or equal power, where a subcarrier carries a set rate or nothing."""
    nats, model = block_nats(slot), slot.carrier.model
    duals = [Dual(slot, nats, precision)]
    # Only Shannon's rates give a bound on what free power can do.
    if not slot.carrier.equal_power and not model.adapts:
        duals.insert(0, Dual(slot, precision=precision))
    roots = [(dual, dual.root()) for dual in duals[:work]]
    best, bound = idle(slot), roots[0][1].bound
    grant = grant_blocks
    if model.adapts or {"max_grants", "cces"} & set(slot.constraints):
        grant, roots = grant_targets, [(roots[-1][0], within_grants(*roots[-1], nats))]
    narrowed = (dual.narrow(root, region) for dual, root in roots for region in _active_sets(dual, root))
    for relaxed in itertools.islice(itertools.chain((root for _, root in roots), narrowed), work):
        best = max(best, grant(slot, nats, relaxed), key=_utility)
        if best.utility >= bound * (1 - tolerance):
            break
    return best, bound


def _other_methods(slot: Slot) -> Iterator[Allocation]:
    """The allocations of the other methods that accept this slot."""
    yield max_rate(slot)
    yield allocate_by_price(slot, slot.curves.weight.copy())
    if not slot.constraints and has_curves(slot):
        yield from (search(slot) for search in (iterate_prices, best_pair_first, in_sequence))


class _Search:
    """Branch and bound, best bound first, over ranges of users' rates and over subcarriers' owners."""

    def __init__(self, dual: Dual, tolerance: float, work: int, start: Floats | None) -> None:
        self.dual, self.tolerance, self.work, self.done = dual, tolerance, work, 1
        curves = dual.slot.curves
        self.knee_bps = curves.demand_bps * _KNEES[curves.kind]
        self.root = dual.root(start)
        self.best = self._recover(self.root, 0.0)

    @property
    def enough(self) -> float:
        """A region whose bound is no higher needs no more search."""
        return self.best.utility / (1 - self.tolerance)

    def _recover(self, node: Relaxed, beat: float) -> Allocation:
        low_bps, high_bps, _ = node.region
        # From its knee up a curve is concave itself, so a user held there needs no envelope.
        past = (node.rate_bps > 0.95 * self.knee_bps) & (high_bps >= self.knee_bps)
        step = self.dual.slot.curves.kind == STEP
        past &= (node.rate_bps > self.knee_bps) | step
        low_bps = np.maximum(low_bps, self.knee_bps * past)
        region = Region(low_bps, np.where(step & (low_bps < self.knee_bps), 0.0, high_bps))
        return recover(self.dual, region, node.owner, node.prices, beat, node.bound * (1 - self.tolerance))

    def _keep(self, found: Allocation) -> None:
        if found.utility > self.best.utility:
            self.best = found

    def _narrow(self, parent: Relaxed, region: Region) -> Relaxed:
        self.done += 1
        return self.dual.narrow(parent, region, self.enough)

    def choose_active_sets(self) -> None:
        if self.root.bound <= self.enough:
            return
        for region in _active_sets(self.dual, self.root):
            if self.done < self.work and (node := self._narrow(self.root, region)).bound > self.enough:
                self._keep(self._recover(node, self.best.utility))

    def branch(self, acceptable: float) -> float:
        """Split the region with the highest bound until the work is spent. Returns the highest bound left.

        It also stops a few splits after it has come within the looser tolerance `acceptable`.
        """
        order, patience = itertools.count(), _PATIENCE
        waiting, closed = [(-self.root.bound, next(order), self.root)], 0.0
        while waiting and self.done + 2 <= self.work and waiting[0][2].bound > self.enough:
            patience -= waiting[0][2].bound * (1 - acceptable) <= self.best.utility
            if patience < 0:
                break
            node = heapq.heappop(waiting)[2]
            regions, missing = self._split(node)
            if node is not self.root and node.bound - missing > self.best.utility:
                self._keep(self._recover(node, self.best.utility))
            if not regions or node.bound <= self.enough:
                closed = max(closed, node.bound)
                continue
            for region in regions:
                child = self._narrow(node, region)
                heapq.heappush(waiting, (-child.bound, next(order), child))
        return max(closed, waiting[0][2].bound) if waiting else closed

    def _split(self, node: Relaxed) -> tuple[list[Region], float]:
        """Two regions that cover the node's but exclude its solution, and the most an envelope overstates."""
        low_bps, high_bps, barred = node.region
        curves = self.dual.slot.curves
        missing, start_bps, end_bps = self.dual.shortfall(node.hull, node.rate_bps)
        # A step user within the relaxation's own error of its demand is as good as served.
        missing[(curves.kind == STEP) & (node.rate_bps > 0.98 * curves.demand_bps)] *= 0.02
        user = int(missing.argmax())
        worst = max(float(missing[user]), 0.0)
        if worst > 0.25 * (node.bound - self.best.utility) or (worst > 0 and node.dispute.worth == 0):
            margin = 0.1 * (end_bps[user] - start_bps[user])
            under = over = min(max(node.rate_bps[user], start_bps[user] + margin), end_bps[user] - margin)
            if curves.kind[user] == STEP:
                under, over = 0.0, curves.demand_bps[user]
            lower, upper = high_bps.copy(), low_bps.copy()
            lower[user], upper[user] = under, over
            return [Region(low_bps, lower, barred), Region(upper, high_bps, barred)], worst
        if node.dispute.worth == 0:
            return [], worst
        user, subcarrier, _ = node.dispute
        others = np.flatnonzero(np.arange(len(low_bps)) != user)
        return [Region(low_bps, high_bps, (*barred, (rows, subcarrier))) for rows in (user, others)], worst
