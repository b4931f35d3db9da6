"""The five promises of docs/qos.md, as checks of any policy. Each describes how it is broken, or returns None."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from slotwise import Scheduler
from slotwise_client.trials.mixed_cells import ABUSIVE, GREEDY, GUARANTEED, SMALL, MixedCell

_FAIR_WITHIN = 1.3  # A factor on a flow's air time, which leaves room for the fades of one second.


class Trial:
    """A policy in the random cell of one seed. Each drop is played when a promise first needs it."""

    def __init__(self, policy: Any, seed: int) -> None:
        self.policy, self.seed = policy, seed

    @cached_property
    def roomy(self) -> MixedCell:
        return MixedCell(self.policy, self.seed, overloaded=False)

    @cached_property
    def overloaded(self) -> MixedCell:
        return MixedCell(self.policy, self.seed, overloaded=True)


def _guarantees(trial: Trial) -> str | None:
    cell, users = trial.roomy, trial.roomy.users
    missed = np.where(users.due_packets > 0, users.late_packets / users.due_packets.clip(1e-9), users.outage)
    for name, shares in cell.of(GUARANTEED, missed).items():
        if shares.mean() > 0.02:
            return f"in a cell with room, the {name} flows missed their guarantee {shares.mean():.0%} of the time"
    return None


def _fair_shares(trial: Trial) -> str | None:
    cell = trial.roomy
    shares = {name: each.mean() for name, each in cell.of(GREEDY, cell.air_time / cell.weight).items()}
    if max(shares.values()) > _FAIR_WITHIN * min(shares.values()):
        listed = ", ".join(f"{name} {share:.1%}" for name, share in shares.items())
        return f"for a weight of 1, flows that take all they can had this air time: {listed}"
    return None


def _starvation(trial: Trial) -> str | None:
    cell = trial.overloaded
    for name, rate_bps in cell.of((*GUARANTEED[2:], *SMALL, *GREEDY, *ABUSIVE), cell.users.rate_bps).items():
        if rate_bps.min() < 1e4:
            return f"in overload, one {name} flow got {rate_bps.min() / 1e3:.1f} kbit/s"
    return None


def _abuse(trial: Trial) -> str | None:
    cell = trial.roomy
    shares = {name: each.mean() for name, each in cell.of((*ABUSIVE, "download"), cell.air_time).items()}
    for name in ABUSIVE:
        if shares[name] > _FAIR_WITHIN * shares["download"]:
            return f"the {name} flow had {shares[name]:.1%} of the air time, and a download {shares['download']:.1%}"
    share = _share_while_failing(trial)
    if share > _FAIR_WITHIN / 3:
        return f"one of three users, whose blocks all fail, had {share:.0%} of the air time"
    return None


def _share_while_failing(trial: Trial) -> float:
    ids = ["failing", "a", "b"]
    users = [{"id": name, "demand_bps": 1e6} for name in ids]
    cell = Scheduler(trial.roomy.scenario.carrier, users, policy=trial.policy)
    feedback: list[dict[str, Any]] = []
    prbs = dict.fromkeys(ids, 1e-9)
    for number in range(1200):
        grants = cell.slot(number, ids, cqi=[12] * 3, feedback=feedback).grants or []
        feedback = [
            {"user": each.user, "slot": number, "ack": each.user != "failing" or number < 200}
            for each in grants
        ]
        for each in grants if number >= 600 else ():
            prbs[each.user] += each.prbs or 0
    return prbs["failing"] / sum(prbs.values())


def _waste(trial: Trial) -> str | None:
    cell, users = trial.roomy, trial.roomy.users
    if cell.air_time.sum() < 0.95:
        return f"only {cell.air_time.sum():.0%} of the PRBs were used, though downloads were waiting"
    waits_s = users.queued_bits / users.offered_bits.clip(1e-9) * cell.scenario.seconds
    for name, wait_s in cell.of(SMALL, waits_s).items():
        if wait_s.max() > 0.01:
            return f"in a cell with room, the small {name} flow waited {wait_s.max() * 1e3:.0f} ms on average"
    return None


PROMISES: dict[str, Callable[[Trial], str | None]] = {
    "Guarantees that fit are met, whatever the other traffic does": _guarantees,
    "Best effort shares air time by weight, whatever the demand": _fair_shares,
    "Every flow keeps a small share in overload": _starvation,
    "No flow gains from failing, flooding or asking for the impossible": _abuse,
    "No block idles, and small flows do not wait in a cell with room": _waste,
}
