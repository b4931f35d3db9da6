"""A cell driven through all that can happen to it, beside a model that keeps every slot and recounts."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from slotwise import wire
from slotwise.cells.cell import Cell
from slotwise.cells.events import Reconfigure, Reset
from slotwise.cells.state.checkpoint import Snapshot
from slotwise.cells.statistics import statistics
from slotwise.errors import Conflict
from slotwise.runtime.live import LiveCell
from slotwise.store.cells import Ownership, StoredCell

SLOT_S, AVERAGING, REMEMBERED = 0.0005, 10, 128
NR = {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg", "data_symbols": 12}
CARRIERS = [
    {"nr": NR, "power_w": 10},
    {"nr": NR | {"bandwidth_hz": 10e6}, "power_w": 10},
    {"subcarriers": 12, "subcarrier_hz": 180e3, "power_w": 1},
    {"nr": NR, "power_w": 10, "link": "mcs"},
]
FAIR = {"name": "proportional_fair", "averaging_slots": AVERAGING}
POLICIES = [FAIR, FAIR, "adaptive", "round_robin", "mlwdf"]
IDS = st.sampled_from("abcd")
DEMANDS = st.sampled_from([2e5, 4e6, 2e7])


@dataclass
class Turn:
    demand_bps: float
    granted_bps: float = 0.0
    delivered: bool = True
    drains: bool | None = None
    """None where the slot did not name the user."""


@dataclass
class Life:
    turns: dict = field(default_factory=dict)
    """By slot number, skipped slots included."""
    verdicts: list = field(default_factory=list)

    def window(self, slots):
        turns = list(self.turns.values())[-slots:]
        rates = [turn.granted_bps * turn.delivered for turn in turns]
        return np.mean(rates or [0]), np.mean([turn.demand_bps for turn in turns] or [0])

    def judge(self, slots, *, again=False):
        if len(self.turns) >= slots:
            idle, empty = False, []
            for turn in self.turns.values():
                idle = idle if turn.drains is None else turn.drains and turn.delivered
                empty.append(idle)
            rate_bps, demand_bps = self.window(slots)
            self.verdicts[len(self.verdicts) - again :] = [
                not any(empty[-slots:]) and rate_bps < demand_bps * 0.999999
            ]


class CellOverTime(RuleBasedStateMachine):
    def schedule(self, request):
        return wire.Allocation.from_outcome(self.live.cell.apply(wire.SlotRequest.parse(request).resolve()))

    @initialize(carrier=st.sampled_from(CARRIERS), policy=st.sampled_from(POLICIES), window=st.integers(1, 6))
    def create(self, carrier, policy, window):
        self.body = {"carrier": carrier, "policy": policy, "window_slots": window, "slot_s": SLOT_S}
        self.demands = {"a": 4e6, "b": 4e6}
        self.live = LiveCell(self.spec(), Cell(*self.spec().resolve()), Ownership("cell", "", 0))
        self.forget()

    def spec(self):
        users = [{"id": name, "demand_bps": demand} for name, demand in self.demands.items()]
        return wire.Cell.of("cell", wire.CellRequest.parse(self.body | {"users": users}), [])

    def apply(self):
        self.live.spec = self.spec()
        self.live.cell.apply(Reconfigure(*self.live.spec.resolve(), None))

    def forget(self):
        self.number = self.request = None
        self.lives, self.left, self.averages = {name: Life() for name in self.demands}, [], {}

    @rule(name=IDS, demand_bps=DEMANDS)
    def join_or_change(self, name, demand_bps):
        self.demands[name] = demand_bps
        self.lives.setdefault(name, Life())
        self.apply()

    @rule(name=IDS)
    def leave(self, name):
        if self.demands.pop(name, None):
            self.left += self.lives.pop(name).verdicts
            self.averages.pop(name, None)
            self.apply()

    @rule(
        change=st.sampled_from(
            [{"carrier": each} for each in CARRIERS]
            + [{"policy": each} for each in POLICIES]
            + [{"window_slots": each} for each in (2, 5)]
            + [{"absent_users": each} for each in ("idle", "unserved")]
        )
    )
    def put(self, change):
        before, self.body = self.body, self.body | change
        if self.body["window_slots"] != before["window_slots"]:
            self.lives, self.left = {name: Life() for name in self.demands}, []
        if (self.body["carrier"], self.body["policy"]) != (before["carrier"], before["policy"]):
            self.averages = {}
        self.apply()

    @rule()
    def restart(self):
        stored = StoredCell(self.live.spec, self.live.ownership, Snapshot(self.live.cell).encode(), True)
        self.live = LiveCell.revived(stored, None)

    @rule()
    def reset(self):
        self.live.cell.apply(Reset())
        self.forget()

    @rule(seed=st.integers(0, 2**16), slots=st.integers(1, 6), queued=st.booleans(), hears=st.booleans())
    def play(self, seed, slots, queued, hears):
        rng = np.random.default_rng(seed)
        for _ in range(slots):
            names = [name for name in rng.permutation(list(self.demands)).tolist() if rng.random() < 0.85]
            number = (self.number or 0) + int(rng.choice([1, 2, 4, 140], p=[0.5, 0.3, 0.18, 0.02]))
            request = {"slot": number, "users": names, "channel": {"cqi": rng.integers(1, 16, len(names))}}
            if queued:
                request["backlog_bytes"] = rng.choice([0, 50, 1e6], len(names))
            lost = self.hear(rng, request) if hears and self.number else {}
            self.request, self.reply = request, self.schedule(request)
            self.book(number, lost)

    def hear(self, rng, request):
        """Feedback on any slot, granted or not. Gives what each user loses by it."""
        request["feedback"], lost = [], {}
        for name in rng.choice(list(self.demands), 4).tolist() if self.demands else ():
            number, ack = max(self.number - int(rng.integers(0, 8)), 0), bool(rng.integers(2))
            request["feedback"].append({"user": name, "slot": number, "ack": ack})
            turn = self.lives[name].turns.get(number)
            if turn and turn.granted_bps and self.number - number < REMEMBERED:
                lost[name] = lost.get(name, 0) + turn.granted_bps * (turn.delivered - ack)
                turn.delivered = ack
                self.lives[name].judge(self.body["window_slots"], again=True)
        return lost

    def book(self, number, lost):
        names, window = self.request["users"], self.body["window_slots"]
        backlog_bps = dict(
            zip(names, self.request.get("backlog_bytes", np.full(len(names), 1e30)) * 8 / SLOT_S, strict=True)
        )
        rate_bps = dict(zip(names, self.reply.rate_bps, strict=True))
        for name, life in self.lives.items():
            for skipped in range(self.number + 1, number) if life.turns else ():
                life.turns[skipped] = Turn(self.demands[name])
                life.judge(window)
            turn = life.turns[number] = Turn(self.demands[name], rate_bps.get(name, 0.0))
            if name in names:
                turn.drains = turn.granted_bps >= backlog_bps[name] * (1 - 1e-9)
            elif self.body.get("absent_users") == "idle":
                turn.drains = True
            life.judge(window)
        self.number = number
        if self.body["policy"] == FAIR:
            self.check_fairness({name: rate for name, rate in rate_bps.items() if backlog_bps[name]}, lost)

    def check_fairness(self, rate_bps, lost):
        """A price is one over the average of the rates in the slots that the user competed in."""
        prices = {user["id"]: user["price"] for user in statistics(self.live.cell)["users"]}
        for name, amount in lost.items():
            if name not in self.request["users"]:
                self.averages.pop(name, None)  # It is taken off at the user's next slot.
            elif name in self.averages:
                self.averages[name] = max(self.averages[name] - amount / AVERAGING, 1e-30)
        for name, rate in rate_bps.items():
            average = self.averages.get(name, 1 / prices[name])
            assert 1 / prices[name] == pytest.approx(average, abs=1e-3)
            self.averages[name] = average + (rate - average) / AVERAGING

    @precondition(lambda self: self.request)
    @rule()
    def retry(self):
        again = self.schedule(self.request)
        assert again.model_dump_json() == self.reply.model_dump_json()
        for wrong in ({"slot": self.number - 1}, {"mean_sinr_db": [3.0], "users": ["z"]}):
            with pytest.raises(Conflict):
                self.schedule(self.request | wrong)

    @invariant()
    def statistics_match_a_recount(self):
        stats, everyone = statistics(self.live.cell), list(self.left)
        assert stats["slot"] == self.number
        for user, (name, life) in zip(stats["users"], self.lives.items(), strict=True):
            rate_bps, demand_bps = life.window(self.body["window_slots"])
            assert (user["id"], user["window_rate_bps"]) == (name, pytest.approx(rate_bps, abs=1e-3))
            assert (user["demand_bps"] or 0) == pytest.approx(demand_bps)
            assert user["outage"] == pytest.approx(np.mean(life.verdicts or [0]))
            everyone += life.verdicts
        assert (stats["judged_windows"], stats["outage"]) == (
            len(everyone),
            pytest.approx(np.mean(everyone or [0])),
        )


TestCellOverTime = CellOverTime.TestCase
TestCellOverTime.settings = settings(max_examples=60, stateful_step_count=25)
