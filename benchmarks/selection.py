"""The searches against the dual bound, `max_utility` against CVXPY, and its warm start in kernel calls.

Run as `python -m benchmarks.selection`; add `--smoke` for a run too short to measure anything.
"""

import itertools
import sys

import cvxpy as cp
import numpy as np

from benchmarks.timing import race, show
from slotwise.allocation import Slot, max_utility
from slotwise.allocation.by_price import allocate_by_price
from slotwise.cells.cell import Cell
from slotwise.cells.config import CellConfig
from slotwise.cells.report import Report
from slotwise.policies.catalogue import choose_policy
from slotwise_client.studies.user_selection.setting import TYPE_1, draw_paths, drop, fading, slot_of
from slotwise_client.studies.user_selection.sweeps import SEARCHES, score

POWERS = (0.2, 0.5, 1.0, 5.0, 15.0)
# With its defaults Clarabel is slower, and fails at the lowest power.
LOOSE = {"tol_gap_rel": 1e-4, "tol_feas": 1e-6, "max_step_fraction": 0.8}


def relaxed_by_cvxpy(slot: Slot, **settings: float) -> tuple[float, float]:
    """The optimum for sigmoid users' envelopes when subcarriers may be shared, and Clarabel's own seconds."""
    carrier, curves = slot.carrier, slot.curves
    share, power_w = cp.Variable(slot.sinr.shape), cp.Variable(slot.sinr.shape, nonneg=True)
    nats = -cp.sum(cp.rel_entr(share, share + cp.multiply(slot.sinr / carrier.even_power_w, power_w)), axis=1)
    # In units of the demand: the rate along the tangent, and the rate beyond it.
    along, beyond = cp.Variable(slot.users, nonneg=True), cp.Variable(slot.users, nonneg=True)
    problem = cp.Problem(
        cp.Maximize(curves.weight @ (along + cp.power(1 + 3 * beyond, 1 / 3) - 1)),
        [
            along <= 1,
            cp.multiply(curves.demand_bps / carrier.bps_per_nat, along + beyond) <= nats,
            cp.sum(share, axis=0) == 1,
            cp.sum(power_w) <= carrier.power_w,
        ],
    )
    problem.solve(cp.CLARABEL, **settings)
    return float(problem.value), problem.solver_stats.solve_time


def quality(drops: int) -> None:
    rows = []
    for power_w in POWERS:
        scores = [score([0, index], power_w, 10, 0) for index in range(drops)]
        parts = {name: np.array([100 * each[name] / each["bound"] for each in scores]) for name in SEARCHES}
        beaten = sum(parts["max_utility"] < np.max(list(parts.values()), axis=0) * (1 - 1e-9))
        rows.append([f"{power_w:g}", *(f"{part.mean():.2f}" for part in parts.values()), beaten])
    title = f"Utility in % of the dual bound: 10 users, 500 subcarriers, {drops} drops"
    show(title, ["Power (W)", *SEARCHES, "max_utility beaten"], rows)


def against_cvxpy(powers: tuple[float, ...], drops: int, rounds: int) -> None:
    rows = []
    for power_w in powers:
        times_us = []
        for slot in (drop([0, index], power_w) for index in range(drops)):
            solver_us = []
            contenders = {
                "ours": lambda slot=slot: max_utility(slot),
                "cvxpy": lambda slot=slot, kept=solver_us: kept.append(
                    1e6 * relaxed_by_cvxpy(slot, **LOOSE)[1]
                ),
            }
            try:
                timings = race(contenders, rounds, 0.02)
            except cp.SolverError:
                continue
            times_us.append([timings["ours"].median_us, timings["cvxpy"].median_us, solver_us[-1]])
        ours, whole, solver = np.mean(times_us, axis=0) if times_us else [np.nan] * 3
        rows.append([f"{power_w:g}", len(times_us), ours, whole, whole / ours, solver / ours])
    columns = ["Power (W)", "Drops", "max_utility (µs)", "CVXPY (µs)", "Ratio", "Ratio to Clarabel alone"]
    show("Mean time on the drops that Clarabel solves, with CVXPY on the concave relaxation", columns, rows)


def time_in_a_cell(power_w: float, correlation: float, options: dict, rounds: int) -> list[object]:
    """A cell's whole slot, under `max_utility`, beside one warm call of the kernel on the same channels."""
    random, slots = np.random.default_rng(0), []
    paths = draw_paths(random, 10)
    for _ in range(100):
        paths = correlation * paths + np.sqrt(1 - correlation**2) * draw_paths(random, 10)
        slots.append(slot_of([TYPE_1] * 10, power_w, fading(paths)))
    slots += slots[::-1]  # There and back, so that cycling makes no jump.
    ids = list(map(str, range(10)))
    config = CellConfig(slots[0].carrier, choose_policy("max_utility", options), 133, 0.003, 0.03)
    cell = Cell(config, dict.fromkeys(ids, TYPE_1))
    reports = (Report(number, ids, slot.sinr) for number, slot in enumerate(itertools.cycle(slots)))
    cold, priced = itertools.cycle(slots), itertools.cycle([(slot, max_utility(slot)) for slot in slots])
    latest = [max_utility(slots[0])]
    warm = itertools.cycle(slots)

    def kernel() -> None:
        slot, solved = next(priced)
        allocate_by_price(slot, solved.prices, solved.power_price)

    def from_the_last_slot() -> None:
        latest[0] = max_utility(next(warm), start=latest[0], **options)

    contenders = {
        "kernel": kernel,
        "cold": lambda: max_utility(next(cold), **options),
        "warm": from_the_last_slot,
        "cell": lambda: cell.apply(next(reports)),
    }
    unit, *others = (timing.median_us for timing in race(contenders, rounds).values())
    named = ", ".join(f"{name} {value:g}" for name, value in options.items()) or "defaults"
    return [f"{power_w:g}", f"{correlation:g}", named, unit, *(each / unit for each in others)]


def main() -> None:
    smoke = "--smoke" in sys.argv
    quality(5 if smoke else 200)
    against_cvxpy(POWERS[:: 4 if smoke else 1], 1 if smoke else 10, 1)
    cases = itertools.product((0.2, 1.0, 15.0), (0.99, 0.0), ({}, {"work_limit": 1}))
    show(
        "Median time of max_utility in kernel calls",
        ["Power (W)", "Slot-to-slot correlation", "Options", "Kernel (µs)", "Cold", "Warm", "Cell's slot"],
        (time_in_a_cell(*case, 1 if smoke else 10) for case in cases),
    )


if __name__ == "__main__":
    main()
