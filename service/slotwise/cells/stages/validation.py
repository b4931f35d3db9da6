"""The stage that checks a slot against its cell, and makes the slot's own copies of its arrays.

An array that the checks refuse gets a second reading, if it has just one. MATLAB and Octave cannot tell a list
from a matrix of one row or column, and they use infinities for "none" and "full".
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwise.allocation.slot import Slot
from slotwise.cells.config import Subscriber, max_mcs_of
from slotwise.cells.report import Report
from slotwise.cells.stages.queues import QueueReports
from slotwise.cells.state.cell_state import CellState, Roster
from slotwise.errors import InvalidInput
from slotwise.numeric import Bools, Floats, Ints
from slotwise.radio import Carrier, channel
from slotwise.radio.curves import Curves
from slotwise.radio.nr import HIGHEST_RANK, SYMBOLS
from slotwise.radio.slot_fields import (
    checked_budget,
    checked_headroom,
    checked_symbols,
    usable_units,
    whole_ranks,
)

NOT_SENT, _ONE_LAYER = np.empty(0), np.empty(0, np.int64)
_FULL_BUFFER_BYTES = 1e15  # No slot drains it, and a float still counts it to the byte.
_LEAST_DEMAND_BPS = 1e-30  # 0 asks for nothing, but 1e-300 would overflow.
_Count = tuple[int, str, int, str]
"""How many values an array has and of what, and then the same for the other kind of array."""


class SlotInput(NamedTuple):
    """A checked slot. The arrays after `sinr` have a value for each user, or are empty if they were not sent."""

    sinr: Floats
    mean_sinr_db: Floats
    delivered_bits: Floats
    rank: Ints
    headroom: Floats
    queues: QueueReports
    symbols: int | None
    usable: Bools | None
    max_grants: int | None
    cces: int | None
    short_slot: bool
    """Whether it has fewer symbols than the carrier's `data_symbols`."""

    def take(self, rows: Ints, flow_rows: Ints) -> "SlotInput":
        arrays: list[Any] = [each[rows] if len(each) else each for each in self[:5]]
        queues = QueueReports._make(each[flow_rows] if len(each) else each for each in self.queues)
        return SlotInput._make([*arrays, queues, *self[6:]])


class SinceLastSlot(NamedTuple):
    """What a slot says of the slots before it, as `apply_feedback` takes it."""

    delivered_bits: Floats
    feedback: Ints
    skipped_slots: int
    slots_back: int
    """How many of the latest slots the feedback reaches."""


_NOTHING_NEW = SinceLastSlot(NOT_SENT, np.empty((0, 3), np.int64), 0, 0)


def validate(cell: CellState, report: Report) -> tuple[Roster, SlotInput, SinceLastSlot, list[str]]:
    """The arrays cover the users that the cell has. The list has the ids that it does not have."""
    roster = cell.roster if report.ids == cell.roster.ids else Roster.of(cell, report.ids)
    feedback, slots_back, departed = _checked_feedback(cell, report)
    given = checked(report, cell.config.carrier, roster.flow_count)
    if roster.rows is not None:
        given = given.take(roster.rows, roster.flow_rows)
    skipped = 0 if cell.last_slot is None else report.number - cell.last_slot - 1
    since = SinceLastSlot(given.delivered_bits, feedback, skipped, slots_back)
    if cell.restored_after_crash and skipped:
        since = _NOTHING_NEW
        if given.queues.discarded_bytes is NOT_SENT:  # The forgotten slots' grants are no discards.
            given = given._replace(queues=given.queues._replace(discarded_bytes=np.zeros(len(roster.labels))))
    return roster, given, since, list(dict.fromkeys(roster.unknown + departed))


def _checked_feedback(cell: CellState, report: Report) -> tuple[Ints, int, list[str]]:
    """Feedback comes late by nature, so a user who has left is only named, and a forgotten slot is passed over."""
    numbers: list[int] = []
    departed: list[str] = []
    columns, last = cell.columns, -1 if cell.last_slot is None else cell.last_slot
    first = max(last - len(cell.arrays.slot_records) + 1, cell.first_slot)
    for place, each in enumerate(report.feedback or ()):
        if (number := each.slot) >= report.number:
            raise InvalidInput(
                f"feedback[{place}].slot: expected a slot before {report.number}, got {number}"
            )
        if (column := columns.get(user_id := str(each.user))) is None:
            departed.append(user_id)
        elif first <= number <= last:
            numbers += column, last - number, each.ack
    if not numbers:
        return _NOTHING_NEW.feedback, 1, departed
    return np.array(numbers, np.int64).reshape(-1, 3), 1 + max(numbers[1::3]), departed


def checked(report: Report, carrier: Carrier, flows: int) -> SlotInput:
    users, most_db = len(report.ids), channel.HIGHEST_DB
    try:
        sinr = to_sinr(carrier, users, report.quantity, report.channel)
    except InvalidInput as error:
        if users != flows and report.channel.shape[:1] == (flows,):
            raise InvalidInput(
                f"{error}; it looks like one row a flow, but flows share their user's"
            ) from None
        raise
    by_user, by_flow = (users, "user", flows, "flow"), (flows, "flow", users, "user")
    mean_sinr_db = _values("mean_sinr_db", report.mean_sinr_db, by_user, -most_db, most_db)
    queues = QueueReports(
        _values("demand_bps", report.demand_bps, by_flow),
        _values("backlog_bytes", report.backlog_bytes, by_flow),
        _values("head_delay_s", report.head_delay_s, by_flow),
        _values("discarded_bytes", report.discarded_bytes, by_flow, high=1e18),
        _values("head_frame_bytes", report.head_frame_bytes, by_flow),
    )
    delivered_bits = _values("delivered_bits", report.delivered_bits, by_user, high=1e18)
    rank = _values("rank", report.rank, by_user, 1.0, float(HIGHEST_RANK))
    headroom_db = _values("headroom_db", report.headroom_db, by_user, -most_db, most_db)
    if carrier.is_uplink:
        queues = _of_handsets(queues, flows)
    if len(demand_bps := queues.demand_bps):
        channel.check_range("demand_bps", demand_bps + (demand_bps == 0), _LEAST_DEMAND_BPS, 1e30)
    return SlotInput(
        sinr,
        mean_sinr_db,
        delivered_bits,
        _ONE_LAYER if rank is NOT_SENT else whole_ranks(carrier, rank),
        NOT_SENT if headroom_db is NOT_SENT else checked_headroom(carrier, headroom_db, users),
        queues,
        None if report.symbols is None else checked_symbols(carrier, report.symbols),
        usable_units(carrier, report.reserved_prbs) if report.reserved_prbs else None,
        checked_budget(carrier, "max_grants", report.max_grants),
        checked_budget(carrier, "cces", report.cces),
        carrier.grid is not None and (report.symbols or SYMBOLS) < carrier.grid.data_symbols,
    )


def _of_handsets(queues: QueueReports, flows: int) -> QueueReports:
    """Buffer reports are late and rounded up, so one that falls says nothing of discards."""
    for name in ("discarded_bytes", "head_frame_bytes"):
        if getattr(queues, name) is not NOT_SENT:
            raise InvalidInput(f"{name}: applies only to the downlink", "unsupported")
    return queues._replace(discarded_bytes=np.zeros(flows))


def slot_of(report: Report, carrier: Carrier, users: Mapping[str, Subscriber], slot_s: float) -> Slot:
    """A slot with no cell, in which a cap holds for the slot itself."""
    carrier.model.check_slot_s(slot_s)
    given = checked(report, carrier, len(users))
    caps_bps = np.array([each.max_rate_bps or np.inf for each in users.values()])
    queued = given.queues.backlog_bytes is not NOT_SENT
    backlog_bps = np.minimum(given.queues.backlog_bytes * (8 / slot_s), caps_bps) if queued else caps_bps
    sendable_bps = np.minimum(backlog_bps, 1e60) if queued or (caps_bps < np.inf).any() else None
    return Slot(
        carrier,
        given.sinr,
        Curves.of(list(users.values())),
        sendable_bps,
        given.rank if len(given.rank) else None,
        given.symbols,
        given.usable,
        given.max_grants,
        cces=given.cces,
        max_mcs=max_mcs_of(carrier, users),
        headroom=given.headroom if len(given.headroom) else None,
    )


def _values(
    field: str, given: NDArray[Any] | None, count: _Count, low: float = 0.0, high: float = 1e30
) -> Floats:
    """A checked copy of one number a user or a flow. It is `NOT_SENT` if left out, empty, or all full buffers."""
    if given is None:
        return NOT_SENT
    length, each, other_length, other = count
    try:
        return channel.per_user(field, given, length, low, high)
    except InvalidInput:
        if given.size == 0:
            return NOT_SENT
    if given.shape in ((), (1, length), (length, 1)):
        given = given.reshape(-1)
    if given.shape != (length,) and length != other_length:
        looks = (
            f"one value a {other}" if given.size == other_length else "neither one value a user nor a flow"
        )
        raise InvalidInput(
            f"{field}: expected shape [{length}] (one value a {each}), got {list(given.shape)}; it looks like {looks}"
        )
    if field == "backlog_bytes":
        full = np.isposinf(given)
        if given.shape == (length,) and full.all():
            return NOT_SENT
        given = np.where(full, _FULL_BUFFER_BYTES, given)
    elif field.endswith("_db"):
        given = np.where(np.isneginf(given), low, given)
    return channel.per_user(field, given, length, low, high)


def to_sinr(carrier: Carrier, users: int, quantity: channel.Quantity, report: NDArray[Any]) -> Floats:
    """`radio.channel.to_sinr`, which also takes a lone user's row, a row of flat channels, and −∞ dB."""
    try:
        return channel.to_sinr(carrier, users, quantity, report)
    except InvalidInput:
        pass
    if users == 1 and report.shape in ((), (report.size,), (report.size, 1)):
        report = report.reshape(1, -1)
    elif report.shape == (1, users) and users > 1:
        if users == carrier.subcarriers:
            raise InvalidInput(
                f"channel.{quantity}: shape [1, {users}] could be one user's subcarriers or one value a user; "
                f"send [{users}, {users}] (users × subcarriers) or a flat list"
            )
        report = report.reshape(-1)
    if quantity == "sinr_db":
        report = np.where(np.isneginf(report), -1e30, report.astype(float))
    return channel.to_sinr(carrier, users, quantity, report)
