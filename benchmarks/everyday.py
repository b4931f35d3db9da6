"""Each class's result on `nr-everyday`, under `adaptive` and under each rival once it is tuned.

Run as `python -m benchmarks.everyday`. Drops are kept in the folder of --out; delete it after changing a policy.
Tuning has drops of its own, and looks for the least outage less 0.02 × the mean log of the downloads' goodputs.
So a tenth more goodput is worth 0.2 points of outage, and a rival cannot win by starving best effort.
"""

import argparse
from pathlib import Path

import numpy as np
from rich.console import Console

from benchmarks.timing import show
from slotwise_client import Client
from slotwise_client.emulator.comparison import label_of
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.scenario import load_scenario
from slotwise_client.intervals import estimate
from slotwise_client.studies.rivals import RIVALS, improved
from slotwise_client.studies.study import Study

TUNING_DROPS = 4
BEST_EFFORT = {"mlwdf": {"best_effort": [0.05, 0.3]}, "exp_pf": {"best_effort": [0.3, 1.5]}}
FIGURES = {
    "outage": ("outage, %", 100),
    "late_packets": ("late, %", 100),
    "packet_delay_s": ("delay, ms", 1e3),
    "user_rate_bps": ("Mbit/s a user", 1e-6),
}


def play(policy, seed):
    scenario = load_scenario("nr-everyday")
    with Client.in_process() as client:
        drop = run_drop(client, scenario, policy, tuple(seed))
    figures = {"Cell: outage, %": 100 * drop.outage, "Cell: goodput, Mbit/s": drop.throughput_bps / 1e6}
    for kind, each in enumerate(scenario.classes):
        applies = [each.deadline_s, each.deadline_s, each.traffic.paced, True]
        for (name, (label, scale)), wanted in zip(FIGURES.items(), applies, strict=True):
            if wanted:
                figures[f"{each.name}: {label}"] = scale * getattr(drop.of_class(kind), name)
    downloads = np.array([each.traffic.kind == "download" for each in scenario.classes])[drop.users.kind]
    mean_log = np.log(drop.users.rate_bps[downloads] / 1e6 + 1e-3).mean()
    figures["Downloads: geometric mean, Mbit/s"] = np.exp(mean_log)
    return {"figures": figures, "loss": drop.outage - 0.02 * mean_log}


def drops_of(study, policy, count, *stream):
    cases = [{"policy": policy, "seed": [study.seed, number, *stream]} for number in range(count)]
    return study.drops(policy["name"], play, cases)


def tuned(study, name):
    def loss(policy, count):
        return np.mean([drop["loss"] for drop in drops_of(study, policy, count, 1)])

    return improved({"name": name}, BEST_EFFORT.get(name, {}) | RIVALS[name], loss, TUNING_DROPS, 2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--drops", type=int, default=16)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("out/everyday"))
    flags = parser.parse_args()
    if flags.drops < 2:
        parser.error("--drops: expected at least 2")
    study = Study(flags.out, False, flags.seed, flags.jobs, console=Console(quiet=True))
    policies = [{"name": "adaptive"}, *(tuned(study, name) for name in RIVALS), {"name": "proportional_fair"}]
    played = [[drop["figures"] for drop in drops_of(study, each, flags.drops)] for each in policies]
    names = list(played[0][0])
    values = np.array([[[drop[name] for drop in drops] for drops in played] for name in names])
    for title, table in (("Means", values), ("Each policy less adaptive, paired", values - values[:, :1])):
        show(
            f"{title}, with 95% intervals over {flags.drops} drops",
            ["Figure", *(each["name"] for each in policies)],
            [
                [name, *("{:.2f} ± {:.2f}".format(*estimate(drops)) for drops in row)]
                for name, row in zip(names, table, strict=True)
            ],
        )
    print("\nTuned:", ", ".join(map(label_of, policies[1:-1])))


if __name__ == "__main__":
    main()
