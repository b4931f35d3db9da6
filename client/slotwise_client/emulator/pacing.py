"""Sends many cells' slots over the lane from one thread, which polls the clock to
send each when it is due.
"""

import heapq
import os
import selectors
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, cycle
from time import monotonic, perf_counter
from typing import Any

import msgspec

from slotwise.wire.codec import MSGPACK, encode
from slotwise_client.sdk.lines import LaneLine

GRACE_S = 1.0
"""How long after the end of a run a cell that is behind may still send."""
_POLL_S = 0.005  # A sleep ends this long before a slot is due, since it can overrun by milliseconds.
_WIDEST_NUMBER = 2**63
_give_way = getattr(os, "sched_yield", lambda: None)  # Lets a service on the same core run.


@dataclass
class Tally:
    latencies_s: "array[float]" = field(default_factory=lambda: array("f"))
    """For each slot, the time from when it was due until its allocation arrived."""
    errors: Counter[str] = field(default_factory=Counter)
    elapsed_s: float = 0.0


class _Verdict(msgspec.Struct):
    code: str | None = None


_read_verdict = msgspec.msgpack.Decoder(_Verdict).decode


def slot_messages(ids: list[str], reports: Iterable[Mapping[str, Any]], first: int = 0) -> Iterator[bytes]:
    """Repeat the reports endlessly as MessagePack.

    Each is encoded once, and only its slot number is rewritten.

    The slot number is the last 8 bytes of a message.
    """
    encoded = [
        encode(slot_document(ids, report) | {"slot": _WIDEST_NUMBER}, MSGPACK)[:-8] for report in reports
    ]
    return (start + number.to_bytes(8) for number, start in zip(count(first), cycle(encoded)))


def slot_document(ids: list[str], report: Mapping[str, Any]) -> dict[str, Any]:
    """A slot message without its number, from the keywords of `CellHandle.slot`."""
    channel = {name: report[name] for name in ("sinr", "sinr_db", "gain", "cqi") if name in report}
    return {"users": ids, "channel": channel} | {name: report[name] for name in report if name not in channel}


@dataclass
class PacedCell:
    line: LaneLine
    messages: Iterator[bytes]
    first_s: float
    """When its first slot is due, by `perf_counter`."""
    tally: Tally = field(default_factory=Tally)
    sent: int = 0


def pace(cells: Sequence[PacedCell], slots: int, interval_s: float, timeout_s: float) -> None:
    """Send the cells' slots and fill in their tallies.

    A cell sends a slot once it is due and the one before is answered. A cell whose connection breaks, or is
    silent for `timeout_s`, sends no more.
    """
    end = max(cell.first_s for cell in cells) + slots * interval_s + GRACE_S
    due = sorted((cell.first_s, index) for index, cell in enumerate(cells))
    waiting: dict[int, float] = {}
    with selectors.DefaultSelector() as selector:
        for index, cell in enumerate(cells):
            selector.register(cell.line.link, selectors.EVENT_READ, index)

        def give_up(index: int, code: str) -> None:
            cells[index].tally.errors[code] += 1
            selector.unregister(cells[index].line.link)
            waiting.pop(index, None)
            due[:] = sorted(entry for entry in due if entry[1] != index)

        while due or waiting:
            now, ready = perf_counter(), []
            try:
                if due and due[0][0] <= now:
                    due_s, index = heapq.heappop(due)
                    cell, waiting[index] = cells[index], due_s
                    cell.line.link.deadline = monotonic() + timeout_s
                    cell.line.send(next(cell.messages))
                    cell.sent += 1
                elif waiting and cells[index := next(iter(waiting))].line.link.deadline < monotonic():
                    raise TimeoutError
                else:
                    rest_s = 0.0 if interval_s <= _POLL_S or not due else due[0][0] - now - _POLL_S
                    ready = selector.select(min(rest_s, timeout_s))
                    if not ready:
                        _give_way()
                for key, _ in ready:
                    cell = cells[index := key.data]
                    reply, now = cell.line.receive(), perf_counter()
                    if index not in waiting:  # No slot is waiting, so this is an error sent before closing.
                        give_up(index, _read_verdict(reply).code or "bad_reply")
                        continue
                    _count(cell, reply, now - waiting.pop(index))
                    cell.tally.elapsed_s = now - cell.first_s
                    if cell.sent < slots and now < end:
                        heapq.heappush(due, (cell.first_s + cell.sent * interval_s, index))
            except OSError as error:
                give_up(index, "timeout" if isinstance(error, TimeoutError) else "disconnected")


def _count(cell: PacedCell, reply: bytes, latency_s: float) -> None:
    if code := _read_verdict(reply).code:
        cell.tally.errors[code] += 1
    else:
        cell.tally.latencies_s.append(latency_s)
