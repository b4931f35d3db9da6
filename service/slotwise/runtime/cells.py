"""Cells and their users. Each change is checked, then committed, and only then made in memory.

Checking and changing a large cell take longer than a slot, so they run off the event loop.
"""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from sqlalchemy import Connection

from slotwise import wire
from slotwise.cells.cell import Cell
from slotwise.cells.events import Reconfigure, SwapTable
from slotwise.errors import Conflict, InvalidInput, NotFound, Unavailable
from slotwise.pricing import RateTable
from slotwise.runtime.lease import Lease
from slotwise.runtime.live import LiveCell
from slotwise.runtime.owned_cells import OwnedCells, Unusable, too_many_cells
from slotwise.runtime.tables import Tables
from slotwise.store import cells as rows
from slotwise.store.cells import Fenced, Ownership
from slotwise.store.database import Store
from slotwise.wire.cells import CellList, Page, check_users
from slotwise.wire.limits import Limits

_T = TypeVar("_T")


def _admitted(spec: wire.Cell, table: RateTable | None) -> Cell:
    """A new cell, whose first users pass the same checks as any who join later."""
    config, users = spec.resolve()
    cell = Cell(config, {}, table)
    cell.check_change(config, users, table)
    cell.apply(Reconfigure(config, users, table))
    return cell


class Cells:
    def __init__(self, store: Store, lease: Lease, owned: OwnedCells, tables: Tables, limits: Limits) -> None:
        self.live = owned.live
        """The cells that this process holds. With replicas, use one only through `get` or `OwnedCells.hold`."""
        self._store, self._lease, self._owned = store, lease, owned
        self._tables, self._limits = tables, limits
        self._in_doubt: set[str] = set()
        """Cells whose last write failed. If that was during the commit, the store may have it anyway."""

    async def get(self, cell_id: str) -> LiveCell:
        """For reading: it never takes the cell from another replica."""
        return await self._owned.look_at(cell_id)

    async def page(self, page: Page) -> CellList:
        def known(cell_id: str) -> wire.Cell | None:
            """Only a lone service can be sure that what it holds is current."""
            return live.spec if not self._store.shared and (live := self.live.get(cell_id)) else None

        return await self._store.read(partial(rows.page, after=page.after, limit=page.limit, known=known))

    async def stored_ids(self) -> list[str] | None:
        """None while the store is down."""
        try:
            return await self._store.read(rows.ids)
        except Unavailable:
            return None

    async def put(self, cell_id: str, request: wire.CellRequest) -> wire.Cell:
        self._lease.check_not_waking()
        async with self._owned.turns.at(cell_id):
            try:
                live = await self._owned.take(cell_id)
            except NotFound:
                return await self._start(wire.Cell.of(cell_id, request, []), self._create)
            except Unusable:
                stored = await self._owned.claim(cell_id)
                spec = wire.Cell.of(cell_id, request, stored.spec.users if stored.spec else [])
                return await self._start(spec, partial(rows.start_over, ownership=stored.ownership))
            return await self._replace(live, wire.Cell.of(cell_id, request, live.spec.users))

    async def delete(self, cell_id: str) -> None:
        self._lease.check_not_waking()
        async with self._owned.turns.at(cell_id):
            await self._lease.confirm()
            found = self.live.get(cell_id) or await self._owned.claim(cell_id)
            await self._commit(cell_id, partial(rows.remove, ownership=found.ownership))
            self._owned.remove(cell_id)

    async def reset(self, cell_id: str) -> None:
        """A new cell under a new epoch takes over, so no checkpoint of the old one can land afterwards."""
        self._lease.check_not_waking()
        async with self._owned.turns.at(cell_id):
            old, losses = await self._owned.take(cell_id), self._lease.losses
            cell = await asyncio.to_thread(Cell, old.cell.config, old.cell.users, old.cell.table)
            ownership = await self._commit(
                cell_id, partial(rows.start_over, spec=old.spec, ownership=old.ownership)
            )
            if self._lease.losses == losses:
                self._owned.add(LiveCell(old.spec, cell, ownership))
            else:  # It may have been taken away again since.
                self._owned.drop(old)

    async def put_user(self, cell_id: str, user: wire.User) -> None:
        def with_user(now: wire.Cell) -> wire.Cell:
            changed = now.with_user(user)
            check_users(changed.users, self._limits)
            return changed

        await self._change(cell_id, with_user)

    async def delete_user(self, cell_id: str, user_id: str) -> None:
        await self._change(cell_id, lambda now: now.without_user(user_id))

    def using(self, table_id: str) -> list[LiveCell]:
        return [live for live in self.live.values() if live.spec.table == table_id]

    async def repair(self) -> None:
        """Write each cell in doubt as memory has it, which undoes a refused write that landed after all."""
        for cell_id in list(self._in_doubt):
            async with self._owned.turns.at(cell_id):
                if (live := self.live.get(cell_id)) and cell_id in self._in_doubt:
                    try:
                        await self._replace(live, live.spec)
                    except (InvalidInput, Conflict):  # It landed, and the table that it freed has gone since.
                        self._owned.drop(live)
                self._in_doubt.discard(cell_id)

    async def _change(self, cell_id: str, changed: Callable[[wire.Cell], wire.Cell]) -> None:
        self._lease.check_not_waking()
        async with self._owned.turns.at(cell_id):
            live = await self._owned.take(cell_id)
            await self._replace(live, changed(live.spec))

    async def _start(self, spec: wire.Cell, write: Callable[[Connection, wire.Cell], Ownership]) -> wire.Cell:
        with self._owned.arrival(spec.id):
            await self._tables.refresh_for(spec.table)
            table, pin = self._tables.for_cell(spec.table), self._tables.pin(spec.table)
            cell = await asyncio.to_thread(_admitted, spec, table)
            ownership = await self._commit(spec.id, lambda connection: write(pin(connection), spec))
        self._owned.add(LiveCell(spec, cell, ownership))
        return spec

    def _create(self, connection: Connection, spec: wire.Cell) -> Ownership:
        # A lone service answers for every stored cell, loaded yet or not.
        if not self._store.shared and rows.count(connection) >= self._limits.max_cells:
            raise too_many_cells(self._limits.max_cells)
        return rows.create(connection, spec, self._store.replica)

    async def _replace(self, live: LiveCell, spec: wire.Cell) -> wire.Cell:
        """An unchanged cell is written too: only the store can say that it is still this replica's."""
        config, users = await asyncio.to_thread(spec.resolve)
        await self._tables.refresh_for(spec.table)
        table, pin = self._tables.for_cell(spec.table), self._tables.pin(spec.table)
        await asyncio.to_thread((await live.view()).check_change, config, users, table)
        await self._commit(spec.id, lambda connection: rows.replace(pin(connection), spec, live.ownership))
        if spec != live.spec:
            async with live.lock:
                await live.reconfigure(Reconfigure(config, users, table, spec))
                live.spec, live.changes = spec, live.changes + 1
                # It may have changed meanwhile.
                live.cell.apply(SwapTable(self._tables.for_cell(spec.table)))
        return spec

    async def _commit(self, cell_id: str, transaction: Callable[[Connection], _T]) -> _T:
        self._lease.check_not_waking()
        try:
            result = await self._store.write(transaction)
        except Fenced:
            self._owned.remove(cell_id)
            raise
        except Unavailable:
            if cell_id in self.live:
                self._in_doubt.add(cell_id)
            raise
        self._in_doubt.discard(cell_id)
        return result
