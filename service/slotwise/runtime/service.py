"""All that one service process holds, and its start and stop."""

import asyncio
import logging
from contextlib import suppress
from functools import partial
from time import monotonic

from slotwise.cells.report import Outcome, Report
from slotwise.errors import Unavailable
from slotwise.recordings.folder import RecordingFolder
from slotwise.runtime.background import Background
from slotwise.runtime.cells import Cells
from slotwise.runtime.figures import render_figures
from slotwise.runtime.lease import BEAT_S, Lease
from slotwise.runtime.live import LiveCell
from slotwise.runtime.metrics import Metrics
from slotwise.runtime.owned_cells import OwnedCells
from slotwise.runtime.settings import Settings
from slotwise.runtime.solvers import Solvers
from slotwise.runtime.tables import Tables
from slotwise.runtime.warming import warm_up
from slotwise.store import replicas
from slotwise.store.database import Store
from slotwise.wire.limits import Limits

_log = logging.getLogger(__name__)
_SWEEP_PAUSE_S = 0.01
_FOLLOW_S = 0.5  # Between looks at the tables, and at writes in doubt.


class Service:
    def __init__(self, settings: Settings, *, processes: bool = True) -> None:
        self.settings = settings
        self.limits = limits = Limits(**{name: getattr(settings, name) for name in Limits.model_fields})
        """Apart from the settings, so that worker processes get no keys."""
        self.solvers = Solvers(settings.solvers, settings.max_queued_solves, processes=processes)
        self.store = store = Store(settings.store, settings.store_timeout_s)
        self._lease = lease = Lease(store)
        self._background = Background()
        self.tables: Tables = Tables(
            store, lease, self._background, settings, lambda key: self.cells.using(key)
        )
        self._recordings = (
            RecordingFolder(settings.record, settings.record_bytes) if settings.record else None
        )
        self._owned = OwnedCells(store, lease, self.tables, self._background, limits, self._recordings)
        self.cells: Cells = Cells(store, lease, self._owned, self.tables, limits)
        self.streams = 0
        self.ready = False
        self.metrics = Metrics()
        self._watch()

    def _watch(self) -> None:
        watch = self.metrics.watch
        watch("cells", "Cells held by this process", lambda: len(self.cells.live))
        watch("streams", "Open streams and lanes", lambda: self.streams)
        watch("queued_solves", "Solves running or waiting off the loop", lambda: self.solvers.queued)
        watch("store_up", "1 unless a read or a write has failed in the last 15 s", self.store.is_up)
        if self._recordings:
            writer = self._recordings.writer
            watch("recording_lost_events", "Events that could not be recorded", lambda: writer.lost_events)
        if self.store.durable:
            age_s = self._owned.checkpoints.age_s
            watch("checkpoint_age_seconds", "Slots older than this would survive a crash", age_s)

    def slot_at_once(self, cell_id: str, report: Report) -> Outcome | None:
        """Serve a slot on the spot, or give None if it has to wait for something: then use `serve_slot`."""
        start, live = monotonic(), self.cells.live.get(cell_id)
        if live is None or start >= self._lease.until or live.lock.locked() or not live.is_quick_for(report):
            return None
        outcome = live.cell.apply(report)
        self._count(live, outcome.policy, start)
        return outcome

    async def serve_slot(self, cell_id: str, report: Report) -> Outcome:
        if (outcome := self.slot_at_once(cell_id, report)) is not None:
            return outcome
        start = monotonic()
        live = await self._owned.hold(cell_id)
        outcome = await live.serve(report, self.solvers)
        self._count(live, outcome.policy, start)
        return outcome

    def _count(self, live: LiveCell, policy: str, start: float) -> None:
        seconds = monotonic() - start
        self.metrics.slot_served(policy, seconds)
        live.answered_slots, live.answered_at = live.answered_slots + 1, start
        if seconds > live.cell.config.slot_s:
            live.late_slots += 1
            self.metrics.slot_late(policy)

    async def render_metrics(self) -> bytes:
        most = (self.settings.labelled_cells, self.settings.labelled_users)
        return await self.metrics.render() + (await render_figures(self.cells.live.values(), *most)).encode()

    async def warm(self) -> None:
        """Start the background work, then compile. A service whose store is in memory can do without."""
        self._keep_up()
        await warm_up()
        self.ready = True
        _log.info("ready", extra={"store": self.store.name})

    def _keep_up(self) -> None:
        repeat = self._background.repeat
        if self.store.shared:
            repeat(partial(self._lease.renew, self._owned.learn, self._catch_up), BEAT_S)
        if self.store.durable:
            repeat(partial(self._owned.checkpoints.sweep, self.settings.checkpoint_s), _SWEEP_PAUSE_S)
            repeat(self.cells.repair, _FOLLOW_S)
            repeat(self.tables.follow, _FOLLOW_S)

    async def _catch_up(self) -> None:
        """Slots are waiting, so a store that is slow to give its tables is not waited for."""
        await asyncio.wait([self._background.once(self.tables.refresh)], timeout=BEAT_S)

    async def close(self) -> None:
        """Checkpoint every cell and give it up. The server has finished its requests by now."""
        self.ready = False
        await self._background.close()
        try:
            if self.store.durable:
                with suppress(Unavailable):
                    await self.cells.repair()
                await self._owned.release_all()
            if self.store.shared:
                await self.store.write(partial(replicas.leave, replica=self.store.replica))
        except Unavailable:
            _log.error("stopping without a last checkpoint: the store is down")
        finally:
            self.store.close()
            self.tables.close()
            self.solvers.close()
            if self._recordings:
                self._recordings.close()
