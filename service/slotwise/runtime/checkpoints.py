"""Writing what cells remember to the store, a few at a time, so that no slot waits."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from time import monotonic

from sqlalchemy import Connection

from slotwise.cells.state.checkpoint import Snapshot
from slotwise.errors import Unavailable
from slotwise.runtime.live import LiveCell
from slotwise.store import cells as rows
from slotwise.store.cells import Ownership
from slotwise.store.database import Store

_BATCH_CELLS = 32
_BATCH_BYTES = 2**21
_SLOWEST_BYTES_PER_S = 5e6
_LAST_PATIENCE = 2  # In timeouts, for a checkpoint that nothing will repeat.


class Checkpoints:
    def __init__(self, store: Store, live: dict[str, LiveCell], drop: Callable[[LiveCell], None]) -> None:
        self._store, self._live, self._drop = store, live, drop
        self._complete_at = monotonic()

    def age_s(self) -> float:
        """Every slot served longer ago than this is in the store."""
        return monotonic() - self._complete_at

    async def sweep(self, interval_s: float) -> None:
        """Save each cell that has changed, and return when the interval is over."""
        start = monotonic()
        with suppress(Unavailable):
            await self._spread(
                list(_batches(live for live in self._live.values() if live.is_unsaved)), interval_s
            )
            self._complete_at = start
        await asyncio.sleep(start + interval_s - monotonic())

    async def _spread(self, batches: list[list[LiveCell]], interval_s: float) -> None:
        """Rest for at least as long as each batch took: with too many cells the interval stretches."""
        for batch in batches:
            began = monotonic()
            await self._save([live for live in batch if self._live.get(live.spec.id) is live])
            took = monotonic() - began
            if batch is not batches[-1]:
                await asyncio.sleep(max(interval_s / len(batches) - took, took))

    async def release(self, cells: Iterable[LiveCell]) -> None:
        """Write the last checkpoints of cells that are no longer served, and give them up."""
        for batch in _batches(cells):
            await self._release(batch)

    async def _save(self, batch: list[LiveCell]) -> None:
        snapshots, marks = {}, []
        for live in batch:
            marks.append(live.mark)
            snapshots[live.ownership] = await live.snapshot()
        ended = await self._store.write(lambda connection: _write(connection, snapshots), self._time_s(batch))
        for live, mark in zip(batch, marks, strict=True):
            live.saved_mark = mark
            if live.ownership in ended:
                self._drop(live)

    async def _release(self, batch: list[LiveCell]) -> None:
        snapshots = {}
        for live in batch:
            await live.finish_slots()
            if live.is_unsaved:
                snapshots[live.ownership] = await live.snapshot()

        def transaction(connection: Connection) -> None:
            _write(connection, snapshots)
            rows.settle(connection, [live.ownership for live in batch if live.has_every_slot])
            rows.release(connection, [live.spec.id for live in batch], self._store.replica)

        await self._store.write(transaction, _LAST_PATIENCE * self._time_s(batch))

    def _time_s(self, batch: list[LiveCell]) -> float:
        return self._store.timeout_s + sum(live.window_bytes for live in batch) / _SLOWEST_BYTES_PER_S


def _write(connection: Connection, snapshots: dict[Ownership, Snapshot]) -> list[Ownership]:
    return rows.save(connection, {ownership: snapshot.encode() for ownership, snapshot in snapshots.items()})


def _batches(cells: Iterable[LiveCell]) -> Iterator[list[LiveCell]]:
    batch: list[LiveCell] = []
    size = 0
    for live in cells:
        batch.append(live)
        size += live.window_bytes
        if len(batch) == _BATCH_CELLS or size >= _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
