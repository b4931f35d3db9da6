"""Undoing what a slot has done to a cell's arrays, if the slot then fails."""

import numpy as np

from slotwise.cells.state.records import CellArrays


class Savepoint:
    """Of the rings it keeps only the rows of the latest `slots_back` slots and of the next `slots_ahead`."""

    def __init__(self, arrays: CellArrays, slots: int, slots_back: int, slots_ahead: int) -> None:
        depth = len(arrays.slot_records)
        first = (slots - slots_back) % depth
        self._arrays, self._rows = arrays, np.arange(first, first + min(slots_back + slots_ahead, depth))
        self._whole = arrays.users.tobytes(), arrays.flows.tobytes(), arrays.parameters.tobytes()
        self._slot_records = arrays.slot_records.take(self._rows, 0, mode="wrap")
        self._grant_records = arrays.grant_records.take(self._rows, 0, mode="wrap")

    def restore(self) -> None:
        arrays = self._arrays
        for records, saved in zip((arrays.users, arrays.flows, arrays.parameters), self._whole, strict=True):
            records[:] = np.frombuffer(saved, records.dtype)
        rows = self._rows % len(arrays.slot_records)
        arrays.slot_records[rows], arrays.grant_records[rows] = self._slot_records, self._grant_records
