"""An open-loop load test of many cells: each slot is due at a fixed time, even if the one before was late."""

import math
import multiprocessing
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from threading import Barrier, BrokenBarrierError, Event
from typing import Any, cast

import numpy as np

from slotwise.wire.codec import MSGPACK
from slotwise.wire.lane import parse_address
from slotwise_client.emulator.calls import offered_calls
from slotwise_client.emulator.cells import own_cell
from slotwise_client.emulator.channels import random_stream, simulated_channel
from slotwise_client.emulator.feedback import Reporter
from slotwise_client.emulator.pacing import GRACE_S, PacedCell, Tally, pace, slot_messages
from slotwise_client.emulator.queues import Queues
from slotwise_client.emulator.roster import Roster
from slotwise_client.emulator.scenario import Scenario
from slotwise_client.emulator.traffic import simulated_traffic
from slotwise_client.sdk.client import CellHandle, Client
from slotwise_client.sdk.errors import ClientError
from slotwise_client.sdk.lines import LaneLine
from slotwise_client.sdk.remote import Connection
from slotwise_client.sdk.slot_lines import SlotLines

# These are replayed in a loop, because generating a channel takes longer than scheduling it.
_RECORDED_SLOTS = 32
_SET_UP_S = 600
_TIMEOUT_S = 5.0


@dataclass(frozen=True)
class Load:
    url: str
    scenario: Scenario
    policy: str
    cells: int
    seconds: float
    interval_s: float
    """The time between one cell's slots, which is also a reply's deadline."""
    processes: int
    stream: bool
    seed: int = 0
    api_key: str | None = field(default=None, repr=False)
    lane: str | None = None
    """If the lane's address is given, slots go over the lane and not over the stream or HTTP."""

    @property
    def slots(self) -> int:
        """The number of slots that each cell is due to send."""
        return max(round(self.seconds / self.interval_s), 1)


@dataclass(frozen=True)
class LoadResult:
    cells: int
    due: int
    answered: int
    slots_per_s: float
    missed: int
    """The slots that were late, refused, or never sent because the cell was too far
    behind when the run ended.
    """
    missed_share: float
    errors: dict[str, int]
    """The number of errors with each code."""
    latency_ms: dict[str, float]
    """Percentiles of the time from when a slot was due until its reply."""


def run_load(load: Load) -> LoadResult:
    processes = min(load.processes, load.cells)
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(processes, context) as pool:
        start = manager.Barrier(processes)
        shares = [
            pool.submit(_drive, load, range(first, load.cells, processes), start)
            for first in range(processes)
        ]
        tallies = [tally for share in shares for tally in share.result()]
    latencies_s = np.concatenate([np.asarray(tally.latencies_s) for tally in tallies])
    due = load.cells * load.slots
    missed = due - int((latencies_s <= load.interval_s).sum())
    levels = {"p50": 50, "p90": 90, "p99": 99, "max": 100} if len(latencies_s) else {}
    return LoadResult(
        cells=load.cells,
        due=due,
        answered=len(latencies_s),
        slots_per_s=len(latencies_s) / max(load.seconds, *(tally.elapsed_s for tally in tallies)),
        missed=missed,
        missed_share=missed / due,
        errors=dict(sum((tally.errors for tally in tallies), Counter())),
        latency_ms={name: 1e3 * float(np.percentile(latencies_s, level)) for name, level in levels.items()},
    )


def most_cells(load: Load, sustains: Callable[[Load], bool]) -> int:
    """The most cells, up to `load.cells`, for which `sustains` holds. It doubles from 1, and then bisects."""
    good, bad = 0, math.inf
    while good < load.cells and bad - good > 1:
        cells = min(max(2 * good, 1), load.cells) if bad == math.inf else int(good + bad) // 2
        if sustains(replace(load, cells=cells)):
            good = cells
        else:
            bad = cells
    return good


def recorded_slots(scenario: Scenario, seed: int) -> tuple[Roster, list[dict[str, Any]]]:
    """A scenario's first users, and the reports of a few slots.

    Nothing is served, so the backlogs only grow.
    """
    calls = offered_calls(scenario, random_stream(seed, "calls"))
    channel, users = simulated_channel(scenario, calls.rows, seed), scenario.users
    reporter = Reporter(scenario.feedback, scenario.carrier.resolve(), scenario.mimo)
    nobody_new = np.zeros(0, np.int64)
    measured = (reporter.report(channel.step(), nobody_new) for _ in range(_RECORDED_SLOTS))
    reports = [{name: rows[:users] for name, rows in each.items()} for each in measured]
    roster = Roster(scenario, calls)
    if scenario.queued:
        offers, flows = list(scenario.offers.values()), roster.flows_of(np.arange(users))
        traffic = simulated_traffic(scenario, roster.queue_rows, seed)
        queues = Queues(offers, roster.queue_rows, scenario.seconds, traffic)
        queues.renew(flows.rows, flows.kinds)
        for report in reports:
            queues.fill()
            report["backlog_bytes"] = queues.bits[flows.rows] / 8
    return roster, reports


def _drive(load: Load, indices: range, start: Barrier) -> list[Tally]:
    """Drive one process's cells.

    All processes start together after their set-up, and give up if one fails in it.
    """
    with ExitStack() as stack:
        try:
            roster, reports = recorded_slots(load.scenario, load.seed)
            users = [roster.user(call) for call in range(load.scenario.users)]
            ids, cells = [user.id for user in users], []
            for _ in indices:
                stream = load.stream and load.lane is None
                client = Client(
                    load.url, api_key=load.api_key, stream=stream, timeout_s=_TIMEOUT_S, retries=0
                )
                stack.enter_context(client)
                cells.append(stack.enter_context(own_cell(client, load.scenario, load.policy, users)))
                cells[-1].slot(0, ids, **reports[0])
            lines = [
                open_lane(stack, load.url, load.lane, load.api_key, cell.id) for cell in cells if load.lane
            ]
            start.wait(_SET_UP_S)
        except BrokenBarrierError:
            return []
        except BaseException:
            start.abort()
            raise
        messages = [slot_messages(ids, reports, first=1) for _ in lines]
        begin = time.perf_counter() + 0.001 * len(cells) + 0.01
        # The cells' slots are spread over the interval, so they do not all queue behind each other.
        firsts = [begin + load.interval_s * index / load.cells for index in indices]
        if lines:
            paced = list(map(PacedCell, lines, messages, firsts))
            pace(paced, load.slots, load.interval_s, _TIMEOUT_S)
            return [cell.tally for cell in paced]
        stopped = Event()
        with ThreadPoolExecutor(len(cells)) as threads:
            try:
                return list(
                    threads.map(
                        lambda cell, first: _pace(load, cell, ids, reports, first, stopped), cells, firsts
                    )
                )
            finally:
                stopped.set()


def open_lane(stack: ExitStack, url: str, lane: str, api_key: str | None, cell_id: str) -> LaneLine:
    lines = SlotLines(Connection(url, api_key, MSGPACK, _TIMEOUT_S, 0, None), parse_address(lane))
    return cast(LaneLine, stack.enter_context(closing(lines)).line(cell_id, time.monotonic() + _TIMEOUT_S))


def _pace(
    load: Load, cell: CellHandle, ids: list[str], reports: list[dict[str, Any]], first: float, stopped: Event
) -> Tally:
    """Send one cell's slots over HTTP or the stream. Each cell runs this on its own thread."""
    tally, end = Tally(), first + load.seconds + GRACE_S
    for number in range(load.slots):
        due, now = first + number * load.interval_s, time.perf_counter()
        if now > end or stopped.is_set():
            break
        if now < due:
            time.sleep(due - now)
        try:
            cell.slot(number + 1, ids, **reports[number % len(reports)])
            tally.latencies_s.append(time.perf_counter() - due)
        except ClientError as error:
            tally.errors[error.code] += 1
    tally.elapsed_s = time.perf_counter() - first
    return tally
