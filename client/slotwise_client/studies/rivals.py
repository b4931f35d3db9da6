"""The rivals of `adaptive`, and the search that tunes their options."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from slotwise.cells import Policy
from slotwise_client.studies.sequential import SequentialFair
from slotwise_client.studies.shedding import PREFIX, playable

Options = Mapping[str, Any]
"""A policy's `name`, and the options that differ from its defaults."""
Grid = Mapping[str, Sequence[float]]

_TOKEN_BUCKET: Grid = {"margin": [1.08, 1.12], "depth_windows": [0.2, 2], "averaging_slots": [50, 1000]}
RIVALS: dict[str, Grid] = {
    "guaranteed_rate": {"gain": [12, 20, 40], **_TOKEN_BUCKET},
    "mlwdf": _TOKEN_BUCKET,
    "exp_pf": {"gain": [1.5, 12, 40], **_TOKEN_BUCKET},
    "srsran_qos": {
        "fairness": [1, 4, 8],
        "guarantees_first": [False],
        "margin": [1.12],
        "averaging_slots": [100, 1000],
    },
}
"""For each published rival, the values of its options that tuning tries besides the defaults."""
AGAINST_COLLAPSE: Grid = {"depth_windows": [0.2, 0.3]}
"""A shallow bucket bounds how much of the cell a user in a bad spot can take."""
FILLS: Grid = {"fill": [0.9, 0.98, 1.02]}
SHEDDING: Grid = {"hysteresis": [0.05, 0.6], "memory_windows": [0.2, 1.5]}


def resolved(policy: str | Options) -> str | Options | Policy:
    """The name of a rival that the service lacks, with any options, becomes a `Policy`."""
    options = {"name": policy} if isinstance(policy, str) else dict(policy)
    return SequentialFair(**options) if options.pop("name") == SequentialFair.name else playable(policy)


def with_shedding(policy: Options) -> Options:
    return {**policy, "name": PREFIX + policy["name"]}


def sheds(name: str) -> bool:
    return name.startswith(PREFIX)


def improved(
    policy: Options, grid: Grid, loss: Callable[[Options, int], float], drops: int, few: int
) -> Options:
    """Try the grid's values one option at a time, and keep each that lowers `loss(policy, drops)`.

    A value that does not lower it in the first `few` drops is not played in the rest. Each option's default
    is tried too. `loss` is asked the same many times, so it should remember its drops.
    """
    for option, values in grid.items():
        for value in (*values, None):
            other = {name: each for name, each in {**policy, option: value}.items() if each is not None}
            is_promising = loss(policy, few) == 0 or loss(other, few) < loss(policy, few)
            if is_promising and loss(other, drops) < loss(policy, drops):
                policy = other
    return policy
