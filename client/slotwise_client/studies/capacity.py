"""How many users a cell carries at its outage target, under `adaptive` and under each rival at its best."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slotwise.numeric import Floats
from slotwise_client.emulator.comparison import label_of
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.scenario import load_scenario
from slotwise_client.intervals import Estimate, estimate
from slotwise_client.sdk.client import Client
from slotwise_client.studies.limits import user_limit
from slotwise_client.studies.rivals import (
    AGAINST_COLLAPSE,
    FILLS,
    RIVALS,
    SHEDDING,
    Grid,
    improved,
    resolved,
    sheds,
    with_shedding,
)
from slotwise_client.studies.shedding import PREFIX
from slotwise_client.studies.study import Row, Study


class Cell(NamedTuple):
    title: str
    users: int
    """The load at which the searches start, which is about what a rival carries."""
    drops: int
    """The number of drops at each load, in a full study."""


class Goal(NamedTuple):
    """A load is carried while the mean of one of `play`'s figures is at most the target."""

    figure: str
    target: float


SCENARIOS = {
    "video-call": Cell("The paper's cell: calls of 300 kbit/s", 74, 160),
    "nr-rates": Cell("NR with HARQ: streams of 1 Mbit/s", 32, 120),
    "nr-deadlines": Cell("NR with HARQ: 1 Mbit/s due in 30 ms", 32, 120),
}
_LOADS = sorted({round(2 * 1.08**step) for step in range(70)})
_FEW_DROPS, _RESAMPLES = 2, 2000
_TUNING_DROPS, _SCREENING_DROPS = 10, 4
_FINAL_DROPS = 30  # A published rival collapses in a few overloaded drops, which ten drops often miss.
_GIVEN_SHEDDING = 2  # How many of the best published rivals.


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
    for drops in sorted({min(max(_FEW_DROPS, count // 6), count), count}):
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
        above = int(np.searchsorted(loads, _carried(found), side="right"))
        around, span = found.outages[above - 1 : above + 1], loads[above] - loads[above - 1]
        part = (_carried(found) - loads[above - 1]) / span
        outage = ((1 - part) * around[0] + part * around[1])[chosen].mean(axis=1)
        users_a_point = span / (around[1] - around[0]).mean()
        carried.append(np.maximum(_carried(found) + (max_outage - outage) * users_a_point, 1))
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
    count: int = _TUNING_DROPS,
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


def rival_curves(study: Study, scenario: str, drops: int) -> dict[str, Curve]:
    """The curves of the best published rival and of the best that sheds load, once tuned.

    A quick study takes `guaranteed_rate` for both, untuned.
    """
    start = SCENARIOS[scenario].users
    if study.quick:
        names = "guaranteed_rate", f"{PREFIX}guaranteed_rate"
        return {name: curve(study, scenario, name, drops, start) for name in names}
    published = best_first(tuned(study, scenario, {"name": name}, RIVALS[name], start) for name in RIVALS)
    first, *others = best_first(
        tuned(study, scenario, with_shedding(each.policy), FILLS, published[0].users)
        for each in published[:_GIVEN_SHEDDING]
    )
    grid = {**RIVALS[first.policy["name"].removeprefix(PREFIX)], **SHEDDING, **FILLS}
    shedding = tuned(study, scenario, first.policy, grid, first.users)
    best, stages = published[0], {_TUNING_DROPS: [*published, shedding, *others]}
    if not load_scenario(scenario).queued:  # With a short queue, the queue bounds what a user is owed.
        grid = {name: each for name, each in AGAINST_COLLAPSE.items() if name in RIVALS[best.policy["name"]]}
        best = tuned(study, scenario, best.policy, grid, start, _FINAL_DROPS, _FINAL_DROPS)
        stages[_FINAL_DROPS] = [best]
    rows = [
        each._asdict() | {"policy": label_of(each.policy), "drops": count}
        for count, found in stages.items()
        for each in found
    ]
    study.table(f"tuning-{scenario}", f"{scenario}: the first load not carried on the tuning drops", rows)
    return {
        each.policy["name"]: curve(study, scenario, each.policy, drops, each.users)
        for each in (best, shedding)
    }


def curves_of(study: Study, scenario: str, drops: int | None = None) -> dict[str, Curve]:
    drops = drops or study.size(_FEW_DROPS, SCENARIOS[scenario].drops)
    rivals = rival_curves(study, scenario, drops)
    start = max(found.rows[-1]["users"] for found in rivals.values())
    return {"adaptive": curve(study, scenario, "adaptive", drops, start)} | rivals


def best_rival(curves: Mapping[str, Curve]) -> str:
    """The best of the published rivals, which shed no load."""
    return max((name for name in curves if name in RIVALS), key=lambda name: _carried(curves[name]))


def _carried(found: Curve) -> float:
    return found.users.mean if found.users else 0.0


def _ratio(ours: Curve, theirs: Curve) -> float | None:
    return _carried(ours) / _carried(theirs) if ours.users and theirs.users else None


def lead(curves: Mapping[str, Curve], rival: str, target: float) -> Row:
    """The ratio of the users that `adaptive` carries to the rival's, with its interval."""
    low, high = ratio_interval(curves["adaptive"], curves[rival], target) or (None, None)
    return {"rival": rival, "ratio": _ratio(curves["adaptive"], curves[rival]), "low": low, "high": high}


def run(study: Study, scenarios: Sequence[str] = tuple(SCENARIOS), drops: int | None = None) -> None:
    figure, loads, carried, leads = Figure((7.5, 0.4 + 2 * len(scenarios))), [], [], []
    for axes, scenario in zip(figure.subplots(len(scenarios), squeeze=False)[:, 0], scenarios, strict=True):
        curves, limit = curves_of(study, scenario, drops), user_limit(load_scenario(scenario))
        for found in curves.values():
            which = {"scenario": scenario, "policy": label_of(found.policy)}
            loads += [which | dict(row) for row in found.rows]
            users, half_width = found.users or (None, None)
            ratio = _ratio(found, curves[best_rival(curves)])
            carried.append(which | {"users": users, "±": half_width, "over_best_rival": ratio})
        carried.append(
            dict.fromkeys(carried[-1]) | {"scenario": scenario, "policy": "the limit", "users": limit}
        )
        target = load_scenario(scenario).max_outage
        leads += [
            {"scenario": scenario, **lead(curves, name, target)} for name in curves if name != "adaptive"
        ]
        _draw(axes, scenario, curves, limit)
    figure.set_layout_engine("constrained", hspace=0.1)
    figure.suptitle(
        f"Users carried against {'untuned' if study.quick else 'the best tuned'} rivals, with 95% intervals"
    )
    study.table("capacity", "Outage and utility, with 95% intervals", loads, show=False)
    study.table(
        "carried", "Users carried at the outage target; the best rival is the best published", carried
    )
    study.table("leads", "adaptive's users over each rival's, with paired 95% intervals", leads)
    study.figure("capacity", figure)


def _draw(axes: Axes, scenario: str, curves: Mapping[str, Curve], limit: float) -> None:
    for place, name in enumerate(sorted(curves, key=lambda name: (name != "adaptive", not sheds(name)))):
        users, half_width = curves[name].users or (0.0, None)
        label, colour, text = f"{name}\nas published", "#6b7280", f"{users:.1f}"
        if name == "adaptive":
            label, colour = name, "#0072b2"
        elif sheds(name):
            label, colour = f"{name.removeprefix(PREFIX)}\nwith load shedding", "#374151"
        if name != "adaptive" and (ratio := _ratio(curves["adaptive"], curves[name])):
            text += f"  (adaptive: {ratio:.2f} ×)"
        axes.barh(label, users, 0.6, xerr=half_width, color=colour, ecolor="#d55e00", capsize=4)
        axes.text(0.02 * limit, place, text, color="white", weight="bold", va="center")
    axes.axvline(limit, color="0.3", linestyle=":")
    label = (
        f"Users at {load_scenario(scenario).max_outage:.0%} outage (dotted: an ideal scheduler, {limit:.0f})"
    )
    axes.set(title=SCENARIOS[scenario].title, xlabel=label, xlim=(0, 1.1 * limit))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
