"""Slotwise against ns-3's LTE schedulers, counted at ns-3's applications. See docs/adapter-ns3.md.

Run as `python -m benchmarks.ns3`. It needs libns3-dev and libmsgpack-dev, and builds the example itself.
"""

import argparse
import hashlib
import json
import subprocess
import sys
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from scipy.stats import gmean

from benchmarks.paired import interval, paired_ratio
from benchmarks.timing import show
from slotwise_client import local_server

ROOT = Path(__file__).parents[1]
SCENARIO = [ROOT / "adapters/ns3/example.cc", ROOT / "adapters/ns3/fading-trace.cc"]
RATE_BPS, ENOUGH, SHORT_SHARE = 400e3, 0.95, 0.05
LOAD_STEP, MOST_USERS = 2, 78
FULL_BUFFERS = ["--users=10", "--rate=4e6"]
AVERAGED_MS = 99
"""The time constant of the average rate in ns-3's Pf, Pss and Cqa. No attribute sets it, so Slotwise takes it."""
FIGURES = {
    "users_carried": ("Users carried", 1, 1),
    "users_carried_none_short": ("With none short", 1, 1),
    "geometric_mean_bps": ("Full buffers: geometric mean, kbit/s", 1e3, 0),
    "total_bps": ("Total, Mbit/s", 1e6, 1),
}
"""Each figure's heading, unit and decimal places."""


@dataclass(frozen=True)
class Contender:
    type: str
    first_load: int
    """Where the search for its limit begins."""
    attributes: Mapping[str, object] = field(default_factory=dict)
    full_buffer_bearer: float = 0
    """With full buffers, the bearers' rate over the flows'. 0 is best effort."""

    def saturate(self, seed: int) -> list[float]:
        return self.run(seed, [*FULL_BUFFERS, f"--bearer={self.full_buffer_bearer:g}"])

    def run(self, seed: int, options: Sequence[str]) -> list[float]:
        """The bit/s that each user received. A rival's are kept on disk, by scenario, settings and seed."""
        name = f"ns3::{self.type}FfMacScheduler"
        arguments = [f"--scheduler={name}", f"--seed={seed}", *options]
        arguments += [f"--{name}::{key}={value}" for key, value in self.attributes.items()]
        if self.type == "Slotwise":
            return _simulate([*arguments, f"--{name}::Cell={uuid.uuid4().hex}"])
        key = hashlib.sha256(repr((arguments, [path.read_bytes() for path in SCENARIO])).encode())
        kept = ROOT / "out/ns3-rivals" / key.hexdigest()
        if not kept.exists():
            kept.parent.mkdir(exist_ok=True)
            kept.write_text(json.dumps(_simulate(arguments)))
        return json.loads(kept.read_text())


# The best of their attributes on seeds 101 and 102. Pss does best when it may serve everyone at once.
RIVALS = {
    "Pf": Contender("Pf", 16),
    "Pss": Contender("Pss", 22, {"nMux": MOST_USERS, "PssFdSchedulerType": "PFsch"}),
    "Cqa": Contender("Cqa", 22, {"CqaMetric": "CqaPf"}),
    "TdTbfq": Contender("TdTbfq", 4, full_buffer_bearer=0.25),  # With no rate it earns no tokens.
}


def _simulate(arguments: Sequence[str]) -> list[float]:
    done = subprocess.run([ROOT / "out/adapters/ns3-example", *arguments], capture_output=True, text=True)
    if done.returncode or "fallback" in done.stderr:
        raise SystemExit(f"ns3-example {' '.join(arguments)}\n{done.stderr}")
    return json.loads(done.stdout)["received_bps"]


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


def _sweep(contender: Contender, seeds: Sequence[int], parallel: joblib.Parallel) -> dict[int, list[Any]]:
    """Each seed's rates by load: down until no seed has a user short, and up until all have too many."""
    found: dict[int, list[Any]] = {}
    searches = ((-LOAD_STEP, 0, 0.0, True), (LOAD_STEP, MOST_USERS + 1, SHORT_SHARE, False))
    for step, end, short_share, within in searches:
        for load in range(contender.first_load, end, step):
            if load not in found:
                options = [f"--users={load}", f"--rate={RATE_BPS:g}"]
                found[load] = parallel(joblib.delayed(contender.run)(seed, options) for seed in seeds)
                print(
                    f"{contender.type}, {load} users: {_short_share(found[load]):.1%} short", file=sys.stderr
                )
            if all((_margin(rates, short_share) >= 0) == within for rates in found[load]):
                break
    return dict(sorted(found.items()))


def _short_share(received_bps: Sequence[Sequence[float]]) -> float:
    return float(np.mean(np.array(received_bps) < ENOUGH * RATE_BPS))


def compare(contenders: Mapping[str, Contender], seeds: Sequence[int], jobs: int) -> dict[str, Any]:
    parallel = joblib.Parallel(jobs, prefer="threads")
    sweeps = {name: _sweep(contender, seeds, parallel) for name, contender in contenders.items()}
    rates = {
        name: np.array(parallel(joblib.delayed(contender.saturate)(seed) for seed in seeds))
        for name, contender in contenders.items()
    }
    drops = {
        name: [dict(zip(sweep, drop, strict=True)) for drop in zip(*sweep.values(), strict=True)]
        for name, sweep in sweeps.items()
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
    short = {
        name: {load: _short_share(found) for load, found in sweep.items()} for name, sweep in sweeps.items()
    }
    return {"seeds": list(seeds), **means, "short_share_by_load": short, "by_seed": by_seed}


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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="the first seed")
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--seeds", type=int, default=6, help="how many")
    size.add_argument("--quick", action="store_const", const=1, dest="seeds", help="one seed")
    parser.add_argument("--json", action="store_true", help="print one object rather than a table")
    parser.add_argument("--jobs", type=int, default=-1, help="simulations at once; by default one a core")
    options = parser.parse_args()
    if options.seeds < 1 or options.seed < 0:
        parser.error("expected at least one seed, and none below 0")
    subprocess.run(["make", "-s", "-j2", "-C", ROOT / "adapters", "ns3"], stdout=sys.stderr, check=True)
    with local_server(lane="127.0.0.1:0") as server:
        transports = {"Http": server.url.removeprefix("http://"), "Lane": server.lane}
        equal_terms = transports | {"WindowSlots": AVERAGED_MS}
        ours = {
            "slotwise": Contender("Slotwise", 24, equal_terms),
            "slotwise, default window": Contender("Slotwise", 24, transports),
            "slotwise, guaranteed_rate": Contender(
                "Slotwise", 24, equal_terms | {"Policy": "guaranteed_rate"}
            ),
        }
        result = compare(ours | RIVALS, range(options.seed, options.seed + options.seeds), options.jobs)
    if options.json:
        print(json.dumps(result))
    else:
        _show(result)


if __name__ == "__main__":
    main()
