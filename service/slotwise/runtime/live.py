"""A cell as the service holds it, and the way of a slot through it."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from copy import copy, deepcopy
from math import inf
from typing import Any, Self, TypeVar

from slotwise import wire
from slotwise.cells.cell import Cell
from slotwise.cells.checkpoint import Snapshot, restore
from slotwise.cells.ledger import Ledger, as_words
from slotwise.cells.records import ENTRY
from slotwise.cells.report import Outcome, Report
from slotwise.cells.statistics import statistics
from slotwise.cells.terms import CellConfig
from slotwise.errors import Conflict, InvalidInput
from slotwise.pricing import RateTable
from slotwise.radio import User
from slotwise.runtime.solvers import QueueLimit, Solvers
from slotwise.store.cells import Ownership, StoredCell
from slotwise.wire.codec import decode, encode

_log = logging.getLogger(__name__)
_T = TypeVar("_T")
_MOST_INLINE_USERS = 128  # Whose figures take about a slot to gather.
_MOST_INLINE_STEPS = 2**13  # Users × skipped slots, and words of feedback.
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
        self.late_slots = 0
        """Those that this process took longer than `slot_s` to answer."""
        self._restored_at: int | None = None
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
                live._log_loss(error)
                live.cell.reset()
        live.saved_mark, live._restored_at = live.mark, live.cell.last_slot
        return live

    def is_quick_for(self, report: Report) -> bool:
        cell, steps = self.cell, len(report.feedback or ())
        if cell.last_slot is not None and (skipped := report.number - cell.last_slot - 1) > 0:
            steps += min(skipped, len(cell.ledger.ring)) * len(cell.users)
        entries = len(report.ids) * cell.config.carrier.subcarriers
        return steps <= _MOST_INLINE_STEPS and entries <= MOST_INLINE_ENTRIES and not cell.config.policy.slow

    async def serve(self, report: Report, solvers: Solvers) -> Outcome:
        """Slots that wait for this cell are bounded apart, so that they take no other cell's place."""
        self._waiting = self._waiting or QueueLimit(solvers.most_queued, "slots of this cell")
        with self._waiting.take():
            async with self.lock:
                if self.is_quick_for(report):
                    return self.schedule(report)
                return await solvers.for_slot(self.schedule, report)

    def schedule(self, report: Report) -> Outcome:
        try:
            return self.cell.step(report)
        except (InvalidInput, Conflict):
            raise
        except Exception as error:
            if self._restored_at is None or self._restored_at != self.cell.last_slot:
                raise
            # No slot has worked since the checkpoint. If this one works without it, the checkpoint is at fault.
            fresh = Cell(self.cell.config, self.cell.users, self.cell.table)
            outcome = fresh.step(report)
            self._log_loss(error)
            self.cell, self._restored_at = fresh, None
            return outcome

    def _log_loss(self, error: Exception) -> None:
        _log.warning("the cell starts with empty windows", extra={"cell": self.spec.id, "cause": str(error)})

    async def reconfigure(
        self, config: CellConfig, users: Mapping[str, User], table: RateTable | None
    ) -> None:
        """The caller holds the lock, so the cell's slots wait: a small change does not queue for a thread."""
        most_users = max(len(users), len(self.cell.users))
        most_slots = max(config.window_slots, len(self.cell.ledger.ring))
        if (
            most_users <= _MOST_INLINE_USERS
            and most_users * most_slots * ENTRY.itemsize <= _MOST_INLINE_BYTES
        ):
            self.cell.reconfigure(config, users, table)
        else:
            await asyncio.to_thread(self.cell.reconfigure, config, users, table)

    @property
    def last_reply(self) -> wire.Allocation | None:
        last = self.cell.last
        return None if last is None else wire.Allocation.from_outcome(last)

    @property
    def has_every_slot(self) -> bool:
        """False for a cell restored after a crash, until its next slot."""
        return not self.cell.unsettled

    async def view(self) -> Cell:
        """The cell as it is now, to read at leisure while slots go on. It has none of the window's entries."""
        async with self.lock:
            view, ledger = copy(self.cell), self.cell.ledger
            accounts = as_words(ledger.accounts).copy().view(ledger.accounts.dtype)[:, 0]
            view.ledger = Ledger(accounts, ledger.ring[:0].copy(), ledger.rules.copy())
            view.user_memory, view.cell_memory = view.user_memory.copy(), view.cell_memory.copy()
            view.slices = deepcopy(view.slices)
            return view

    async def _apart(self, work: Callable[..., _T], *arguments: object) -> _T:
        """After any slots that are waiting, and off the event loop if the cell is large."""
        if len(self.cell.users) > _MOST_INLINE_USERS:
            return await asyncio.to_thread(work, *arguments)
        await asyncio.sleep(0)
        return work(*arguments)

    @property
    def has_figures(self) -> bool:
        """Whether it has slices, delay budgets or feedback on grants."""
        cell, accounts = self.cell, self.cell.ledger.accounts
        return bool(
            cell.slices or accounts["heard"].any() or accounts["delay_budget_s"].min(initial=inf) < inf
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
        return self.cell.ledger.ring.nbytes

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
