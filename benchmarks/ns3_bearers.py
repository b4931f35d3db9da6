"""Voice, video and a download on each handset, against ns-3's Cqa and Pss. See docs/adapter-ns3.md.

Run as `python -m benchmarks.ns3_bearers`. It needs what `benchmarks.ns3` needs.
"""

import json
from collections.abc import Mapping, Sequence

import joblib
import numpy as np

from benchmarks.ns3_runs import AVERAGED_MS, Counted, Ns3Scheduler, parse_options, serving
from benchmarks.paired import interval
from benchmarks.timing import show

LOADS = (10, 16)
IN_TIME = 0.98
"""A handset is satisfied if this share of its voice packets, and of its video packets, arrives in time."""
FIGURES = {
    "satisfied": ("Satisfied, %", 0.01, 0),
    "voice_in_time": ("Voice in time, %", 0.01, 1),
    "video_in_time": ("Video in time, %", 0.01, 1),
    "download_bps": ("Downloads, Mbit/s", 1e6, 1),
    "total_bps": ("With video, Mbit/s", 1e6, 1),
}
"""Each figure's heading, unit and decimal places."""


def rivals(handsets: int) -> dict[str, Ns3Scheduler]:
    """The best of their attributes, and of the video's guaranteed rate, on seed 101.

    They hold a whole handset to that one rate, so it helps them to overstate it. Pss did best at 10 handsets
    when it served four fifths of them at once, and at 14 when it served all.
    """
    metric = {"PssFdSchedulerType": "PFsch"}
    return {
        "Cqa": Ns3Scheduler("Cqa", {"CqaMetric": "CqaPf"}, ["--bearer=2.2"]),
        "Pss, four fifths at once": Ns3Scheduler("Pss", metric | {"nMux": 4 * handsets // 5}, ["--bearer=4"]),
        "Pss, all at once": Ns3Scheduler("Pss", metric | {"nMux": handsets}),
    }


def score(counted: Counted) -> dict[str, float]:
    voice, video = counted["voice_in_time"], counted["video_in_time"]
    return {
        "satisfied": float(np.mean(np.minimum(voice, video) >= IN_TIME)),
        "voice_in_time": float(np.mean(voice)),
        "video_in_time": float(np.mean(video)),
        "download_bps": sum(counted["download_bps"]),
        "total_bps": sum(counted["download_bps"] + counted["received_bps"]),
    }


def _row(scores: Sequence[Mapping[str, float]]) -> list[str]:
    return [
        interval([each[key] / unit for each in scores], digits) for key, (_, unit, digits) in FIGURES.items()
    ]


def main() -> None:
    options = parse_options(__doc__)
    parallel, result = joblib.Parallel(options.jobs, prefer="threads"), {}
    with serving() as transports:
        ours = {"slotwise": Ns3Scheduler("Slotwise", transports | {"WindowSlots": AVERAGED_MS})}
        for load in LOADS:
            arguments = ["--mixed", f"--users={load}"]
            result[load] = {
                name: list(
                    map(score, parallel(joblib.delayed(each.run)(seed, arguments) for seed in options.seeds))
                )
                for name, each in (ours | rivals(load)).items()
            }
    if options.json:
        print(json.dumps({"seeds": list(options.seeds), "by_handsets": result}))
        return
    show(
        f"Seeds {list(options.seeds)}, 95% intervals",
        ("Handsets", "Scheduler", *(heading for heading, _, _ in FIGURES.values())),
        [
            [str(load), name, *_row(scores)]
            for load, found in result.items()
            for name, scores in found.items()
        ],
    )


if __name__ == "__main__":
    main()
