"""Writing the cells' checkpoints to the store, in small batches so that no slot waits."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from time import monotonic
from weakref import WeakSet

from sqlalchemy import Connection

from slotwise.errors import Unavailable
from slotwise.runtime.live import LiveCell
from slotwise.runtime.metrics import CHECKPOINT_FAILURES
from slotwise.store import cells as rows
from slotwise.store.cells import Ownership
from slotwise.store.database import Store

_log = logging.getLogger(__name__)
_BATCH_CELLS = 32
_BATCH_BYTES = 2**21
_SLOWEST_BYTES_PER_S = 5e6
_LAST_PATIENCE = 2  # A cell's last checkpoint is not retried, so it may take this many times the timeout.


class Checkpoints:
    def __init__(self, store: Store, live: dict[str, LiveCell], drop: Callable[[LiveCell], None]) -> None:
        self._store, self._live, self._drop = store, live, drop
        self._complete_at = monotonic()
        self._failing: WeakSet[LiveCell] = WeakSet()
        """The cells whose latest checkpoint could not be made."""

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
            if not any(self._is_served(live) and live.is_unsaved for live in self._failing):
                self._complete_at = start
        await asyncio.sleep(start + interval_s - monotonic())

    async def _spread(self, batches: list[list[LiveCell]], interval_s: float) -> None:
        """Rest for at least as long as each batch took: with too many cells the interval stretches."""
        for batch in batches:
            began = monotonic()
            await self._save([live for live in batch if self._is_served(live)])
            took = monotonic() - began
            if batch is not batches[-1]:
                await asyncio.sleep(max(interval_s / len(batches) - took, took))

    async def release(self, cells: Iterable[LiveCell]) -> None:
        """Write the last checkpoints of cells that are no longer served, and give them up."""
        for batch in _batches(cells):
            await self._release(batch)

    async def _save(self, batch: list[LiveCell]) -> None:
        marks = {live: live.mark for live in batch}
        states = await self._encode(batch)
        ended = await self._store.write(partial(rows.save, states=states), self._time_s(batch))
        for live in batch:
            if live.ownership in states:
                live.saved_mark = marks[live]
            if live.ownership in ended:
                self._drop(live)

    async def _release(self, batch: list[LiveCell]) -> None:
        """A cell whose last checkpoint fails is not marked as settled, so it is restored as after a crash."""
        for live in batch:
            await live.finish_slots()
            self._failing.discard(live)  # This failure would lose slots, so it is logged even if it repeats.
        states = await self._encode([live for live in batch if live.is_unsaved])
        settled = [live.ownership for live in batch if live.has_every_slot and live not in self._failing]

        def transaction(connection: Connection) -> None:
            rows.save(connection, states)
            rows.settle(connection, settled)
            rows.release(connection, [live.spec.id for live in batch], self._store.replica)

        await self._store.write(transaction, _LAST_PATIENCE * self._time_s(batch))

    async def _encode(self, cells: list[LiveCell]) -> dict[Ownership, bytes]:
        """Make each cell's checkpoint. A failure is left out, counted, and logged unless it repeats."""
        states = {}
        for live in cells:
            try:
                snapshot = await live.snapshot()
                states[live.ownership] = await asyncio.to_thread(snapshot.encode)
            except Exception:
                CHECKPOINT_FAILURES.inc()
                if live not in self._failing:
                    _log.exception("a cell's checkpoint could not be made", extra={"cell": live.spec.id})
                self._failing.add(live)
            else:
                self._failing.discard(live)
        return states

    def _is_served(self, live: LiveCell) -> bool:
        return self._live.get(live.spec.id) is live

    def _time_s(self, batch: list[LiveCell]) -> float:
        return self._store.timeout_s + sum(live.window_bytes for live in batch) / _SLOWEST_BYTES_PER_S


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
