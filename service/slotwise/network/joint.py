"""The powers and subchannels that minimise the network's worst outage (eq. 8)."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from slotwise.network.convolution import ExactGenie, OutOfWork
from slotwise.network.genie import Genie, probability
from slotwise.network.margins import Budget
from slotwise.network.model import Indices, Network
from slotwise.network.subchannels import best_counts
from slotwise.numeric import Floats

_MOST_ROUNDS = 200
_NUDGE = 0.02  # The step of the finite differences, in ln power.
_NEGLIGIBLE = 1e-3  # An interferer under this part of a user's interference and noise is ignored.
_LONGEST_STEP = 3.0
_STEP_LENGTHS = (1, 1 / 2, 1 / 8)


@dataclass(frozen=True)
class Point:
    cell_power_w: Floats
    counts: Indices
    scores: Floats


def power_update(
    network: Network, cell_power_w: ArrayLike, subchannels: ArrayLike, genie: Genie | None = None
) -> Floats:
    """The paper's Power Update: the same total power, and a worst outage that is no higher.

    The better cells are turned down until their worst outage meets the other cells', then all are turned up.
    """
    power_w, counts = network.checked_powers(cell_power_w), network.checked_counts(subchannels)
    if not network.users or not power_w.any():
        return power_w
    genie = genie or ExactGenie()
    point = Point(power_w, counts, genie(network.links(power_w), counts))
    lowered_w = _turn_down(network, point, genie)
    return np.asarray(lowered_w * (power_w.sum() / lowered_w.sum()))


def _turn_down(network: Network, point: Point, genie: Genie) -> Floats:
    from scipy.optimize import brentq

    outages = probability(point.scores[_worst_users(network, point)])
    better = np.ones(network.cells, bool)
    better[network.busy] = outages <= (outages.max() + outages.min()) / 2
    if better.all():
        return point.cell_power_w

    def lowered(log_factor: float) -> Floats:
        return np.where(better, point.cell_power_w * math.exp(log_factor), point.cell_power_w)

    def gap(log_factor: float) -> float:
        scores = genie(network.links(lowered(log_factor)), point.counts)
        return float(scores[better[network.cell]].max() - scores[~better[network.cell]].max())

    near, far = 0.0, -0.125
    while gap(far) < 0:
        if far < -100:
            return lowered(far)
        near, far = far, 4 * far
    return lowered(brentq(gap, far, near, xtol=1e-7, rtol=1e-3))


def joint(
    network: Network, start_w: Floats, counts: Indices, budget: Budget, genie: Genie, tolerance: float
) -> tuple[Point, int, bool]:
    """The Genie-aided Joint Algorithm: the best point found, the rounds taken, and whether it converged.

    Power Update moves two groups of cells, and needs more rounds the more cells there are. So a round tries
    Newton's step first, and falls back on Power Update. The worst outage never rises.
    """

    def reallocated(power_w: Floats, start: Indices) -> Point:
        return Point(power_w, *best_counts(network, network.links(power_w), start, genie))

    def candidates(point: Point) -> Iterator[Floats]:
        step = _newton_step(network, point, budget, genie)
        if step is not None:
            yield from (point.cell_power_w * np.exp(length * step) for length in _STEP_LENGTHS)
        yield _turn_down(network, point, genie)

    point, rounds = reallocated(budget.fill(start_w), counts), 0
    with suppress(OutOfWork):
        while rounds < _MOST_ROUNDS and not _is_level(network, point, tolerance):
            trials = (reallocated(budget.fill(power_w), point.counts) for power_w in candidates(point))
            better = next(filter(partial(_improves, network, point), trials), None)
            if better is None:
                break
            point, rounds = better, rounds + 1
    return point, rounds, _is_level(network, point, tolerance)


def _improves(network: Network, old: Point, new: Point) -> bool:
    """Whether the worst outage fell, or else stayed the same while other cells gave up power to spare."""
    before, after = old.scores[_worst_users(network, old)], new.scores[_worst_users(network, new)]
    return bool(
        after.max() < before.max()
        or (after.max() < before.max() + 1e-9 and after.sum() > before.sum() + 1e-6)
    )


def _worst_users(network: Network, point: Point) -> Indices:
    return np.array([users[point.scores[users].argmax()] for users in network.members])


def _is_level(network: Network, point: Point, tolerance: float) -> bool:
    """Whether the cells' outages agree. The optimum lies between the best and the worst of them."""
    outages = probability(point.scores[_worst_users(network, point)])
    return bool(np.ptp(outages) <= tolerance * outages.max())


def _newton_step(network: Network, point: Point, budget: Budget, genie: Genie) -> Floats | None:
    """The change in ln power that makes the cells' worst scores equal, to first order, within the budget."""
    busy, worst, size = network.busy, _worst_users(network, point), len(network.busy)
    power_w, caps_w = point.cell_power_w[busy], budget.caps_w[busy]
    limits = np.vstack([power_w / power_w.sum(), np.eye(size)])
    room = np.log(np.append(budget.total_w / power_w.sum(), caps_w / power_w))
    system = np.block(
        [[_slopes(network, point, worst, genie), -np.ones((size, 1))], [np.zeros((1, size + 1))]]
    )
    step = np.zeros(network.cells)
    for _ in range(size + 1):
        tightest = (limits @ step[busy] - room).argmax()
        system[-1, :-1] = limits[tightest]
        try:
            step[busy] = np.linalg.solve(system, np.append(-point.scores[worst], room[tightest]))[:-1]
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(step).all():
            return None
        if (limits @ step[busy] <= room + 1e-9).all():
            break
    return np.asarray(step / max(1, np.abs(step).max() / _LONGEST_STEP))


def _slopes(network: Network, point: Point, worst: Indices, genie: Genie) -> Floats:
    """d score / d ln power, from each busy cell to each one's `worst` user, by finite differences."""
    links = network.links(point.cell_power_w)[worst]
    counted = links.interference[:, network.busy] * links.mean_sinr[:, None] > _NEGLIGIBLE
    np.fill_diagonal(counted, True)
    # Copy each link once for each significant interferer, and raise that one. The diagonal raises the noise.
    victim, source = np.nonzero(counted)
    nudged = links[victim]
    nudged.interference[np.arange(len(victim)), network.busy[source]] *= math.exp(_NUDGE)
    nudged.noise[victim == source] *= math.exp(_NUDGE)
    slopes = np.zeros(counted.shape)
    slopes[counted] = np.maximum(genie(nudged, point.counts[worst[victim]]) - point.scores[worst[victim]], 0)
    np.fill_diagonal(slopes, -slopes.sum(axis=1))  # More signal acts as less interference and noise.
    return slopes / _NUDGE
