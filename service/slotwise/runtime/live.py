"""A cell as the service holds it, and the way of a slot through it."""

import asyncio
import logging
from typing import Self

from slotwise import wire
from slotwise.cells.cell import Cell
from slotwise.cells.checkpoint import Snapshot, restore
from slotwise.cells.statistics import statistics
from slotwise.errors import InvalidInput
from slotwise.policies.policy import Policy
from slotwise.pricing import RateTable
from slotwise.runtime.solvers import Solvers
from slotwise.store.cells import StoredCell, Tenure

_log = logging.getLogger(__name__)
_MOST_INLINE_BYTES = 2**20  # Of windows that are copied in a fraction of a slot.
_MOST_INLINE_ENTRIES = 2**17  # Users × subcarriers that a quick policy gets through in a fraction of a slot.


def is_quick(policy: Policy, users: int, subcarriers: int) -> bool:
    """Whether a solve is short enough to run on the event loop."""
    return not policy.slow and users * subcarriers <= _MOST_INLINE_ENTRIES


class LiveCell:
    def __init__(self, spec: wire.Cell, cell: Cell, tenure: Tenure) -> None:
        self.spec = spec
        self.cell = cell
        self.tenure = tenure
        self.lock = asyncio.Lock()
        """Held while a slot runs off the event loop. Whoever else reads or changes `cell` takes it, and never
        keeps it while waiting for the store."""
        self.changes = 0
        """How often `spec` has changed."""
        self.saved_mark = self.mark

    @classmethod
    def revived(cls, stored: StoredCell, table: RateTable | None) -> Self:
        """A checkpoint that cannot be read costs the cell its windows, and no more."""
        spec = stored.spec
        cell = Cell(*spec.resolve(), table)
        if stored.checkpoint is not None:
            try:
                restore(cell, stored.checkpoint, settled=stored.settled)
            except InvalidInput as error:
                _log.warning(
                    "the cell starts with empty windows", extra={"cell": spec.id, "cause": str(error)}
                )
        return cls(spec, cell, stored.tenure)

    async def serve(self, request: wire.SlotRequest, solvers: Solvers) -> wire.Allocation:
        config = self.cell.config
        if not self.lock.locked() and is_quick(config.policy, len(request.users), config.carrier.subcarriers):
            return self.schedule(request)
        return await solvers.in_thread(self.schedule, request, holding=self.lock)

    def schedule(self, request: wire.SlotRequest) -> wire.Allocation:
        return wire.Allocation.of(self.cell.step(request.resolve()))

    @property
    def last_reply(self) -> wire.Allocation | None:
        last = self.cell.last
        return None if last is None else wire.Allocation.of(last)

    @property
    def has_every_slot(self) -> bool:
        """False for a cell restored after a crash, until its next slot."""
        return not self.cell.unsettled

    async def stats(self) -> wire.CellStats:
        async with self.lock:
            return wire.CellStats(id=self.spec.id, **statistics(self.cell))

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
