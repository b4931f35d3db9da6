"""Slotwise against Sionna's PF scheduler and outer loop, decoded by Sionna. See docs/adapter-sionna.md.

Run as `python -m benchmarks.sionna`, with the `sionna` extra.
"""

import argparse
import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from scipy.stats import gmean
from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel
from sionna.phy.channel.tr38901 import TDL
from sionna.sys import (
    EESM,
    InnerLoopLinkAdaptation,
    OuterLoopLinkAdaptation,
    PFSchedulerSUMIMO,
    PHYAbstraction,
)

from benchmarks.timing import show
from slotwise_client.intervals import estimate
from slotwise_client.sionna import SlotwiseScheduler

USERS, PRBS, RBG_PRBS, SYMBOLS = 10, 52, 4, 12
SPACING_HZ, SLOT_S, CARRIER_HZ = 30e3, 0.5e-3, 3.5e9
WARM_UP, SLOTS = 500, 2000
TARGET_BLER = 0.1
RBGS, PRB_RES = PRBS // RBG_PRBS, 12 * SYMBOLS
PDSCH = {"mcs_table_index": 1, "mcs_category": 1}
MCS_OF_CQI = torch.tensor([4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 28])
"""For CQI 4 to 15 of table 1, the MCS with the same modulation and code rate."""


OUTER_STEP_DB = {"true SINR": 0.03, "fresh CQI": 0.1, "stale CQI": 1.0}
"""By kind of report, the rival's best on seeds 101 to 104."""
SPEEDS_KMH = (3, 30)
STALE_PERIOD, STALE_DELAY = 20, 8
AVERAGED_SLOTS = 1000
"""The memory of proportional fairness, in both. The rival's best of 50 (its default), 200 and 1,000."""

Schedule = Callable[[torch.Tensor, torch.Tensor, torch.Tensor], tuple[torch.Tensor, torch.Tensor]]
"""From the report and the last slot's bits and feedback: the MCS [seed, user] and the power [seed, PRB, user]."""


def channel(seeds: Sequence[int], speed_kmh: float) -> torch.Tensor:
    """SINR by [slot, seed, PRB, user]: TDL-C of 300 ns, about means that are uniform from 0 to 20 dB."""
    drops = []
    for seed in seeds:
        config.seed = seed
        gains, delays = TDL("C", 300e-9, CARRIER_HZ, min_speed=speed_kmh / 3.6)(USERS, SLOTS, 1 / SLOT_S)
        response = cir_to_ofdm_channel(torch.arange(PRBS) * 12 * SPACING_HZ, gains, delays)
        mean_db = (
            20
            * (torch.arange(USERS) + torch.rand(USERS, generator=torch.Generator().manual_seed(seed)))
            / USERS
        )
        drops.append(
            response.reshape(USERS, SLOTS, PRBS).abs().square().permute(1, 2, 0) * 10 ** (mean_db / 10)
        )
    return torch.stack(drops, dim=1)


def by_rbg(sinr: torch.Tensor) -> torch.Tensor:
    return sinr.log1p().unflatten(-2, (RBGS, RBG_PRBS)).mean(-2).expm1()


class Receiver:
    """What the users measure and decode, all by Sionna's error curves."""

    def __init__(self) -> None:
        self.phy, self._eesm = PHYAbstraction(), EESM()
        grid = 10 ** (torch.arange(-5, 30, 0.05) / 10)
        inner = InnerLoopLinkAdaptation(self.phy, TARGET_BLER)
        mcs = inner(sinr_eff=grid, num_allocated_re=torch.full(grid.shape, RBG_PRBS * PRB_RES), **PDSCH)
        self.mcs_floor = grid[torch.searchsorted(mcs.cummax(0).values, torch.arange(29))]
        measured = self.mcs_floor[MCS_OF_CQI]
        # Sionna has no curves for CQI 1 to 3: they go on down in steps of 2 dB.
        self.cqi_floor = torch.cat([measured[0] * 10 ** (torch.arange(-4, 0) / 5), measured])

    def cqi(self, sinr: torch.Tensor) -> torch.Tensor:
        return torch.bucketize(by_rbg(sinr).contiguous(), self.cqi_floor[1:], right=True)

    def effective(self, sinr: torch.Tensor, mcs: torch.Tensor) -> torch.Tensor:
        return self._eesm(sinr[:, None, :, :, None], mcs, **PDSCH)

    def decode(self, sinr: torch.Tensor, mcs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        elements = (sinr > 0).sum(1) * PRB_RES
        bits, feedback, *_ = self.phy(
            mcs, sinr_eff=self.effective(sinr, mcs), num_allocated_re=elements, **PDSCH
        )
        return bits, feedback


def rival(receiver: Receiver, kind: str, drops: int) -> Schedule:
    """Its outer loop gets the effective SINR of the newest report on the very blocks that it has chosen."""
    scheduler = PFSchedulerSUMIMO(USERS, RBGS, 1, drops, beta=1 - 1 / AVERAGED_SLOTS)
    outer = OuterLoopLinkAdaptation(receiver.phy, USERS, TARGET_BLER, OUTER_STEP_DB[kind], drops)

    def schedule(report: torch.Tensor, bits: torch.Tensor, feedback: torch.Tensor) -> tuple[Any, Any]:
        sinr = report if kind == "true SINR" else receiver.cqi_floor[report].repeat_interleave(RBG_PRBS, 1)
        chosen = scheduler(bits, by_rbg(sinr).log1p()[:, None])[:, 0, :, :, 0].repeat_interleave(RBG_PRBS, 1)
        prbs = chosen.sum(1)
        roughly = ((sinr.log1p() * chosen).sum(1) / prbs.clamp(min=1)).expm1()
        likely_mcs = torch.bucketize(roughly, receiver.mcs_floor[1:], right=True)
        return outer(prbs * PRB_RES, feedback, receiver.effective(sinr * chosen, likely_mcs), **PDSCH), chosen

    return schedule


def ours(kind: str, drops: int) -> Schedule:
    settings = {
        "target_bler": TARGET_BLER,
        "policy": {"name": "proportional_fair", "averaging_slots": AVERAGED_SLOTS},
    }
    scheduler = SlotwiseScheduler(USERS, PRBS, SYMBOLS, drops, freq_res="prb", **settings)

    def schedule(report: torch.Tensor, _: torch.Tensor, feedback: torch.Tensor) -> tuple[Any, Any]:
        if kind == "true SINR":
            decision = scheduler(feedback, sinr=report[:, None, :, :, None].expand(-1, SYMBOLS, -1, -1, -1))
        else:
            decision = scheduler(feedback, cqi=report)
        return decision.mcs_index, decision.power[:, 0, :, :, 0]

    return schedule


def play(schedule: Schedule, receiver: Receiver, kind: str, sinr: torch.Tensor) -> dict[str, list[float]]:
    """Full buffers, feedback in the next slot, and no retransmissions. Each figure has a value for each seed."""
    reports = sinr if kind == "true SINR" else receiver.cqi(sinr)
    if kind == "stale CQI":
        reports = reports[(torch.arange(SLOTS) - STALE_DELAY).clamp(min=0) // STALE_PERIOD * STALE_PERIOD]
    bits, feedback = torch.zeros(sinr.shape[1], USERS), torch.full((sinr.shape[1], USERS), -1)
    history = []
    for slot in range(SLOTS):
        mcs, power = schedule(reports[slot], bits, feedback)
        bits, feedback = receiver.decode(sinr[slot] * power, mcs)
        history.append((bits.numpy(), feedback.numpy()))
    decoded, words = np.array(history[WARM_UP:]).swapaxes(0, 1)
    rates_bps = decoded.mean(axis=0) / SLOT_S
    return {
        "goodput_bps": rates_bps.sum(axis=1).tolist(),
        "geometric_mean_bps": gmean(rates_bps, axis=1).tolist(),
        "bler": ((words == 0).sum(axis=(0, 2)) / (words >= 0).sum(axis=(0, 2))).tolist(),
    }


def _cells(found: dict[str, Any]) -> list[str]:
    cells = [found["report"], f"{found['speed_kmh']:g}"]
    for figure in ("goodput_bps", "geometric_mean_bps"):
        ratio, half_width = estimate(np.divide(found["slotwise"][figure], found["sionna"][figure]))
        cells += [f"{np.mean(found['sionna'][figure]) / 1e6:.2f}", f"{ratio:.3f} ± {half_width:.3f}"]
    return [*cells, " / ".join(f"{np.mean(found[name]['bler']):.3f}" for name in ("sionna", "slotwise"))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="the first seed")
    parser.add_argument("--seeds", type=int, default=6, help="how many")
    parser.add_argument("--json", action="store_true", help="print one object rather than a table")
    options = parser.parse_args()
    if options.seeds < 2 or options.seed < 0:
        parser.error("expected at least two seeds, for an interval, and none below 0")
    seeds, receiver, rows = list(range(options.seed, options.seed + options.seeds)), Receiver(), []
    # The speeds share a batch, since a call to Sionna costs much the same whatever its size.
    sinr = torch.cat([channel(seeds, speed_kmh) for speed_kmh in SPEEDS_KMH], dim=1)
    for kind in OUTER_STEP_DB:
        contenders = {"sionna": rival(receiver, kind, sinr.shape[1]), "slotwise": ours(kind, sinr.shape[1])}
        found = {name: play(schedule, receiver, kind, sinr) for name, schedule in contenders.items()}
        for index, speed_kmh in enumerate(SPEEDS_KMH):
            part = slice(index * len(seeds), (index + 1) * len(seeds))
            figures = {name: {key: each[part] for key, each in found[name].items()} for name in found}
            rows.append({"report": kind, "speed_kmh": speed_kmh, **figures})
    if options.json:
        print(json.dumps({"seeds": seeds, "rows": rows}))
    else:
        columns = (
            "Report",
            "km/h",
            "Sionna's goodput, Mbit/s",
            "Slotwise, ×",
            "Sionna's geometric mean",
            "Slotwise, ×",
        )
        show(f"Seeds {seeds}, 95% intervals", (*columns, "BLER: Sionna / Slotwise"), map(_cells, rows))


if __name__ == "__main__":
    main()
