"""The cell in which `benchmarks.sionna` plays a scheduler: its channel, reports and decoding, all by Sionna."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.stats import gmean
from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel
from sionna.phy.channel.tr38901 import TDL
from sionna.sys import EESM, InnerLoopLinkAdaptation, PHYAbstraction

USERS, PRBS, RBG_PRBS, SYMBOLS = 10, 52, 4, 12
SPACING_HZ, SLOT_S, CARRIER_HZ = 30e3, 0.5e-3, 3.5e9
WARM_UP, SLOTS = 500, 2000
TARGET_BLER = 0.1
RBGS, PRB_RES = PRBS // RBG_PRBS, 12 * SYMBOLS
PDSCH = {"mcs_table_index": 1, "mcs_category": 1}
PUSCH = {"mcs_table_index": 1, "mcs_category": 0}
MCS_OF_CQI = torch.tensor([4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 28])
"""For CQI 4 to 15 of table 1, the MCS with the same modulation and code rate."""

STALE_PERIOD, STALE_DELAY = 20, 8
STEP_DB, STEP_SLOTS = 6, 500


class Case(NamedTuple):
    report: str
    """One of "true SINR", "stale SINR", "fresh CQI" and "stale CQI"."""
    speed_kmh: int
    steps: str = "none"
    """Or "reported" or "unreported": each user's SINR steps up or down by `STEP_DB` every `STEP_SLOTS`."""


Schedule = Callable[[torch.Tensor, torch.Tensor, torch.Tensor], tuple[torch.Tensor, torch.Tensor]]
"""From the report and the last slot's bits and feedback: the MCS [seed, user] and the power [seed, PRB, user]."""


def fading(seeds: Sequence[int], speed_kmh: float) -> torch.Tensor:
    """Power gains by [slot, seed, PRB, user]: TDL-C of 300 ns."""
    drops = []
    for seed in seeds:
        config.seed = seed
        gains, delays = TDL("C", 300e-9, CARRIER_HZ, min_speed=speed_kmh / 3.6)(USERS, SLOTS, 1 / SLOT_S)
        response = cir_to_ofdm_channel(torch.arange(PRBS) * 12 * SPACING_HZ, gains, delays)
        drops.append(response.reshape(USERS, SLOTS, PRBS).abs().square().permute(1, 2, 0))
    return torch.stack(drops, dim=1)


def places(seeds: Sequence[int]) -> torch.Tensor:
    """By [seed, user], from 0 to 1. Each user lies at random in its own equal part of that range."""
    draws = [torch.rand(USERS, generator=torch.Generator().manual_seed(seed)) for seed in seeds]
    return (torch.arange(USERS) + torch.stack(draws)) / USERS


def channel(seeds: Sequence[int], speed_kmh: float) -> torch.Tensor:
    """SINR by [slot, seed, PRB, user], about means that are uniform from 0 to 20 dB."""
    return fading(seeds, speed_kmh) * 10 ** (20 * places(seeds) / 10)[:, None]


def stepped(sinr: torch.Tensor) -> torch.Tensor:
    """Each user is half a step over its mean and then half a step under it. The users step at different times."""
    slots = torch.arange(SLOTS)[:, None] + torch.arange(USERS) * 3 * 2 * STEP_SLOTS // USERS
    return sinr * 10 ** (STEP_DB * (0.5 - slots // STEP_SLOTS % 2) / 10)[:, None, None]


def by_rbg(sinr: torch.Tensor) -> torch.Tensor:
    return sinr.log1p().unflatten(-2, (RBGS, RBG_PRBS)).mean(-2).expm1()


class Receiver:
    """What the users measure and decode, all by Sionna's error curves."""

    def __init__(self, tables: Mapping[str, int] = PDSCH) -> None:
        self.tables, self.phy, self._eesm = tables, PHYAbstraction(), EESM()
        grid = 10 ** (torch.arange(-5, 30, 0.05) / 10)
        inner = InnerLoopLinkAdaptation(self.phy, TARGET_BLER)
        mcs = inner(sinr_eff=grid, num_allocated_re=torch.full(grid.shape, RBG_PRBS * PRB_RES), **tables)
        self.mcs_floor = grid[torch.searchsorted(mcs.cummax(0).values, torch.arange(mcs.max() + 1))]
        measured = self.mcs_floor[MCS_OF_CQI.clamp(max=mcs.max())]
        # Sionna has no curves for CQI 1 to 3: they go on down in steps of 2 dB.
        self.cqi_floor = torch.cat([measured[0] * 10 ** (torch.arange(-4, 0) / 5), measured])

    def cqi(self, sinr: torch.Tensor) -> torch.Tensor:
        return torch.bucketize(by_rbg(sinr).contiguous(), self.cqi_floor[1:], right=True)

    def effective(self, sinr: torch.Tensor, mcs: torch.Tensor) -> torch.Tensor:
        return self._eesm(sinr[:, None, :, :, None], mcs, **self.tables)

    def decode(self, sinr: torch.Tensor, mcs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        elements = (sinr > 0).sum(1) * PRB_RES
        bits, feedback, *_ = self.phy(
            mcs, sinr_eff=self.effective(sinr, mcs), num_allocated_re=elements, **self.tables
        )
        return bits, feedback


def play(
    schedule: Schedule, receiver: Receiver, case: Case, sinr: torch.Tensor, copies: int = 1
) -> dict[str, list[float]]:
    """Full buffers, feedback in the next slot, and no retransmissions.

    The batch is the drops of `sinr`, `copies` times over, and each figure has a value for each element of it.
    """
    config.seed = 0  # The decoder's draws do not depend on what was played before.
    steady, sinr = sinr, sinr if case.steps == "none" else stepped(sinr)
    measured = steady if case.steps == "unreported" else sinr
    reports = measured if case.report.endswith("SINR") else receiver.cqi(measured)
    if case.report.startswith("stale"):
        reports = reports[(torch.arange(SLOTS) - STALE_DELAY).clamp(min=0) // STALE_PERIOD * STALE_PERIOD]
    batch = copies * sinr.shape[1]
    bits, feedback = torch.zeros(batch, USERS), torch.full((batch, USERS), -1)
    history = []
    for slot in range(SLOTS):
        mcs, power = schedule(reports[slot].repeat(copies, 1, 1), bits, feedback)
        bits, feedback = receiver.decode(sinr[slot].repeat(copies, 1, 1) * power, mcs)
        history.append((bits.numpy(), feedback.numpy()))
    decoded, words = np.array(history[WARM_UP:]).swapaxes(0, 1)
    rates_bps = decoded.mean(axis=0) / SLOT_S
    return {
        "goodput_bps": rates_bps.sum(axis=1).tolist(),
        "geometric_mean_bps": gmean(rates_bps, axis=1).tolist(),
        "bler": ((words == 0).sum(axis=(0, 2)) / (words >= 0).sum(axis=(0, 2))).tolist(),
    }
