"""Slotwise's uplink against those of ns-3's schedulers, counted at the server. See docs/adapter-ns3.md.

Run as `python -m benchmarks.ns3_uplink`. It needs what `benchmarks.ns3` needs.
"""

import json
from collections.abc import Mapping, Sequence

import joblib
import numpy as np
from scipy.stats import gmean

from benchmarks.ns3 import ENOUGH, FULL_BUFFERS, RATE_BPS
from benchmarks.ns3_runs import AVERAGED_MS, Ns3Scheduler, parse_options, serving
from benchmarks.paired import interval, paired_ratio
from benchmarks.timing import show

RADII_M, CAMERAS = (300, 750), 20
UPLINK = ["--uplink", "--ns3::LteUePhy::EnableUplinkPowerControl=false"]
"""Every handset sends at its limit, so the headroom that only Slotwise's adapter follows tells it nothing."""
FIGURES = {
    "geometric_mean_bps": ("Full buffers: geometric mean, kbit/s", 1e3, 0),
    "total_bps": ("Total, Mbit/s", 1e6, 1),
    "satisfied": (f"Of {CAMERAS} cameras, satisfied, %", 0.01, 0),
}
"""Each figure's heading, unit and decimal places."""
Pair = tuple[Ns3Scheduler, Ns3Scheduler]
"""A scheduler as it is set for full buffers, and for the cameras."""
Scores = Sequence[Mapping[str, float]]


def _round_robin(kept_slots: int) -> Ns3Scheduler:
    """It takes its SINRs from the PUSCH, and forgets them after so many slots."""
    return Ns3Scheduler(
        "Rr", {"CqiTimerThreshold": kept_slots}, ["--ns3::FfMacScheduler::UlCqiFilter=PUSCH_UL_CQI"]
    )


# The best of Rr, Pf, Pss and Cqa and of their attributes on seed 101, and ns-3's default.
BEST_RIVAL = "Rr, tuned"
RIVALS = {BEST_RIVAL: (_round_robin(2), _round_robin(3)), "Pf": (Ns3Scheduler("Pf"),) * 2}


def score(pair: Pair, radius_m: int, seed: int) -> dict[str, float]:
    cell = [*UPLINK, f"--radius={radius_m}"]
    full = pair[0].run(seed, [*cell, *FULL_BUFFERS, "--bearer=0"])["received_bps"]
    cameras = pair[1].run(seed, [*cell, f"--users={CAMERAS}", f"--rate={RATE_BPS:g}"])["received_bps"]
    return {
        "geometric_mean_bps": float(gmean(full)),
        "total_bps": sum(full),
        "satisfied": float(np.mean(np.array(cameras) >= ENOUGH * RATE_BPS)),
    }


def _row(scores: Scores, rivals: Scores) -> list[str]:
    cells = [
        interval([each[key] / unit for each in scores], digits) for key, (_, unit, digits) in FIGURES.items()
    ]
    ours, theirs = ([each["geometric_mean_bps"] for each in side] for side in (scores, rivals))
    return [*cells, "" if scores is rivals else paired_ratio(ours, theirs)]


def main() -> None:
    options = parse_options(__doc__)
    parallel = joblib.Parallel(options.jobs, prefer="threads")
    with serving() as transports:
        ours = {
            "slotwise": (Ns3Scheduler("Slotwise", transports | {"WindowSlots": AVERAGED_MS}),) * 2,
            "the adapter's fallback": (Ns3Scheduler("Slotwise", transports | {"Timeout": "0s"}),) * 2,
        }
        result = {
            radius_m: {
                name: parallel(joblib.delayed(score)(pair, radius_m, seed) for seed in options.seeds)
                for name, pair in (ours | RIVALS).items()
            }
            for radius_m in RADII_M
        }
    if options.json:
        print(json.dumps({"seeds": list(options.seeds), "by_radius_m": result}))
        return
    headings = (heading for heading, _, _ in FIGURES.values())
    show(
        f"Seeds {list(options.seeds)}, 95% intervals",
        ("Radius, m", "Scheduler", *headings, f"Geometric mean over {BEST_RIVAL}"),
        [
            [str(radius_m), name, *_row(scores, found[BEST_RIVAL])]
            for radius_m, found in result.items()
            for name, scores in found.items()
        ],
    )


if __name__ == "__main__":
    main()
