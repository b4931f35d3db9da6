"""Work that must not hold up slots: a few threads, a few processes, and a bounded queue for both."""

import asyncio
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

from loky import ProcessPoolExecutor

from slotwise.errors import Overloaded, Unavailable

_T = TypeVar("_T")
_IDLE_S = 300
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
    """Workers start on first use, leave when idle, and are replaced if one dies."""

    def __init__(self, workers: int) -> None:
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
            result: _T = await asyncio.wrap_future(submitted)
            return result
        except (BrokenExecutor, asyncio.CancelledError) as error:
            self._pools.pop(index).shutdown(wait=False, kill_workers=True)
            if isinstance(error, BrokenExecutor):
                raise Unavailable("the worker process died, perhaps for want of memory") from None
            raise
        finally:
            self._free.put_nowait(index)

    def close(self) -> None:
        for pool in self._pools.values():
            pool.shutdown(kill_workers=True)


class Solvers:
    def __init__(self, workers: int, most_queued: int) -> None:
        self._threads = ThreadPoolExecutor(workers, "solver")
        self._processes, self._decoders = Processes(workers), Processes(workers)
        self._most_queued = most_queued
        self.queued = 0

    async def in_thread(
        self, function: Callable[..., _T], *arguments: object, holding: asyncio.Lock | None = None
    ) -> _T:
        """For compiled code, which lets go of the GIL. Waiting for the lock counts as queueing."""
        with self._place():
            async with holding or nullcontext():
                return await asyncio.get_running_loop().run_in_executor(self._threads, function, *arguments)

    async def in_process(self, function: Callable[..., _T], *arguments: object) -> _T:
        """For code that holds the GIL. The function, its arguments and its result are pickled."""
        with self._place():
            return await self._processes.run(function, *arguments)

    async def in_decoder(self, function: Callable[..., _T], *arguments: object) -> _T:
        """`in_process` for reading a large body, in workers of its own so that it waits behind no solve."""
        with self._place():
            return await self._decoders.run(function, *arguments)

    @contextmanager
    def _place(self) -> Iterator[None]:
        if self.queued >= self._most_queued:
            raise Overloaded(
                f"{self.queued} solves are already waiting (SLOTWISE_MAX_QUEUED_SOLVES); try again"
            )
        self.queued += 1
        try:
            yield
        finally:
            self.queued -= 1

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._processes.close()
        self._decoders.close()
