"""The thread that writes recordings, behind a queue of limited size, so that no slot waits for a disk."""

import logging
import threading
from collections.abc import Callable
from time import monotonic
from typing import NamedTuple

from slotwise.recordings.file import RecordingFile

_log = logging.getLogger(__name__)
MOST_QUEUED_BYTES = 2**26
_HURRY_BYTES = 2**21  # With less than this queued, the thread wakes only once in a period.
_PERIOD_S, _IDLE_S, _CLOSING_S = 0.1, 10.0, 5.0


class Queued(NamedTuple):
    file: RecordingFile
    frame: bytes | Callable[[], bytes]
    """A frame that is slow to encode is left to the writer's thread."""
    size: int
    """About the memory that it holds."""
    is_start: bool = False


class Writer:
    def __init__(self) -> None:
        self._queue: list[Queued] = []
        self._queued_bytes = self._lost_events = 0
        self._lock, self._hurry, self._closing = threading.RLock(), threading.Event(), False
        self._written_at: dict[RecordingFile, float] = {}
        """The files that are open."""
        self._thread = threading.Thread(target=self._run, name="slotwise-recordings", daemon=True)
        self._thread.start()

    @property
    def has_room(self) -> bool:
        return self._queued_bytes < MOST_QUEUED_BYTES

    @property
    def lost_events(self) -> int:
        return self._lost_events

    def count_lost(self, events: int) -> None:
        with self._lock:
            self._lost_events += events

    def put(self, item: Queued) -> None:
        """The caller has asked `has_room`."""
        with self._lock:
            self._queue.append(item)
            self._queued_bytes += item.size
        if self._queued_bytes > _HURRY_BYTES:
            self._hurry.set()

    def close(self) -> None:
        """Write what is queued. A disk that takes nothing for some seconds is given up."""
        self._closing, left = True, -1
        self._hurry.set()
        if threading.current_thread() is self._thread:  # The garbage collector can run on any thread.
            return
        while self._thread.is_alive() and left != self._queued_bytes:
            left = self._queued_bytes
            self._thread.join(_CLOSING_S)
        if self._thread.is_alive():
            _log.warning("the end of a recording is lost, since the disk does not answer")
        if self._lost_events:
            _log.warning("%d events could not be recorded", self._lost_events)

    def _run(self) -> None:
        is_last = False
        while not is_last:
            self._hurry.wait(_PERIOD_S)
            self._hurry.clear()
            is_last = self._closing
            with self._lock:
                items, self._queue = self._queue, []
            for run in _runs(items):
                self._write(run)
                with self._lock:
                    self._queued_bytes -= sum(item.size for item in run)
            for file, written_at in list(self._written_at.items()):
                if is_last or monotonic() - written_at > _IDLE_S:
                    file.close()
                    del self._written_at[file]

    def _write(self, run: list[Queued]) -> None:
        file, starts = run[0].file, run[0].is_start
        if starts or not file.needs_start:
            self._written_at[file] = monotonic()
            try:
                frames = [item.frame() if callable(item.frame) else item.frame for item in run]
                file.append(b"".join(frames), starts=starts)
            except Exception as error:
                if not (file.needs_start and file.failures):
                    _log.warning("the recording %s has a gap: %s", file.path, error)
                file.needs_start, file.failures = True, file.failures + 1
            else:
                file.needs_start = False
        if file.needs_start:
            self.count_lost(len(run) - starts)


def _runs(items: list[Queued]) -> list[list[Queued]]:
    """Each file's frames in their order, cut before each `Start`."""
    runs: list[list[Queued]] = []
    latest: dict[RecordingFile, list[Queued]] = {}
    for item in items:
        if item.is_start or item.file not in latest:
            runs.append([])
            latest[item.file] = runs[-1]
        latest[item.file].append(item)
    return runs
