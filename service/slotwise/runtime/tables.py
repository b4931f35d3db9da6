"""Rate-price tables and their builds. Memory holds a copy of what the store has, for slots to use."""

import asyncio
import logging
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from sqlalchemy import Connection

from slotwise.cells.events import SwapTable
from slotwise.errors import Conflict, InvalidInput, SlotwiseError, Unavailable
from slotwise.files.tables import read_folder, shipped
from slotwise.pricing import RateTable, TableSpec, build_table
from slotwise.runtime.background import Background
from slotwise.runtime.lease import Lease
from slotwise.runtime.live import LiveCell
from slotwise.runtime.settings import Settings
from slotwise.runtime.solvers import Processes
from slotwise.runtime.turns import Turns
from slotwise.store import tables as rows
from slotwise.store.database import Store
from slotwise.store.tables import Build, StoredTable
from slotwise.wire.table_status import TableStatus
from slotwise.wire.tables import Table, TableRequest

_log = logging.getLogger(__name__)
_ALL = ""  # Tables take one turn between them, so that no older reading of the store replaces a newer.
_INSTALL_S = 30  # A new table is checked against every cell that uses its id.
_RETRY_S = 0.5
_CUT_SHORT = "the build was cut short: its service stopped or lost the store; start it again"
_UNREADABLE = "the stored table cannot be read; upload or build it again"


class _Known(NamedTuple):
    status: TableStatus
    resolved: RateTable | None
    revision: int


def _build(table_id: str, spec: TableSpec) -> Table:
    return Table.of(table_id, build_table(spec))


class Tables:
    def __init__(
        self,
        store: Store,
        lease: Lease,
        background: Background,
        settings: Settings,
        cells_using: Callable[[str], list[LiveCell]],
    ) -> None:
        self._store, self._lease, self._background, self._cells_using = store, lease, background, cells_using
        self._from_files = {
            table.id: _Known(TableStatus(id=table.id, status="ready", table=table), table.resolve(), 0)
            for table in (shipped() | (read_folder(settings.tables) if settings.tables else {})).values()
        }
        self._stored: dict[str, _Known] = {}
        self._behind = False
        """Whether this process may have written something that it has not read back."""
        self._room = settings.max_tables - len(self._from_files)
        self._turns = Turns(store)
        self._builder = Processes(1, settings.build_timeout_s)
        self._too_long = f"the build took over {settings.build_timeout_s:g} s (SLOTWISE_BUILD_TIMEOUT_S)"
        self._builds: dict[Build, asyncio.Task[None]] = {}

    async def refresh(self) -> None:
        async with self._turns.at(_ALL):
            await self._reload()

    async def follow(self) -> None:
        """Catch up with the store, if it can be ahead."""
        if self._store.shared or self._behind:
            await self.refresh()

    async def refresh_for(self, table_id: str | None) -> None:
        """Bring `for_cell` and `pin` up to date for this id."""
        if table_id is not None and table_id not in self._from_files:
            await self.refresh()

    def for_cell(self, table_id: str | None) -> RateTable | None:
        if table_id is None:
            return None
        known = self._from_files.get(table_id) or self._stored.get(table_id)
        if known is None:
            ready = ", ".join(key for key, each in (self._stored | self._from_files).items() if each.resolved)
            raise InvalidInput(f"table: expected one of {ready}; got {table_id!r}", "unknown_table")
        if known.resolved is None:
            raise Conflict(f"table: {table_id!r} is {known.status.status}", "table_not_ready")
        return known.resolved

    def pin(self, table_id: str | None) -> Callable[[Connection], Connection]:
        """The first step of a cell's write. It fails unless the table is still as `for_cell` now has it."""
        if table_id is None or table_id in self._from_files:
            return lambda connection: connection
        return partial(rows.pin, table_id=table_id, revision=self._stored[table_id].revision)

    async def get(self, table_id: str) -> TableStatus:
        await self.refresh_for(table_id)
        return self._status(table_id)

    async def all(self) -> list[TableStatus]:
        await self.refresh()
        known = sorted((self._stored | self._from_files).items())
        return [each.status.model_copy(update={"table": None}) for _, each in known]

    async def put(self, table: Table) -> TableStatus:
        async with self._turns.at(_ALL):
            await self._change(table.id, partial(rows.install, table=table), _INSTALL_S)
            await self._reload_if_possible()
        return TableStatus(id=table.id, status="ready", table=table)

    async def build(self, request: TableRequest) -> TableStatus:
        """Cells go on with the table that has this id, if there is one, until the new one is ready."""
        spec, build = request.resolve(), Build(request.id, uuid.uuid4().hex)
        async with self._turns.at(_ALL):
            await self._change(
                request.id, partial(rows.start_build, build=build, replica=self._store.replica)
            )
            self._builds[build] = self._background.once(partial(self._finish, build, spec))
            present = self._stored.get(request.id)
        return TableStatus(id=request.id, status="building", table=present.status.table if present else None)

    async def delete(self, table_id: str) -> None:
        self._lease.check_not_waking()
        async with self._turns.at(_ALL):
            await self._reload()
            self._status(table_id)
            if table_id in self._from_files:
                await self._store.read(partial(rows.check_unused, table_id=table_id))
            self._check_writable(table_id)
            await self._write(partial(rows.remove, table_id=table_id))
            await self._reload_if_possible()

    def close(self) -> None:
        self._builder.close()

    def _status(self, table_id: str) -> TableStatus:
        if known := self._from_files.get(table_id) or self._stored.get(table_id):
            return known.status
        raise rows.unknown_table(table_id)

    def _check_writable(self, table_id: str) -> None:
        self._lease.check_not_waking()
        if table_id in self._from_files:
            raise Conflict(
                f"table {table_id!r} is loaded from a file at start, and cannot change", "read_only"
            )

    async def _change(
        self, table_id: str, write: Callable[[Connection], None], timeout_s: float | None = None
    ) -> None:
        self._check_writable(table_id)
        await self._reload()
        if any(build.table_id == table_id for build in self._builds):
            raise rows.being_built(table_id)

        def transaction(connection: Connection) -> None:
            rows.reserve(connection, table_id, self._store.replica, self._room)
            write(connection)

        await self._write(transaction, timeout_s)

    async def _finish(self, build: Build, spec: TableSpec) -> None:
        result: Table | str
        try:
            result = await self._builder.run(_build, build.table_id, spec)
        except TimeoutError:
            result = self._too_long
        except Exception as error:
            _log.warning("table build failed", extra={"table": build.table_id}, exc_info=error)
            result = str(error) if isinstance(error, SlotwiseError) else "the build failed; see the log"
        try:
            while not await self._record(build, result):
                await asyncio.sleep(_RETRY_S)
        finally:
            self._builds.pop(build, None)

    async def _record(self, build: Build, result: Table | str) -> bool:
        try:
            async with self._turns.at(_ALL):
                await self._reload()  # A hung store fails this quickly, where the write would keep the turn.
                await self._write(partial(rows.end_build, build=build, result=result), _INSTALL_S)
                self._builds.pop(build, None)
                await self._reload()
        except Unavailable:
            return False
        return True

    async def _write(self, transaction: Callable[[Connection], None], timeout_s: float | None = None) -> None:
        self._behind = True
        await self._store.write(transaction, timeout_s)

    async def _reload_if_possible(self) -> None:
        """After a commit, which a failure here must not turn into a refusal. `follow` makes up for it."""
        with suppress(Unavailable):
            await self._reload()

    async def _reload(self) -> None:
        """Swap new tables in between slots, and stop builds that were deleted. The caller has the turn."""
        revisions = {table_id: known.revision for table_id, known in self._stored.items()}
        found = await self._store.read(partial(rows.read_all, replica=self._store.replica, known=revisions))
        self._stored = {row.id: self._adopt(row) for row in found if row.id not in self._from_files}
        self._behind = False
        for build in self._builds.keys() - {(row.id, row.build) for row in found}:
            self._builds.pop(build).cancel()

    def _adopt(self, row: StoredTable) -> _Known:
        before = self._stored.get(row.id)
        if before and before.revision == row.revision:
            table, resolved = before.status.table, before.resolved
        else:
            table, resolved = row.table, row.table.resolve() if row.table else None
            for live in self._cells_using(row.id) if resolved else ():
                live.cell.apply(SwapTable(resolved))
        if row.build and (row.built_elsewhere or (row.id, row.build) in self._builds):
            status = TableStatus(id=row.id, status="building", table=table)
        else:
            error = _CUT_SHORT if row.build else row.error or (None if table else _UNREADABLE)
            status = TableStatus(id=row.id, status="failed" if error else "ready", error=error, table=table)
        return _Known(status, resolved, row.revision)
