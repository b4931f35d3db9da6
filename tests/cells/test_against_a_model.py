"""A cell driven through all that can happen to it, beside a model that keeps every slot and recounts.

Every feature is drawn with every other. No valid slot may fail, and each reply must keep the promises that hold
slot by slot. `test_shares_and_caps.py` has those that hold over time.
"""

import pickle
from dataclasses import dataclass, field, replace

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
from slotwise.wire.codec import MSGPACK, encode, read_report
from slotwise.wire.limits import Limits
from tests.allocation.downlink.standard import check_signallable

AVERAGING, REMEMBERED = 10, 128
NR = {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg", "data_symbols": 12}
SHANNON = {"subcarriers": 12, "subcarrier_hz": 180e3, "power_w": 1}
STEPPED = [
    {"nr": NR, "power_w": 10},
    {"nr": NR | {"bandwidth_hz": 10e6}, "power_w": 10, "equal_power": True},
    {"nr": NR, "power_w": 10, "link": "mcs"},
    {"nr": NR | {"unit": "prb"}, "power_w": 10, "link": "mcs", "cqi_table": 2},
    {"lte": {"prbs": 25}, "power_w": 10, "link": "mcs"},
]
CARRIERS = st.sampled_from([SHANNON, SHANNON | {"equal_power": True}]) | st.builds(
    lambda carrier, most: carrier | {"max_grants": most},
    st.sampled_from(STEPPED),
    st.sampled_from([None, 1, 2, 8]),
)
FAIR = {"name": "proportional_fair", "averaging_slots": AVERAGING}
POLICIES = st.sampled_from(
    [FAIR, "adaptive", FAIR, "adaptive", "round_robin", "mlwdf", "exp_pf", "guaranteed_rate", "max_rate"]
)
SLICES = st.sampled_from(
    [
        None,
        [{"id": "x", "min_share": 0.3}, {"id": "y", "min_share": 0.5, "max_share": 0.6}],
        [{"id": "x", "dedicated_share": 0.3}, {"id": "y", "dedicated_share": 0.6}],
        [{"id": "y", "max_share": 0}, {"id": "x", "dedicated_share": 1}],
    ]
)
IDS = st.sampled_from("abcd")
PROMISES = st.builds(
    lambda demand_bps, cap, budget_s, name: {
        "demand_bps": demand_bps,
        "max_rate_bps": cap and cap * demand_bps,
        "delay_budget_s": budget_s,
        "slice": name,
    },
    st.sampled_from([1e4, 2e5, 4e6, 2e7]),
    st.sampled_from([None, None, 1, 3]),
    st.sampled_from([None, None, 0.002]),
    st.sampled_from([None, "x", "y"]),
)
EXTREMES = {
    "mean_sinr_db": [-300, 10, 300],
    "head_delay_s": [0, 0.01, 1e30],
    "backlog_bytes": [0, 1e-9, 50, 1e15, 1e30],
}


@dataclass
class Turn:
    demand_bps: float
    granted_bps: float = 0.0
    delivered: bool = True
    drains: bool | None = None
    """Whether the grant drained the queue or used up the cap. None where the slot leaves that as it was."""


@dataclass
class Life:
    turns: dict = field(default_factory=dict)
    """By slot number, skipped slots included."""
    verdicts: list = field(default_factory=list)
    token_bits: float = 0.0
    named_at: int = 0
    had_budget: bool = False
    """Late traffic then adds to its outage, as `test_discards_and_frames.py` checks."""

    def allowance_bps(self, cap_bps, slots, slot_s):
        """The less of what the window and the bucket leave. It adds this slot's tokens."""
        self.token_bits += cap_bps * slot_s * (len(self.turns) + 1 - self.named_at)
        self.token_bits = min(self.token_bits, cap_bps * slot_s * slots)
        recent = list(self.turns.values())[::-1][: slots - 1]
        most_bps = cap_bps * (len(recent) + 1)
        room_bps = min(most_bps - sum(turn.granted_bps for turn in recent), self.token_bits / slot_s)
        return room_bps if room_bps > 1e-6 * most_bps else 0.0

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
        report = read_report(encode(request, MSGPACK), MSGPACK, Limits())
        return wire.Allocation.from_outcome(self.live.cell.apply(report))

    @initialize(
        carrier=CARRIERS, policy=POLICIES, window=st.integers(1, 6), slices=SLICES, a=PROMISES, b=PROMISES
    )
    def create(self, carrier, policy, window, slices, a, b):
        self.body = {"carrier": carrier, "policy": policy, "window_slots": window, "slices": slices}
        self.users = {"a": a, "b": b}
        self.live = LiveCell(self.spec(), Cell(*self.spec().resolve()), Ownership("cell", "", 0))
        self.forget()

    def spec(self):
        unsliced = {} if self.body["slices"] else {"slice": None}
        users = [user | unsliced | {"id": name} for name, user in self.users.items()]
        return wire.Cell.of("cell", wire.CellRequest.parse(self.body | {"users": users}), [])

    def apply(self):
        self.live.spec = self.spec()
        self.live.cell.apply(Reconfigure(*self.live.spec.resolve(), None))

    def forget(self):
        self.number = self.request = None
        self.any_budget = False
        self.lives, self.left, self.averages = {name: Life() for name in self.users}, [], {}

    @rule(name=IDS, promises=PROMISES)
    def join_or_change(self, name, promises):
        self.users[name] = promises
        self.lives.setdefault(name, Life())
        self.apply()

    @rule(name=IDS)
    def leave(self, name):
        if self.users.pop(name, None):
            self.left += self.lives.pop(name).verdicts
            self.averages.pop(name, None)
            self.apply()

    @rule(
        change=st.fixed_dictionaries({"carrier": CARRIERS})
        | st.fixed_dictionaries({"policy": POLICIES})
        | st.fixed_dictionaries({"slices": SLICES})
        | st.fixed_dictionaries({"window_slots": st.sampled_from([2, 5])})
        | st.fixed_dictionaries({"absent_users": st.sampled_from(["idle", "unserved"])})
    )
    def put(self, change):
        before, self.body = self.body, self.body | change
        if self.body["window_slots"] != before["window_slots"]:
            self.lives, self.left = {name: Life() for name in self.users}, []
        if (self.body["carrier"], self.body["policy"]) != (before["carrier"], before["policy"]):
            self.averages = {}
        self.apply()

    @rule()
    def restart(self):
        stored = StoredCell(self.live.spec, self.live.ownership, Snapshot(self.live.cell).encode(), True)
        self.live = LiveCell.revived(stored, None)
        assert not self.live.rejected_checkpoint

    @rule()
    def reset(self):
        self.live.cell.apply(Reset())
        self.forget()

    @rule()
    def go_on_with_a_copy(self):
        self.live.cell = pickle.loads(pickle.dumps(self.live.cell))

    @rule(seed=st.integers(0, 2**16), queued=st.booleans(), hears=st.booleans(), extreme=st.booleans())
    def play(self, seed, queued, hears, extreme):
        rng = np.random.default_rng(seed)
        for _ in range(rng.integers(1, 9)):
            names = [name for name in rng.permutation(list(self.users)).tolist() if rng.random() < 0.85]
            number = (self.number or 0) + int(rng.choice([1, 2, 4, 180], p=[0.5, 0.3, 0.15, 0.05]))
            arrays = {"cqi": rng.integers(1, 16, len(names))}
            if queued:
                arrays["backlog_bytes"] = rng.choice([0, 50, 1e6], len(names))
            if extreme and rng.random() < 0.5:
                arrays = {"sinr_db": rng.choice([-1e30, -300, -5, 20, 300], len(names))}
                arrays |= {
                    name: rng.choice(each, len(names)) for name, each in EXTREMES.items() if rng.integers(2)
                }
            if self.live.cell.config.carrier.link == "mcs" and names:
                arrays["rank"] = rng.integers(1, 5, len(names))
            self.arrays, self.request = arrays, self.shaped(rng, arrays) | self.grid(rng)
            self.request |= {"slot": number, "users": names}
            if hears and self.number:
                self.hear(rng, self.request)
            self.reply = self.schedule(self.request)
            self.check_reply()
            self.book(number)

    def shaped(self, rng, arrays):
        """As a list, a column or a row, or as a lone number."""
        request = {"channel": {}}
        for name, values in arrays.items():
            shapes = [(-1,), (-1, 1), (1, -1), *[()] * (len(values) == 1)] if len(values) else [(0,)]
            place = request["channel"] if name in ("cqi", "sinr_db") else request
            place[name] = values.reshape(shapes[rng.integers(len(shapes))])
        return request

    def grid(self, rng):
        carrier = self.live.cell.config.carrier
        fields, prbs = {}, int(carrier.total_width)
        if carrier.link != "shannon" and rng.random() < 0.4:
            fields["reserved_prbs"] = [[[0, prbs]], [[3, 5], [prbs - 1, 1]], [[1, prbs - 1]]][rng.integers(3)]
        if "nr" in self.body["carrier"] and rng.random() < 0.3:
            fields["symbols"] = int(rng.integers(3, 15))
        return fields

    def check_reply(self):
        carrier, request, reply = self.live.cell.config.carrier, self.request, self.reply
        assert reply.power_w.sum() <= carrier.power_w * (1 + 1e-9)
        assert np.count_nonzero(reply.rate_bps) <= (carrier.max_grants or np.inf)
        held = np.repeat(reply.owner, carrier.width.astype(int))
        assert all(
            (held[first : first + count] < 0).all() for first, count in request.get("reserved_prbs", ())
        )
        if carrier.link == "mcs" and "nr" in self.body["carrier"] and reply.users:
            grants = [replace(grant, user=reply.users.index(grant.user)) for grant in reply.grants]
            grid = {name: request[name] for name in ("symbols", "reserved_prbs") if name in request}
            check_signallable(carrier, grants, reply.power_w, rank=self.arrays["rank"], **grid)

    def hear(self, rng, request):
        """Feedback on any slot, granted or not. Gives what each user loses by it."""
        request["feedback"] = []
        for name in rng.choice(list(self.users), 4).tolist() if self.users else ():
            number, ack = max(self.number - int(rng.integers(0, 8)), 0), bool(rng.integers(2))
            request["feedback"].append({"user": name, "slot": number, "ack": ack})
            turn = self.lives[name].turns.get(number)
            if turn and turn.granted_bps and self.number - number < REMEMBERED:
                turn.delivered = ack
                self.lives[name].judge(self.body["window_slots"], again=True)

    def book(self, number):
        names, window, slot_s = self.request["users"], self.body["window_slots"], self.live.spec.slot_s
        backlog_bytes = self.arrays.get("backlog_bytes", np.full(len(names), np.inf))
        backlog_bps = dict(zip(names, backlog_bytes * 8 / slot_s, strict=True))
        rate_bps = dict(zip(names, self.reply.rate_bps, strict=True))
        for name, life in self.lives.items():
            demand_bps, cap_bps = self.users[name]["demand_bps"], self.users[name]["max_rate_bps"]
            for skipped in range(self.number + 1, number) if life.turns else ():
                life.turns[skipped] = Turn(demand_bps)
                life.judge(window)
            turn = Turn(demand_bps, rate_bps.get(name, 0.0))
            if self.users[name]["delay_budget_s"]:
                life.had_budget = self.any_budget = True
            if name in names:
                assert turn.granted_bps <= backlog_bps[name] * (1 + 1e-9)
                turn.drains = turn.granted_bps >= backlog_bps[name] * (1 - 1e-9)
                if cap_bps:
                    self.spend_cap(life, turn, life.allowance_bps(cap_bps, window, slot_s))
                life.named_at = len(life.turns) + 1
            elif self.body.get("absent_users") == "idle":
                turn.drains = True
            life.turns[number] = turn
            life.judge(window)
        self.number = number
        if self.body["policy"] == FAIR:
            self.check_fairness(rate_bps)

    def spend_cap(self, life, turn, allowance_bps):
        """Only a transport block can be more than the cap allows, and none is sent while the cap allows nothing."""
        rounds_up = allowance_bps > 0 and self.live.cell.config.carrier.link == "mcs"
        assert rounds_up or turn.granted_bps <= allowance_bps * (1 + 1e-6)
        life.token_bits -= turn.granted_bps * self.live.spec.slot_s
        if not turn.drains and turn.granted_bps >= allowance_bps * (1 - 1e-7):
            turn.drains = True if allowance_bps else None

    def check_fairness(self, rate_bps):
        """A price is one over the average of the grants, failed or not, in the slots that the user competed in."""
        prices = {user["id"]: user["price"] for user in statistics(self.live.cell)["users"]}
        for name, rate in rate_bps.items():
            if prices[name] == 0:  # It had no data, no signal or no allowance.
                assert rate == 0
                continue
            average = self.averages.get(name, 1 / prices[name])
            assert 1 / prices[name] == pytest.approx(average, rel=1e-6, abs=1e-3)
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
        assert wire.CellStats(id="cell", **stats).slot == self.number
        for user, (name, life) in zip(stats["users"], self.lives.items(), strict=True):
            rate_bps, demand_bps = life.window(self.body["window_slots"])
            assert (user["id"], user["window_rate_bps"]) == (name, pytest.approx(rate_bps, abs=1e-3))
            assert (user["demand_bps"] or 0) == pytest.approx(demand_bps)
            excess = user["outage"] - np.mean(life.verdicts or [0])
            assert -1e-9 < excess < (1.1 if life.had_budget else 1e-9)
            everyone += life.verdicts
        assert stats["judged_windows"] == len(everyone)
        assert self.any_budget or stats["outage"] == pytest.approx(np.mean(everyone or [0]))


TestCellOverTime = CellOverTime.TestCase
TestCellOverTime.settings = settings(max_examples=150, stateful_step_count=25)
