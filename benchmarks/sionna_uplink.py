"""Slotwise's uplink against Sionna's PF scheduler and outer loop, under Sionna's power control.

Run as `python -m benchmarks.sionna_uplink`, with the `sionna` extra. See docs/adapter-sionna.md.
"""

import argparse
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from sionna.sys import open_loop_uplink_power_control

from benchmarks.sionna import COMPARED, compared
from benchmarks.sionna_cell import (
    PRBS,
    PUSCH,
    RBG_PRBS,
    SYMBOLS,
    TARGET_BLER,
    USERS,
    Case,
    Receiver,
    Schedule,
    by_rbg,
    fading,
    places,
    play,
)
from benchmarks.sionna_rival import AVERAGED_SLOTS, TUNING_SEEDS, Rival, Tuning, within_target
from benchmarks.timing import show
from slotwise_client.sionna import SlotwiseScheduler

P0_DBM, LIMIT_DBM, NOISE_DBM = -96.0, 23.0, -113.4
"""The noise is that of a PRB, with a noise figure of 5 dB."""
LOSS_SPAN_DB = 25
LARGE, SMALL = 125, 100
"""A cell's greatest path loss in dB. In the small cell no handset reaches its limit."""


class Setting(NamedTuple):
    step_db: float
    tuning: Tuning
    offered_prbs: int
    """A handset bids only for its best groups: as many PRBs as its power covers, and at least these."""


TUNED = {
    (LARGE, Case("true SINR", 3)): Setting(0.0025, Tuning(trust=0.9, charged=True), 8),
    (LARGE, Case("stale SINR", 3)): Setting(2.0, Tuning(trust=0.7), 8),
    (LARGE, Case("stale SINR", 30)): Setting(4.0, Tuning(trust=0.15, charged=True), 8),
    (SMALL, Case("true SINR", 3)): Setting(0.0025, Tuning(trust=0.7, charged=True, mcs_rates=True), PRBS),
}


class Handsets:
    """Sionna's open-loop power control, for path losses by [batch, user]."""

    def __init__(self, loss_db: torch.Tensor) -> None:
        self._loss = 10 ** (loss_db / 10)
        self._one_prb_w = self._total_w(torch.ones_like(loss_db))
        one_prb_dbm = 10 * self._one_prb_w.log10() + 30
        self.headroom_db = LIMIT_DBM - one_prb_dbm
        self.mean_sinr = 10 ** ((one_prb_dbm - loss_db - NOISE_DBM) / 10)
        """On a grant of one PRB."""

    def power(self, prbs: torch.Tensor) -> torch.Tensor:
        """Of each of a grant's PRBs, over that of a grant of one. Shape [batch, 1, user]."""
        return (self._total_w(prbs) / prbs.clamp(min=1) / self._one_prb_w)[:, None]

    def _total_w(self, prbs: torch.Tensor) -> torch.Tensor:
        return open_loop_uplink_power_control(self._loss, 12 * prbs, 1.0, P0_DBM, LIMIT_DBM)


class UplinkRival(Rival):
    """Its rates and its MCS allow for the power limit. A user's groups of PRBs need not be neighbours."""

    def __init__(self, receiver: Receiver, handsets: Handsets, settings: Sequence[Setting]) -> None:
        super().__init__(receiver, "SINR", settings[0].step_db, [each.tuning for each in settings])
        fewest = torch.tensor([each.offered_prbs for each in settings])[:, None]
        self._handsets = handsets
        prbs = (10 ** (handsets.headroom_db / 10)).maximum(fewest).clamp(max=PRBS)
        self._offered_groups = prbs // RBG_PRBS
        self._offered_power = handsets.power(self._offered_groups * RBG_PRBS)

    def _choose(self, sinr: torch.Tensor, counted: torch.Tensor) -> torch.Tensor:
        groups = by_rbg(sinr * self._offered_power)
        offers = groups.argsort(1, descending=True).argsort(1) < self._offered_groups[:, None]
        won = self._scheduler(counted, (self._rates(groups) * offers)[:, None])[:, 0, :, :, 0]
        chosen = (won & offers).repeat_interleave(RBG_PRBS, 1)
        return chosen * self._handsets.power(chosen.sum(1))


def ours(handsets: Handsets) -> Schedule:
    scheduler = SlotwiseScheduler(
        USERS,
        PRBS,
        SYMBOLS,
        len(handsets.headroom_db),
        freq_res="prb",
        direction="uplink",
        policy="adaptive",
        window_slots=AVERAGED_SLOTS,
        target_bler=TARGET_BLER,
    )

    def schedule(report: torch.Tensor, _: torch.Tensor, feedback: torch.Tensor) -> tuple[Any, Any]:
        sinr = report[:, None, :, :, None].expand(-1, SYMBOLS, -1, -1, -1)
        decision = scheduler(feedback, sinr=sinr, headroom_db=handsets.headroom_db)
        chosen = decision.is_scheduled[:, 0, :, :, 0]
        return decision.mcs_index, chosen * handsets.power(chosen.sum(1))

    return schedule


def _drops(seeds: Sequence[int], edge_db: int, case: Case, copies: int = 1) -> tuple[Handsets, torch.Tensor]:
    """The handsets of so many copies of the drops, and the SINR by [slot, seed, PRB, user]."""
    handsets = Handsets((edge_db - LOSS_SPAN_DB * places(seeds)).repeat(copies, 1))
    return handsets, fading(seeds, case.speed_kmh) * handsets.mean_sinr[: len(seeds), None]


def compare(seeds: Sequence[int]) -> list[dict[str, Any]]:
    receiver, rows = Receiver(PUSCH), []
    for (edge_db, case), setting in TUNED.items():
        handsets, sinr = _drops(seeds, edge_db, case)
        contenders = {
            "sionna": UplinkRival(receiver, handsets, [setting] * len(seeds)),
            "slotwise": ours(handsets),
        }
        figures = {name: play(schedule, receiver, case, sinr) for name, schedule in contenders.items()}
        rows.append({"edge_db": edge_db} | case._asdict() | figures)
    return rows


def _trials(edge_db: int, case: Case, settings: Sequence[Setting]) -> list[tuple[float, Setting]]:
    """The geometric mean rate of each setting that keeps to the BLER target. They share one step."""
    receiver, seeds = Receiver(PUSCH), TUNING_SEEDS[:2]
    handsets, sinr = _drops(seeds, edge_db, case, len(settings))
    rival = UplinkRival(receiver, handsets, [each for each in settings for _ in seeds])
    return within_target(play(rival, receiver, case, sinr, len(settings)), settings)


def tune(edge_db: int, case: Case) -> tuple[float, Setting]:
    """The best of the rival's setting and its neighbours, with its geometric mean rate."""
    step_db, tuning, prbs = TUNED[edge_db, case]
    trusts = {round(min(max(tuning.trust + more, 0), 1), 2) for more in (-0.1, 0, 0.1)}
    widths = {min(max(prbs + more, RBG_PRBS), PRBS) for more in (-RBG_PRBS, 0, RBG_PRBS)}
    near = [(tuning._replace(trust=trust), width) for trust in sorted(trusts) for width in sorted(widths)]
    near += [
        (tuning._replace(**{name: not getattr(tuning, name)}), prbs) for name in ("charged", "mcs_rates")
    ]
    return max(
        trial
        for factor in (0.5, 1, 2)
        for trial in _trials(edge_db, case, [Setting(factor * step_db, *each) for each in near])
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="the first seed")
    parser.add_argument("--seeds", type=int, default=10, help="how many")
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print one object rather than a table")
    output.add_argument(
        "--tune", action="store_true", help="try the neighbours of the rival's settings, on its own seeds"
    )
    options = parser.parse_args()
    if options.seeds < 2 or options.seed < 0:
        parser.error("expected at least two seeds, for an interval, and none below 0")
    if options.tune:
        for key in TUNED:
            rate_bps, setting = tune(*key)
            print(f"{key}: {setting}, {rate_bps / 1e6:.2f} Mbit/s", flush=True)
        return
    seeds = list(range(options.seed, options.seed + options.seeds))
    rows = compare(seeds)
    if options.json:
        print(json.dumps({"seeds": seeds, "rows": rows}))
    else:
        show(
            f"Slotwise's adaptive on seeds {seeds}, 95% intervals",
            ("Path loss at the edge, dB", "Report", "km/h", *COMPARED),
            [[str(row["edge_db"]), row["report"], str(row["speed_kmh"]), *compared(row)] for row in rows],
        )


if __name__ == "__main__":
    main()
