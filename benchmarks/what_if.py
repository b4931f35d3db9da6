"""The error of `slotwise-bs replay --policy`, on recordings of the emulator, where the true answer is known.

Each scenario is recorded under one policy and replayed under the other, in both orders.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import show
from slotwise_client.emulator.cells import scheduler_for
from slotwise_client.emulator.scenario import load_scenario
from slotwise_client.emulator.station import Station
from slotwise_client.what_if.playing import what_if

SCENARIOS = {
    "video-call": {"users": 89},
    "nr-rates": {"users": 37},
    "nr-deadlines": {"users": 40},
    "nr-everyday": {},
    "factory": {},
    "nr-uplink": {},
}
POLICIES, SEEDS = ("adaptive", "proportional_fair"), range(4)


def recorded_drop(scenario, policy, seed, path):
    station = Station(scenario, seed)
    with scheduler_for(scenario, policy, station.first_users(), path) as cell:
        while not station.finished:
            station.play(cell)
        return station.result(cell.stats())


def figures(drop):
    flows = drop.flows
    return np.array([100 * drop.outage, flows.rate_bps.sum() / 1e6])


def main():
    rows = []
    for name in sys.argv[1:] or SCENARIOS:
        scenario, true, told = load_scenario(name).changed(**SCENARIOS.get(name, {})), [], []
        for seed in SEEDS:
            with TemporaryDirectory() as folder:
                paths = [Path(folder, each) for each in POLICIES]
                drops = [
                    recorded_drop(scenario, *each) for each in zip(POLICIES, [seed] * 2, paths, strict=True)
                ]
                true.append([figures(each) for each in drops])
                others = zip(POLICIES, reversed(paths), strict=True)
                told.append(
                    [figures(what_if(path, [each], [], 1, 0).drops[each][0]) for each, path in others]
                )
        true, told = np.mean(true, axis=0), np.mean(told, axis=0)
        rows += [
            (name, each, *np.column_stack([true[i], told[i]]).ravel()) for i, each in enumerate(POLICIES)
        ]
    heads = ["", "policy", "true outage %", "replayed", "true Mbit/s", "replayed"]
    show(f"Replayed from the other policy's recording; means over {len(SEEDS)} drops", heads, rows)


if __name__ == "__main__":
    main()
