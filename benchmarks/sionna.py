"""Slotwise against Sionna's PF scheduler and outer loop, decoded by Sionna. See docs/adapter-sionna.md.

Run as `python -m benchmarks.sionna`, with the `sionna` extra.
"""

import argparse
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from benchmarks.paired import paired_ratio
from benchmarks.sionna_cell import PRBS, SYMBOLS, TARGET_BLER, USERS, Receiver, Schedule, channel, play
from benchmarks.sionna_rival import AVERAGED_SLOTS, TUNED, Rival
from benchmarks.timing import show
from slotwise_client.sionna import SlotwiseScheduler

COMPARED = (
    "Sionna's goodput, Mbit/s",
    "Slotwise, ×",
    "Sionna's geometric mean",
    "Slotwise, ×",
    "BLER: Sionna / Slotwise",
)
"""The headings of what `compared` gives."""


def ours(kind: str, drops: int, settings: Mapping[str, Any]) -> Schedule:
    scheduler = SlotwiseScheduler(USERS, PRBS, SYMBOLS, drops, freq_res="prb", **settings)

    def schedule(report: torch.Tensor, _: torch.Tensor, feedback: torch.Tensor) -> tuple[Any, Any]:
        if kind == "true SINR":
            decision = scheduler(feedback, sinr=report[:, None, :, :, None].expand(-1, SYMBOLS, -1, -1, -1))
        else:
            decision = scheduler(feedback, cqi=report)
        return decision.mcs_index, decision.power[:, 0, :, :, 0]

    return schedule


def compare(seeds: Sequence[int], settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A row for each case, in which both sides play the same channels."""
    receiver, rows = Receiver(), []
    for case, (step_db, tuning) in TUNED.items():
        sinr = channel(seeds, case.speed_kmh)
        contenders = {
            "sionna": Rival(receiver, case.report, step_db, [tuning] * len(seeds)),
            "slotwise": ours(case.report, len(seeds), settings),
        }
        figures = {name: play(schedule, receiver, case, sinr) for name, schedule in contenders.items()}
        rows.append(case._asdict() | figures)
    return rows


def compared(row: dict[str, Any]) -> list[str]:
    cells = []
    for figure in ("goodput_bps", "geometric_mean_bps"):
        theirs = row["sionna"][figure]
        cells += [f"{np.mean(theirs) / 1e6:.2f}", paired_ratio(row["slotwise"][figure], theirs)]
    return [*cells, " / ".join(f"{np.mean(row[name]['bler']):.3f}" for name in ("sionna", "slotwise"))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="the first seed")
    parser.add_argument("--seeds", type=int, default=10, help="how many")
    parser.add_argument("--policy", default="adaptive", help="Slotwise's")
    parser.add_argument("--window-slots", type=int, default=AVERAGED_SLOTS, help="Slotwise's")
    parser.add_argument("--target-bler", type=float, default=TARGET_BLER, help="Slotwise's")
    parser.add_argument("--json", action="store_true", help="print one object rather than a table")
    options = parser.parse_args()
    if options.seeds < 2 or options.seed < 0:
        parser.error("expected at least two seeds, for an interval, and none below 0")
    seeds = list(range(options.seed, options.seed + options.seeds))
    settings = {name: getattr(options, name) for name in ("policy", "window_slots", "target_bler")}
    rows = compare(seeds, settings)
    if options.json:
        print(json.dumps({"seeds": seeds, **settings, "rows": rows}))
    else:
        show(
            f"Slotwise's {options.policy} on seeds {seeds}, 95% intervals",
            ("Report", "km/h", "Steps", *COMPARED),
            [[row["report"], f"{row['speed_kmh']:g}", row["steps"], *compared(row)] for row in rows],
        )


if __name__ == "__main__":
    main()
