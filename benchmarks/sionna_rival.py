"""Sionna's PF scheduler and outer loop, with the additions and settings that serve them best.

Run as `python -m benchmarks.sionna_rival`, with the `sionna` extra, to repeat the search that chose `TUNED`.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from sionna.phy.nr.utils import decode_mcs_index
from sionna.sys import OuterLoopLinkAdaptation, PFSchedulerSUMIMO

from benchmarks.sionna_cell import (
    PRB_RES,
    RBG_PRBS,
    RBGS,
    SLOTS,
    TARGET_BLER,
    USERS,
    WARM_UP,
    Case,
    Receiver,
    by_rbg,
    channel,
    play,
)
from benchmarks.timing import show

AVERAGED_SLOTS = 1000
"""The memory of proportional fairness. The rival's best of 50 (its default), 200 and 1,000."""
TUNING_SEEDS = range(101, 105)
BLER_TOLERANCE = 0.015
"""With no retransmissions a higher BLER can pay, so the search passes over settings that overshoot the target."""
Tried = TypeVar("Tried")


class Tuning(NamedTuple):
    """What is added to Sionna's blocks. The defaults add nothing."""

    report_slots: int = 1
    """The time constant with which each block's reports are averaged."""
    trust: float = 1.0
    """How much of that average's distance from the user's long-run wideband mean is believed."""
    charged: bool = False
    """Whether the PF average counts granted bits, failed ones too, rather than decoded bits."""
    mcs_rates: bool = False
    """Whether the PF metric has the rate of the likely MCS, rather than Shannon's."""
    mean_slots: int = SLOTS
    """The time constant of the user's long-run wideband mean."""


TUNED = {
    Case("true SINR", 3): (0.01, Tuning(trust=0.8, charged=True)),
    Case("true SINR", 30): (0.01, Tuning(trust=0.7, charged=True)),
    Case("fresh CQI", 3): (0.01, Tuning(trust=0.8, charged=True, mcs_rates=True)),
    Case("fresh CQI", 30): (0.01, Tuning(trust=0.8)),
    Case("stale CQI", 3): (2.0, Tuning(trust=0.85, charged=True, mcs_rates=True)),
    Case("stale CQI", 30): (0.1, Tuning(trust=0.0, charged=True)),
    Case("fresh CQI", 3, "unreported"): (1.0, Tuning(trust=0.8, charged=True, mcs_rates=True)),
    Case("stale CQI", 3, "unreported"): (2.0, Tuning(trust=0.85, charged=True, mcs_rates=True)),
    Case("stale CQI", 30, "reported"): (0.3, Tuning(trust=0.0, charged=True, mean_slots=50)),
}
"""The outer loop's step in dB, and the rest."""


class Rival:
    """A `Schedule`, with a tuning for each element of the batch.

    Its outer loop gets the effective SINR of the filtered report on the very blocks that it has chosen. The loop's
    step starts ten times as large, at 1 dB or less, so that it settles within the warm-up.
    """

    def __init__(self, receiver: Receiver, kind: str, step_db: float, tunings: Sequence[Tuning]) -> None:
        self._receiver, self._kind, batch = receiver, kind, len(tunings)
        self._scheduler = PFSchedulerSUMIMO(USERS, RBGS, 1, batch, beta=1 - 1 / AVERAGED_SLOTS)
        self._outer = OuterLoopLinkAdaptation(receiver.phy, USERS, TARGET_BLER, step_db, batch)
        self._steps_db = np.geomspace(max(step_db, min(10 * step_db, 1)), step_db, WARM_UP)
        self._report_slots, self._trust, self._charged, self._mcs_rates, self._mean_slots = (
            torch.tensor(field)[:, None, None] for field in zip(*tunings, strict=True)
        )
        order, code_rate = decode_mcs_index(
            torch.arange(29), receiver.tables["mcs_table_index"], is_pusch=False
        )
        self._efficiency = order * code_rate
        self._slot = 0
        self._block_nats = self._wideband_nats = torch.zeros(())
        self._granted_bits = torch.zeros(batch, USERS)

    def __call__(self, report: torch.Tensor, bits: torch.Tensor, feedback: torch.Tensor) -> tuple[Any, Any]:
        if self._slot < WARM_UP:
            self._outer.delta_up = self._steps_db[self._slot]
        self._slot += 1
        sinr = self._filter(report)
        power = self._choose(sinr, torch.where(self._charged[:, 0], self._granted_bits, bits))

        prbs = (power > 0).sum(1)
        roughly = ((sinr * power).log1p().sum(1) / prbs.clamp(min=1)).expm1()
        effective = self._receiver.effective(sinr * power, self._likely_mcs(roughly))
        mcs = self._outer(prbs * PRB_RES, feedback, effective, **self._receiver.tables)
        self._granted_bits = self._efficiency[mcs] * prbs * PRB_RES
        return mcs, power

    def _choose(self, sinr: torch.Tensor, counted: torch.Tensor) -> torch.Tensor:
        """The power by [batch, PRB, user], which is 0 for all but a PRB's owner."""
        chosen = self._scheduler(counted, self._rates(by_rbg(sinr))[:, None])
        return chosen[:, 0, :, :, 0].repeat_interleave(RBG_PRBS, 1)

    def _rates(self, sinr: torch.Tensor) -> torch.Tensor:
        return torch.where(self._mcs_rates, self._efficiency[self._likely_mcs(sinr)], sinr.log1p())

    def _filter(self, report: torch.Tensor) -> torch.Tensor:
        """The SINR to act on, by [batch, PRB, user]. The averages are of ln(1 + SINR)."""
        if self._kind.endswith("CQI"):
            report = self._receiver.cqi_floor[report].repeat_interleave(RBG_PRBS, 1)
        nats = report.log1p()
        self._block_nats = self._block_nats.lerp(nats, 1 / self._report_slots.clamp(max=self._slot))
        self._wideband_nats = self._wideband_nats.lerp(
            nats.mean(1, keepdim=True), 1 / self._mean_slots.clamp(max=self._slot)
        )
        return self._wideband_nats.lerp(self._block_nats, self._trust).expm1()

    def _likely_mcs(self, sinr: torch.Tensor) -> torch.Tensor:
        return torch.bucketize(sinr.contiguous(), self._receiver.mcs_floor[1:], right=True)


def _grid(case: Case) -> tuple[Sequence[float], list[Tuning]]:
    """The outer loop's steps and the tunings to try. With steps in SINR, the switches are the steady case's."""
    stale = case.report == "stale CQI"
    trusts = (0.0, 0.15, 0.5, 0.7, 0.85, 1.0) if stale else (0.7, 0.8, 0.9, 1.0)
    if case.steps != "none":
        _, steady = TUNED[case._replace(steps="none")]
        memories = (50, 100, 200, SLOTS) if case.steps == "reported" else (SLOTS,)
        tunings = [steady._replace(trust=trust, mean_slots=slots) for trust in trusts for slots in memories]
        return (0.1, 0.3, 0.6, 1.0, 2.0, 4.0), tunings
    filters = [(1, trust) for trust in trusts] + [(20, 1.0), (500, 1.0)] * stale
    switches = list(itertools.product((False, True), repeat=2))
    tunings = [Tuning(*chosen, *switched) for chosen in filters for switched in switches]
    return (0.03, 0.1, 0.3, 1.0, 2.0, 4.0) if stale else (0.01, 0.03), tunings


def within_target(found: Mapping[str, list[float]], tried: Sequence[Tried]) -> list[tuple[float, Tried]]:
    """Of settings that were played in one batch, those that keep to the BLER target, with their geometric means."""
    rates_bps, blers = (
        np.reshape(found[figure], (len(tried), -1)).mean(axis=1) for figure in ("geometric_mean_bps", "bler")
    )
    return [
        (rate_bps, each)
        for each, rate_bps, bler in zip(tried, rates_bps, blers, strict=True)
        if bler <= TARGET_BLER + BLER_TOLERANCE
    ]


def _trials(receiver: Receiver, case: Case) -> Iterator[tuple[float, float, Tuning]]:
    """The geometric mean rate, step and tuning of each setting that keeps to the BLER target."""
    sinr, (steps_db, tunings) = channel(TUNING_SEEDS, case.speed_kmh), _grid(case)
    # The tunings share a batch, since much of the cost of a call to Sionna is fixed.
    batch = [tuning for tuning in tunings for _ in TUNING_SEEDS]
    for step_db in steps_db:
        found = play(Rival(receiver, case.report, step_db, batch), receiver, case, sinr, len(tunings))
        for rate_bps, tuning in within_target(found, tunings):
            yield rate_bps, step_db, tuning


def main() -> None:
    receiver, rows = Receiver(), []
    for case in TUNED:
        rate_bps, step_db, tuning = max(_trials(receiver, case))
        rows.append([*map(str, (*case, step_db, *tuning)), f"{rate_bps / 1e6:.2f}"])
    columns = ("Report", "km/h", "Steps", "step_db", *Tuning._fields, "Geometric mean, Mbit/s")
    show(f"The best settings on seeds {list(TUNING_SEEDS)}", columns, rows)


if __name__ == "__main__":
    main()
