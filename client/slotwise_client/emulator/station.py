"""The emulated base station of one drop. Each call of `play` takes it through one slot."""

import time
from array import array
from collections.abc import Collection
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from slotwise import wire
from slotwise.numeric import Floats, Ints, Singles
from slotwise_client.emulator.air import Link, ModelledLink, Transmission, for_everyone
from slotwise_client.emulator.backlogs import Backlogs
from slotwise_client.emulator.cells import Cell
from slotwise_client.emulator.channels import ChannelMaker, Seed, random_stream, simulated_channel
from slotwise_client.emulator.feedback import Reporter
from slotwise_client.emulator.phy.harq import HarqLink
from slotwise_client.emulator.queues import Queues
from slotwise_client.emulator.roster import RosterMaker, simulated_roster
from slotwise_client.emulator.scenario import Scenario
from slotwise_client.emulator.scorekeeper import Scorekeeper
from slotwise_client.emulator.scores import Drop
from slotwise_client.emulator.traffic import TrafficMaker, simulated_traffic
from slotwise_client.emulator.uplink.link import UplinkLink
from slotwise_client.emulator.uplink.power import PowerControl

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


class _Request(NamedTuple):
    users: list[str]
    fields: dict[str, Any]


class _BegunSlot(NamedTuple):
    sinr: Singles
    mean_sinr_db: Floats
    request: _Request | None
    """None for a slot that is not sent to the scheduler."""


class Station:
    """`channel`, `traffic` and `roster` make the drop's channels, its packets, and its users with their calls."""

    def __init__(
        self,
        scenario: Scenario,
        seed: Seed,
        *,
        channel: ChannelMaker = simulated_channel,
        traffic: TrafficMaker = simulated_traffic,
        roster: RosterMaker = simulated_roster,
        keep: Collection[str] = (),
    ) -> None:
        self.roster = roster(scenario, seed)
        self.number = 0
        """The slot that `play` takes next."""
        self._scenario, self._warmup, rows = scenario, scenario.warmup, self.roster.calls.rows
        self._channel = channel(scenario, rows, seed)
        self._queues, decoding = None, random_stream(seed, "decoding")
        if scenario.queued or scenario.is_uplink:
            offers, queue_rows = list(scenario.offers.values()), self.roster.queue_rows
            self._queues = Queues(offers, queue_rows, scenario.seconds, traffic(scenario, queue_rows, seed))
        self._reporter: Reporter | PowerControl
        self._link: Link
        self._backlogs = None
        if self._queues is not None and scenario.is_uplink:
            self._reporter = PowerControl(scenario, rows)
            self._link = UplinkLink(scenario, self.roster, self._queues, decoding, self._reporter)
        else:
            self._reporter = Reporter(scenario.feedback, scenario.carrier.resolve(), scenario.mimo)
            self._backlogs = None if self._queues is None else Backlogs(scenario, self.roster, self._queues)
            self._link = (
                HarqLink(scenario, self.roster, self._queues, decoding)
                if scenario.transport_blocks
                else ModelledLink(scenario, self.roster, self._queues)
            )
        self.scorekeeper = Scorekeeper(scenario, self.roster, self._queues, keep)
        self._begun: _BegunSlot | None = None
        self._round_trip_us, self._solve_us = array("f"), array("f")

    @property
    def finished(self) -> bool:
        return self.number == self._scenario.slots

    def first_users(self) -> list[wire.User]:
        """The users that the cell is to be created with."""
        return [self.roster.user(call) for call in self.roster.arriving(0).tolist()]

    def play(self, cell: Cell) -> PlayedSlot | None:
        """Play the next slot.

        A slot of the other direction, or one with an empty cell, is not sent to the scheduler and returns None.
        If the cell raises in place of an allocation, the slot stays begun, and the next call asks for it again.
        """
        if self._begun is None:
            self._begun = self._begin(cell)
        sinr, mean_sinr_db, request = self._begun
        flows = self.roster.flows
        if request is None:
            played, sent = None, Transmission(*np.zeros((len(Transmission._fields), len(flows.rows))))
        else:
            allocation = self._ask(cell, request)
            if self._backlogs is not None:
                self._backlogs.drop_frames(allocation)
            sent = self._link.transmit(allocation, sinr)
            played = PlayedSlot(self.number, sinr, mean_sinr_db, allocation, flows.by_user(sent.rate_bps))
        emptied = None
        if self._queues is not None:
            emptied = self._queues.take(flows.rows, sent.taken_bits)
            self._queues.settle(self._link.undecoded)
        self.scorekeeper.add_slot(self.number, sent, emptied, mean_sinr_db)
        self.number, self._begun = self.number + 1, None
        return played

    def result(self, stats: wire.CellStats) -> Drop:
        """The scores, once the last slot is played. `stats` are the cell's own."""
        timings = np.array(self._round_trip_us, np.float32), np.array(self._solve_us, np.float32)
        return self.scorekeeper.result(*timings, stats)

    def _begin(self, cell: Cell) -> _BegunSlot:
        """Move the calls, the channel and the traffic on by a slot, and write the slot's request."""
        roster, number = self.roster, self.number
        new_rows = self._regroup(cell) if number in roster.changes else _NO_ROWS
        state = self._channel.step()
        report = self._reporter.report(state, new_rows)
        scheduled = bool(roster.ids) and self._scenario.schedules(number)
        fields = self._link.begin(number) if scheduled else {}
        if self._queues is not None:
            self._queues.fill()
        request = self._request(fields, report) if scheduled else None
        return _BegunSlot(state.sinr[roster.selection], state.mean_sinr_db[roster.selection], request)

    def _request(self, fields: dict[str, Any], report: dict[str, Any]) -> _Request:
        """A user that cannot take a new block is left out of the request."""
        roster, ready = self.roster, self._link.ready
        ids, chosen, queue_rows = roster.ids, roster.selection, roster.flow_selection
        if ready is not None:
            ids, chosen = list(compress(ids, ready)), roster.rows[ready]
            queue_rows = roster.flows.rows[ready[roster.flows.user]]
        for name, values in report.items():
            fields[name] = values[chosen]
        if self._backlogs is not None:
            fields |= self._backlogs.report(queue_rows)
        return _Request(ids, fields)

    def _ask(self, cell: Cell, request: _Request) -> wire.Allocation:
        started = time.perf_counter()
        allocation = cell.slot(self.number, request.users, **request.fields)
        if self.number >= self._warmup:
            self._round_trip_us.append((time.perf_counter() - started) * 1e6)
            self._solve_us.append(allocation.solve_us)
        self.scorekeeper.parked = allocation.parked or {}
        ready = self._link.ready
        return allocation if ready is None else for_everyone(allocation, self.roster, ready)

    def _regroup(self, cell: Cell) -> Ints:
        """Let calls arrive and leave. Return the channel rows of all the arrivals, blocked ones included."""
        roster, number, before = self.roster, self.number, self.roster.flows
        stays, arriving = roster.update(cell, number), roster.arriving(number)
        self.scorekeeper.regroup(before, stays)
        self._link.regroup(stays)
        rows = roster.calls.row[arriving]
        if number:
            self._channel.renew(rows)
        if self._queues is not None:
            new = roster.flows_of(arriving)
            self._queues.renew(new.rows, new.kinds, self.scorekeeper.first_scored_slot(number))
        return rows
