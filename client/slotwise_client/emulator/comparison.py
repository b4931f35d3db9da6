"""Plays several policies on the same drops, and summarises their scores."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from slotwise_client.emulator.cells import Policy
from slotwise_client.emulator.drop import PlayedSlot, run_drop
from slotwise_client.emulator.parts import Offer
from slotwise_client.emulator.replay import Setting
from slotwise_client.emulator.scores import Drop
from slotwise_client.intervals import Estimate, estimate
from slotwise_client.sdk.client import Client
from slotwise_client.sdk.errors import InvalidRequest

_FIGURES = ("outage", "utility", "throughput_bps", "parked", "mean_users")
_OF_QUEUES = ("queue_loss", "queue_delay_s", "packets_per_s", "packet_delay_s")
_PERCENTILES = (50, 90, 99)


@dataclass
class Comparison:
    setting: Setting
    policies: Sequence[Policy]
    seed: int
    labels: Sequence[str] = ()
    """Names to show for the policies. By default, a policy is shown by its name and options."""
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

    def add_drop(self, client: Client, watch: Callable[[PlayedSlot], object] | None = None) -> None:
        setting, seed = self.setting, (self.seed, self.count)
        sources: dict[str, Any] = {name: getattr(setting, name) for name in ("channel", "traffic", "roster")}
        results = [
            run_drop(client, setting.scenario, each, seed, watch=watch, **sources) for each in self.policies
        ]
        for drops, result in zip(self.drops.values(), results, strict=True):
            drops.append(result)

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
            "policies": {label: self._of_policy(drops) for label, drops in self.drops.items()},
        }

    def _of_policy(self, drops: list[Drop]) -> dict[str, Any]:
        scenario, baseline = self.setting.scenario, list(self.drops.values())[-1]
        names = list(_FIGURES)
        if scenario.queued:
            names += _OF_QUEUES
        if scenario.deadlines:
            names.append("late_packets")
        if scenario.transport_blocks or not scenario.feedback.exact:
            names.append("block_errors")
        if scenario.transport_blocks:
            names.append("grants_per_slot")
        if scenario.carrier.cces and not scenario.is_uplink:
            names.append("lost_dcis")
        if scenario.arrivals:
            names.append("blocking")
        figures: dict[str, Any] = {name: _interval([getattr(drop, name) for drop in drops]) for name in names}
        if drops is not baseline:
            figures["outage_over_baseline"] = outage_over(drops, baseline)._asdict()
        if scenario.arrivals:
            figures["offered_calls"] = sum(drop.offered_calls for drop in drops)
            figures["blocked_calls"] = sum(drop.blocked_calls for drop in drops)
        if scenario.slices:
            figures["slice_shares"] = {
                each.id: _interval([drop.slice_shares[each.id] for drop in drops]) for each in scenario.slices
            }
        kind, slots, outage = (pooled(drops, name) for name in ("kind", "slots", "outage"))
        figures["class_outage"] = {
            each.name: float(np.average(outage[kind == index], weights=slots[kind == index]))
            for index, each in enumerate(scenario.classes)
            if index in kind
        }
        if len(scenario.offers) > 1:
            figures["classes"] = {
                name: _of_offer(each, [drop.of_offer(index) for drop in drops])
                for index, (name, each) in enumerate(scenario.offers.items())
                if any(index in drop.flows.offer for drop in drops)
            }
        for name in ("round_trip_us", "solve_us"):
            figures[name] = _percentiles(np.concatenate([getattr(drop, name) for drop in drops]))
        return figures


def _of_offer(offer: Offer, drops: list[Drop]) -> dict[str, Any]:
    """The figures that apply to a kind of flow, each over the drops that have something to measure it by."""
    applies = {
        "outage": offer.demand_bps or offer.deadline_s,
        "late_packets": offer.deadline_s,
        "user_rate_bps": True,
        "packet_delay_s": offer.traffic.paced,
        "packet_delay_p99_s": offer.traffic.paced,
    }
    figures = {}
    for name in filter(applies.get, applies):
        counted = "packets" if name.startswith("packet_delay") else "slots"
        if values := [getattr(drop, name) for drop in drops if getattr(drop.users, counted).any()]:
            figures[name] = _interval(values)
    return figures


def outage_over(drops: Sequence[Drop], others: Sequence[Drop]) -> Estimate:
    """The paired difference: one policy's outage less another's on the same drop."""
    return estimate([ours.outage - theirs.outage for ours, theirs in zip(drops, others, strict=True)])


def pooled(drops: Sequence[Drop], name: str) -> Any:
    """The field `name` of `UserScores`, joined over all the drops."""
    return np.concatenate([getattr(drop.users, name) for drop in drops])


def label_of(policy: Policy) -> str:
    if isinstance(policy, str):
        return policy
    if not isinstance(policy, Mapping):
        name = getattr(policy, "name", type(policy).__name__)
        policy = policy.model_dump(mode="json", exclude_defaults=True) | {"name": name}
    options = ", ".join(f"{name}={json.dumps(value)}" for name, value in policy.items() if name != "name")
    return f"{policy.get('name')}({options})" if options else str(policy.get("name"))


def _interval(values: list[float]) -> dict[str, float | None]:
    return estimate(values)._asdict()


def _percentiles(values: Any) -> dict[str, float | None]:
    return {
        f"p{rank}": round(float(np.percentile(values, rank)), 1) if len(values) else None
        for rank in _PERCENTILES
    }
