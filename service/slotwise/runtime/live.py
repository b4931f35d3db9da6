"""A cell as the service holds it, and the way of a slot through it."""

import asyncio
import logging
from time import perf_counter
from typing import Self

from slotwise import wire
from slotwise.cells.cell import Cell, Outcome, Report
from slotwise.cells.checkpoint import Snapshot, restore, resume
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


def microseconds_since(start: float) -> float:
    return round((perf_counter() - start) * 1e6, 1)


class LiveCell:
    def __init__(self, spec: wire.Cell, cell: Cell, tenure: Tenure) -> None:
        self.spec = spec
        self.cell = cell
        self.tenure = tenure
        self.lock = asyncio.Lock()
        """Held while a slot runs off the event loop. Whoever else reads or changes `cell` takes it, and never
        keeps it while waiting for the store."""
        self.last_reply: wire.Allocation | None = None
        self.changes = 0
        """How often `spec` has changed."""
        self.saved_mark = self.mark
        self.has_every_slot = True
        """False for a cell restored after a crash, until its next slot."""
        self._replied_to: Outcome | None = None
        self._resuming = False

    @classmethod
    def revived(cls, stored: StoredCell, table: RateTable | None) -> Self:
        """A checkpoint that cannot be read costs the cell its windows, and no more."""
        spec = stored.spec
        live = cls(spec, Cell(*spec.resolve(), table), stored.tenure)
        if stored.checkpoint is None:
            return live
        try:
            solve_us = restore(live.cell, stored.checkpoint)
        except InvalidInput as error:
            _log.warning("the cell starts with empty windows", extra={"cell": spec.id, "cause": str(error)})
            return cls.revived(stored._replace(checkpoint=None), table)
        live.saved_mark, live.has_every_slot, live._resuming = live.mark, stored.settled, True
        if live.cell.last:
            live._reply(live.cell.last, solve_us)
        return live

    async def serve(self, request: wire.SlotRequest, solvers: Solvers) -> wire.Allocation:
        config = self.cell.config
        if not self.lock.locked() and is_quick(config.policy, len(request.users), config.carrier.subcarriers):
            return self.schedule(request)
        return await solvers.in_thread(self.schedule, request, holding=self.lock)

    def schedule(self, request: wire.SlotRequest) -> wire.Allocation:
        report = request.resolve(self.cell.config.carrier)
        start = perf_counter()
        outcome = self._resume(report) if self._resuming else self.cell.step(report)
        if outcome is self._replied_to and self.last_reply is not None:
            return self.last_reply
        return self._reply(outcome, microseconds_since(start))

    def _resume(self, report: Report) -> Outcome:
        outcome = resume(self.cell, report, settled=self.has_every_slot)
        if outcome is not self._replied_to:
            self._resuming, self.has_every_slot = False, True
        return outcome

    def _reply(self, outcome: Outcome, solve_us: float) -> wire.Allocation:
        config = self.cell.config
        self._replied_to = outcome
        self.last_reply = wire.Allocation.of(
            outcome.allocation,
            outcome.report.ids,
            config.carrier,
            config.slot_s,
            solve_us=solve_us,
            slot=outcome.report.number,
            policy=config.policy.name,
            parked=outcome.parked or None,
        )
        return self.last_reply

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
        return self.cell.ledger.rings.nbytes

    async def finish_slots(self) -> None:
        """Wait for the slots that are running or queued."""
        async with self.lock:
            pass

    async def snapshot(self) -> Snapshot:
        await asyncio.sleep(0)  # Slots go first, between the cells of a batch too.
        async with self.lock:
            solve_us = self.last_reply.solve_us if self.last_reply else 0.0
            if self.window_bytes <= _MOST_INLINE_BYTES:
                return Snapshot(self.cell, solve_us)
            return await asyncio.to_thread(Snapshot, self.cell, solve_us)
