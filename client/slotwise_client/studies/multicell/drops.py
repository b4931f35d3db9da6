"""The study's experiments. Each function works on one drop of users."""

from itertools import pairwise
from typing import Any

import numpy as np

from slotwise import network
from slotwise.errors import Infeasible
from slotwise.network.margins import MarginKind
from slotwise.network.schemes import DEFAULT_MARGIN, Method
from slotwise.numeric import Floats
from slotwise_client.emulator import network_layout as scenario
from slotwise_client.emulator.network import START_W

MARGIN_KINDS: tuple[MarginKind, ...] = ("multiplicative", "additive", "power")
MARGIN_METHODS: tuple[Method, ...] = ("power_first", "subchannel_first")


def dropped(seed: int, rate_bps: float) -> network.Network:
    layout = scenario.drop_users(seed, rate_bps)
    return network.Network(
        layout.gain,
        layout.demand_bps,
        bandwidth_hz=scenario.BANDWIDTH_HZ,
        subchannels=scenario.SUBCHANNELS,
        noise_w_per_hz=scenario.NOISE_W_PER_HZ,
    )


def at_power(seed: int, rate_bps: float, total_power_w: float) -> dict[str, float]:
    """Each scheme's worst outage."""
    cells = dropped(seed, rate_bps)
    return {
        method: network.allocate(cells, method, total_power_w=total_power_w).max_outage
        for method in network.METHODS
    }


def at_margin(seed: int, rate_bps: float) -> dict[str, Any] | None:
    """Every scheme and margin at the power that Power First spends on a 30% margin. None if no power is enough."""
    cells = dropped(seed, rate_bps)
    try:
        total_w = float(network.allocate(cells).cell_power_w.sum())
    except Infeasible:
        return None
    plans = {method: network.allocate(cells, method, total_power_w=total_w) for method in network.METHODS}
    matching = plans["subchannel_first"].margin
    assert matching is not None
    return {
        "seed": seed,
        "total_power_w": total_w,
        "cell": cells.cell,
        "outage": {method: plan.outage for method, plan in plans.items()},
        "subchannel_first_margin": matching.value,
        "moved": np.abs(plans["power_first"].subchannels - plans["power_first_exact"].subchannels).sum() // 2,
        "joint_spread": np.ptp([plans["joint"].outage[users].max() for users in cells.members]),
        "margins": {
            f"{method} {kind}": network.allocate(
                cells, method, margin=network.Margin(kind), total_power_w=total_w
            ).max_outage
            for method in MARGIN_METHODS
            for kind in MARGIN_KINDS
        },
    }


def against_monte_carlo(seed: int, rate_bps: float, total_power_w: float, method: Method, hops: int) -> float:
    """The largest difference, over the users, between the computed outage and a
    Monte Carlo estimate of it.
    """
    cells = dropped(seed, rate_bps)
    plan = network.allocate(cells, method, total_power_w=total_power_w)
    runs = 10  # Split the hops into runs, so that only a tenth of the fades is in memory at a time.
    genies = (network.MonteCarloGenie(hops // runs, seed * runs + run) for run in range(runs))
    counted = np.mean(
        [network.outage(cells, plan.subchannels, plan.power_w, genie) for genie in genies], axis=0
    )
    return float(np.abs(counted - plan.outage).max())


def power_control(seed: int, rate_bps: float, rounds: int) -> tuple[Floats, Floats]:
    """The cells' powers in each round of decentralised control, and the least powers."""
    cells = dropped(seed, rate_bps)
    least_w, target_bps = network.allocate(cells).cell_power_w, DEFAULT_MARGIN.targets(cells.demand_bps)
    history_w = np.zeros((rounds + 1, cells.cells))
    history_w[0, cells.busy] = START_W
    for before, after in pairwise(history_w):
        sinr = cells.links(before).mean_sinr
        for cell, users in zip(cells.busy, cells.members, strict=True):
            after[cell] = network.power_step(
                before[cell], sinr[users], target_bps[users], cells.bandwidth_hz
            ).power_w
    return history_w, least_w
