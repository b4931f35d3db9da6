"""Slotwise with no server, store or worker: one slot, or a cell."""

import os
import weakref
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Self, Unpack

from slotwise import wire
from slotwise.allocation.grants import grants_of
from slotwise.cells.cell import Cell
from slotwise.cells.events import Reconfigure, Reset
from slotwise.cells.history.reading import HistoryReader
from slotwise.cells.report import Outcome
from slotwise.cells.statistics import statistics
from slotwise.errors import InvalidInput
from slotwise.files.documents import read_message
from slotwise.files.tables import shipped
from slotwise.policies.policy import Policy
from slotwise.policies.running import allocate_once, check_demands, check_honours
from slotwise.pricing import RateTable
from slotwise.recordings.recorder import record_to
from slotwise.wire import arguments
from slotwise.wire.admission import Capacity, CapacityQuery
from slotwise.wire.arguments import AnyCarrier, AnyUsers, CellSettings, CellSlotFields, Fields, SlotFields
from slotwise.wire.history import HistoryQuery
from slotwise.wire.limits import Limits
from slotwise.wire.policies import resolve_policy
from slotwise.wire.tables import Table

AnyPolicy = str | Fields | Policy
AnyTable = str | os.PathLike[str] | RateTable | Table


def allocate(
    carrier: AnyCarrier,
    users: AnyUsers,
    *,
    policy: AnyPolicy | None = None,
    slot_s: float | None = None,
    **fields: Unpack[SlotFields],
) -> wire.Allocation:
    """Schedule one slot, under any policy that needs no cell. The default is `max_utility`.

    The arguments and the reply are those of `POST /v1/allocate`, with the channel's form as a keyword.
    """
    request = arguments.allocate_request(
        carrier, users, {**fields, "slot_s": slot_s, "policy": _choice(policy)}
    )
    return answer(request, policy if isinstance(policy, Policy) else resolve_policy(request.policy))


def answer(request: wire.AllocateRequest, policy: Policy) -> wire.Allocation:
    slot, ids = request.resolve(), request.ids
    if not policy.needs_cell():
        check_demands(policy, ids, slot.curves)
    if any(user.max_rate_bps for user in request.users):
        check_honours(policy, ["backlog_bytes"], "max_rate_bps")
    start = perf_counter()
    found = allocate_once(policy, slot)
    grants = grants_of(slot.carrier, found, ids, request.seconds)
    solve_us = round((perf_counter() - start) * 1e6, 1)
    return wire.Allocation.from_outcome(Outcome(None, ids, found, grants, policy.name, solve_us))


class Scheduler:
    """A cell in this process. Its calls take and give what the SDK's do, and raise `slotwise.errors`.

    `policy` is a name, a mapping with a name and options, or a `Policy`; the default is `adaptive`. `table` is
    the name of a shipped table, a table's file or a table. The other keywords are those of `PUT /v1/cells/{id}`.
    Use it from one thread at a time.

    `record` is a file in which to record the cell, for `slotwise-bs replay`. It keeps the newest `record_bytes`,
    256 MB by default. `close`, or the end of a `with` block or of the program, completes it.
    """

    def __init__(
        self,
        carrier: AnyCarrier,
        users: AnyUsers = (),
        *,
        policy: AnyPolicy | None = None,
        table: AnyTable | None = None,
        record: str | os.PathLike[str] | None = None,
        record_bytes: int | None = None,
        **settings: Unpack[CellSettings],
    ) -> None:
        self._spec, self._policy = _specified(carrier, users, policy, settings, [])
        config, _ = self._spec.resolve(self._policy)
        self._cell = Cell(config, {}, _table(table))
        self._change(self._spec, self._policy, self._cell.table)
        self._end_recording: Callable[[], object] | None = None
        if record is not None:
            self._end_recording = weakref.finalize(
                self, record_to(record, record_bytes, self._cell, self._spec)
            )
        elif record_bytes is not None:
            raise InvalidInput("record_bytes: applies only with record")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, object]:
        """A copy records nothing."""
        return vars(self) | {"_end_recording": None}

    def close(self) -> None:
        """Complete the recording, if there is one. The cell can go on, unrecorded."""
        if self._end_recording is not None:
            self._end_recording()

    def slot(self, number: int, users: arguments.Ids, **fields: Unpack[CellSlotFields]) -> wire.Allocation:
        """Schedule a slot. The channel's rows and the optional arrays follow `users`."""
        return wire.Allocation.from_outcome(
            self._cell.apply(arguments.slot_request(number, users, fields).resolve())
        )

    def put(
        self,
        carrier: AnyCarrier,
        users: AnyUsers | None = None,
        *,
        policy: AnyPolicy | None = None,
        table: AnyTable | None = None,
        **settings: Unpack[CellSettings],
    ) -> None:
        """Change the cell, as the SDK's `put_cell` does. What is left out takes its default; `users` stay."""
        self._change(*_specified(carrier, users, policy, settings, self._spec.users), _table(table))

    def get(self) -> wire.Cell:
        """The settings and the users."""
        return self._spec.model_copy(deep=True)

    def put_user(self, user: wire.User | Fields) -> wire.User:
        """Add a user or change one. With admission on, `Conflict` says why a new one is refused."""
        checked = arguments.build(wire.User, user)
        self._change(self._spec.with_user(checked), self._policy, self._cell.table)
        return checked

    def delete_user(self, user_id: str | int) -> None:
        """Its past slots still count in the cell's outage."""
        self._change(self._spec.without_user(arguments.id_of(user_id)), self._policy, self._cell.table)

    def reset(self) -> None:
        """Start slot numbers, windows and the policy's memory afresh. Settings and users stay."""
        self._cell.apply(Reset())

    def stats(self) -> wire.CellStats:
        """The window rate, outage, utility and price of the cell and of each user."""
        return wire.CellStats(id=self._spec.id, **statistics(self._cell))

    def history(
        self,
        user: str | int,
        *,
        flow: str | int | None = None,
        first: int | None = None,
        last: int | None = None,
    ) -> wire.UserHistory:
        """What happened to a user in the recent slots from `first` to `last`, and why. A row is a flow in a slot."""
        query = arguments.build(HistoryQuery, {"flow": flow, "first": first, "last": last})
        rows = HistoryReader(self._cell).of_user(arguments.id_of(user), query.flow, query.first, query.last)
        return wire.UserHistory(**rows)

    def capacity(
        self,
        demand_bps: float,
        *,
        weight: float | None = None,
        mean_sinr_db: float | None = None,
        slice: str | None = None,
    ) -> Capacity:
        """How many more users with this demand would be admitted, and the predicted outage. A dry run."""
        fields = {"demand_bps": demand_bps, "weight": weight, "mean_sinr_db": mean_sinr_db, "slice": slice}
        cell, query = self._cell, arguments.build(CapacityQuery, fields)
        return Capacity.of(self._spec.id, cell.forecast(cell.config, cell.users, cell.table), query, Limits())

    def _change(self, spec: wire.Cell, policy: Policy, table: RateTable | None) -> None:
        config, users = spec.resolve(policy)
        self._cell.check_change(config, users, table)
        self._cell.apply(Reconfigure(config, users, table, spec))
        self._spec, self._policy = spec, policy


def _specified(
    carrier: AnyCarrier,
    users: AnyUsers | None,
    policy: AnyPolicy | None,
    settings: Fields,
    present: list[wire.User],
) -> tuple[wire.Cell, Policy]:
    request = arguments.cell_request(carrier, users, {**settings, "policy": _choice(policy)})
    spec = wire.Cell.of("cell", request, present)
    return spec, policy if isinstance(policy, Policy) else resolve_policy(spec.policy)


def _choice(policy: AnyPolicy | None) -> str | Fields | None:
    if isinstance(policy, type):
        raise InvalidInput(f"policy: expected an instance, such as {policy.__name__}(); got the class")
    if not isinstance(policy, Policy):
        return policy
    if not hasattr(policy, "name"):
        raise InvalidInput(f'policy: {type(policy).__name__} needs a name, such as `name = "mine"`')
    return policy.name


def _table(table: AnyTable | None) -> RateTable | None:
    if table is None or isinstance(table, RateTable):
        return table
    if isinstance(table, Table):
        return table.resolve()
    if isinstance(table, str) and table in shipped():
        return shipped()[table].resolve()
    if not Path(table).is_file():
        raise InvalidInput(
            f"table: expected a file or one of {', '.join(shipped())}; got {str(table)!r}", "unknown_table"
        )
    return read_message(Path(table), Table).resolve()
