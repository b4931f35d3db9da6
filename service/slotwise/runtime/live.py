"""A cell as the service holds it, and the way of a slot through it."""

import asyncio
import logging
from collections.abc import Callable
from copy import copy, deepcopy
from math import inf
from typing import Any, Self, TypeVar

from slotwise import wire
from slotwise.cells.cell import Cell
from slotwise.cells.config import flows_of
from slotwise.cells.events import Reconfigure, Reset
from slotwise.cells.history.reading import HistoryReader
from slotwise.cells.report import Outcome, Report
from slotwise.cells.state.checkpoint import Snapshot, restore
from slotwise.cells.state.records import SLOT_RECORD, CellArrays, copied
from slotwise.cells.statistics import statistics
from slotwise.errors import InvalidInput
from slotwise.pricing import RateTable
from slotwise.runtime.solvers import QueueLimit, Solvers
from slotwise.store.cells import Ownership, StoredCell
from slotwise.wire.codec import decode, encode

_log = logging.getLogger(__name__)
_T = TypeVar("_T")
_MOST_INLINE_USERS = 128  # Whose figures take about a slot to gather.
_MOST_INLINE_STEPS = 2**13  # Users × skipped slots, and ACKs and NACKs.
_MOST_INLINE_BYTES = 2**20  # Of windows that are copied in a fraction of a slot.
MOST_INLINE_ENTRIES = 2**17  # Users × subcarriers that a quick policy gets through in a fraction of a slot.


class LiveCell:
    def __init__(self, spec: wire.Cell, cell: Cell, ownership: Ownership) -> None:
        self.spec = spec
        self.cell = cell
        self.ownership = ownership
        self.lock = asyncio.Lock()
        """Held while `cell` is used off the event loop. Whoever reads or changes `cell` takes it, and never
        keeps it while waiting for the store or for a solver."""
        self.changes = 0
        """How often `spec` has changed."""
        self.saved_mark = self.mark
        self.answered_slots = 0
        """By this process. The cell's own count includes skipped slots, and those before a restart."""
        self.answered_at: float | None = None
        """The `monotonic` time at which the last of them came."""
        self.late_slots = 0
        """Those that this process took longer than `slot_s` to answer."""
        self.rejected_checkpoint = False
        """Whether it started with empty windows because its checkpoint could not be used."""
        self._waiting: QueueLimit | None = None

    @classmethod
    def revived(cls, stored: StoredCell, table: RateTable | None) -> Self:
        """A checkpoint that cannot be read, or not be reported from, costs the cell its windows and no more."""
        if (spec := stored.spec) is None:
            raise InvalidInput("its settings cannot be read")
        live = cls(spec, Cell(*spec.resolve(), table), stored.ownership)
        if stored.checkpoint is not None:
            try:
                restore(live.cell, stored.checkpoint, settled=stored.settled)
                live._stats_of(statistics(live.cell))
                Snapshot(live.cell).encode()
                if (reply := live.last_reply) is not None:
                    wire.Allocation.parse(decode(encode(reply)))
            except Exception as error:
                _log.warning(
                    "the cell starts with empty windows", extra={"cell": spec.id, "cause": str(error)}
                )
                live.cell.apply(Reset())
                live.rejected_checkpoint = True
        live.saved_mark = live.mark
        return live

    def is_quick_for(self, report: Report) -> bool:
        cell, steps = self.cell, len(report.feedback or ())
        if cell.last_slot is not None and (skipped := report.number - cell.last_slot - 1) > 0:
            steps += min(skipped, len(cell.arrays.slot_records)) * len(cell.flows)
        entries = (len(report.ids) + len(cell.flows) - len(cell.users)) * cell.config.carrier.subcarriers
        return steps <= _MOST_INLINE_STEPS and entries <= MOST_INLINE_ENTRIES and not cell.config.policy.slow

    async def serve(self, report: Report, solvers: Solvers) -> Outcome:
        """Slots that wait for this cell are bounded apart, so that they take no other cell's place."""
        self._waiting = self._waiting or QueueLimit(solvers.most_queued, "slots of this cell")
        with self._waiting.take():
            async with self.lock:
                if self.is_quick_for(report):
                    return self.cell.apply(report)
                return await solvers.for_slot(lambda: self.cell.apply(report))

    async def reconfigure(self, change: Reconfigure) -> None:
        """The caller holds the lock, so the cell's slots wait: a small change does not queue for a thread."""
        most_users = max(len(flows_of(change.users)), len(self.cell.flows))
        most_slots = max(change.config.window_slots, len(self.cell.arrays.slot_records))
        if (
            most_users <= _MOST_INLINE_USERS
            and most_users * most_slots * SLOT_RECORD.itemsize <= _MOST_INLINE_BYTES
        ):
            self.cell.apply(change)
        else:
            await asyncio.to_thread(lambda: self.cell.apply(change))

    @property
    def last_reply(self) -> wire.Allocation | None:
        last = self.cell.last
        return None if last is None else wire.Allocation.from_outcome(last)

    @property
    def has_every_slot(self) -> bool:
        """False for a cell restored after a crash, until its next slot."""
        return not self.cell.restored_after_crash

    async def view(self) -> Cell:
        """The cell as it is now, to read at leisure while slots go on. Its rings have no rows."""
        async with self.lock:
            view, (users, flows, slot_records, grant_records, parameters) = copy(self.cell), self.cell.arrays
            view.arrays = CellArrays._make(
                map(copied, (users, flows, slot_records[:0], grant_records[:0], parameters))
            )
            view.user_memory, view.cell_memory = view.user_memory.copy(), view.cell_memory.copy()
            view.slices = deepcopy(view.slices)
            return view

    async def history(self) -> HistoryReader:
        async with self.lock:
            return HistoryReader(self.cell)

    async def _apart(self, work: Callable[..., _T], *arguments: object) -> _T:
        """After any slots that are waiting, and off the event loop if the cell is large."""
        if len(self.cell.flows) > _MOST_INLINE_USERS:
            return await asyncio.to_thread(work, *arguments)
        await asyncio.sleep(0)
        return work(*arguments)

    @property
    def has_figures(self) -> bool:
        """Whether it has flows, slices, delay budgets or feedback on grants."""
        cell, users, flows = self.cell, self.cell.arrays.users, self.cell.arrays.flows
        return bool(
            cell.has_flows
            or cell.slices
            or users["feedback_count"].any()
            or flows["delay_budget_s"].min(initial=inf) < inf
        )

    async def figures(self) -> dict[str, Any]:
        return await self._apart(statistics, await self.view())

    async def stats(self) -> wire.CellStats:
        return await self._apart(self._stats_of, await self.figures())

    def _stats_of(self, figures: dict[str, Any]) -> wire.CellStats:
        return wire.CellStats(id=self.spec.id, **figures)

    @property
    def mark(self) -> tuple[int | None, int]:
        """Moves whenever a checkpoint would differ, at no cost to a slot."""
        return self.cell.last_slot, self.changes

    @property
    def is_unsaved(self) -> bool:
        return self.cell.last_slot is not None and self.mark != self.saved_mark

    @property
    def window_bytes(self) -> int:
        return self.cell.arrays.slot_records.nbytes

    async def finish_slots(self) -> None:
        """Wait for the slots that are running or queued."""
        async with self.lock:
            pass

    async def snapshot(self) -> Snapshot:
        await asyncio.sleep(0)  # Slots go first, between the cells of a batch too.
        async with self.lock:
            if self.window_bytes <= _MOST_INLINE_BYTES:
                return Snapshot(self.cell)
            return await asyncio.to_thread(Snapshot, self.cell)
