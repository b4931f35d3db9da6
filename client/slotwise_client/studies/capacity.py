"""How many users a cell carries at its outage target, under `adaptive` and under each rival at its best."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slotwise_client.emulator.comparison import label_of
from slotwise_client.emulator.scenario import load_scenario
from slotwise_client.studies.limits import user_limit
from slotwise_client.studies.loads import (
    FEW_DROPS,
    TUNING_DROPS,
    Curve,
    best_first,
    curve,
    lead,
    tuned,
    users_carried,
    users_ratio,
)
from slotwise_client.studies.rivals import (
    AGAINST_COLLAPSE,
    FILLS,
    RIVALS,
    SHEDDING,
    sheds,
    with_shedding,
)
from slotwise_client.studies.shedding import PREFIX
from slotwise_client.studies.study import Study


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
_FINAL_DROPS = 30  # A published rival collapses in a few overloaded drops, which ten drops often miss.
_GIVEN_SHEDDING = 2  # How many of the best published rivals.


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
    best, stages = published[0], {TUNING_DROPS: [*published, shedding, *others]}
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
    drops = drops or study.size(FEW_DROPS, SCENARIOS[scenario].drops)
    rivals = rival_curves(study, scenario, drops)
    start = max(found.rows[-1]["users"] for found in rivals.values())
    return {"adaptive": curve(study, scenario, "adaptive", drops, start)} | rivals


def best_rival(curves: Mapping[str, Curve]) -> str:
    """The best of the published rivals, which shed no load."""
    return max((name for name in curves if name in RIVALS), key=lambda name: users_carried(curves[name]))


def run(study: Study, scenarios: Sequence[str] = tuple(SCENARIOS), drops: int | None = None) -> None:
    figure, loads, carried, leads = Figure((7.5, 0.4 + 2 * len(scenarios))), [], [], []
    for axes, scenario in zip(figure.subplots(len(scenarios), squeeze=False)[:, 0], scenarios, strict=True):
        curves, limit = curves_of(study, scenario, drops), user_limit(load_scenario(scenario))
        for found in curves.values():
            which = {"scenario": scenario, "policy": label_of(found.policy)}
            loads += [which | dict(row) for row in found.rows]
            users, half_width = found.users or (None, None)
            ratio = users_ratio(found, curves[best_rival(curves)])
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
        if name != "adaptive" and (ratio := users_ratio(curves["adaptive"], curves[name])):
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
