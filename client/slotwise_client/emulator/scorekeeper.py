"""Judges each slot of a drop, and sums the figures that become its scores."""

from collections.abc import Collection

import numpy as np

from slotwise import wire
from slotwise.numeric import Bools, Floats, Singles
from slotwise_client.emulator.air import Transmission
from slotwise_client.emulator.logs import PacketLog, SlotLog
from slotwise_client.emulator.queue_kernels import DUE, LATE
from slotwise_client.emulator.queues import Queues
from slotwise_client.emulator.roster import Flows, Roster
from slotwise_client.emulator.scenario import Scenario
from slotwise_client.emulator.scores import TALLIES, Drop, FlowScores, flow_scores
from slotwise_client.emulator.window import Window


class Scorekeeper:
    """With "packets" or "slots" in `keep`, it also keeps a record of each."""

    def __init__(
        self, scenario: Scenario, roster: Roster, queues: Queues | None, keep: Collection[str] = ()
    ) -> None:
        self._scenario, self._roster, self._queues = scenario, roster, queues
        self._first_scored = max(scenario.warmup, scenario.window_slots - 1)
        self._window = Window(list(scenario.offers.values()), scenario.window_slots)
        self.parked: dict[str, str] = {}
        """The flows that the last allocation parked. They stay parked through the other direction's slots."""
        self._sums = np.zeros((len(TALLIES), len(roster.all_flows.user)))
        self._open_sums = np.zeros((len(TALLIES), 0))
        """The sums of the flows now in the cell, since the roster last changed. `regroup` adds them to `_sums`."""
        self._latest: Floats | None = None
        self._slot_log = SlotLog() if "slots" in keep else None
        self._packet_log = PacketLog(queues) if "packets" in keep and queues is not None else None

    def first_scored_slot(self, start: int) -> int:
        """Of a call that starts in that slot: the first after the warm-up in which it has a full window."""
        return max(self._first_scored, start + self._scenario.window_slots - 1)

    def regroup(self, before: Flows, stays: Bools) -> None:
        """Follow a change of the roster, whose flows were `before`. `stays` marks the users that are still there."""
        self._sums[:, before.numbers] += self._open_sums
        self._open_sums = np.zeros((len(TALLIES), len(self._roster.flows.rows)))
        self._window.regroup(stays[before.user], self._roster.flows.kinds)
        if self._packet_log is not None:
            self._packet_log.close(before, ~stays[before.user])

    def add_slot(self, number: int, sent: Transmission, emptied: Bools | None, mean_sinr_db: Floats) -> None:
        """`emptied` marks the flows whose queue ran empty, and `mean_sinr_db` has a value for each user."""
        flows, queues = self._roster.flows, self._queues
        if queues is None or emptied is None:
            self._window.record(sent.rate_bps, None)
        else:
            packets = queues.figures[DUE : LATE + 1].take(flows.rows, axis=1)
            self._window.record(sent.rate_bps, (emptied, packets))
        self._sent, self._mean_sinr_db, self._latest = sent, mean_sinr_db, None
        if self._packet_log is not None:
            self._packet_log.add_slot(number, flows)
        if number >= self._first_scored:
            figures = self.latest()
            self._open_sums[: len(figures)] += figures
            if self._slot_log is not None:
                self._slot_log.add_slot(number, flows, figures)

    def latest(self) -> Floats:
        """The `TALLIES` × flows of the slot just added, in the warm-up too.

        They are 0 for a flow that is too new to be judged. Where all buffers are full, the queues' rows are left out.
        """
        if self._latest is None:
            self._latest = self._judge()
        return self._latest

    def _judge(self) -> Floats:
        roster = self._roster
        judged, short, utility = self._window.judge()
        parked: Bools = np.zeros(len(judged), bool)
        for name in self.parked:
            user_id, _, flow_id = name.partition("/")
            if (flow := roster.flow_column(user_id, flow_id or None)) is not None:
                parked[flow] = True
        mean_sinr_db = self._mean_sinr_db[roster.flows.user]
        figures = np.array([judged, short | parked, parked, utility, mean_sinr_db, *self._sent[:-1]], float)
        if self._queues is not None:
            figures = np.concatenate([figures, self._queues.figures[:, roster.flow_selection]])
        figures *= judged
        return figures

    def result(self, round_trip_us: Singles, solve_us: Singles, stats: wire.CellStats) -> Drop:
        roster, scenario, sums = self._roster, self._scenario, self._sums.copy()
        sums[:, roster.flows.numbers] += self._open_sums
        flows = flow_scores(roster, sums)
        delays = (
            np.zeros((len(scenario.offers), 1), np.int64) if self._queues is None else self._queues.delays
        )
        counted = roster.calls.start >= max(scenario.warmup, 1)
        scheduled = sum(map(scenario.schedules, range(self._first_scored, scenario.slots)))
        scored_flows = np.flatnonzero(sums[0])
        return Drop(
            users=flows.by_user(),
            flows=flows,
            delays=delays[:, : np.flatnonzero(delays.any(axis=0)).max(initial=0) + 1].copy(),
            scored_slots=scenario.slots - self._first_scored,
            downlink_slots=scheduled,
            slot_s=scenario.seconds,
            slice_shares=self._slice_shares(flows, scheduled),
            offered_calls=int(counted.sum()),
            blocked_calls=int(roster.blocked[counted].sum()),
            round_trip_us=round_trip_us,
            solve_us=solve_us,
            stats=stats,
            slot_log=self._slot_log.records(scored_flows) if self._slot_log else None,
            packet_log=self._packet_log.records(roster.flows, scored_flows) if self._packet_log else None,
        )

    def _slice_shares(self, flows: FlowScores, scheduled: int) -> dict[str, float]:
        scenario = self._scenario
        shares = flows.width * flows.slots / (max(scheduled, 1) * scenario.carrier.resolve().total_width)
        slice_of = np.array([each.slice for each in scenario.offers.values()], object)[flows.offer]
        return {each.id: float(shares[slice_of == each.id].sum()) for each in scenario.slices or ()}
