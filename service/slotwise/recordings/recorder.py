"""Turning a cell's events into frames for the writer. It never raises, and never waits."""

import logging
import os
import zlib
from collections.abc import Callable
from functools import partial
from numbers import Real
from pathlib import Path
from time import monotonic
from weakref import WeakValueDictionary

from msgspec import Raw

from slotwise import wire
from slotwise.cells.cell import Cell
from slotwise.cells.events import Event, Reconfigure, SwapTable
from slotwise.cells.report import Outcome, Report
from slotwise.cells.state.checkpoint import Snapshot
from slotwise.errors import InvalidInput
from slotwise.policies.policy import Policy
from slotwise.pricing import RateTable
from slotwise.recordings import frames
from slotwise.recordings.file import LEAST_BYTES, USUAL_BYTES, RecordingFile, make_way_for
from slotwise.recordings.frames import framed
from slotwise.recordings.writer import Queued, Writer
from slotwise.wire.codec import MSGPACK, encode, encode_outcome, encode_report
from slotwise.wire.policies import PolicyWithOptions
from slotwise.wire.tables import Table

_log = logging.getLogger(__name__)
_RETRY_S = 1.0  # Between tries to go on after a gap, each of which costs a checkpoint.
_USER_BYTES = 200
_UNDER_WAY: WeakValueDictionary[Path, Callable[[], None]] = WeakValueDictionary()


class Recorder:
    def __init__(self, file: RecordingFile, writer: Writer, cell: Cell, spec: wire.Cell) -> None:
        self._file, self._writer, self._cell = file, writer, cell
        self._events = self._bytes_since_start = self._failures = 0
        self._retry_at: float | None = None
        """During a gap, when to try again."""
        self.follow(cell, spec)

    def follow(self, cell: Cell, spec: wire.Cell) -> None:
        """Go on with this cell, in place of the one so far."""
        self._cell.observer = None
        self._cell, self._spec, self._table = cell, spec, cell.table
        self._start()
        cell.observer = self._observe

    def stop(self) -> None:
        """A last checkpoint marks any gap at the end."""
        self._cell.observer = None
        if self._is_in_gap():
            self._queue_start()

    def _observe(self, event: Event, outcome: Outcome | None) -> None:
        if isinstance(event, SwapTable) and event.table is self._table:
            return
        if isinstance(event, Reconfigure) and isinstance(event.spec, wire.Cell):
            self._spec = event.spec
        self._events += 1
        try:
            if self._is_in_gap() or not self._writer.has_room:
                self._lose()
            else:
                self._writer.put(queued := self._queued(event, outcome))
                self._bytes_since_start += queued.size
                if self._bytes_since_start > self._file.most_bytes // 4:  # The file can be cut there.
                    self._start()
        except Exception:
            _log.exception("an event could not be recorded")
            self._retry_at = monotonic() + _RETRY_S
        self._table = self._cell.table

    def _is_in_gap(self) -> bool:
        if self._failures != self._file.failures:
            self._failures, self._retry_at = self._file.failures, monotonic() + _RETRY_S
        return self._retry_at is not None

    def _lose(self) -> None:
        self._writer.count_lost(1)
        if self._retry_at is None:
            self._retry_at = monotonic() + _RETRY_S
        elif monotonic() >= self._retry_at:
            self._start()

    def _start(self) -> None:
        self._retry_at = monotonic() + _RETRY_S
        if self._writer.has_room:
            self._queue_start()

    def _queue_start(self) -> None:
        cell, events, spec, snapshot = self._cell, self._events, self._spec, Snapshot(self._cell)
        policy, table, after_crash = cell.config.policy, cell.table, cell.restored_after_crash

        def frame() -> bytes:
            checkpoint = zlib.compress(snapshot.encode(), 1)
            return framed(frames.Start(events, _cell(spec, policy), _table(table), checkpoint, after_crash))

        self._writer.put(Queued(self._file, frame, sum(each.nbytes for each in cell.arrays), is_start=True))
        self._bytes_since_start, self._retry_at = 0, None

    def _queued(self, event: Event, outcome: Outcome | None) -> Queued:
        """A slot is encoded at once, since its caller may write to its arrays. Other events never change."""
        if isinstance(event, Report) and outcome is not None:
            data = framed(frames.Slot(Raw(encode_report(event)), Raw(encode_outcome(outcome, MSGPACK))))
            return Queued(self._file, data, len(data))
        frame = partial(_change, event, self._spec, self._cell.table is self._table)
        return Queued(self._file, frame, _USER_BYTES * (len(self._spec.users) + 1))


def record_to(
    path: str | os.PathLike[str], most_bytes: int | None, cell: Cell, spec: wire.Cell
) -> Callable[[], None]:
    """Record a cell that has a writer to itself. Returns the function that ends the recording."""
    most_bytes = USUAL_BYTES if most_bytes is None else most_bytes
    if not isinstance(path, str | os.PathLike):
        raise InvalidInput(f"record: expected a file's path, got {path!r}")
    if not isinstance(most_bytes, Real) or not most_bytes >= LEAST_BYTES:
        raise InvalidInput(f"record_bytes: expected at least {LEAST_BYTES}, got {most_bytes!r}")
    path = Path(path).resolve()
    if end_earlier := _UNDER_WAY.get(path):  # As when a notebook's cell is run again.
        end_earlier()
    make_way_for(path)
    file, writer = RecordingFile(path, most_bytes), Writer()
    recorder = Recorder(file, writer, cell, spec)

    def end() -> None:
        recorder.stop()
        writer.close()

    _UNDER_WAY[path] = end
    return end


def _change(event: Event, spec: wire.Cell, same_table: bool) -> bytes:
    match event:
        case Reconfigure(config, _, table):
            table = None if same_table else table
            return framed(frames.Settings(_cell(spec, config.policy), _table(table), same_table))
        case SwapTable(table):
            return framed(frames.Table(_table(table)))
    return framed(frames.Reset())


def _cell(spec: wire.Cell, policy: Policy) -> Raw:
    """The library may have been given the policy as an object, whose options the settings do not have."""
    options = policy.model_dump(mode="json", exclude_unset=True, fallback=repr)
    return Raw(
        encode(spec.model_copy(update={"policy": PolicyWithOptions(name=policy.name, **options)}), MSGPACK)
    )


def _table(table: RateTable | None) -> Raw:
    return frames.NIL if table is None else Raw(encode(Table.of("recorded", table), MSGPACK))
