"""What each mechanism of `adaptive` is worth: the law with one of them taken out, on the same drops.

Run as `python -m benchmarks.ablation`. It takes about half an hour of one core.
"""

import argparse

import joblib
import numpy as np

from benchmarks.timing import show
from slotwise.policies.adaptive import Adaptive
from slotwise_client import Client
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.random_cells import random_cell
from slotwise_client.emulator.scenario import load_scenario
from slotwise_client.intervals import estimate
from slotwise_client.trials.promises import PROMISES, Trial

WITHOUT = {
    "Nothing": {},
    "Parking": {"reserve": -1e3},
    "`margin`": {"margin": 1},
    "`coarseness`": {"coarseness": 0},
    "`winning_gain`": {"winning_gain": 1},
    "`precedence`": {"precedence": 1},
    "`barrier`": {"barrier": 0},
    "`harq_slots`": {"harq_slots": 0},
    "`catch_up`": {"catch_up": 0},
    "`thrift`": {"thrift": 0},
    "`batching`": {"batching": 1},
    "`strain_gain`": {"strain_gain": 0},
    "`hysteresis`": {"hysteresis": 0},
    "`floor`, `reserve`": {"floor": 1e-6, "reserve": 1e-6},
}
CELLS = {
    "video-call": lambda seed, drop: load_scenario("video-call").changed(users=89),
    "nr-rates": lambda seed, drop: load_scenario("nr-rates").changed(users=37),
    "nr-deadlines": lambda seed, drop: load_scenario("nr-deadlines").changed(users=35),
    "… with no fading": lambda seed, drop: load_scenario("nr-deadlines").changed(fading={"kind": "none"}),
    "Random cells": random_cell,
}
MIXED_CELLS = 3


def variant(name):
    # A worker process is sent no global that only a class body names.
    changed = Adaptive.constants._replace(**WITHOUT[name])

    class Variant(Adaptive):
        constants = changed

    return Variant()


def outage(name, cell, seed, drop):
    with Client.in_process() as client:
        return 100 * run_drop(client, CELLS[cell](seed, drop), variant(name), (seed, drop)).outage


def broken_promises(name, seed):
    trial = Trial(variant(name), seed)
    return sum(check(trial) is not None for check in PROMISES.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--drops", type=int, default=24)
    parser.add_argument("--jobs", type=int, default=1)
    flags = parser.parse_args()
    run, whole, rows = joblib.Parallel(flags.jobs), {}, []
    for name in WITHOUT:
        row = [name]
        for cell in CELLS:
            found = np.array(
                run(joblib.delayed(outage)(name, cell, flags.seed, n) for n in range(flags.drops))
            )
            mean, half_width = estimate(found - whole.get(cell, 0))
            row.append(f"{mean:{'+' if cell in whole else ''}.1f} ± {half_width or 0:.1f}")
            whole.setdefault(cell, found)
        seeds = range(100 * flags.seed, 100 * flags.seed + MIXED_CELLS)
        rows.append([*row, sum(run(joblib.delayed(broken_promises)(name, seed) for seed in seeds))])
    show("Outage in %, and its change in points", ["Without", *CELLS, "Promises broken"], rows)


if __name__ == "__main__":
    main()
