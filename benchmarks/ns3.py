"""Slotwise against ns-3's LTE schedulers, counted at ns-3's applications. See docs/adapter-ns3.md.

Run as `python -m benchmarks.ns3`. It needs libns3-dev and libmsgpack-dev, and builds the example itself.
"""

import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
from scipy.stats import gmean

from benchmarks.ns3_runs import AVERAGED_MS, Ns3Scheduler, parse_options, serving
from benchmarks.paired import interval, paired_ratio
from benchmarks.timing import show

RATE_BPS, ENOUGH, SHORT_SHARE = 400e3, 0.95, 0.05
LOAD_STEP, MOST_USERS = 2, 78
FULL_BUFFERS = ["--users=10", "--rate=4e6"]
FIGURES = {
    "users_carried": ("Users carried", 1, 1),
    "users_carried_none_short": ("With none short", 1, 1),
    "geometric_mean_bps": ("Full buffers: geometric mean, kbit/s", 1e3, 0),
    "total_bps": ("Total, Mbit/s", 1e6, 1),
}
"""Each figure's heading, unit and decimal places."""


@dataclass(frozen=True)
class Contender:
    scheduler: Ns3Scheduler
    first_load: int
    """Where the search for its limit begins."""
    full_buffer_options: Sequence[str] = ("--bearer=0",)

    def saturate(self, seed: int) -> list[float]:
        return self.scheduler.run(seed, [*FULL_BUFFERS, *self.full_buffer_options])["received_bps"]

    def carry(self, seed: int, load: int) -> list[float]:
        return self.scheduler.run(seed, [f"--users={load}", f"--rate={RATE_BPS:g}"])["received_bps"]


# The best of their attributes on seeds 101 and 102. Pss does best when it may serve everyone at once.
RIVALS = {
    "Pf": Contender(Ns3Scheduler("Pf"), 16),
    "Pss": Contender(Ns3Scheduler("Pss", {"nMux": MOST_USERS, "PssFdSchedulerType": "PFsch"}), 22),
    "Cqa": Contender(Ns3Scheduler("Cqa", {"CqaMetric": "CqaPf"}), 22),
    # It earns its tokens at the bearer's maximum rate, which the other rivals ignore.
    "TdTbfq": Contender(Ns3Scheduler("TdTbfq", options=["--maximum=1"]), 4, ["--bearer=0.25"]),
}


def _margin(received_bps: Sequence[float], short_share: float) -> float:
    """At least 0 exactly when no more than `short_share` of the users get less than `ENOUGH` of their rate."""
    return sorted(received_bps)[int(short_share * len(received_bps))] / RATE_BPS - ENOUGH


def users_carried(drop: Mapping[int, Sequence[float]], short_share: float = SHORT_SHARE) -> float:
    """The load at which the margin first falls below 0, interpolated. `drop` has the rates at each load."""
    load_before, margin_before = 0, 0.0
    for load in sorted(drop):
        if (margin := _margin(drop[load], short_share)) < 0:
            return load_before + (load - load_before) * margin_before / (margin_before - margin)
        load_before, margin_before = load, margin
    return load_before


def _sweep(contender: Contender, seed: int) -> dict[int, list[float]]:
    """The rates by load: down until no user is short, and up until too many are."""
    drop = {contender.first_load: contender.carry(seed, contender.first_load)}
    while _margin(drop[min(drop)], 0) < 0 and (load := min(drop) - LOAD_STEP) > 0:
        drop[load] = contender.carry(seed, load)
    while users_carried(drop) == max(drop) and (load := max(drop) + LOAD_STEP) <= MOST_USERS:
        drop[load] = contender.carry(seed, load)
    print(f"{contender.scheduler.type}, seed {seed}: {users_carried(drop):.1f} users", file=sys.stderr)
    return drop


def compare(contenders: Mapping[str, Contender], seeds: Sequence[int], jobs: int) -> dict[str, Any]:
    parallel = joblib.Parallel(jobs, prefer="threads")
    drops = {
        name: parallel(joblib.delayed(_sweep)(contender, seed) for seed in seeds)
        for name, contender in contenders.items()
    }
    rates = {
        name: np.array(parallel(joblib.delayed(contender.saturate)(seed) for seed in seeds))
        for name, contender in contenders.items()
    }
    by_seed = {
        "users_carried": {name: [users_carried(drop) for drop in drops[name]] for name in drops},
        "users_carried_none_short": {
            name: [users_carried(drop, 0) for drop in drops[name]] for name in drops
        },
        "geometric_mean_bps": {name: gmean(found, axis=1).tolist() for name, found in rates.items()},
        "total_bps": {name: found.sum(axis=1).tolist() for name, found in rates.items()},
    }
    means = {key: {name: np.mean(found) for name, found in figure.items()} for key, figure in by_seed.items()}
    return {"seeds": list(seeds), **means, "by_seed": by_seed}


def _show(result: Mapping[str, Any]) -> None:
    by_seed, names = result["by_seed"], list(result["total_bps"])
    show(
        f"Seeds {result['seeds']}, 95% intervals",
        ("Scheduler", *(heading for heading, _, _ in FIGURES.values())),
        [
            [name]
            + [
                interval(np.divide(by_seed[key][name], unit), digits)
                for key, (_, unit, digits) in FIGURES.items()
            ]
            for name in names
        ],
    )
    best = {key: max(RIVALS, key=result[key].get) for key in FIGURES}
    show(
        "Over the best rival for each figure, seed by seed",
        ("Scheduler", *(f"{heading}, over {best[key]}" for key, (heading, _, _) in FIGURES.items())),
        [
            [name] + [paired_ratio(by_seed[key][name], by_seed[key][best[key]]) for key in FIGURES]
            for name in names
            if name not in RIVALS
        ],
    )


def main() -> None:
    options = parse_options(__doc__)
    with serving() as transports:
        equal_terms = transports | {"WindowSlots": AVERAGED_MS}
        settings = {
            "slotwise": equal_terms,
            "slotwise, default window": transports,
            "slotwise, guaranteed_rate": equal_terms | {"Policy": "guaranteed_rate"},
        }
        ours = {name: Contender(Ns3Scheduler("Slotwise", each), 22) for name, each in settings.items()}
        result = compare(ours | RIVALS, options.seeds, options.jobs)
    if options.json:
        print(json.dumps(result))
    else:
        _show(result)


if __name__ == "__main__":
    main()
