"""Small cells in which schedulers are known to go wrong. Each check describes the fault, or returns None."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slotwise import Scheduler
from slotwise.cells import Policy
from slotwise.command_line import policy_traceback
from slotwise.errors import InvalidInput, SlotwiseError
from slotwise.numeric import Floats
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.scenario import load_scenario
from slotwise_client.sdk.client import Client
from slotwise_client.sdk.errors import ClientError, InvalidRequest
from slotwise_client.trials.promises import PROMISES, Trial

_NR = {"nr": {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg", "data_symbols": 12}, "power_w": 10}
_PLAIN = {"subcarriers": 12, "subcarrier_hz": 180e3, "power_w": 1}
_SLOT_S = 0.0005
_FULL_BYTES = 1e7
_MIXED_CELLS = 2
TIMED_USERS = 30


class Finding(NamedTuple):
    claim: str
    verdict: str
    """`ok`, `FAILED`, or `refused` where the policy declares that it cannot handle the case."""
    detail: str = ""
    traceback: str = ""


class _Cell:
    """20 MHz of NR with transport blocks, or a plain carrier for a policy that does not handle those."""

    def __init__(self, policy: Policy, users: int, demand_bps: float | None = 2e5) -> None:
        self.ids = [f"ue-{user}" for user in range(users)]
        self.queued_bytes = np.zeros(users)
        callers = [{"id": name, "demand_bps": demand_bps} for name in self.ids]
        try:
            self.scheduler = Scheduler(_NR | {"link": "mcs"}, callers, policy=policy)
        except InvalidInput:
            self.scheduler = Scheduler(_PLAIN, callers, policy=policy, slot_s=_SLOT_S)

    def play(self, slots: Iterable[int], cqi: ArrayLike, arriving_bytes: ArrayLike | None = None) -> Floats:
        """Play these slots and return each user's mean rate.

        Without `arriving_bytes`, the buffers are always full.
        """
        rates_bps = []
        for number in slots:
            if arriving_bytes is not None:
                self.queued_bytes += np.asarray(arriving_bytes, float)
            backlog = None if arriving_bytes is None else self.queued_bytes
            rates_bps.append(self.scheduler.slot(number, self.ids, cqi=cqi, backlog_bytes=backlog).rate_bps)
            self.queued_bytes = (self.queued_bytes - rates_bps[-1] * _SLOT_S / 8).clip(0)
        return np.asarray(np.mean(rates_bps, axis=0))


def _starvation(policy: Policy) -> str | None:
    rate_bps = _Cell(policy, 4).play(range(600), [15, 12, 9, 6])
    if rate_bps.min() < 1e5:
        return (
            f"with full buffers and CQI 15, 12, 9 and 6, users who ask for 0.2 Mbit/s got {_mbps(rate_bps)}"
        )
    return None


def _light_load(policy: Policy) -> str | None:
    cell = _Cell(policy, 20, 44e3)
    cell.play(range(800), np.resize([4, 8, 12], 20), 2.75)
    behind_s = cell.queued_bytes.max() * 8 / 44e3
    return (
        f"of 20 users of 44 kbit/s, one was {behind_s:.2f} s behind after 0.4 s" if behind_s > 0.1 else None
    )


def _tiny_queues(policy: Policy) -> str | None:
    cell = _Cell(policy, 4)
    cell.play(range(600), [12] * 4, [_FULL_BYTES, 5, 5, 5])
    left = cell.queued_bytes[1:].max()
    return f"a user with 5 bytes a slot still had {left:.0f} of its 3,000 queued" if left > 1500 else None


def _empty_queues(policy: Policy) -> str | None:
    cell = _Cell(policy, 3)
    idle = cell.play(range(300), [9] * 3, 0)
    busy = cell.play(range(300, 500), [9] * 3, [0, _FULL_BYTES, _FULL_BYTES])
    if idle.any() or busy[0] or not busy[1:].all():
        return f"three idle users got {_mbps(idle)}, and {_mbps(busy)} once the last two had traffic"
    return None


def _lost_signal(policy: Policy) -> str | None:
    cell = _Cell(policy, 3)
    lost, back = cell.play(range(200), [0, 12, 12]), cell.play(range(200, 500), [15, 12, 12])
    if not lost[1:].all() or back.min() < 1e5:
        return f"users got {_mbps(lost)} while the first had CQI 0, and {_mbps(back)} after it had 15 again"
    return None


def _gaps(policy: Policy) -> str | None:
    steady, gapped = (_Cell(policy, 2).play(range(0, 600 * step, step), [12, 6]) for step in (1, 2))
    if not np.allclose(gapped / gapped.sum(), steady / steady.sum(), rtol=0, atol=0.15):
        return f"two users got {_mbps(steady)} in slots 0, 1, 2 …, and {_mbps(gapped)} in slots 0, 2, 4 …"
    return None


def _extremes(policy: Policy) -> str | None:
    for cqi in ([], [0], [0, 0, 0], [15], [1, 15] * 40):
        rate_bps = _Cell(policy, len(cqi)).play([0, 1, 2, 10**6], cqi)
        if not np.isfinite(rate_bps).all() or (any(cqi) and not rate_bps.any()):
            return f"{len(cqi)} users with CQI {cqi[:3]} got {_mbps(rate_bps[:3])}"
    return None


def _best_effort(policy: Policy) -> str | None:
    rate_bps = _Cell(policy, 2, None).play(range(100), [9, 9])
    return None if rate_bps.any() else "two users with no demand got nothing in an idle cell"


def _real_cell(name: str, policy: Policy) -> str | None:
    scenario = load_scenario(name).changed(slots=400, window_slots=100, warmup_slots=100)
    with Client.in_process() as client:
        return None if run_drop(client, scenario, policy, 0).throughput_bps else "nothing got through"


_CHECKS: dict[str, Callable[[Policy], str | None]] = {
    "No user starves": _starvation,
    "Nobody falls behind at light load": _light_load,
    "Tiny queues are served beside a huge one": _tiny_queues,
    "Empty queues get nothing, and are served later": _empty_queues,
    "A user that lost its signal comes back": _lost_signal,
    "Gaps in the slot numbers change no share": _gaps,
    "No NaN with no users, no signal or a crowd": _extremes,
    "Users with no demand are served": _best_effort,
    "It runs with TDD, HARQ, deadlines and slices": partial(_real_cell, "three-slices"),
    "It runs on an uplink with little power": partial(_real_cell, "nr-uplink"),
    "It runs on an uplink with slices": partial(_real_cell, "factory-uplink"),
}


def findings(policy: Policy) -> Iterator[Finding]:
    return _tried({claim: partial(check, policy) for claim, check in _CHECKS.items()})


def promise_findings(policy: Policy) -> Iterator[Finding]:
    trials = [Trial(policy, seed) for seed in range(_MIXED_CELLS)]

    def first_fault(check: Callable[[Trial], str | None]) -> str | None:
        return next(filter(None, map(check, trials)), None)

    return _tried({claim: partial(first_fault, check) for claim, check in PROMISES.items()})


def _tried(checks: Mapping[str, Callable[[], str | None]]) -> Iterator[Finding]:
    for claim, check in checks.items():
        try:
            fault = check()
        except (SlotwiseError, ClientError) as error:
            verdict = "refused" if isinstance(error, InvalidInput | InvalidRequest) else "FAILED"
            yield Finding(claim, verdict, str(error), policy_traceback(error))
        else:
            yield Finding(claim, "FAILED" if fault else "ok", fault or "")


def slot_us(policy: Any) -> float:
    """The median time of a slot with `TIMED_USERS` full buffers, the cell's own work included."""
    cell, times_us = _Cell(policy, TIMED_USERS), []
    for number, cqi in enumerate(np.random.default_rng(0).integers(4, 16, (300, TIMED_USERS))):
        times_us.append(cell.scheduler.slot(number, cell.ids, cqi=cqi).solve_us)
    return float(np.median(times_us))


def _mbps(rate_bps: Sequence[float] | Floats) -> str:
    return ", ".join(f"{rate / 1e6:.3g}" for rate in rate_bps) + " Mbit/s"
