"""Drops of `video-call` through the emulator, and what the shipped table expects of them."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from slotwise.files.tables import shipped
from slotwise.numeric import Floats
from slotwise.pricing import RateTable
from slotwise_client.emulator.drop import PlayedSlot, run_drop
from slotwise_client.emulator.scenario import Scenario, load_scenario
from slotwise_client.emulator.window import Window
from slotwise_client.intervals import estimate
from slotwise_client.sdk.client import Client
from slotwise_client.studies.study import Row, Study

SCENARIO = load_scenario("video-call")
WINDOW = SCENARIO.window_slots
_SCORED = 12


class Expected(NamedTuple):
    margin: float
    outage: float
    utility: float


@cache
def rate_table() -> RateTable:
    return shipped()["video-call"].resolve()


def expected(users: int) -> Expected:
    """The table's own figures, interpolated between its user counts."""
    table = rate_table()
    columns = np.array([(at.rate_margin, at.estimated_outage, at.expected_utility) for at in table.loads]).T
    return Expected(*(float(np.interp(users, table.spec.user_counts, column)) for column in columns))


def play(
    policy: str | Row, users: int, window: int, warmup: int, scored: int, rescored: list[int], seed: list[int]
) -> Row:
    """One drop, with the same rates also scored over each of the `rescored` windows."""
    scenario = SCENARIO.changed(users=users, window_slots=window, warmup_slots=warmup, slots=warmup + scored)
    rates_bps: list[Floats] = []

    def watch(played: PlayedSlot) -> None:
        rates_bps.append(played.rate_bps)

    with Client.in_process() as client:
        drop = run_drop(client, scenario, policy, seed, watch=watch)
    return {
        "outage": drop.outage,
        "utility": drop.utility,
        "margin": drop.stats.rate_margin,
        "users": {
            name: getattr(drop.users, name).round(4)
            for name in ("outage", "utility", "rate_bps", "mean_sinr_db")
        },
        "windows": {str(slots): rescore(scenario, rates_bps, slots) for slots in rescored},
    }


def rescore(scenario: Scenario, rates_bps: Sequence[Floats], window_slots: int) -> Row:
    """The outage and utility of the windows of this length that end after the warm-up."""
    window, figures = Window(scenario.classes, window_slots), []
    window.regroup(np.zeros(0, bool), np.zeros(scenario.users, np.int64))
    for slots, rate_bps in enumerate(rates_bps[max(scenario.warmup - window_slots + 1, 0) :], 1):
        window.record(rate_bps, None)
        if slots >= window_slots:
            _, short, utility = window.judge()
            figures.append((short.mean(), utility.sum()))
    return dict(zip(("outage", "utility"), np.mean(figures, axis=0).tolist(), strict=True))


def run_drops(
    study: Study,
    policy: str | Row,
    users: int,
    *,
    window: int = WINDOW,
    warmup: int = WINDOW - 1,
    rescored: Sequence[int] = (),
) -> list[Row]:
    """Drop n has the same channels under every policy.

    A policy with no memory needs no more warm-up than fills the window. Users hardly move in a drop, so many
    short drops tell more than a few long ones.
    """
    count = study.size(24, 120)
    case = {"policy": policy, "users": users, "window": window, "warmup": warmup, "scored": _SCORED}
    cases = [case | {"rescored": list(rescored), "seed": [study.seed, drop]} for drop in range(count)]
    name = policy if isinstance(policy, str) else policy["name"]
    return study.drops(f"{name}-{users}", play, cases)


def of_users(drops: Sequence[Row], name: str) -> Floats:
    """One figure of each user, with shape (drops, users)."""
    return np.array([drop["users"][name] for drop in drops])


def of_calls(drops: Sequence[Row], name: str) -> Floats:
    """One figure for each long call.

    A call visits many places, so user n of every drop counts as the same call.
    """
    means: Floats = of_users(drops, name).mean(axis=0)
    return means


def interval(name: str, values: Sequence[float] | Floats, digits: int = 4) -> dict[str, Any]:
    """Two columns: the mean over the drops, and the half width of its 95% interval."""
    mean, half_width = estimate(values)
    return {name: round(mean, digits), f"{name}_±": None if half_width is None else round(half_width, digits)}


def outage_of(drops: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return interval("outage", [drop["outage"] for drop in drops])


def utility_of(drops: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return interval("utility", [drop["utility"] for drop in drops], 2)
