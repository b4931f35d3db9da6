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
from slotwise.cells.state.cell_state import CellState, Roster
from slotwise.errors import InvalidInput
from slotwise.numeric import Bools, Floats, Ints
from slotwise.radio import Carrier, channel
from slotwise.radio.curves import Curves
from slotwise.radio.nr import HIGHEST_RANK, SYMBOLS
from slotwise.radio.slot_fields import checked_budget, checked_symbols, usable_units, whole_ranks

NOT_SENT, _ONE_LAYER = np.empty(0), np.empty(0, np.int64)
_FULL_BUFFER_BYTES = 1e15  # No slot drains it, and a float still counts it to the byte.
_LEAST_DEMAND_BPS = 1e-30  # 0 asks for nothing, but 1e-300 would overflow.


class SlotInput(NamedTuple):
    """A checked slot. The arrays after `sinr` have a value for each user, or are empty if they were not sent."""

    sinr: Floats
    mean_sinr_db: Floats
    demand_bps: Floats
    backlog_bytes: Floats
    delivered_bits: Floats
    head_delay_s: Floats
    rank: Ints
    symbols: int | None
    usable: Bools | None
    max_grants: int | None
    cces: int | None
    short_slot: bool
    """Whether it has fewer symbols than the carrier's `data_symbols`."""

    def take(self, rows: Ints) -> "SlotInput":
        arrays: list[Any] = [each[rows] if len(each) else each for each in self[:7]]
        return SlotInput._make([*arrays, *self[7:]])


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
    given = checked(report, cell.config.carrier)
    if roster.rows is not None:
        given = given.take(roster.rows)
    skipped = 0 if cell.last_slot is None else report.number - cell.last_slot - 1
    since = SinceLastSlot(given.delivered_bits, feedback, skipped, slots_back)
    if cell.restored_after_crash and skipped:
        since = _NOTHING_NEW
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


def checked(report: Report, carrier: Carrier) -> SlotInput:
    users = len(report.ids)
    sinr = to_sinr(carrier, users, report.quantity, report.channel)
    mean_sinr_db = _per_user(
        "mean_sinr_db", report.mean_sinr_db, users, -channel.HIGHEST_DB, channel.HIGHEST_DB
    )
    demand_bps = _per_user("demand_bps", report.demand_bps, users)
    backlog_bytes = _per_user("backlog_bytes", report.backlog_bytes, users)
    delivered_bits = _per_user("delivered_bits", report.delivered_bits, users, high=1e18)
    head_delay_s = _per_user("head_delay_s", report.head_delay_s, users)
    rank = _per_user("rank", report.rank, users, 1.0, float(HIGHEST_RANK))
    if len(demand_bps):
        channel.check_range("demand_bps", demand_bps + (demand_bps == 0), _LEAST_DEMAND_BPS, 1e30)
    return SlotInput(
        sinr,
        mean_sinr_db,
        demand_bps,
        backlog_bytes,
        delivered_bits,
        head_delay_s,
        _ONE_LAYER if rank is NOT_SENT else whole_ranks(carrier, rank),
        None if report.symbols is None else checked_symbols(carrier, report.symbols),
        usable_units(carrier, report.reserved_prbs) if report.reserved_prbs else None,
        checked_budget(carrier, "max_grants", report.max_grants),
        checked_budget(carrier, "cces", report.cces),
        carrier.grid is not None and (report.symbols or SYMBOLS) < carrier.grid.data_symbols,
    )


def slot_of(report: Report, carrier: Carrier, users: Mapping[str, Subscriber], slot_s: float) -> Slot:
    """A slot with no cell, in which a cap holds for the slot itself."""
    carrier.model.check_slot_s(slot_s)
    given, caps_bps = (
        checked(report, carrier),
        np.array([each.max_rate_bps or np.inf for each in users.values()]),
    )
    queued = given.backlog_bytes is not NOT_SENT
    backlog_bps = np.minimum(given.backlog_bytes * (8 / slot_s), caps_bps) if queued else caps_bps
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
    )


def _per_user(
    field: str, given: NDArray[Any] | None, users: int, low: float = 0.0, high: float = 1e30
) -> Floats:
    """A checked copy of one number a user. It is `NOT_SENT` if it is left out, empty, or all full buffers."""
    if given is None:
        return NOT_SENT
    try:
        return channel.per_user(field, given, users, low, high)
    except InvalidInput:
        if given.size == 0:
            return NOT_SENT
    if given.shape in ((), (1, users), (users, 1)):
        given = given.reshape(-1)
    if field == "backlog_bytes":
        full = np.isposinf(given)
        if given.shape == (users,) and full.all():
            return NOT_SENT
        given = np.where(full, _FULL_BUFFER_BYTES, given)
    elif field.endswith("_db"):
        given = np.where(np.isneginf(given), low, given)
    return channel.per_user(field, given, users, low, high)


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
