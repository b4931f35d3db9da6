"""The users in the cell, as calls arrive, are admitted or blocked, and leave."""

import numpy as np

from slotwise import errors, wire
from slotwise.numeric import Bools, Ints
from slotwise_client.emulator.calls import Calls
from slotwise_client.emulator.cells import Cell
from slotwise_client.emulator.scenario import Scenario
from slotwise_client.sdk.errors import Conflict


class Roster:
    def __init__(self, scenario: Scenario, calls: Calls) -> None:
        self._classes, self.calls = scenario.classes, calls
        self.all_ids = [f"ue-{call}" for call in range(len(calls.start))]
        self.changes = set(calls.start.tolist()) | set(calls.end.tolist())
        """The slots at whose start a call arrives or leaves."""
        self.blocked: Bools = np.zeros(len(calls.start), bool)
        self._seat(np.zeros(0, np.int64))

    def user(self, call: int) -> wire.User:
        return self._classes[int(self.calls.kind[call])].user(self.all_ids[call])

    def arriving(self, slot: int) -> Ints:
        return np.arange(*np.searchsorted(self.calls.start, [slot, slot + 1]))

    def update(self, cell: Cell, slot: int) -> Bools:
        """Add and remove the users whose calls start or end in this slot.

        Return which of the earlier users stay.

        The users of slot 0 are not added here, because the cell was created with them.
        """
        stays, arriving = self.calls.end[self.present] > slot, self.arriving(slot)
        for call in self.present[~stays].tolist():
            cell.delete_user(self.all_ids[call])
        for call in arriving.tolist() if slot else ():
            try:
                cell.put_user(self.user(call))
            except (Conflict, errors.Conflict) as refusal:
                if refusal.code != "admission_refused":
                    raise
                self.blocked[call] = True
        self._seat(np.append(self.present[stays], arriving[~self.blocked[arriving]]))
        return stays

    def _seat(self, present: Ints) -> None:
        self.present, self.rows, self.kinds = present, self.calls.row[present], self.calls.kind[present]
        self.ids = [self.all_ids[call] for call in present.tolist()]
        self.column = {user_id: column for column, user_id in enumerate(self.ids)}
        in_order = np.array_equal(self.rows, np.arange(self.calls.rows))
        self.selection: Ints | slice = slice(None) if in_order else self.rows
        """The same as `rows`, but a slice if all rows are present in order, so that
        indexing copies nothing.
        """
