"""An open store."""

import logging
import math
import sqlite3
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from time import monotonic
from typing import Literal, TypeVar

from sqlalchemy import URL, Connection, Engine
from sqlalchemy.exc import DBAPIError

from slotwise.errors import InvalidInput, Unavailable
from slotwise.store import engines, replicas
from slotwise.store.migrations import migrate
from slotwise.store.schema import metadata
from slotwise.store.threads import Threads

_log = logging.getLogger(__name__)
_T = TypeVar("_T")
_Kind = Literal["read", "write", "heartbeat"]
_RECENT_S = 15
_UNTRANSLATABLE = "22P05"  # PostgreSQL's untranslatable_character.
_POSTGRES_THREADS: dict[_Kind, int] = {"read": 2, "write": 4, "heartbeat": 1}


class Store:
    """Each method runs one transaction, and raises `Unavailable` if the database fails or is too slow."""

    def __init__(self, location: str, timeout_s: float) -> None:
        url = engines.parse_url(location)
        self.name = engines.describe(url)
        self.shared = engines.is_postgres(url)
        """Whether other replicas may be using it."""
        self.durable = not engines.is_in_memory(url)
        self.replica = uuid.uuid4().hex
        """This process's name in the store. A restart makes a new one."""
        self.timeout_s = timeout_s
        self.failed_at = -math.inf
        """The `monotonic` time at which a read or a write last failed."""
        self._logged_at = -math.inf
        self._threads: dict[_Kind, Threads] = {}
        try:
            with ExitStack() as resources:
                self._engine = self._open(url, resources)
                self._resources = resources.pop_all()
        except (DBAPIError, sqlite3.Error) as error:
            raise InvalidInput(f"store: cannot open {self.name}: {_cause(error)}") from None

    def _open(self, url: URL, resources: ExitStack) -> Engine:
        if not self.durable:
            engine = engines.memory_engine()
            resources.callback(engine.dispose)
            metadata.create_all(engine, checkfirst=False)
            return engine
        if self.shared:
            threads = _POSTGRES_THREADS
            engine = engines.postgres_engine(url, sum(threads.values()), self.timeout_s)
        else:
            resources.enter_context(engines.lock_file(url))
            threads, engine = {"read": 1, "write": 1}, engines.sqlite_engine(url)
        resources.callback(engine.dispose)
        migrate(engine)
        if self.shared:
            with engine.begin() as connection:
                replicas.join(connection, self.replica)
        for kind, count in threads.items():
            self._threads[kind] = Threads(engine.execution_options(only_reads=kind == "read"), count)
            resources.callback(self._threads[kind].close)
        return engine

    async def read(self, transaction: Callable[[Connection], _T]) -> _T:
        return await self._run("read", transaction, self.timeout_s)

    async def write(self, transaction: Callable[[Connection], _T], timeout_s: float | None = None) -> _T:
        return await self._run("write", transaction, timeout_s or self.timeout_s)

    async def heartbeat(self, transaction: Callable[[Connection], _T], timeout_s: float) -> _T:
        """On a thread of its own, so that no burst of writes can make this replica look dead."""
        return await self._run("heartbeat", transaction, timeout_s)

    async def _run(self, kind: _Kind, transaction: Callable[[Connection], _T], timeout_s: float) -> _T:
        if not self.durable:
            with self._engine.begin() as connection:
                return transaction(connection)
        try:
            return await self._threads[kind].run(transaction, timeout_s)
        except (DBAPIError, TimeoutError) as error:
            if getattr(getattr(error, "orig", None), "sqlstate", None) == _UNTRANSLATABLE:
                raise InvalidInput(f"the store's encoding cannot hold this text: {_cause(error)}") from None
            if kind != "heartbeat":
                self._note_failure(error)
            raise unavailable() from error

    def _note_failure(self, error: Exception) -> None:
        self.failed_at = monotonic()
        if self.failed_at - self._logged_at > _RECENT_S:
            self._logged_at = self.failed_at
            _log.error("the store failed", extra={"store": self.name, "cause": _cause(error)})

    def is_up(self) -> bool:
        return monotonic() - self.failed_at > _RECENT_S

    def close(self) -> None:
        self._resources.close()


def unavailable() -> Unavailable:
    """The cause goes to the log alone: it names hosts and files."""
    return Unavailable("the store is down, full or too slow; try again", "store_unavailable")


def _cause(error: Exception) -> str:
    """The driver's own words, which hold neither the statement nor the password."""
    return " ".join(str(getattr(error, "orig", error)).split()) or "no answer in time"
