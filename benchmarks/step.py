"""A slot from bytes to bytes in one process: the cells of `benchmarks.recording`, and each pricing policy."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import recording
from benchmarks.timing import show
from slotwise import Scheduler
from slotwise.api.server import keep_freed_memory
from slotwise.cells.statistics import statistics
from slotwise.wire.codec import MSGPACK, encode_outcome, read_report
from slotwise.wire.limits import Limits

SLOTS, WARM_UP, TURN, ROUNDS = 2300, 300, 100, 3
POLICIES = ["proportional_fair", "adaptive", "guaranteed_rate", "mlwdf", "exp_pf", "round_robin", "max_rate"]


def cell_of(recipe):
    """A `Scheduler`'s cell, which takes decoded reports as a service's does. Keep the first to keep a recording."""
    scheduler = Scheduler(recipe.carrier, **recipe.settings)
    return scheduler, scheduler._cell


def timed(recipes):
    """Each recipe's microseconds a slot, and its cell at the end. They take turns, so drift falls on all alike."""
    messages, limits = {name: recording.record(recipe, SLOTS) for name, recipe in recipes.items()}, Limits()
    times = {name: [] for name in recipes}
    for _ in range(ROUNDS):
        cells = {name: cell_of(recipe) for name, recipe in recipes.items()}
        for first in range(0, SLOTS, TURN):
            for name, (_, cell) in cells.items():
                for message in messages[name][first : first + TURN]:
                    start = time.perf_counter()
                    encode_outcome(cell.apply(read_report(message, MSGPACK, limits)), MSGPACK)
                    if first >= WARM_UP:
                        times[name].append(1e6 * (time.perf_counter() - start))
    return times, cells


def keeping_rows():
    """What the history adds to each cell's step, and what a recording adds beside it."""
    with TemporaryDirectory() as folder:
        for name, recipe in recording.CELLS.items():
            kinds = {"none": {"history_slots": 0}, "history": {}, "recorded": {"record": Path(folder, name)}}
            times, _ = timed(
                {kind: recipe._replace(settings=recipe.settings | more) for kind, more in kinds.items()}
            )
            none, *others = map(np.median, times.values())
            yield name, *(each / none for each in others)


def main():
    keep_freed_memory()
    times, cells = timed(recording.CELLS)
    rows = [
        (name, *np.percentile(each, [50, 99]), np.median(each) / np.median(times["plain"]))
        for name, each in times.items()
    ]
    show("The cells", ["", "median µs", "p99 µs", "× plain"], rows)
    show(
        "The step's median, × that with no history",
        ["", "with history", "and recorded"],
        list(keeping_rows()),
    )
    slices = statistics(cells["sliced"][1])["slices"]
    show("The slices", list(slices[0]), [each.values() for each in slices])
    for name, recipe in recording.CELLS.items():
        times, _ = timed(
            {each: recipe._replace(settings=recipe.settings | {"policy": each}) for each in POLICIES}
        )
        medians = {policy: np.median(each) for policy, each in times.items()}
        rows = [(policy, each, each / medians[POLICIES[0]]) for policy, each in medians.items()]
        show(f"Each policy in the {name} cell", ["", "median µs", "× proportional_fair"], rows)


if __name__ == "__main__":
    main()
