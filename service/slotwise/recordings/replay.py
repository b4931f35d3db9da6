"""Playing a recording's events to a new cell, and comparing its replies with the recorded ones."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from slotwise import wire
from slotwise.cells.cell import Cell
from slotwise.cells.events import Reconfigure, Reset, SwapTable
from slotwise.cells.state.checkpoint import restore
from slotwise.errors import SlotwiseError
from slotwise.recordings import frames
from slotwise.recordings.reading import Recording, cell_of, checkpoint_of, slot_of, table_of
from slotwise.wire.codec import decode, encode

_CLOSE = 1e-9  # Another processor may round the last digits differently.


@dataclass
class Difference:
    slot: int
    field: str
    """Such as `grants[0].mcs`."""
    recorded: Any
    replayed: Any


@dataclass
class Replayed:
    """The fields from `earlier_events` on are those of a `Recording`."""

    cell: str | None = None
    slots: int = 0
    differing: int = 0
    first_difference: Difference | None = None
    earlier_events: int = 0
    gaps: int = 0
    lost_events: int = 0
    torn_at: int | None = None


def replay(path: Path) -> Replayed:
    recording, result, cell = Recording(path), Replayed(), None
    for frame in recording:
        if isinstance(frame, frames.Start):
            spec = cell_of(frame.cell)
            result.cell, cell = spec.id, Cell(*spec.resolve(), table_of(frame.table))
            restore(cell, checkpoint_of(frame), settled=not frame.after_crash)
            continue
        assert cell is not None  # A `Recording` begins with a `Start`.
        match frame:
            case frames.Settings():
                table = cell.table if frame.same_table else table_of(frame.table)
                cell.apply(Reconfigure(*cell_of(frame.cell).resolve(), table))
            case frames.Table():
                cell.apply(SwapTable(table_of(frame.table)))
            case frames.Reset():
                cell.apply(Reset())
            case frames.Slot():
                request, recorded = slot_of(frame)
                difference = _play(cell, request, recorded)
                result.slots, result.differing = result.slots + 1, result.differing + (difference is not None)
                result.first_difference = result.first_difference or difference
    result.earlier_events, result.torn_at = recording.earlier_events, recording.torn_at
    result.gaps, result.lost_events = recording.gaps, recording.lost_events
    return result


def _play(cell: Cell, request: wire.SlotRequest, recorded: wire.Allocation) -> Difference | None:
    try:
        reply = wire.Allocation.from_outcome(cell.apply(request.resolve()))
    except SlotwiseError as error:
        return Difference(request.slot, "error", None, str(error))
    reply.solve_us = recorded.solve_us
    if (then := encode(recorded)) == (now := encode(reply)):
        return None
    found = _first_difference("", decode(then), decode(now))
    return found and Difference(request.slot, *found)


def _first_difference(place: str, recorded: Any, replayed: Any) -> tuple[str, Any, Any] | None:
    if isinstance(recorded, dict) and isinstance(replayed, dict):
        names = sorted(recorded | replayed, key=lambda name: name != "grants")  # They say most.
        parts = [(f"{place}.{name}".lstrip("."), recorded.get(name), replayed.get(name)) for name in names]
    elif isinstance(recorded, list) and isinstance(replayed, list) and len(recorded) == len(replayed):
        parts = [(f"{place}[{index}]", each, replayed[index]) for index, each in enumerate(recorded)]
    elif isinstance(recorded, float) and isinstance(replayed, float):
        return None if math.isclose(recorded, replayed, rel_tol=_CLOSE) else (place, recorded, replayed)
    else:
        return None if recorded == replayed else (place, recorded, replayed)
    return next(filter(None, (_first_difference(*part) for part in parts)), None)
