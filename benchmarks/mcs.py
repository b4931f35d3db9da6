"""A cell's step with 64 users at 100 MHz, under the `mcs` and `cqi` links.

    python -m benchmarks.mcs [--baseline CHECKOUT]

With `--baseline`, the `cqi` step of that checkout is timed too, in turns with ours, and ratios are to it.
"""

import argparse
import itertools
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from slotwise import wire
from slotwise.cells.cell import Cell

USERS, SUBBANDS, SLOTS = 64, 18, 50
QUEUED_BYTES = {"full buffers": 0, "short queues": 190, "long queues": 1900}
"""A user's mean. The cell carries 15,000 a slot."""


def stepping(policy, link, unit, traffic):
    """The whole step: from CQIs as sent to the reply with its grants. It runs on earlier releases too."""
    random, ids = np.random.default_rng(0), [str(row) for row in range(USERS)]
    carrier = {"nr": {"bandwidth_hz": 100e6, "spacing_hz": 30e3, "unit": unit}, "power_w": 80, "cqi_table": 2}
    users = [{"id": user, "demand_bps": 2e6} for user in ids]
    request = wire.CellRequest.parse({"carrier": carrier | {"link": link}, "policy": policy, "users": users})
    cell, mean, slots = (
        Cell(*wire.Cell.of("bench", request, []).resolve(), None),
        random.integers(4, 14, (USERS, 1)),
        [],
    )
    for _ in range(SLOTS):
        cqi = np.clip(mean + random.integers(-2, 3, (USERS, SUBBANDS)), 1, 15).astype(np.uint8)
        queues = {"backlog_bytes": random.exponential(QUEUED_BYTES[traffic], USERS).round()}
        document = {"slot": 0, "users": ids, "channel": {"cqi": cqi}} | (
            queues if QUEUED_BYTES[traffic] else {}
        )
        slots.append(wire.SlotRequest.parse(document))
    arguments = [] if hasattr(wire.Allocation, "from_outcome") else [cell.config.carrier]
    step = cell.apply if hasattr(cell, "apply") else cell.step
    for number, slot in enumerate(itertools.cycle(slots)):
        report = slot.resolve(*arguments)
        report.number = number
        outcome = step(report)
        if arguments:  # The first release made its grants with the reply.
            yield wire.Allocation.of(
                outcome.allocation, ids, *arguments, cell.config.slot_s, policy=policy, solve_us=0.0
            )
        else:
            yield wire.Allocation.from_outcome(outcome)


def serve():
    """For each case named on a line of input, print the median microseconds of some steps."""
    cases = {}
    for line in sys.stdin:
        if line not in cases:
            cases[line] = stepping(*line.strip().split(","))
            for _ in range(300):  # Until the averages have settled.
                next(cases[line])
        times = []
        for _ in range(SLOTS):
            start = time.perf_counter()
            next(cases[line])
            times.append(time.perf_counter() - start)
        print(np.median(times) * 1e6, flush=True)


def timer(checkout):
    environment = os.environ | {
        "PYTHONPATH": f"{checkout / 'service'}{os.pathsep}{os.getenv('PYTHONPATH', '')}"
    }
    command = [sys.executable, "-P", __file__, "--serve"]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
    )


def ask(process, *case):
    print(",".join(case), file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main():
    from benchmarks.timing import show  # Not in the timers, which see only the checkout that they time.

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--baseline", type=Path, help="the root of another checkout")
    parser.add_argument("--policy", default="adaptive")
    parser.add_argument("--rounds", type=int, default=60)
    given = parser.parse_args()
    if given.baseline and not (given.baseline / "service" / "slotwise").is_dir():
        parser.error(f"--baseline: {given.baseline} has no service/slotwise")
    if hasattr(os, "sched_setaffinity"):  # Virtual cores can differ in speed by half.
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    here, rows = Path(__file__).parent.parent, []
    with timer(here) as ours, timer(given.baseline or here) as theirs:
        contenders = [(theirs, "cqi"), (ours, "cqi"), (ours, "mcs")]
        for case in itertools.product(("rbg", "prb"), QUEUED_BYTES):
            times = [
                [ask(process, given.policy, link, *case) for process, link in contenders]
                for _ in range(given.rounds)
            ]
            # Round by round, as the machine's speed drifts.
            ratios = np.divide(times, np.array(times)[:, :1])
            rows.append([*case, *np.median(times, axis=0).tolist(), *np.median(ratios, axis=0)[1:].tolist()])
    show(
        f"The step under {given.policy}, in µs",
        ["Unit", "Traffic", "Baseline cqi", "cqi", "mcs", "cqi / baseline", "mcs / baseline"],
        rows,
    )


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
