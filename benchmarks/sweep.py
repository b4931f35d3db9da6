"""Random cells in which a policy's outage is more than 2 points above that of its best rival.

Run as `python -m benchmarks.sweep`. Every policy plays the same channels and traffic. The rivals' results are kept
on disk, so a second run plays only the first policy; give --fresh after changing a rival or the kernel.
A drop of a small cell can be several points off, so a cell that is in any doubt plays 4 drops, and then 16.
In a cell's description, * marks traffic with a delay budget.
"""

import argparse
import json
import sys
from pathlib import Path

import joblib
import numpy as np

from benchmarks.timing import show
from slotwise_client import Client, ClientError
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.random_cells import random_cell
from slotwise_client.emulator.scenario import Scenario

POLICIES = ["adaptive", "round_robin", "guaranteed_rate", "mlwdf", "exp_pf"]
MARGIN = 0.02
MORE_DROPS = {4: -0.02, 16: 0.01}
"""How many a cell plays, if so far the first policy has some outage, and that excess or more."""


def outage(document, policy, seed):
    scenario, chosen = Scenario.parse(document), json.loads(policy) if policy.startswith("{") else policy
    with Client.in_process() as client:
        return run_drop(client, scenario, chosen, seed).outage


def play(number, flags):
    """The number of drops, and each policy's mean outage in them. NaN for one that fails."""
    document = random_cell(flags.seed, number).model_dump(exclude_unset=True)
    kept, drops = joblib.Memory(flags.cache, verbose=0).cache(outage), []

    def outages(seed):
        for index, policy in enumerate(flags.policies):
            try:
                yield (kept if index else outage)(document, policy, seed)
            except ClientError as error:
                print(f"cell {number}, {policy}: {error}", file=sys.stderr)
                yield np.nan

    def means(count):
        drops.extend([list(outages((flags.seed, number, drop))) for drop in range(len(drops), count)])
        return np.mean(drops, axis=0)

    ours, *rivals = means(flags.drops)
    for count, excess in MORE_DROPS.items():
        if ours > MARGIN / 4 and ours - min(rivals) > excess:
            ours, *rivals = means(count)
    return len(drops), ours, *rivals


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=200, help="play cells 0 to COUNT - 1")
    parser.add_argument("--cell", type=int, nargs="+", help="play only these, and show them all")
    parser.add_argument("--policies", nargs="+", default=POLICIES, help="names or JSON: one, then its rivals")
    parser.add_argument("--drops", type=int, default=1, help="the fewest of each cell")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--cache", type=Path, default=Path("out/sweep"))
    parser.add_argument("--fresh", action="store_true", help="forget the rivals' results")
    flags = parser.parse_args()
    if len(flags.policies) < 2 or min(flags.count, flags.drops) < 1:
        parser.error("expected a policy and at least one rival, one cell and one drop")
    if flags.fresh:
        joblib.Memory(flags.cache, verbose=0).clear(warn=False)

    numbers = flags.cell or range(flags.count)
    played = np.array(joblib.Parallel(flags.jobs)(joblib.delayed(play)(number, flags) for number in numbers))
    drops, outages = played[:, 0].astype(int), played[:, 1:]
    excess = outages[:, 0] - outages[:, 1:].min(axis=1)
    worse = ~(excess <= MARGIN)
    show(
        f"Seed {flags.seed}: outage in %, where the excess is over 1 point",
        ["Cell", "Drops", "Excess", *flags.policies, "What it is"],
        [
            [
                numbers[row],
                drops[row],
                *(f"{100 * each:.1f}" for each in (excess[row], *outages[row])),
                description,
            ]
            for row in np.argsort(-excess)
            if not excess[row] <= MARGIN / 2 or flags.cell
            for description in [random_cell(flags.seed, numbers[row]).description]
        ],
    )
    behind = outages - np.fmin.reduce(outages, axis=1, keepdims=True)
    show(
        f"All {len(numbers)} cells",
        ["Policy", "Mean outage, %", "Cells over 2 points above the best", "Most points above it"],
        zip(
            flags.policies,
            100 * np.nanmean(outages, axis=0),
            (~(behind <= MARGIN)).sum(axis=0),
            100 * np.nanmax(behind, axis=0),
            strict=True,
        ),
    )
    sys.exit(int(worse.any()))


if __name__ == "__main__":
    main()
