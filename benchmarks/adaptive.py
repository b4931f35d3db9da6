"""`adaptive` against its targets, scored by the emulator, and its slot's time against `priced`.

Run as `python -m benchmarks.adaptive [PART ...]`. Drops are shared with `slotwise-bs study capacity`, and a run
that was cut short goes on; delete the folder after changing a policy.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
from rich.console import Console

from benchmarks.timing import race, show
from slotwise.cells.cell import Cell
from slotwise.cells.config import CellConfig
from slotwise.cells.report import Report
from slotwise.files.tables import shipped
from slotwise.policies.catalogue import choose_policy
from slotwise.radio.units import from_db
from slotwise_client.emulator.scenario import load_scenario
from slotwise_client.intervals import estimate
from slotwise_client.studies import capacity
from slotwise_client.studies.loads import drops_of
from slotwise_client.studies.study import Study

USERS = 76
OTHERS = {"blocks-51": 60, "mixed": 30, "nr-100mhz": 30}


def _interval(values, digits):
    mean, half_width = estimate(values)
    return f"{mean:.{digits}f}" + ("" if half_width is None else f" ± {half_width:.{digits}f}")


def _column(drops, name):
    return np.array([drop[name] for drop in drops])


def loads(study):
    capacity.run(study)
    carried = study.tables["carried"]
    show("At 3% outage", list(carried[0]), [row.values() for row in carried])


def long_runs(study):
    slots = study.size(2_000, 60_000)
    drops = drops_of(study, "video-call", {"users": USERS, "slots": slots}, "adaptive", study.size(2, 3))
    users = _column(drops, "user_outage").ravel()
    show(
        f"video-call, {USERS} users, {len(drops)} runs of {slots * 0.003:g} s",
        ["Outage", "Utility", "Median user", "90th percentile", "Worst user", "Users over 3%"],
        [
            [
                _interval(_column(drops, "outage"), 3),
                _interval(_column(drops, "utility"), 1),
                *(f"{value:.3f}" for value in np.percentile(users, [50, 90, 100])),
                f"{(users > 0.03).mean():.0%}",
            ]
        ],
    )


def scenarios(study):
    rows = []
    cases = [("video-call", {"users": users}, 60, "priced") for users in (24, 54, USERS)]
    cases += [(name, {}, count, "guaranteed_rate") for name, count in OTHERS.items()]
    for name, changes, count, rival in cases:
        row = [" ".join(map(str, [name, *changes.values()])), study.size(2, count), rival]
        for policy in ("adaptive", rival):
            drops = drops_of(study, name, changes, policy, row[1])
            row += _interval(_column(drops, "outage"), 3), _interval(_column(drops, "utility"), 1)
        rows.append(row)
    columns = ["Scenario", "Drops", "Rival", "Outage", "Utility", "The rival's outage", "Its utility"]
    show("With every default", columns, rows)


def admission(study):
    rows = []
    for admits in (True, False):
        changes = {"admission": admits, "slots": study.size(1500, 5000)}
        drops = drops_of(study, "call-arrivals", changes, "adaptive", study.size(2, 16))
        figures = (("mean_users", 1), ("blocking", 3), ("outage", 3))
        rows.append(["on" if admits else "off", *(_interval(_column(drops, n), d) for n, d in figures)])
    show(f"call-arrivals, {len(drops)} drops", ["Admission", "Users", "Blocking", "Outage"], rows)


def _stepper(policy, users):
    scenario, rng = load_scenario("video-call"), np.random.default_rng(0)
    carrier, ids = scenario.carrier.resolve(), [str(number) for number in range(users)]
    sinr_db, shares = scenario.population.resolve().spread(carrier)
    mean_db = rng.choice(sinr_db, users, p=shares)
    channels = from_db(mean_db)[:, None] * rng.exponential(size=(32, users, carrier.subcarriers))
    config = CellConfig(carrier, choose_policy(policy, {}), scenario.window_slots, scenario.seconds, 0.03)
    cell = Cell(config, dict.fromkeys(ids, scenario.classes[0].resolve()), shipped()["video-call"].resolve())
    numbers = itertools.count()

    def step():
        number = next(numbers)
        cell.apply(Report(number, ids, channels[number % len(channels)], mean_db))

    return step


def slot_time(study):
    rows = []
    for users in (24, USERS, 96):
        times = race({name: _stepper(name, users) for name in ("adaptive", "priced")}, study.size(3, 20))
        ours, priced = times["adaptive"].median_us, times["priced"].median_us
        rows.append([users, ours, priced, ours / priced])
    show("A cell's slot, median µs (target: 1.3×)", ["Users", "adaptive", "priced", "Ratio"], rows)


PARTS = {"loads": loads, "long": long_runs, "scenarios": scenarios, "admission": admission, "time": slot_time}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="a few drops, to see that it runs")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one a core")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("out/capacity"))
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"PART: expected some of {', '.join(PARTS)}; got {', '.join(sorted(unknown))}")
    study = Study(options.out, options.quick, options.seed, options.jobs, console=Console(quiet=True))
    for part in options.parts or PARTS:
        PARTS[part](study)


if __name__ == "__main__":
    main()
