"""Plays several policies on the same drops, and summarises their scores."""

import json
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from slotwise.numeric import Ints
from slotwise_client.emulator.cells import Policy
from slotwise_client.emulator.drop import PlayedSlot, run_drop
from slotwise_client.emulator.figures import Key, Measured, estimates, measure
from slotwise_client.emulator.replay import Setting
from slotwise_client.emulator.scenario import Scenario
from slotwise_client.emulator.scores import Drop
from slotwise_client.intervals import Estimate, estimate
from slotwise_client.sdk.client import Client
from slotwise_client.sdk.errors import InvalidRequest

_PERCENTILES = (50, 90, 99)


@dataclass
class Comparison:
    setting: Setting
    policies: Sequence[Policy]
    seed: int
    labels: Sequence[str] = ()
    """Names to show for the policies. By default, a policy is shown by its name and options."""
    keep: Collection[str] = ()
    """With "packets" or "slots" in it, each drop has a record of each."""
    drops: dict[str, list[Drop]] = field(init=False)
    """Each policy's drops, by its label. Entry n of every list had the same channels, calls and traffic."""

    def __post_init__(self) -> None:
        if not self.policies:
            raise InvalidRequest("policy: expected at least one")
        self.drops = {label: [] for label in self.labels or map(label_of, self.policies)}
        if len(self.drops) < len(self.policies):
            raise InvalidRequest("policy: expected each one once, and each class with a name of its own")

    @property
    def count(self) -> int:
        return min(map(len, self.drops.values()))

    def play(
        self, client: Client, policy: Policy, number: int, watch: Callable[[PlayedSlot], object] | None = None
    ) -> Drop:
        """Play one policy on the drop with this number."""
        setting = self.setting
        return run_drop(
            client,
            setting.scenario,
            policy,
            (self.seed, number),
            channel=setting.channel,
            traffic=setting.traffic,
            roster=setting.roster,
            keep=self.keep,
            watch=watch,
        )

    def add_drop(self, client: Client, watch: Callable[[PlayedSlot], object] | None = None) -> None:
        results = [self.play(client, each, self.count, watch) for each in self.policies]
        for drops, result in zip(self.drops.values(), results, strict=True):
            drops.append(result)

    def measured(self) -> dict[str, list[Measured]]:
        """The figures of each policy's drops."""
        scenario = self.setting.scenario
        return {label: [measure(scenario, drop) for drop in drops] for label, drops in self.drops.items()}

    def estimates(self) -> dict[str, dict[Key, Estimate]]:
        """Each policy's figures over the drops. All but the last policy also have their differences from it."""
        measured = self.measured()
        baseline = list(measured.values())[-1]
        return {
            label: estimates(each, None if each is baseline else baseline) for label, each in measured.items()
        }

    def summary(self) -> dict[str, Any]:
        """The results as JSON values. Each figure has its `mean` over the drops, and its 95% interval's
        `half_width`.
        """
        scenario, trace = self.setting.scenario, self.setting.trace
        band = scenario.carrier.resolve()
        return {
            "scenario": scenario.name,
            "users": scenario.users,
            "subcarriers": band.subcarriers,
            "prbs": int(band.total_width) if scenario.carrier.subcarriers is None else None,
            "deadline_s": {
                name: each.deadline_s for name, each in scenario.offers.items() if each.deadline_s
            },
            "slices": [each.model_dump() for each in scenario.slices or ()],
            "slot_s": scenario.seconds,
            "demand_bps": {name: each.demand_bps for name, each in scenario.offers.items()},
            "max_outage": scenario.max_outage,
            "window_slots": scenario.window_slots,
            "slots": scenario.slots,
            "warmup_slots": scenario.warmup,
            "drops": self.count,
            "seed": self.seed,
            "trace": None if trace is None else trace.summary(),
            "notes": self.setting.notes,
            "baseline": list(self.drops)[-1],
            "policies": {
                label: _nested(scenario, figures) | self._counts(self.drops[label])
                for label, figures in self.estimates().items()
            },
        }

    def _counts(self, drops: list[Drop]) -> dict[str, Any]:
        """What is pooled over the drops, and so has no interval."""
        scenario = self.setting.scenario
        figures: dict[str, Any] = {}
        if scenario.arrivals:
            figures["offered_calls"] = sum(drop.offered_calls for drop in drops)
            figures["blocked_calls"] = sum(drop.blocked_calls for drop in drops)
        kind, slots, outage = (pooled(drops, name) for name in ("kind", "slots", "outage"))
        figures["class_outage"] = {
            each.name: float(np.average(outage[kind == index], weights=slots[kind == index]))
            for index, each in enumerate(scenario.classes)
            if index in kind
        }
        for name in ("round_trip_us", "solve_us"):
            figures[name] = _percentiles(np.concatenate([getattr(drop, name) for drop in drops]))
        return figures


def _nested(scenario: Scenario, figures: Mapping[Key, Estimate]) -> dict[str, Any]:
    """One policy's figures as the JSON lays them out."""
    nested: dict[str, Any] = {"classes": {name: {} for name in scenario.offers}}
    classes = {each.name for each in scenario.classes}
    for key, found in figures.items():
        if not key.part:
            nested[key.name] = found._asdict()
        elif key.figure == "share":
            nested.setdefault(f"slice_shares{key.ending}", {})[key.part] = found._asdict()
        elif key.part in scenario.offers:
            nested["classes"][key.part][key.figure + key.ending] = found._asdict()
        if key.figure == "satisfied" and key.part in classes:
            nested.setdefault(f"class_satisfied{key.ending}", {})[key.part] = found._asdict()
    scored = {name: each for name, each in nested.pop("classes").items() if each}
    return nested | ({"classes": scored} if len(scenario.offers) > 1 else {})


def outage_over(drops: Sequence[Drop], others: Sequence[Drop]) -> Estimate:
    """The paired difference: one policy's outage less another's on the same drop."""
    return estimate([ours.outage - theirs.outage for ours, theirs in zip(drops, others, strict=True)])


def pooled(drops: Sequence[Drop], name: str) -> Any:
    """The field `name` of `UserScores`, joined over all the drops."""
    return np.concatenate([getattr(drop.users, name) for drop in drops])


def pooled_delays(comparison: Comparison) -> dict[str, Ints]:
    """For each policy, the sum of its drops' `delays`."""
    totals = {}
    for label, drops in comparison.drops.items():
        totals[label] = np.zeros(np.max([drop.delays.shape for drop in drops], axis=0), np.int64)
        for drop in drops:
            totals[label][:, : drop.delays.shape[1]] += drop.delays
    return totals


def label_of(policy: Policy) -> str:
    if isinstance(policy, str):
        return policy
    if not isinstance(policy, Mapping):
        name = getattr(policy, "name", type(policy).__name__)
        policy = policy.model_dump(mode="json", exclude_defaults=True) | {"name": name}
    options = ", ".join(f"{name}={json.dumps(value)}" for name, value in policy.items() if name != "name")
    return f"{policy.get('name')}({options})" if options else str(policy.get("name"))


def _percentiles(values: Any) -> dict[str, float | None]:
    return {
        f"p{rank}": round(float(np.percentile(values, rank)), 1) if len(values) else None
        for rank in _PERCENTILES
    }
