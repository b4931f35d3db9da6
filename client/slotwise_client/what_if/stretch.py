"""The part of a recording that can be played as one drop: its calls, and each slot's reports and grants."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwise import wire
from slotwise.errors import InvalidInput
from slotwise.numeric import Floats, Ints
from slotwise.pricing import RateTable
from slotwise.recordings import frames
from slotwise.recordings.reading import Recording, cell_of, slot_of, table_of

_LONGEST_PAUSE = 10_000  # A longer one between two slots ends a stretch.
_SCENARIO_FIELDS = ("carrier", "slot_s", "window_slots", "target_bler", "slices")


@dataclass
class Call:
    """A user, for as long as its settings stay the same. Slots are counted from the stretch's first."""

    user: wire.User
    start: int
    end: int = 0
    queues: list[Floats] = field(default_factory=list)
    """For each slot that names it, a row for each of `QUEUE_FIELDS` and a column for each flow."""


QUEUE_FIELDS = ("slot", "backlog_bytes", "head_delay_s", "discarded_bytes", "granted_bytes")
"""NaN stands for what was not sent."""


class RecordedSlot(NamedTuple):
    request: wire.SlotRequest
    calls: Ints
    """The call of each of the request's users, or −1 for one that the cell did not have."""


class Stretch:
    """Slots with no gap, reset or change of the carrier, the window or the slices between them."""

    def __init__(self, cell: wire.Cell, table: RateTable | None) -> None:
        self.cell, self.table = cell, table
        self.calls: list[Call] = []
        self.slots: dict[int, RecordedSlot] = {}
        self.first_number = self.length = 0
        self._seated: dict[str, int] = {}
        self._latest_cell: wire.Cell | None = None

    def takes(self, cell: wire.Cell, number: int) -> bool:
        same = cell is self._latest_cell or all(
            getattr(cell, name) == getattr(self.cell, name) for name in _SCENARIO_FIELDS
        )
        return same and 0 <= number - self.first_number - self.length <= _LONGEST_PAUSE

    def add(self, cell: wire.Cell, request: wire.SlotRequest, reply: wire.Allocation) -> None:
        if not self.slots:
            self.first_number = request.slot
        slot = request.slot - self.first_number
        if cell is not self._latest_cell:
            self._seat(cell, slot)
        self.length = slot + 1
        for call in self._seated.values():
            self.calls[call].end = self.length
        calls = np.array([self._seated.get(user, -1) for user in request.users], np.int64)
        rate_bps = reply.rate_bps if reply.flow_rate_bps is None else reply.flow_rate_bps
        sent = [_per_flow(getattr(request, name), len(rate_bps)) for name in QUEUE_FIELDS[1:-1]]
        figures, first = np.array([np.full(len(rate_bps), slot), *sent, rate_bps * cell.slot_s / 8]), 0
        for call in calls.tolist():
            flows = len(self.calls[call].user.flows or [None]) if call >= 0 else 1
            if call >= 0:
                self.calls[call].queues.append(figures[:, first : first + flows])
            first += flows
        request.feedback = None  # The emulator has its own, and this is most of a request's memory.
        self.slots[slot] = RecordedSlot(request, calls)

    def _seat(self, cell: wire.Cell, slot: int) -> None:
        before, self._seated, self._latest_cell = self._seated, {}, cell
        for user in cell.users:
            if user.id in before and self.calls[before[user.id]].user == user:
                self._seated[user.id] = before[user.id]
            else:
                self._seated[user.id] = len(self.calls)
                self.calls.append(Call(user, slot))


def _per_flow(sent: NDArray[np.generic] | None, flows: int) -> Floats:
    return np.full(flows, np.nan) if sent is None or not sent.size else sent.astype(float).ravel()


def longest_stretch(path: Path) -> tuple[Stretch, int]:
    """The stretch with the most slots, and the number of slots in the whole recording."""
    recording, slots, gaps = Recording(path), 0, 0
    longest = stretch = cell = table = None
    for frame in recording:
        if isinstance(frame, frames.Start | frames.Settings):
            cell = cell_of(frame.cell)
        if isinstance(frame, frames.Start | frames.Table | frames.Settings):
            table = table if getattr(frame, "same_table", False) else table_of(frame.table)
        if isinstance(frame, frames.Reset) or recording.gaps > gaps:
            stretch, gaps = None, recording.gaps
        if isinstance(frame, frames.Slot) and cell is not None:
            request, reply = slot_of(frame)
            if stretch is None or not stretch.takes(cell, request.slot):
                stretch = Stretch(cell, table)
            stretch.add(cell, request, reply)
            slots += 1
            if stretch.calls and (longest is None or len(stretch.slots) > len(longest.slots)):
                longest = stretch
    if longest is None:
        raise InvalidInput(f"{path} has no slot with a user in it, so there is nothing to play")
    return longest, slots
