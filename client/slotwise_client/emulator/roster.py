"""The users in the cell and their flows, as calls arrive, are admitted or blocked, and leave."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from slotwise import errors, wire
from slotwise.numeric import Bools, Floats, Ints
from slotwise_client.emulator.calls import Calls, offered_calls
from slotwise_client.emulator.cells import Cell
from slotwise_client.emulator.channels import Seed, random_stream
from slotwise_client.emulator.scenario import Scenario
from slotwise_client.sdk.errors import Conflict


class Flows(NamedTuple):
    """The flows of some users, in the order of a slot's request: user by user, and each user's as declared."""

    first: Ints
    """Where each user's flows begin. One more entry ends the last user's."""
    user: Ints
    """Each flow's user, as an index into these users."""
    rows: Ints
    """Each flow's row of `Queues`."""
    kinds: Ints
    """An index into the scenario's `offers`."""
    numbers: Ints
    """An index into the flows of all the drop's calls."""

    def by_user(self, values: Floats) -> Floats:
        """The sums of a figure over each user's flows."""
        return values if len(values) == len(self.first) - 1 else np.add.reduceat(values, self.first[:-1])


class Roster:
    """`ids` has the id of each call's user. By default they are ue-0, ue-1 and so on."""

    def __init__(self, scenario: Scenario, calls: Calls, ids: Sequence[str] | None = None) -> None:
        self._classes, self.calls = scenario.classes, calls
        self.all_ids = [f"ue-{call}" for call in range(len(calls.start))] if ids is None else list(ids)
        self.changes = set(calls.start.tolist()) | set(calls.end.tolist())
        """The slots at whose start a call arrives or leaves."""
        self.blocked: Bools = np.zeros(len(calls.start), bool)
        self._most_flows = scenario.most_flows
        self.queue_rows = calls.rows * self._most_flows
        self._counts = np.array([len(each.offers) for each in scenario.classes])
        self._first_kind, self._first_number = _starts(self._counts), _starts(self._counts[calls.kind])
        self._places: list[dict[str | None, int]] = [
            {flow.id: place for place, flow in enumerate(each.flows)} if each.flows else {None: 0}
            for each in scenario.classes
        ]
        self.all_flows = self.flows_of(np.arange(len(calls.start)))
        self._seat(np.zeros(0, np.int64))

    def user(self, call: int) -> wire.User:
        return self._classes[int(self.calls.kind[call])].user(self.all_ids[call])

    def all_labels(self) -> list[str]:
        """What the cell calls each of `all_flows`: USER/FLOW, or USER if it declares no flows."""
        return [
            user_id if flow_id is None else f"{user_id}/{flow_id}"
            for user_id, kind in zip(self.all_ids, self.calls.kind.tolist(), strict=True)
            for flow_id in self._places[kind]
        ]

    def flows_of(self, calls: Ints) -> Flows:
        kinds = self.calls.kind[calls]
        first, user = _starts(self._counts[kinds]), np.repeat(np.arange(len(calls)), self._counts[kinds])
        place = np.arange(len(user)) - first[user]
        bases = self.calls.row[calls] * self._most_flows, self._first_kind[kinds], self._first_number[calls]
        return Flows(first, user, *(base[user] + place for base in bases))

    def flow_column(self, user_id: str, flow_id: str | None) -> int | None:
        """A flow's index in `flows`, or None if there is no such flow. An undeclared flow's id is None."""
        column = self.column.get(user_id)
        if column is None or (place := self._places[int(self.kinds[column])].get(flow_id)) is None:
            return None
        return int(self.flows.first[column]) + place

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
        self.flows = self.flows_of(present)
        self.selection = _selection(self.rows, self.calls.rows)
        self.flow_selection = _selection(self.flows.rows, self.queue_rows)


RosterMaker = Callable[[Scenario, Seed], Roster]
"""Makes a drop's users and their calls from a scenario and a seed."""


def simulated_roster(scenario: Scenario, seed: Seed) -> Roster:
    return Roster(scenario, offered_calls(scenario, random_stream(seed, "calls")))


def _starts(counts: Ints) -> Ints:
    return np.append(0, np.cumsum(counts))


def _selection(rows: Ints, count: int) -> Ints | slice:
    """The same as `rows`, but a slice if all `count` rows are there in order, so that indexing copies nothing."""
    return slice(None) if np.array_equal(rows, np.arange(count)) else rows
