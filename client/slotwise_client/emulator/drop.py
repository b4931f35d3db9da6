"""One drop: a base station's loop over the slots of a seeded scenario, under one policy."""

import time
from array import array
from collections.abc import Callable
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from slotwise import Scheduler, wire
from slotwise.numeric import Bools, Floats, Ints, Singles
from slotwise_client.emulator.air import Link, ModelledLink, Transmission, for_everyone
from slotwise_client.emulator.backlogs import Backlogs
from slotwise_client.emulator.calls import offered_calls
from slotwise_client.emulator.cells import Cell, Policy, cell_for
from slotwise_client.emulator.channels import ChannelMaker, Seed, random_stream, simulated_channel
from slotwise_client.emulator.feedback import Reporter
from slotwise_client.emulator.phy.harq import HarqLink
from slotwise_client.emulator.queue_kernels import DUE, LATE
from slotwise_client.emulator.queues import Queues
from slotwise_client.emulator.roster import Roster
from slotwise_client.emulator.scenario import Scenario, load_scenario
from slotwise_client.emulator.scores import TALLIES, Drop, FlowScores, flow_scores
from slotwise_client.emulator.uplink.link import UplinkLink
from slotwise_client.emulator.uplink.power import PowerControl
from slotwise_client.emulator.window import Window
from slotwise_client.sdk.client import Client

_NO_ROWS = np.zeros(0, np.int64)


class PlayedSlot(NamedTuple):
    """The slot that `run_drop` passes to `watch`. The arrays are in the order of `allocation.users`."""

    number: int
    sinr: Singles
    """The true channel, with the sender's whole power spread evenly."""
    mean_sinr_db: Floats
    allocation: wire.Allocation
    rate_bps: Floats
    """The rate that each user decoded."""


def run_drop(
    client: Client,
    scenario: Scenario,
    policy: Policy,
    seed: Seed,
    *,
    channel: ChannelMaker = simulated_channel,
    watch: Callable[[PlayedSlot], object] | None = None,
) -> Drop:
    """Play the scenario in a cell of its own, which is deleted afterwards, and score every allocation.

    A seed, such as 7 or (7, drop), fixes the channels, the calls and the traffic whatever the policy and the
    transport. An allocation that is not feasible, or a grant that could not be signalled, raises `ServiceError`.
    """
    station = _Station(scenario, seed, channel)
    first_users = [station.roster.user(call) for call in range(scenario.users)]
    with cell_for(client, scenario, policy, first_users) as cell:
        for number in range(scenario.slots):
            played = station.play(cell, number)
            if watch is not None and played is not None:
                watch(played)
        return station.result(cell.stats())


def warm_emulator() -> None:
    """Compile the emulator's kernels, or load them from Numba's cache, by playing a
    slot that uses them all.
    """
    scenario = load_scenario("nr-rates").changed(users=2, slots=1, window_slots=1, warmup_slots=0)
    station = _Station(scenario, 0, simulated_channel)
    users = [station.roster.user(call) for call in range(scenario.users)]
    station.play(Scheduler(scenario.carrier, users), 0)
    Queues(scenario.classes, 0, scenario.seconds, random_stream(0, "traffic")).drop_frames(_NO_ROWS)


class _Station:
    def __init__(self, scenario: Scenario, seed: Seed, make_channel: ChannelMaker) -> None:
        band, calls = scenario.carrier.resolve(), offered_calls(scenario, random_stream(seed, "calls"))
        self.roster = Roster(scenario, calls)
        self._scenario, self._warmup = scenario, scenario.warmup
        self._first_scored = max(scenario.warmup, scenario.window_slots - 1)
        self._channel = make_channel(scenario, calls.rows, seed)
        offers = list(scenario.offers.values())
        self._window = Window(offers, scenario.window_slots)
        self._queues, decoding = None, random_stream(seed, "decoding")
        if scenario.queued or scenario.is_uplink:
            traffic = random_stream(seed, "traffic")
            self._queues = Queues(offers, self.roster.queue_rows, scenario.seconds, traffic)
        self._reporter: Reporter | PowerControl
        self._link: Link
        self._backlogs = None
        if self._queues is not None and scenario.is_uplink:
            self._reporter = PowerControl(scenario, calls.rows)
            self._link = UplinkLink(scenario, self.roster, self._queues, decoding, self._reporter)
        else:
            self._reporter = Reporter(scenario.feedback, band, scenario.mimo)
            self._backlogs = None if self._queues is None else Backlogs(scenario, self.roster, self._queues)
            self._link = (
                HarqLink(scenario, self.roster, self._queues, decoding)
                if scenario.transport_blocks
                else ModelledLink(scenario, self.roster, self._queues)
            )
        self._parked: dict[str, str] = {}
        """The flows that the last allocation parked. They stay parked through the other direction's slots."""
        self._sums = np.zeros((len(TALLIES), len(self.roster.flows_of(np.arange(len(calls.start))).user)))
        self._open_sums = np.zeros((len(TALLIES), 0))
        """The sums of the flows now in the cell, since the roster last changed.

        `_regroup` adds them to `_sums`.
        """
        self._round_trip_us, self._solve_us = array("f"), array("f")

    def play(self, cell: Cell, number: int) -> PlayedSlot | None:
        """Play one slot.

        A slot of the other direction, or one with an empty cell, is not sent to the scheduler and returns None.
        """
        roster, queues = self.roster, self._queues
        new_rows = self._regroup(cell, number) if number in roster.changes else _NO_ROWS
        state, chosen, flows = self._channel.step(), roster.selection, roster.flows
        report, mean_sinr_db = self._reporter.report(state, new_rows), state.mean_sinr_db[chosen]
        scheduled = bool(roster.ids) and self._scenario.schedules(number)
        fields = self._link.begin(number) if scheduled else {}
        if queues is not None:
            queues.fill()
            if number == self._first_scored:
                queues.delays.fill(0)
        if scheduled:
            allocation, sinr = self._ask(cell, number, fields, report), state.sinr[chosen]
            if self._backlogs is not None:
                self._backlogs.drop_frames(allocation)
            sent = self._link.transmit(allocation, sinr)
            played = PlayedSlot(number, sinr, mean_sinr_db, allocation, flows.by_user(sent.rate_bps))
        else:
            played, sent = None, Transmission(*np.zeros((len(Transmission._fields), len(flows.rows))))
        if queues is None:
            self._window.record(sent.rate_bps, None)
        else:
            emptied = queues.take(flows.rows, sent.taken_bits)
            queues.settle(self._link.undecoded)
            self._window.record(
                sent.rate_bps, (emptied, queues.figures[DUE : LATE + 1].take(flows.rows, axis=1))
            )
        if number >= self._first_scored:
            self._tally(sent, mean_sinr_db[flows.user])
        return played

    def _ask(
        self, cell: Cell, number: int, fields: dict[str, Any], report: dict[str, Any]
    ) -> wire.Allocation:
        """Ask for the slot's allocation. A user that cannot take a new block is left out of the request."""
        roster, ready = self.roster, self._link.ready
        ids, chosen, queue_rows = roster.ids, roster.selection, roster.flow_selection
        if ready is not None:
            ids, chosen = list(compress(ids, ready)), roster.rows[ready]
            queue_rows = roster.flows.rows[ready[roster.flows.user]]
        for name, values in report.items():
            fields[name] = values[chosen]
        if self._backlogs is not None:
            fields |= self._backlogs.report(queue_rows)
        started = time.perf_counter()
        allocation = cell.slot(number, ids, **fields)
        if number >= self._warmup:
            self._round_trip_us.append((time.perf_counter() - started) * 1e6)
            self._solve_us.append(allocation.solve_us)
        self._parked = allocation.parked or {}
        return allocation if ready is None else for_everyone(allocation, roster, ready)

    def _regroup(self, cell: Cell, number: int) -> Ints:
        """Let calls arrive and leave. Return the channel rows of all the arrivals, blocked ones included."""
        roster = self.roster
        before = roster.flows
        self._sums[:, before.numbers] += self._open_sums
        stays, arriving = roster.update(cell, number), roster.arriving(number)
        self._open_sums = np.zeros((len(TALLIES), len(roster.flows.rows)))
        self._window.regroup(stays[before.user], roster.flows.kinds)
        self._link.regroup(stays)
        rows = roster.calls.row[arriving]
        if number:
            self._channel.renew(rows)
        if self._queues is not None:
            new = roster.flows_of(arriving)
            self._queues.renew(new.rows, new.kinds)
        return rows

    def _tally(self, sent: Transmission, mean_sinr_db: Floats) -> None:
        judged, short, utility = self._window.judge()
        parked: Bools = np.zeros(len(judged), bool)
        for name in self._parked:
            user_id, _, flow_id = name.partition("/")
            if (flow := self.roster.flow_column(user_id, flow_id or None)) is not None:
                parked[flow] = True
        figures = np.array([judged, short | parked, parked, utility, mean_sinr_db, *sent[:-1]], float)
        if self._queues is not None:
            figures = np.concatenate([figures, self._queues.figures[:, self.roster.flow_selection]])
        self._open_sums[: len(figures)] += figures * figures[0]

    def result(self, stats: wire.CellStats) -> Drop:
        roster, scenario, sums = self.roster, self._scenario, self._sums.copy()
        sums[:, roster.flows.numbers] += self._open_sums
        flows = flow_scores(roster, sums)
        delays = (
            np.zeros((len(scenario.offers), 1), np.int64) if self._queues is None else self._queues.delays
        )
        counted = roster.calls.start >= max(self._warmup, 1)
        scheduled = sum(map(scenario.schedules, range(self._first_scored, scenario.slots)))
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
            round_trip_us=np.array(self._round_trip_us, np.float32),
            solve_us=np.array(self._solve_us, np.float32),
            stats=stats,
        )

    def _slice_shares(self, flows: FlowScores, scheduled: int) -> dict[str, float]:
        scenario = self._scenario
        shares = flows.width * flows.slots / (max(scheduled, 1) * scenario.carrier.resolve().total_width)
        slice_of = np.array([each.slice for each in scenario.offers.values()], object)[flows.offer]
        return {each.id: float(shares[slice_of == each.id].sum()) for each in scenario.slices or ()}
