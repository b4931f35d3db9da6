"""One drop: a base station's loop over the slots of a seeded scenario, under one policy."""

import time
import uuid
from array import array
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from slotwise import wire
from slotwise.numeric import Floats, Ints, Singles
from slotwise_client.emulator.air import Air, Transmission
from slotwise_client.emulator.calls import offered_calls
from slotwise_client.emulator.channels import ChannelMaker, Seed, random_stream, simulated_channel
from slotwise_client.emulator.feedback import Reporter
from slotwise_client.emulator.roster import Roster
from slotwise_client.emulator.scenario import Scenario
from slotwise_client.emulator.scores import TALLIES, Drop, user_scores
from slotwise_client.emulator.traffic import Queues
from slotwise_client.emulator.window import Window
from slotwise_client.sdk.client import CellHandle, Client
from slotwise_client.sdk.errors import ClientError

Policy = str | Mapping[str, Any]
_NO_ROWS = np.zeros(0, np.int64)


class PlayedSlot(NamedTuple):
    """What `watch` is shown. The arrays follow `allocation.users`."""

    number: int
    sinr: Singles
    """The true channel."""
    mean_sinr_db: Floats
    allocation: wire.Allocation
    rate_bps: Floats
    """What got through."""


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
    transport. An allocation that is not feasible raises `ServiceError`.
    """
    station = _Station(scenario, seed, channel)
    first_users = [station.roster.user(call) for call in range(scenario.users)]
    with own_cell(client, scenario, policy, first_users) as cell:
        for number in range(scenario.slots):
            played = station.play(cell, number)
            if watch is not None and played is not None:
                watch(played)
        return station.result(cell.stats())


@contextmanager
def own_cell(
    client: Client, scenario: Scenario, policy: Policy, users: list[wire.User]
) -> Iterator[CellHandle]:
    cell = client.cell(f"emulator-{uuid.uuid4().hex[:12]}")
    rules: dict[str, Any] = {
        "policy": policy,
        "table": scenario.table,
        "window_slots": scenario.window_slots,
        "slot_s": scenario.seconds,
        "max_outage": scenario.max_outage,
    }
    try:
        client.put_cell(cell.id, scenario.carrier, users, **rules)
        if scenario.admission:  # Only now, since the first users' calls are already under way.
            client.put_cell(cell.id, scenario.carrier, admission=True, **rules)
        yield cell
    finally:
        with suppress(ClientError):
            cell.delete()


class _Station:
    def __init__(self, scenario: Scenario, seed: Seed, make_channel: ChannelMaker) -> None:
        band, calls = scenario.carrier.resolve(), offered_calls(scenario, random_stream(seed, "calls"))
        self.roster = Roster(scenario, calls)
        self._slot_s, self._warmup = scenario.seconds, scenario.warmup
        self._first_scored = max(scenario.warmup, scenario.window_slots - 1)
        self._scored_slots = scenario.slots - self._first_scored
        self._channel = make_channel(scenario, calls.rows, seed)
        self._reporter = Reporter(scenario.feedback, band)
        self._air = Air(band, scenario.feedback.exact)
        self._window = Window(scenario.classes, scenario.window_slots)
        self._queued = np.array([each.traffic.kind != "full_buffer" for each in scenario.classes])
        self._queues = None
        if self._queued.any():
            self._queues = Queues(scenario.classes, calls.rows, self._slot_s, random_stream(seed, "traffic"))
        self._sums = np.zeros((len(TALLIES), len(calls.start)))
        self._open_sums = np.zeros((len(TALLIES), 0))
        """Of the users now in the cell, since the roster last changed."""
        self._delivered_bits: Floats | None = None
        """Of the slot before, if a block failed in it."""
        self._round_trip_us, self._solve_us = array("f"), array("f")

    def play(self, cell: CellHandle, number: int) -> PlayedSlot | None:
        """None for a slot with nobody in the cell, which is not sent."""
        roster, queues = self.roster, self._queues
        new_rows = self._regroup(cell, number) if number in roster.changes else _NO_ROWS
        state, ids, chosen = self._channel.step(), roster.ids, roster.selection
        fields: dict[str, Any] = {
            name: values[chosen] for name, values in self._reporter.report(state, new_rows).items()
        }
        traffic, backlog_bps = None, None
        if queues is not None:
            traffic, backlog_bits = queues.fill(), queues.bits[chosen]
            fields["backlog_bytes"], backlog_bps = backlog_bits / 8, backlog_bits / self._slot_s
        if not ids:
            self._window.record(np.zeros(0), None)
            return None

        started = time.perf_counter()
        allocation = cell.slot(number, ids, delivered_bits=self._delivered_bits, **fields)
        round_trip_s = time.perf_counter() - started

        sinr = state.sinr[chosen]
        sent = self._air.transmit(allocation, ids, sinr, backlog_bps)
        rate_bps = sent.delivered_bps
        self._delivered_bits = rate_bps * self._slot_s if (rate_bps < sent.sent_bps).any() else None
        self._window.record(rate_bps, None if queues is None else queues.drain(roster.rows, rate_bps))
        played = PlayedSlot(number, sinr, state.mean_sinr_db[chosen], allocation, rate_bps)
        if number >= self._warmup:
            self._round_trip_us.append(round_trip_s * 1e6)
            self._solve_us.append(allocation.solve_us)
        if number >= self._first_scored:
            self._tally(played, sent, traffic)
        return played

    def _regroup(self, cell: CellHandle, number: int) -> Ints:
        """Let calls come and go. Gives the rows of all that arrive, blocked or not."""
        roster = self.roster
        self._sums[:, roster.present] += self._open_sums
        stays, arriving = roster.update(cell, number), roster.arriving(number)
        self._open_sums = np.zeros((len(TALLIES), len(roster.ids)))
        self._window.regroup(stays, roster.kinds)
        if self._delivered_bits is not None:
            kept = self._delivered_bits[stays]
            self._delivered_bits = np.pad(kept, (0, len(roster.ids) - len(kept))) if len(kept) else None
        rows = roster.calls.row[arriving]
        if number:
            self._channel.renew(rows)
        if self._queues is not None:
            self._queues.renew(rows, roster.calls.kind[arriving])
        return rows

    def _tally(self, played: PlayedSlot, sent: Transmission, traffic: tuple[Floats, Floats] | None) -> None:
        roster = self.roster
        judged, short, utility = self._window.judge()
        parked = np.zeros(len(judged), bool)
        if played.allocation.parked:
            parked[[roster.column[user_id] for user_id in played.allocation.parked]] = True
        figures = [  # In the order of `TALLIES`.
            judged,
            short | parked,
            parked,
            utility,
            played.rate_bps,
            sent.power_w,
            played.mean_sinr_db,
            sent.sent_bps > 0,
            played.rate_bps < sent.sent_bps,
        ]
        if traffic is not None and self._queues is not None:
            queued = self._queued[roster.kinds]
            figures += [bits[roster.selection] * queued for bits in (*traffic, self._queues.bits)]
        self._open_sums[: len(figures)] += np.array(figures, float) * judged

    def result(self, stats: wire.CellStats) -> Drop:
        roster, sums = self.roster, self._sums.copy()
        sums[:, roster.present] += self._open_sums
        counted = roster.calls.start >= max(self._warmup, 1)
        return Drop(
            users=user_scores(roster.all_ids, roster.calls.kind, sums),
            scored_slots=self._scored_slots,
            slot_s=self._slot_s,
            offered_calls=int(counted.sum()),
            blocked_calls=int(roster.blocked[counted].sum()),
            round_trip_us=np.array(self._round_trip_us, np.float32),
            solve_us=np.array(self._solve_us, np.float32),
            stats=stats,
        )
