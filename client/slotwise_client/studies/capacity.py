"""How many users a cell carries at its outage target, under `adaptive` and under each rival at its best."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slotwise_client.emulator.comparison import label_of
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.scenario import load_scenario
from slotwise_client.intervals import Estimate, estimate
from slotwise_client.sdk.client import Client
from slotwise_client.studies.limits import user_limit
from slotwise_client.studies.study import Row, Study


class Cell(NamedTuple):
    title: str
    users: int
    """The load at which the searches start, which is about what a rival carries."""
    drops: int
    """The number of drops at each load, in a full study."""


SCENARIOS = {
    "video-call": Cell("The paper's cell: calls of 300 kbit/s", 74, 160),
    "nr-rates": Cell("NR with HARQ: streams of 1 Mbit/s", 32, 120),
    "nr-deadlines": Cell("NR with HARQ: 1 Mbit/s due in 30 ms", 32, 120),
}
_SHARED: dict[str, Sequence[float]] = {
    "margin": [1.02, 1.12],
    "depth_windows": [0.2, 2],
    "averaging_slots": [50, 1000],
}
RIVALS: dict[str, Mapping[str, Sequence[float]]] = {
    "guaranteed_rate": {"gain": [1.5, 12, 40], **_SHARED},
    "mlwdf": _SHARED,
    "exp_pf": {"gain": [1.5, 12, 40], **_SHARED},
}
"""For each rival, the values of its options that tuning tries besides the defaults."""
_LOADS = sorted({round(2 * 1.08**step) for step in range(70)})
_FEW_DROPS, _TUNING_DROPS, _REPORTED_RIVALS = 2, 10, 2


@cache
def _client() -> Client:
    return Client.in_process()


def play(scenario: str, changes: Row, policy: str | Row, seed: list[int]) -> Row:
    """One drop of a built-in scenario, scored by the emulator."""
    drop = run_drop(_client(), load_scenario(scenario).changed(**changes), policy, tuple(seed))
    return {
        "outage": drop.outage,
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


def curve(study: Study, scenario: str, policy: str | Row, count: int, start: int) -> Curve:
    """Step through the loads from `start` users until the outage crosses the target.

    A first pass finds the crossing with a few drops at each load, and a second pass uses all `count` drops.
    """
    target, step = load_scenario(scenario).max_outage, int(np.abs(np.subtract(_LOADS, start)).argmin())
    for drops in sorted({min(max(_FEW_DROPS, count // 6), count), count}):
        rows: dict[int, Row] = {}
        while 0 <= step < len(_LOADS) and step not in rows:
            rows[step] = _row(_LOADS[step], drops_of(study, scenario, {"users": _LOADS[step]}, policy, drops))
            step += 1 if rows[step]["outage"] <= target else -1
        step = min(max(step, 0), len(_LOADS) - 1)
    rising = [rows[each] for each in sorted(rows)]
    return Curve(policy, rising, crossing(rising, target))


def _row(users: int, drops: Sequence[Row]) -> Row:
    row: dict[str, object] = {"users": users}
    for name in ("outage", "utility"):
        row[name], row[f"{name}_±"] = estimate([drop[name] for drop in drops])
    return row | {"parked": estimate([drop["parked"] for drop in drops]).mean}


def crossing(rows: Sequence[Row], max_outage: float) -> Estimate | None:
    """Where one policy's outage last rises through the target, by interpolation. None if it never does.

    The interval's width is that of the outage at the crossing, divided by the outage's slope.
    """
    for before, after in reversed(list(pairwise(rows))):
        if before["outage"] <= max_outage < after["outage"]:
            users_a_point = (after["users"] - before["users"]) / (after["outage"] - before["outage"])
            users = before["users"] + (max_outage - before["outage"]) * users_a_point
            if before.get("outage_±") is None:
                return Estimate(users, None)
            width = np.interp(
                users, [before["users"], after["users"]], [before["outage_±"], after["outage_±"]]
            )
            return Estimate(users, float(width * users_a_point))
    return None


class Tuned(NamedTuple):
    policy: Row
    users: int
    """The first load that it does not carry on the tuning drops."""
    outage: float
    """The policy's outage at that load."""


def tuned(study: Study, scenario: str, rival: str) -> Tuned:
    """The rival's best options, chosen one at a time at the first load that it does not yet carry."""
    target, loads = (
        load_scenario(scenario).max_outage,
        [each for each in _LOADS if each >= SCENARIOS[scenario].users],
    )

    def outage(policy: Row) -> float:
        drops = drops_of(study, scenario, {"users": loads[0]}, policy, _TUNING_DROPS, tuning=True)
        return float(np.mean([drop["outage"] for drop in drops]))

    def outgrow(policy: Row) -> None:
        while len(loads) > 1 and outage(policy) <= target:
            loads.pop(0)

    best: dict[str, object] = {"name": rival}
    outgrow(best)
    for option, values in RIVALS[rival].items():
        best = min([best, *(best | {option: value} for value in values)], key=outage)
        outgrow(best)
    return Tuned(best, loads[0], outage(best))


def rival_curves(study: Study, scenario: str, drops: int) -> dict[str, Curve]:
    """The curves of the two rivals that do best once tuned. A quick study takes the first two, untuned."""
    if study.quick:
        start = SCENARIOS[scenario].users
        return {name: curve(study, scenario, name, drops, start) for name in list(RIVALS)[:_REPORTED_RIVALS]}
    found = sorted(
        (tuned(study, scenario, name) for name in RIVALS), key=lambda each: (-each.users, each.outage)
    )
    rows = [each._asdict() | {"policy": label_of(each.policy)} for each in found]
    study.table(f"tuning-{scenario}", f"{scenario}: the first load not carried on the tuning drops", rows)
    return {
        each.policy["name"]: curve(study, scenario, each.policy, drops, each.users)
        for each in found[:_REPORTED_RIVALS]
    }


def curves_of(study: Study, scenario: str, drops: int | None = None) -> dict[str, Curve]:
    drops = drops or study.size(_FEW_DROPS, SCENARIOS[scenario].drops)
    rivals = rival_curves(study, scenario, drops)
    return {
        "adaptive": curve(study, scenario, "adaptive", drops, rivals[best_rival(rivals)].rows[-1]["users"])
    } | rivals


def best_rival(curves: Mapping[str, Curve]) -> str:
    return max((name for name in curves if name in RIVALS), key=lambda name: _carried(curves[name]))


def _carried(found: Curve) -> float:
    return found.users.mean if found.users else 0.0


def run(study: Study, scenarios: Sequence[str] = tuple(SCENARIOS), drops: int | None = None) -> None:
    figure, loads, carried = Figure((7.5, 0.4 + 2 * len(scenarios))), [], []
    for axes, scenario in zip(figure.subplots(len(scenarios), squeeze=False)[:, 0], scenarios, strict=True):
        curves, limit = curves_of(study, scenario, drops), user_limit(load_scenario(scenario))
        best = _carried(curves[best_rival(curves)])
        for found in curves.values():
            which = {"scenario": scenario, "policy": label_of(found.policy)}
            loads += [which | dict(row) for row in found.rows]
            users, half_width = found.users or (None, None)
            ratio = users / best if users and best else None
            carried.append(which | {"users": users, "±": half_width, "over_best_rival": ratio})
        carried.append(
            dict.fromkeys(carried[-1]) | {"scenario": scenario, "policy": "the limit", "users": limit}
        )
        _draw(axes, scenario, curves, limit)
    figure.set_layout_engine("constrained", hspace=0.1)
    figure.suptitle(
        f"Users carried against {'untuned' if study.quick else 'the best tuned'} rivals, with 95% intervals"
    )
    study.table("capacity", "Outage and utility, with 95% intervals", loads, show=False)
    study.table("carried", "Users carried at the outage target, with 95% intervals", carried)
    study.figure("capacity", figure)


def _draw(axes: Axes, scenario: str, curves: Mapping[str, Curve], limit: float) -> None:
    best = _carried(curves[best_rival(curves)])
    names = sorted(curves, key=lambda name: (name != "adaptive", -_carried(curves[name])))
    for place, name in enumerate(names):
        users, half_width = curves[name].users or (0.0, None)
        ours = name == "adaptive"
        axes.barh(name, users, 0.6, xerr=half_width, color="#0072b2" if ours else "#6b7280", capsize=4)
        text = f"{users:.0f}" + (f"  ({users / best:.2f} × the best rival)" if ours and best else "")
        axes.text(0.02 * limit, place, text, color="white", weight="bold", va="center")
    axes.axvline(limit, color="0.3", linestyle=":")
    label = (
        f"Users at {load_scenario(scenario).max_outage:.0%} outage (dotted: an ideal scheduler, {limit:.0f})"
    )
    axes.set(title=SCENARIOS[scenario].title, xlabel=label, xlim=(0, 1.1 * limit))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
