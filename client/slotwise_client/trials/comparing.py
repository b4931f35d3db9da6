"""`compare`. It imports the emulator only when it is called, as `scores.py` does."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from slotwise.cells import Policy
from slotwise_client.sdk.client import Client
from slotwise_client.sdk.errors import InvalidRequest
from slotwise_client.trials.choices import Named, chosen
from slotwise_client.trials.saving import kept
from slotwise_client.trials.scores import Scores, Sweep

if TYPE_CHECKING:
    from slotwise_client.emulator.scenario import Scenario

    AnyScenario = str | Path | Mapping[str, Any] | Scenario


@overload
def compare(
    scenario: AnyScenario, policies: Iterable[Named], *, sweep: None = None, **options: Any
) -> Scores: ...


@overload
def compare(
    scenario: AnyScenario, policies: Iterable[Named], *, sweep: Mapping[str, Iterable[Any]], **options: Any
) -> Sweep: ...


def compare(
    scenario: AnyScenario,
    policies: Iterable[Named],
    *,
    drops: int = 8,
    seed: int = 0,
    client: Client | None = None,
    keep: str | Iterable[str] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **changes: Any,
) -> Scores | Sweep:
    """Play each policy on the emulator, on the same `drops` seeded sets of users, channels and traffic.

    `scenario` is the name of a built-in scenario, a TOML file, or a mapping of a scenario's keys. `changes`
    replace some of those keys, as in `users=40` or `**{"feedback.delay_slots": 8}`. With a `sweep`, such as
    `{"users": [20, 30, 40]}`, there is a comparison for each value, and the result is a `Sweep`.

    A policy is a name, a mapping of `name` and options, "FILE.py:CLASS", or a `Policy`. The last one is the
    baseline. `keep` is "packets", "slots" or a list of both, and adds those frames to the results.

    By default the drops of a long run are shared among all cores, but a policy that is given as an object or a
    class plays in this process. With `jobs`, copies of all the policies play in that many processes, or with 1
    in this one. With `scheduler`, they play on the Dask cluster at that address. With `client`, its service runs
    the policies that are given by name.
    """
    from slotwise_client.emulator.comparison import Comparison
    from slotwise_client.emulator.replay import Setting
    from slotwise_client.emulator.scenario import scenario_from
    from slotwise_client.trials.playing import play_drops

    for name, value, least in (
        ("drops", drops, 1),
        ("seed", seed, 0),
        ("jobs", 1 if jobs is None else jobs, 1),
    ):
        if not isinstance(value, Integral) or value < least:
            raise InvalidRequest(f"{name}: expected a whole number of at least {least}, got {value!r}")
    given = [policies] if isinstance(policies, str | Mapping | Policy | type) else list(policies)
    base, frames, playing = scenario_from(scenario), kept(keep), list(map(chosen, given))
    if sweep is None:
        key, scenarios = None, {None: _changed(base, changes)}
    else:
        key, values = _key_and_values(sweep)
        scenarios = {
            label: base.changed(**changes, **{key: value})
            for label, value in by_label(key, values, changes).items()
        }
    comparisons = {
        label: Comparison(Setting(each), playing, int(seed), keep=frames) for label, each in scenarios.items()
    }
    # An object may note what it sees, or stop in a debugger, which its caller would miss in another process.
    objects = [index for index, each in enumerate(given) if isinstance(each, Policy | type)]
    play_drops(
        list(comparisons.values()),
        drops,
        jobs=jobs,
        scheduler=scheduler,
        client=client,
        kept_here=objects,
        lines=False,
    )
    return Scores(comparisons[None]) if key is None else Sweep(key, comparisons)


def _changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """A list is a single value for some keys, such as `classes`. Where it is refused, a sweep may be meant."""
    try:
        return scenario.changed(**changes)
    except InvalidRequest as error:
        for key, value in changes.items():
            if isinstance(value, list | tuple | range | np.ndarray) and error.detail.startswith(
                f"{key}: expected a"
            ):
                hint = f"To compare at each of several values, give sweep={ {key: value} }"
                raise InvalidRequest(f"{error}. {hint}", error.code) from None
        raise


def _key_and_values(sweep: object) -> tuple[str, list[Any]]:
    if isinstance(sweep, Mapping) and len(sweep) == 1:
        [(key, values)] = sweep.items()
        if isinstance(key, str) and isinstance(values, Iterable) and not isinstance(values, str | Mapping):
            return key, [
                value.tolist() if isinstance(value, np.generic | np.ndarray) else value for value in values
            ]
    raise InvalidRequest(
        f'sweep: expected one key with its values, such as {{"users": [10, 20]}}; got {sweep!r}'
    )


def by_label(key: str, values: list[Any], fixed_keys: Iterable[str]) -> dict[Any, Any]:
    """A sweep's values by their labels. A label is the value itself, or the JSON of a list or a table."""
    if key in fixed_keys:
        raise InvalidRequest(f"sweep: {key} is also given a single value")
    labelled = {
        value if isinstance(value, str | int | float | None) else json.dumps(value, default=str): value
        for value in values
    }
    if not values or len(labelled) < len(values):
        raise InvalidRequest(f"sweep: expected at least one value for {key}, and each one once; got {values}")
    return labelled
