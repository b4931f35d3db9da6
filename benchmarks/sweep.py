"""Random cells in which a policy's outage is more than 2 points above that of its best rival.

Run as `python -m benchmarks.sweep`. Every policy plays the same channels and traffic, and every cell the same number
of drops. The rivals' results are kept on disk, so a second run plays only the first policy; give --fresh after
changing a rival or the kernel. A drop of a small cell can be several points off, so look closer at one with --cell
and more --drops. In a cell's description, * marks traffic with a delay budget.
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
from slotwise_client.intervals import estimate
from slotwise_client.studies.rivals import FILLS, RIVALS, improved, sheds, with_shedding
from slotwise_client.studies.shedding import PREFIX, playable

TUNED = [
    {"name": "guaranteed_rate", "gain": 12, "margin": 1.12, "depth_windows": 0.2},
    {"name": "mlwdf", "margin": 1.12, "depth_windows": 0.2},
    {"name": "exp_pf", "gain": 12, "margin": 1.12, "depth_windows": 0.2},
    {"name": "srsran_qos", "fairness": 1, "averaging_slots": 1000},
    {"name": "shedding_mlwdf", "margin": 1.08, "depth_windows": 0.2, "averaging_slots": 1000},
]
"""Options that did best on tuning drops of `nr-rates`. `--tune` searches on random cells instead."""
POLICIES = ["adaptive", "round_robin", *map(json.dumps, TUNED)]
MARGIN = 0.02


def options_of(policy):
    return json.loads(policy) if policy.startswith("{") else {"name": policy}


def outage(document, policy, seed):
    with Client.in_process() as client:
        return run_drop(client, Scenario.parse(document), playable(policy), seed).outage


def play(number, policy, flags, kept):
    """The policy's mean outage in the cell's drops, or NaN if it fails."""
    document = random_cell(flags.seed, number).model_dump(exclude_unset=True)
    score = joblib.Memory(flags.cache, verbose=0).cache(outage) if kept else outage
    try:
        return np.mean([score(document, policy, (flags.seed, number, drop)) for drop in range(flags.drops)])
    except ClientError as error:
        print(f"cell {number}, {policy['name']}: {error}", file=sys.stderr)
        return np.nan


def play_all(numbers, policy, flags, kept=True):
    return joblib.Parallel(flags.jobs)(
        joblib.delayed(play)(number, policy, flags, kept) for number in numbers
    )


def tune(numbers, flags):
    """The options with the least mean outage for each published rival, and for the best that sheds load.

    Only the cells in which every rival has some outage at its defaults are played.
    """

    defaults = np.array([play_all(numbers, {"name": name}, flags) for name in RIVALS])
    hard = np.array(numbers)[defaults.min(axis=0) > MARGIN / 4].tolist() or numbers

    def loss(policy, count=None):
        return np.mean(play_all(hard[:count], policy, flags))

    def best(policy, grid):
        return improved(policy, grid, loss, len(hard), len(hard))

    published = [best({"name": name}, grid) for name, grid in RIVALS.items()]
    shedding = min(map(with_shedding, sorted(published, key=loss)[:2]), key=loss)
    return [*published, best(shedding, FILLS | RIVALS[shedding["name"].removeprefix(PREFIX)])]


def _paired(leads):
    mean, half_width = estimate(100 * leads[~np.isnan(leads)])
    interval = f"{mean:.2f}" + ("" if half_width is None else f" ± {half_width:.2f}")
    return interval, (leads > MARGIN).sum(), (~(leads >= -MARGIN)).sum(), max(0, -100 * np.nanmin(leads))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=200, help="play cells 0 to COUNT - 1")
    parser.add_argument("--cell", type=int, nargs="+", help="play only these, and show them all")
    parser.add_argument("--policies", nargs="+", default=POLICIES, help="names or JSON: one, then its rivals")
    parser.add_argument("--drops", type=int, default=2, help="of each cell")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--cache", type=Path, default=Path("out/sweep"))
    parser.add_argument("--fresh", action="store_true", help="forget the rivals' results")
    parser.add_argument("--tune", action="store_true", help="print the rivals' best options for these cells")
    flags = parser.parse_args()
    if len(flags.policies) < 2 or min(flags.count, flags.drops) < 1:
        parser.error("expected a policy and at least one rival, one cell and one drop")
    if flags.fresh:
        joblib.Memory(flags.cache, verbose=0).clear(warn=False)

    numbers = flags.cell or range(flags.count)
    if flags.tune:
        print(*map(json.dumps, tune(numbers, flags)), sep="\n")
        return
    policies = list(map(options_of, flags.policies))
    names = [each["name"] for each in policies]
    outages = np.array([play_all(numbers, each, flags, index > 0) for index, each in enumerate(policies)]).T
    excess = outages[:, 0] - outages[:, 1:].min(axis=1)
    worse = ~(excess <= MARGIN)
    show(
        f"Seed {flags.seed}: outage in %, where the excess is over 1 point",
        ["Cell", "Drops", "Excess", *names, "What it is"],
        [
            [
                numbers[row],
                flags.drops,
                *(f"{100 * each:.1f}" for each in (excess[row], *outages[row])),
                description,
            ]
            for row in np.argsort(-excess)
            if not excess[row] <= MARGIN / 2 or flags.cell
            for description in [random_cell(flags.seed, numbers[row]).description]
        ],
    )
    columns = list(zip(names, outages.T, strict=True))
    published = [column for name, column in columns[1:] if not sheds(name)]
    if 1 < len(published) < len(names) - 1:
        columns.append(("each cell's best that sheds no load", np.min(published, axis=0)))
    columns.append(("each cell's best rival", outages[:, 1:].min(axis=1)))
    show(
        f"All {len(numbers)} cells: outage in %, and the cells in which the difference is over 2 points",
        ["Policy", "Mean", f"Less {names[0]}'s", f"{names[0]} ahead", "Behind", "Most points behind"],
        [[name, 100 * np.nanmean(column), *_paired(column - outages[:, 0])] for name, column in columns],
    )
    sys.exit(int(worse.any()))


if __name__ == "__main__":
    main()
