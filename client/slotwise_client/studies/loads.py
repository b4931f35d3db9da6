"""Finding the load that a policy carries, and tuning a rival for it. The capacity studies share this."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from slotwise.numeric import Floats
from slotwise_client.emulator.comparison import label_of
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.scenario import load_scenario
from slotwise_client.intervals import Estimate, estimate
from slotwise_client.sdk.client import Client
from slotwise_client.studies.rivals import (
    Grid,
    improved,
    resolved,
)
from slotwise_client.studies.study import Row, Study

_LOADS = sorted({round(2 * 1.08**step) for step in range(70)})
FEW_DROPS, TUNING_DROPS = 2, 10
_SCREENING_DROPS, _RESAMPLES = 4, 2000


class Goal(NamedTuple):
    """A load is carried while the mean of one of `play`'s figures is at most the target."""

    figure: str
    target: float


@cache
def _client() -> Client:
    return Client.in_process()


def play(scenario: str, changes: Row, policy: str | Row, seed: list[int]) -> Row:
    """One drop of a built-in scenario, scored by the emulator."""
    drop = run_drop(_client(), load_scenario(scenario).changed(**changes), resolved(policy), tuple(seed))
    return {
        "outage": drop.outage,
        "unsatisfied": drop.unsatisfied,
        "parked": drop.parked,
        "utility": drop.utility,
        "blocking": drop.blocking,
        "mean_users": drop.mean_users,
        "user_outage": drop.users.outage.round(5),
    }


def drops_of(
    study: Study, scenario: str, changes: Row, policy: str | Row, count: int, tuning: bool = False
) -> list[Row]:
    """Drop n has the same channels under every policy. The drops for `tuning` are not those that are reported."""
    shared = {"scenario": scenario, "changes": changes, "policy": policy}
    cases = [shared | {"seed": [study.seed, n, *([1] if tuning else [])]} for n in range(count)]
    return study.drops(f"{scenario}-{policy if isinstance(policy, str) else policy['name']}", play, cases)


class Curve(NamedTuple):
    """One policy on one scenario."""

    policy: str | Row
    rows: list[Row]
    """A row for each load, in rising order."""
    users: Estimate | None
    """The number of users carried at the outage target."""
    outages: Floats
    """Each drop's outage, or the goal's other figure, with a row for each load."""


def curve(
    study: Study, scenario: str, policy: str | Row, count: int, start: int, goal: Goal | None = None
) -> Curve:
    """Step through the loads from `start` users until the goal, by default the outage target, is crossed.

    A first pass finds the crossing with a few drops at each load, and a second pass uses all `count` drops.
    """
    figure, target = goal or _outage_goal(scenario)
    step = int(np.abs(np.subtract(_LOADS, start)).argmin())
    for drops in sorted({min(max(FEW_DROPS, count // 6), count), count}):
        rows: dict[int, Row] = {}
        outages = {}
        while 0 <= step < len(_LOADS) and step not in rows:
            played = drops_of(study, scenario, {"users": _LOADS[step]}, policy, drops)
            rows[step], outages[step] = _row(_LOADS[step], played, figure), [drop[figure] for drop in played]
            step += 1 if rows[step][figure] <= target else -1
        step = min(max(step, 0), len(_LOADS) - 1)
    rising = [rows[each] for each in sorted(rows)]
    return Curve(
        policy, rising, crossing(rising, target, figure), np.array([outages[each] for each in sorted(rows)])
    )


def _outage_goal(scenario: str) -> Goal:
    return Goal("outage", load_scenario(scenario).max_outage)


def _row(users: int, drops: Sequence[Row], figure: str) -> Row:
    row: dict[str, object] = {"users": users}
    for name in (figure, "utility"):
        row[name], row[f"{name}_±"] = estimate([drop[name] for drop in drops])
    return row | {"parked": estimate([drop["parked"] for drop in drops]).mean}


def crossing(rows: Sequence[Row], max_outage: float, figure: str = "outage") -> Estimate | None:
    """Where one policy's outage last rises through the target, by interpolation. None if it never does.

    The interval's width is that of the outage at the crossing, divided by the outage's slope.
    """
    for before, after in reversed(list(pairwise(rows))):
        if before[figure] <= max_outage < after[figure]:
            users_a_point = (after["users"] - before["users"]) / (after[figure] - before[figure])
            users = before["users"] + (max_outage - before[figure]) * users_a_point
            if before.get(error := f"{figure}_±") is None:
                return Estimate(users, None)
            width = np.interp(users, [before["users"], after["users"]], [before[error], after[error]])
            return Estimate(users, float(width * users_a_point))
    return None


def ratio_interval(ours: Curve, theirs: Curve, max_outage: float) -> tuple[float, float] | None:
    """The 95% interval of the ratio of the users carried, from a bootstrap that keeps the drops paired.

    Each resample moves the outage at a policy's crossing. The slope there is kept, as in `crossing`.
    """
    if ours.users is None or theirs.users is None:
        return None
    drops = ours.outages.shape[1]
    chosen, carried = np.random.default_rng(0).integers(drops, size=(_RESAMPLES, drops)), []
    for found in (ours, theirs):
        loads = [row["users"] for row in found.rows]
        above = int(np.searchsorted(loads, users_carried(found), side="right"))
        around, span = found.outages[above - 1 : above + 1], loads[above] - loads[above - 1]
        part = (users_carried(found) - loads[above - 1]) / span
        outage = ((1 - part) * around[0] + part * around[1])[chosen].mean(axis=1)
        users_a_point = span / (around[1] - around[0]).mean()
        carried.append(np.maximum(users_carried(found) + (max_outage - outage) * users_a_point, 1))
    low, high = np.percentile(carried[0] / carried[1], [2.5, 97.5])
    return float(low), float(high)


class Tuned(NamedTuple):
    policy: Row
    users: int
    """The first load that it does not carry on the tuning drops."""
    outage: float
    """The policy's outage at that load."""


def tuned(
    study: Study,
    scenario: str,
    policy: Row,
    grid: Grid,
    start: int,
    count: int = TUNING_DROPS,
    few: int = _SCREENING_DROPS,
    goal: Goal | None = None,
) -> Tuned:
    """The policy's best options, each chosen at the first load from `start` that it does not yet carry."""
    figure, target = goal or _outage_goal(scenario)
    loads = [each for each in _LOADS if each >= start]

    def outage(policy: Row, count: int = count) -> float:
        drops = drops_of(study, scenario, {"users": loads[0]}, policy, count, tuning=True)
        return float(np.mean([drop[figure] for drop in drops]))

    def outgrow(policy: Row) -> None:
        while len(loads) > 1 and outage(policy) <= target:
            loads.pop(0)

    outgrow(policy)
    for option, values in grid.items():
        policy = improved(policy, {option: values}, outage, count, few)
        outgrow(policy)
    return Tuned(policy, loads[0], outage(policy))


def best_first(found: Iterable[Tuned]) -> list[Tuned]:
    return sorted(found, key=lambda each: (-each.users, each.outage))


def users_carried(found: Curve) -> float:
    return found.users.mean if found.users else 0.0


def users_ratio(ours: Curve, theirs: Curve) -> float | None:
    return users_carried(ours) / users_carried(theirs) if ours.users and theirs.users else None


def lead(curves: Mapping[str, Curve], rival: str, target: float) -> Row:
    """The ratio of the users that `adaptive` carries to the rival's, with its interval."""
    low, high = ratio_interval(curves["adaptive"], curves[rival], target) or (None, None)
    return {"rival": rival, "ratio": users_ratio(curves["adaptive"], curves[rival]), "low": low, "high": high}


def show_carried(study: Study, curves: Mapping[str, Curve], target: float, titles: tuple[str, str]) -> None:
    """The tables of a study of one scenario. `titles` are those of its loads and of the users carried."""
    loads, rows = [], []
    for found in curves.values():
        users, half_width = found.users or (None, None)
        loads += [{"policy": label_of(found.policy), **row} for row in found.rows]
        rows.append({"policy": label_of(found.policy), "users": users, "±": half_width})
    leads = [lead(curves, name, target) for name in curves if name != "adaptive"]
    study.table("loads", titles[0], loads, show=False)
    study.table("carried", titles[1], rows)
    study.table("leads", "adaptive's users over each rival's, with paired 95% intervals", leads)
