"""Work that must not hold up slots: a few threads, a few processes, and bounded queues for them."""

import asyncio
import os
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from loky import ProcessPoolExecutor

from slotwise.errors import Overloaded, Unavailable

_T = TypeVar("_T")
_IDLE_S = 300
_CELLS_TO_FILL = 4  # The fewest cells that can take all of a queue's places between them.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _become_worker(service_pid: int) -> None:
    """Give way to the service, and end with it even if it is killed."""

    def watch() -> None:
        while os.getppid() == service_pid:
            time.sleep(0.5)
        os._exit(1)

    if hasattr(os, "nice"):
        os.nice(10)
    threading.Thread(target=watch, daemon=True).start()


class Processes:
    """Workers start on first use, leave when idle, and are replaced if one dies.

    A job that is cancelled is killed. So is one that runs for over `most_s`, with a `TimeoutError`.
    """

    def __init__(self, workers: int, most_s: float | None = None) -> None:
        self._most_s = most_s
        self._pools: dict[int, Any] = {}
        self._free: asyncio.LifoQueue[int] = asyncio.LifoQueue()
        for index in range(workers):
            self._free.put_nowait(index)

    async def run(self, function: Callable[..., _T], *arguments: object) -> _T:
        # One executor a worker, so that a second process starts only when the first is busy.
        index = await self._free.get()
        try:
            if index not in self._pools:
                self._pools[index] = ProcessPoolExecutor(
                    1, timeout=_IDLE_S, initializer=_become_worker, initargs=(os.getpid(),), env=_ONE_THREAD
                )
            # Submitting may start the process, which takes longer than a slot.
            submitted = await asyncio.to_thread(self._pools[index].submit, function, *arguments)
            result: _T = await asyncio.wait_for(asyncio.wrap_future(submitted), self._most_s)
            return result
        except (BrokenExecutor, TimeoutError, asyncio.CancelledError) as error:
            self._pools.pop(index).shutdown(wait=False, kill_workers=True)
            if isinstance(error, BrokenExecutor):
                raise Unavailable("the worker process died, perhaps for want of memory") from None
            raise
        finally:
            self._free.put_nowait(index)

    def close(self) -> None:
        for pool in self._pools.values():
            pool.shutdown(kill_workers=True)


class _Threads:
    def __init__(self, workers: int, name: str) -> None:
        self._pool = ThreadPoolExecutor(workers, name)

    async def run(self, function: Callable[..., _T], *arguments: object) -> _T:
        """A job that is cancelled never starts, or else is waited for: its place and its locks stay held."""
        job = self._pool.submit(function, *arguments)
        done = asyncio.wrap_future(job)
        try:
            return await asyncio.shield(done)
        except asyncio.CancelledError:
            if not job.cancel():
                await asyncio.gather(done, return_exceptions=True)
            raise

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


class QueueLimit:
    """A bound on the work that is running or waiting."""

    def __init__(self, most: int, what: str) -> None:
        self._most, self._what = most, what
        self._by_cell: Counter[str | None] = Counter()
        self.taken = 0

    @contextmanager
    def take(self, cell_id: str | None = None) -> Iterator[None]:
        """Work that names its cell gets only a part of the places."""
        if self.taken >= self._most:
            raise self._full(f"{self.taken} {self._what}")
        if cell_id is not None and self._by_cell[cell_id] * _CELLS_TO_FILL >= self._most:
            raise self._full(f"{self._by_cell[cell_id]} {self._what} of this cell")
        self.taken += 1
        self._by_cell[cell_id] += 1
        try:
            yield
        finally:
            self.taken -= 1
            self._by_cell -= Counter([cell_id])

    def _full(self, count: str) -> Overloaded:
        return Overloaded(f"{count} are already waiting (SLOTWISE_MAX_QUEUED_SOLVES); try again")


class Solvers:
    """Cells' slots, other solves and large bodies each have workers and places of their own.

    With no `processes`, as in a client's private service, the threads do the processes' work too.
    """

    def __init__(self, workers: int, most_queued: int, *, processes: bool = True) -> None:
        self.most_queued = most_queued
        self._slot_threads, self._threads = _Threads(workers, "slot"), _Threads(workers, "solver")
        self._processes = Processes(workers) if processes else self._threads
        self._decoders = Processes(workers) if processes else self._threads
        self._slots, self._solves = QueueLimit(most_queued, "slots"), QueueLimit(most_queued, "solves")
        self._bodies = QueueLimit(most_queued, "large bodies")

    @property
    def queued(self) -> int:
        return self._slots.taken + self._solves.taken + self._bodies.taken

    async def for_slot(self, function: Callable[..., _T], *arguments: object) -> _T:
        """A slow cell's slot. The caller holds the cell's lock, so a cell has at most one place."""
        with self._slots.take():
            return await self._slot_threads.run(function, *arguments)

    async def in_thread(
        self, function: Callable[..., _T], *arguments: object, cell_id: str | None = None
    ) -> _T:
        """For compiled code, which lets go of the GIL. Never hold a cell's lock while waiting for this."""
        with self._solves.take(cell_id):
            return await self._threads.run(function, *arguments)

    async def in_process(self, function: Callable[..., _T], *arguments: object) -> _T:
        """For code that holds the GIL or runs for long. The function, arguments and result are pickled."""
        with self._solves.take():
            return await self._processes.run(function, *arguments)

    async def in_decoder(self, function: Callable[..., _T], *arguments: object, cell_id: str | None) -> _T:
        """`in_process` for reading a large body."""
        with self._bodies.take(cell_id):
            return await self._decoders.run(function, *arguments)

    def close(self) -> None:
        for workers in (self._slot_threads, self._threads, self._processes, self._decoders):
            workers.close()
