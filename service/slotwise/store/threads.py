"""Threads that run transactions, so that the event loop never waits on a database."""

import asyncio
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from sqlalchemy import Connection, Engine

_T = TypeVar("_T")
_MOST_QUEUED = 1024
_Job = tuple[Callable[[Connection], Any], Future[Any]]


class Threads:
    """The threads are daemons, unlike an executor's: one stuck on a hung store must not hold up the exit."""

    def __init__(self, engine: Engine, threads: int) -> None:
        self._engine = engine
        self._threads = threads
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        for _ in range(threads):
            threading.Thread(target=self._work, name="store", daemon=True).start()

    async def run(self, transaction: Callable[[Connection], _T], timeout_s: float) -> _T:
        """After a `TimeoutError` the transaction is rolled back, unless its commit had already begun."""
        if self._jobs.qsize() >= _MOST_QUEUED:
            raise TimeoutError
        result: Future[_T] = Future()  # Never marked as running, so that it can be cancelled to the last.
        self._jobs.put((transaction, result))
        try:
            async with asyncio.timeout(timeout_s):
                return await asyncio.wrap_future(result)
        finally:
            result.cancel()

    def _work(self) -> None:
        while job := self._jobs.get():
            if not job[1].cancelled():
                self._transact(*job)
            del job  # It may hold a large checkpoint.

    def _transact(self, transaction: Callable[[Connection], _T], result: Future[_T]) -> None:
        try:
            with self._engine.connect() as connection:
                value = transaction(connection)
                if not result.cancelled():
                    connection.commit()
        except Exception as error:
            if result.set_running_or_notify_cancel():
                result.set_exception(error)
        else:
            if result.set_running_or_notify_cancel():
                result.set_result(value)

    def close(self) -> None:
        for _ in range(self._threads):
            self._jobs.put(None)
