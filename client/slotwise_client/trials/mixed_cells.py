"""Seeded random cells with every kind of traffic at once, in which the promises are tried."""

from functools import cache
from typing import Any

import numpy as np

from slotwise.numeric import Floats
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.random_cells import control_channel
from slotwise_client.emulator.scenario import Scenario
from slotwise_client.emulator.scores import UserScores
from slotwise_client.sdk.client import Client

GUARANTEED = ("voice", "control", "video", "stream")
SMALL = ("chat", "signalling")
"""Small flows with no delay budget. The first has a demand, and the second has nothing."""
GREEDY = ("download", "tagged", "heavy", "modest")
"""Flows that take whatever they are given: plain, on 5QI 9, of weight 2, and with a tiny demand."""
ABUSIVE = ("flood", "impossible")
"""One offers far more than its guarantee, and one asks for more than the cell has."""


class MixedCell:
    """One drop of a random cell, whose guarantees either fit or overload it."""

    def __init__(self, policy: Any, seed: int, *, overloaded: bool) -> None:
        self.scenario = _scenario(seed, overloaded)
        self.users = _play(self.scenario, policy, seed)
        self.names = np.array([each.name for each in self.scenario.classes])[self.users.kind]
        self.weight = np.array([each.weight for each in self.scenario.classes])[self.users.kind]
        pattern = self.scenario.tdd.pattern
        downlink_prbs = self.scenario.carrier.resolve().total_width * (1 - pattern.count("U") / len(pattern))
        self.air_time = self.users.width / downlink_prbs
        """Each user's share of the downlink's PRBs, retransmissions included."""

    def of(self, names: tuple[str, ...], figure: Floats) -> dict[str, Floats]:
        """The figure for the users of each of these classes."""
        return {name: figure[self.names == name] for name in names}


def _play(scenario: Scenario, policy: Any, seed: int) -> UserScores:
    with Client.in_process() as client:
        return run_drop(client, scenario, policy, seed).users


@cache
def _scenario(seed: int, overloaded: bool) -> Scenario:
    """Loads are set against what each user gets under round robin, so they owe nothing to the policy on trial."""
    rng = np.random.default_rng([seed, 24])
    fields, counts = _radio(rng), {"voice": 3, "control": 2, "video": int(rng.integers(4, 9)), "stream": 2}
    fields["carrier"] |= control_channel([seed, 24])
    counts |= dict.fromkeys((*SMALL, *GREEDY, *ABUSIVE), 1) | {"download": int(rng.integers(1, 7)), "web": 2}
    fields |= {"users": sum(counts.values()), "window_slots": int(rng.choice([200, 400])), "slots": 3200}
    probes = [{"name": name, "share": count} for name, count in counts.items()]
    probed = _play(Scenario.parse(fields | {"classes": probes, "slots": 800}), "round_robin", seed)
    whole_bps = probed.rate_bps * fields["users"]

    def for_load(name: str, load: float) -> float:
        return float(load / (1 / whole_bps[probed.kind == list(counts).index(name)]).sum())

    load = rng.uniform(1.4, 2) if overloaded else rng.uniform(0.2, 0.5)
    classes = _classes(for_load("video", 0.7 * load), for_load("stream", 0.3 * load), float(whole_bps.max()))
    if rng.random() < 0.4:
        fields["slices"] = [{"id": "factory", "min_share": 0.2}, {"id": "guests", "max_share": 0.1}]
        classes["control"]["slice"], classes["web"]["slice"] = "factory", "guests"
    named = [probe | classes[str(probe["name"])] for probe in probes]
    return Scenario.parse(fields | {"name": f"mixed-{seed}", "classes": named, "warmup_slots": 1200})


def _radio(rng: np.random.Generator) -> dict[str, Any]:
    nr = {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg", "data_symbols": 12}
    slow_fades = {"kind": "correlated", "doppler_hz": 10, "delay_spread_s": 300e-9}
    return {
        "carrier": {"nr": nr, "link": "mcs", "power_w": 10}
        | ({"max_grants": 4} if rng.random() < 0.3 else {}),
        "population": {"mean_sinr_db": rng.uniform(12, 26, 16).round(1).tolist()},
        "tdd": {"pattern": "DDDSU", "special_symbols": 9} if rng.random() < 0.5 else {},
        "fading": slow_fades if rng.random() < 0.5 else {"kind": "none"},
        "feedback": {"report": "cqi", "delay_slots": 2, "period_slots": 5, "mean_sinr": False},
    }


def _classes(video_bps: float, stream_bps: float, whole_bps: float) -> dict[str, dict[str, Any]]:
    held = {
        "kind": "constant",
        "rate_bps": whole_bps,
        "buffer_s": 0.05,
    }  # The queue stays full, as TCP's does.
    frames = {"kind": "xr", "discard_late": True}
    return {
        "voice": {"five_qi": 1, "demand_bps": 32e3, "traffic": {"kind": "voice"}},
        "control": {"five_qi": 84, "demand_bps": 1e5, "traffic": {"kind": "bursts", "frames_per_s": 100}},
        "video": {"delay_budget_s": 0.04, "demand_bps": video_bps, "traffic": frames},
        "stream": {"demand_bps": stream_bps},
        "chat": {"demand_bps": 32e3, "traffic": {"kind": "voice", "activity": 1}},
        "signalling": {"traffic": {"kind": "voice", "rate_bps": 16e3, "activity": 1}},
        "web": {"five_qi": 8, "traffic": {"kind": "bursts", "rate_bps": 3e5, "frames_per_s": 3}},
        "download": {},
        "tagged": {"five_qi": 9, "traffic": held},
        "heavy": {"weight": 2},
        "modest": {"demand_bps": 1e4},
        "flood": {"delay_budget_s": 0.05, "demand_bps": 1e5, "traffic": frames | {"rate_bps": whole_bps / 2}},
        "impossible": {"demand_bps": 3 * whole_bps},
    }
