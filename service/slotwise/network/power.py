"""The least power that meets rate targets on the mean channel: with a flat spectrum, or user by user."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from slotwise.errors import Infeasible
from slotwise.network.model import LARGEST, SMALLEST, Indices, Network, quantities
from slotwise.numeric import Floats

_MOST_STEPS = 100
_TOLERANCE = 1e-11
_MOST_NATS = 350.0  # Far more than any power in range carries, and e to this does not overflow.
_UNREACHABLE = (
    "demand_bps: no power meets these demands with this margin, since the cells' interference or the power "
    "needed grows without bound; lower the demands or the margin, or give total_power_w in its place"
)


@dataclass(frozen=True)
class Powers:
    cell_power_w: Floats
    share: Floats
    """Each user's share of its cell's band."""
    level: Floats
    """Each user's power density over its cell's mean density."""
    iterations: int


@dataclass(frozen=True)
class PowerStep:
    """One cell's next power under decentralised control."""

    power_w: float
    load: float
    """The share of the band that the targets need at the present power. It is 1 at the solution."""
    share: Floats
    capped: bool


def power_step(
    power_w: float,
    mean_sinr: ArrayLike,
    target_bps: ArrayLike,
    bandwidth_hz: float,
    max_power_w: float | None = None,
) -> PowerStep:
    """One cell's turn of the Decentralized Power Control Algorithm, from its own users' mean SINRs alone."""
    target = quantities("target_bps", target_bps, np.size(target_bps))
    sinr = quantities("mean_sinr", mean_sinr, len(target))
    if not len(target):
        return PowerStep(0.0, 0.0, target, capped=False)
    quantities("power_w", power_w)
    cap_w = np.inf if max_power_w is None else float(quantities("max_power_w", max_power_w))
    needed = target / quantities("bandwidth_hz", bandwidth_hz) * np.log(2) / np.log1p(sinr)
    load = float(needed.sum())
    asked_w = power_w / sinr * np.expm1(np.minimum(load * np.log1p(sinr), _MOST_NATS))
    next_w = float(asked_w.min() if load > 1 else asked_w.max())
    if min(next_w, cap_w) > LARGEST:
        raise Infeasible(
            f"demand_bps: the targets need {load:.3g} times the band, and over {LARGEST:g} W to fit in it; "
            "lower the demands or the margin, or give max_power_w"
        )
    return PowerStep(max(min(next_w, cap_w), SMALLEST), load, needed / load, next_w > cap_w)


def flat_powers(network: Network, target_bps: Floats) -> Powers:
    """Minimise Σ power subject to Σ target / rate(mean SINR) ≤ 1 in each cell (eq. 16): where `power_step` leads.

    ln load is convex in ln power and its Jacobian is minus an M-matrix. So Newton's steps from below never
    pass the solution, and if there is no solution they exceed any bound within a few steps.
    """
    nats, busy = network.nats(target_bps), network.busy
    power_w = np.zeros(network.cells)
    alone_w = np.expm1(np.minimum(nats, _MOST_NATS)) * network.noise_w / network.own_gain
    np.maximum.at(power_w, network.cell, np.maximum(alone_w, 1e-200))
    for step in range(1, _MOST_STEPS + 1):
        if power_w.max() > LARGEST:
            break
        links = network.links(power_w)
        sinr = links.mean_sinr
        rate = np.log1p(sinr)
        needed = np.maximum(nats / rate, 1e-300)
        load = network.by_cell(needed)
        share = needed / load[np.searchsorted(busy, network.cell)]
        if np.log(load).max() < _TOLERANCE:
            return Powers(power_w, share, np.ones(network.users), step)
        slope = share * sinr / ((1 + sinr) * rate)
        coupling = network.by_cell((slope * sinr)[:, None] * links.interference)[:, busy]
        # The excess on the diagonal keeps the matrix regular where noise no longer counts.
        rise = np.linalg.solve(np.diag(network.by_cell(slope) * (1 + 1e-13)) - coupling, np.log(load))
        power_w[busy] *= np.exp(np.clip(rise, 0, _MOST_NATS))
    raise Infeasible(_UNREACHABLE)


def user_powers(network: Network, target_bps: Floats, counts: Indices) -> Powers:
    """The least power for each user on its own subchannels, against mean interference (section VI).

    Standard power control converges to the solution of q = A q + b, which is positive if it converges at all.
    """
    share, busy = counts / network.subchannels, network.busy
    per_watt = np.expm1(np.minimum(network.nats(target_bps) / share, _MOST_NATS)) / network.own_gain
    floor_w = np.maximum(network.by_cell(share * per_watt) * network.noise_w, 1e-200)
    if floor_w.max() > LARGEST:
        raise Infeasible(_UNREACHABLE)
    power_w = np.zeros(network.cells)
    power_w[busy] = _fixed_point(
        network.by_cell((share * per_watt)[:, None] * network.cross_gain)[:, busy], floor_w
    )
    density_w = per_watt * (network.noise_w + network.cross_gain @ power_w)
    return Powers(power_w, share, density_w / power_w[network.cell], 1)


def _fixed_point(coupling: Floats, floor_w: Floats) -> Floats:
    """Σ Aᵏ b, doubling the number of terms each step. Unlike elimination it never subtracts, so a cell's power
    is accurate beside others that are many orders larger."""
    power_w = floor_w
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_MOST_STEPS):
            added_w = coupling @ power_w
            power_w = power_w + added_w
            if not power_w.max() <= LARGEST:
                break
            if (added_w <= _TOLERANCE * power_w).all():
                return power_w
            coupling = coupling @ coupling
    raise Infeasible(_UNREACHABLE)
