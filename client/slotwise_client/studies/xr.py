"""XR capacity as 3GPP TR 38.838 scores it: the most users of whom 90% get 99% of their frames in time."""

from collections.abc import Mapping

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from slotwise_client.emulator.comparison import label_of
from slotwise_client.studies.loads import Curve, Goal, best_first, curve, show_carried, tuned
from slotwise_client.studies.rivals import RIVALS
from slotwise_client.studies.study import Study

SCENARIO = "nr-xr"
GOAL = Goal("unsatisfied", 0.1)
_START_USERS = 14
_QUICK_DROPS, _FULL_DROPS = 3, 24
_DELAY_AWARE = ("mlwdf", "exp_pf")


def curves_of(study: Study, drops: int | None = None) -> dict[str, Curve]:
    """The curves of `adaptive` and of the better delay-aware rival, once tuned. A quick study has `mlwdf`, untuned.

    Under every policy the base station discards a frame at its deadline.
    """
    drops = drops or study.size(_QUICK_DROPS, _FULL_DROPS)
    if study.quick:
        rivals = {"mlwdf": curve(study, SCENARIO, "mlwdf", drops, _START_USERS, GOAL)}
    else:
        found = best_first(
            tuned(study, SCENARIO, {"name": name}, RIVALS[name], _START_USERS, goal=GOAL)
            for name in _DELAY_AWARE
        )
        rows = [
            {"policy": label_of(each.policy), "users": each.users, GOAL.figure: each.outage} for each in found
        ]
        study.table("tuning", "The first load not carried on the tuning drops", rows)
        best = found[0]
        rivals = {best.policy["name"]: curve(study, SCENARIO, best.policy, drops, best.users, GOAL)}
    start = max(each.rows[-1]["users"] for each in rivals.values())
    return {"adaptive": curve(study, SCENARIO, "adaptive", drops, start, GOAL)} | rivals


def run(study: Study, drops: int | None = None) -> None:
    curves, unsatisfied = (
        curves_of(study, drops),
        "The share of users that are unsatisfied, with 95% intervals",
    )
    show_carried(
        study, curves, GOAL.target, (unsatisfied, "Users of whom 90% get 99% of their frames in time")
    )
    study.figure("xr", _figure(curves, "untuned" if study.quick else "tuned"))


def _figure(curves: Mapping[str, Curve], rivals: str) -> Figure:
    figure = Figure((6.5, 4), layout="constrained")
    axes = figure.subplots()
    for name, found in curves.items():
        users, unsatisfied, half_widths = (
            [row[key] or 0 for row in found.rows] for key in ("users", GOAL.figure, f"{GOAL.figure}_±")
        )
        label = name if found.users is None else f"{name}: {found.users.mean:.1f} users"
        satisfied, errors = [100 * (1 - each) for each in unsatisfied], [100 * each for each in half_widths]
        axes.errorbar(users, satisfied, errors, marker="o", capsize=3, label=label)
    axes.axhline(100 * (1 - GOAL.target), color="0.3", linestyle=":")
    axes.set(xlabel="Users in the cell", ylabel="Users with 99% of their frames in time, %")
    axes.set(title=f"XR capacity against {rivals} rivals, with 95% intervals", ylim=(None, 101))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    return figure
