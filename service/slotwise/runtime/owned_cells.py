"""Which cells this process holds: taking them from the store, handing them over, and losing them."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from time import monotonic

from slotwise.cells.events import SwapTable
from slotwise.errors import Conflict, InvalidInput, Overloaded
from slotwise.recordings.folder import RecordingFolder
from slotwise.runtime.background import Background
from slotwise.runtime.checkpoints import Checkpoints
from slotwise.runtime.lease import Lease
from slotwise.runtime.live import LiveCell
from slotwise.runtime.tables import Tables
from slotwise.runtime.turns import Turns
from slotwise.store import cells as rows
from slotwise.store.cells import Fenced, StoredCell, unknown_cell
from slotwise.store.database import Store
from slotwise.store.replicas import LEASE_S, Heartbeat
from slotwise.wire.limits import Limits

_log = logging.getLogger(__name__)
_ASK_AGAIN_S = 0.05


class Unusable(Conflict):
    """A stored cell cannot be read, or needs a table or a policy that this process lacks."""

    code = "cell_unusable"


class OwnedCells:
    def __init__(
        self,
        store: Store,
        lease: Lease,
        tables: Tables,
        background: Background,
        limits: Limits,
        recordings: RecordingFolder | None,
    ) -> None:
        self.live: dict[str, LiveCell] = {}
        self.turns = Turns(store)
        self.checkpoints = Checkpoints(store, self.live, self.drop)
        self._store, self._lease, self._tables, self._background = store, lease, tables, background
        self._max_cells, self._history_bytes = limits.max_cells, limits.max_history_bytes
        self._recordings = recordings
        self._arriving = 0
        self._leaving: set[str] = set()

    async def hold(self, cell_id: str) -> LiveCell:
        """The cell, fit to serve a slot now."""
        while True:
            await self._lease.confirm()
            if live := self.live.get(cell_id):
                return live
            async with self.turns.at(cell_id):
                await self.take(cell_id)

    async def look_at(self, cell_id: str) -> LiveCell:
        """The cell if it is held here, or else a copy as of its last checkpoint. Its owner keeps it."""
        await self._lease.confirm()
        return self.live.get(cell_id) or await self._revive(await self._read(cell_id))

    async def take(self, cell_id: str) -> LiveCell:
        """Hold the cell, loading it if need be. The caller has the cell's turn."""
        await self._lease.confirm()
        if live := self.live.get(cell_id):
            return live
        if self._is_full():
            await self._read(cell_id)  # So that a cell that does not exist is refused as such.
        with self.arrival(cell_id):
            live = await self._revive(await self.claim(cell_id))
            if live.rejected_checkpoint:
                await self._store.write(partial(rows.keep_rejected, ownership=live.ownership))
        self.add(live)
        return live

    async def claim(self, cell_id: str) -> StoredCell:
        """Become the cell's owner, once the last one has handed it over or its lease has run out."""
        _check_storable(cell_id)
        store = self._store
        deadline = monotonic() + LEASE_S + store.timeout_s
        while not (stored := await store.write(partial(rows.claim, cell_id=cell_id, replica=store.replica))):
            await asyncio.sleep(_ASK_AGAIN_S)
            if monotonic() > deadline:
                raise Fenced(cell_id)
        return stored

    @contextmanager
    def arrival(self, cell_id: str) -> Iterator[None]:
        """Keep room for a cell on its way in, and refuse it if it may have been taken away again since."""
        if self._is_full():
            raise too_many_cells(self._max_cells)
        losses = self._lease.losses
        self._arriving += 1
        try:
            yield
        finally:
            self._arriving -= 1
        if self._lease.losses != losses:
            raise Fenced(cell_id)

    def add(self, live: LiveCell) -> None:
        live.cell.apply(SwapTable(self._tables.for_cell(live.spec.table)))  # It may have changed on the way.
        live.cell.history.share_bytes = lambda: self._history_bytes // max(len(self.live), 1)
        if self._recordings:
            self._recordings.record(live.cell, live.spec)
        self.live[live.spec.id] = live

    def remove(self, cell_id: str) -> LiveCell | None:
        """Stop holding the cell, and recording it."""
        if self._recordings:
            self._recordings.forget(cell_id)
        return self.live.pop(cell_id, None)

    def drop(self, live: LiveCell) -> None:
        if self.live.get(live.spec.id) is live:
            self.remove(live.spec.id)

    def learn(self, beat: Heartbeat) -> None:
        if beat.epochs is not None:
            lost = [live for key, live in self.live.items() if beat.epochs.get(key) != live.ownership.epoch]
            for live in lost:
                self.drop(live)
            if lost:
                _log.warning(
                    "cells were taken over while this replica was silent", extra={"cells": len(lost)}
                )
        for cell_id in set(beat.wanted) - self._leaving:
            self._leaving.add(cell_id)
            self._background.once(partial(self._hand_over, cell_id))

    async def release_all(self) -> None:
        cells = sorted(self.live.values(), key=lambda live: not live.is_unsaved)
        self.live.clear()
        await self.checkpoints.release(cells)

    async def _hand_over(self, cell_id: str) -> None:
        try:
            async with self.turns.at(cell_id):
                if live := self.remove(cell_id):
                    await self.checkpoints.release([live])
                else:
                    await self._store.write(
                        partial(rows.release, cell_ids=[cell_id], replica=self._store.replica)
                    )
        finally:
            self._leaving.discard(cell_id)

    def _is_full(self) -> bool:
        return len(self.live) + self._arriving >= self._max_cells

    async def _read(self, cell_id: str) -> StoredCell:
        _check_storable(cell_id)
        return await self._store.read(partial(rows.read, cell_id=cell_id))

    async def _revive(self, stored: StoredCell) -> LiveCell:
        table_id = stored.spec.table if stored.spec else None
        await self._tables.refresh_for(table_id)
        try:
            return await asyncio.to_thread(LiveCell.revived, stored, self._tables.for_cell(table_id))
        except (InvalidInput, Conflict) as error:
            cell_id = stored.ownership.cell_id
            raise Unusable(
                f"cell {cell_id!r} is stored, but cannot run here; put it anew or delete it: {error}"
            ) from None


def too_many_cells(most: int) -> Overloaded:
    return Overloaded(f"the service holds {most} cells already (SLOTWISE_MAX_CELLS)")


def _check_storable(cell_id: str) -> None:
    """No id has a NUL or half of a surrogate pair, and the databases fail on them."""
    if any(character == "\0" or "\ud800" <= character <= "\udfff" for character in cell_id):
        raise unknown_cell(cell_id)
