"""A slot's way through a cell: feedback, the policy's prices, the kernel's grants, and the record."""

from dataclasses import fields, replace
from functools import partial
from operator import attrgetter
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from slotwise.allocation.grants import NO_BLOCKS, grants_of
from slotwise.allocation.kernel.by_price import allocate_by_price
from slotwise.allocation.slot import Allocation, Slot
from slotwise.cells import format_1
from slotwise.cells.feedback import acknowledge, deliver
from slotwise.cells.ledger import Ledger, skip
from slotwise.cells.records import Records
from slotwise.cells.report import PER_USER, Outcome, Report
from slotwise.cells.running import run_policy
from slotwise.cells.shapes import checked
from slotwise.cells.slices import Slices
from slotwise.cells.survey import NOT_SENT, book, survey
from slotwise.cells.terms import CellConfig, check_distinct
from slotwise.errors import Conflict, InvalidInput
from slotwise.numeric import Floats, Ints
from slotwise.policies.history import History
from slotwise.pricing import RateTable
from slotwise.radio.utility import Curves, User

_MOST_KEPT_ENTRIES = 2**15  # Of a slot's channel, once it is answered.
_arrays_of = attrgetter("channel", *PER_USER)
_fields_of = attrgetter(*(field.name for field in fields(Report)))  # `copy` takes ten times as long.


class State:
    """All that a cell holds."""

    config: CellConfig
    users: dict[str, User]
    table: RateTable | None
    curves: Curves
    columns: dict[str, int]
    has_caps: bool
    needed_sinr: Floats
    """For each MCS, on a link that has them."""
    roster: "Roster"
    """Of the last slot. Most slots name the same users as the slot before."""
    ledger: Ledger
    departed: dict[str, float]
    """Some totals, summed over users who have left."""
    slices: Slices | None
    user_memory: Floats
    cell_memory: Floats
    rate_margin: float | None
    power_price: float | None
    channel_sample: Floats
    """The first rows of the last slot's SINRs."""
    last_slot: int | None
    last: Outcome | None
    last_report: Report | None
    """Kept in place of `last.digest`, which is seldom needed, unless it is large."""
    first_slot: int
    """Feedback finds the grants from this slot number on."""
    unsettled: bool
    """Restored after a crash. Slots may have been served and forgotten, so the next gap is left out."""


class Roster(NamedTuple):
    """The users that a slot names, looked up."""

    ids: list[str]
    known: list[str]
    rows: Ints | None
    """The rows of the `known`, if some are not."""
    columns: Ints
    curves: Curves
    whole: bool
    """All the cell's users, in its order."""

    @classmethod
    def of(cls, cell: State, ids: list[str]) -> "Roster":
        check_distinct(ids)
        rows = [row for row, user_id in enumerate(ids) if user_id in cell.columns]
        if len(rows) < len(ids) and cell.config.unknown_users == "refuse":
            row = next(row for row, user_id in enumerate(ids) if user_id not in cell.columns)
            raise InvalidInput(
                f'users[{row}]: the cell has no user {ids[row]!r}. With unknown_users "skip" the slot would go on',
                "unknown_user",
            )
        known = [ids[row] for row in rows]
        columns = np.array([cell.columns[user_id] for user_id in known], np.int64)
        chosen = np.array(rows, np.int64) if len(rows) < len(ids) else None
        curves = cell.curves.take(columns)
        return cls(list(ids), known, chosen, columns, curves, known == list(cell.columns))


def step(cell: State, report: Report) -> Outcome:
    if cell.last_slot is not None and report.number <= cell.last_slot:
        return _repeat(cell, report, cell.last_slot)
    config = cell.config
    roster = cell.roster if report.ids == cell.roster.ids else Roster.of(cell, report.ids)
    sinr, values, limits = checked(report, config.carrier)
    if (rows := roster.rows) is not None:
        sinr, values = sinr[rows], {name: each[rows] for name, each in values.items()}
        limits |= {"rank": limits["rank"][rows]} if "rank" in limits else {}
    started = perf_counter()
    unknown = [] if roster.rows is None else [each for each in report.ids if each not in cell.columns]
    skipped = 0 if cell.last_slot is None else report.number - cell.last_slot - 1
    forgotten = cell.unsettled and skipped > 0
    words = _words(cell, report, unknown) if report.feedback else []
    undo = []
    if not forgotten and (skipped or words or "delivered_bits" in values):
        undo = _catch_up(cell, roster.columns, values.get("delivered_bits"), words, skipped)
    try:
        slot, history = _survey(cell, roster, sinr, values, limits)
        users = history.users
        kernel = allocate_by_price if cell.slices is None else partial(cell.slices.allocate, users)
        allocation = run_policy(config.policy, slot, history, kernel)
        grants = grants_of(config.carrier, allocation, roster.known, config.slot_s)
    except BaseException:
        for records, before in undo:
            records[:] = np.frombuffer(before, records.dtype)
        raise

    # The slot has succeeded: from here on the cell changes.
    if cell.has_caps and config.carrier.model.adapts and allocation.grants is not None:
        # A transport block takes all that it has room for.
        sent_bps = np.minimum(allocation.grants["bits"] / config.slot_s, users["backlog_bps"])
        allocation = replace(
            allocation, rate_bps=sent_bps, utility=float(slot.curves.utility(sent_bps).sum())
        )
    _record(cell, roster, slot, history, allocation, users)
    parked = {roster.known[row]: why for row, why in history.parked.items()} if history.parked else {}
    if roster.rows is not None:
        allocation = _widened(allocation, roster.rows, len(report.ids))
    solve_us = int((perf_counter() - started) * 1e7) / 10
    outcome = Outcome(
        report.number, roster.ids, allocation, grants, config.policy.name, solve_us, parked, unknown
    )
    cell.last, cell.last_slot, cell.roster, cell.unsettled = outcome, report.number, roster, False
    if forgotten:
        cell.first_slot = report.number
    _remember(cell, report, outcome, sinr)
    return outcome


def _repeat(cell: State, report: Report, last_slot: int) -> Outcome:
    if report.number < last_slot or cell.last is None:
        raise Conflict(
            f"slot: expected a number above {last_slot}, got {report.number}. To start the numbers again, reset "
            "the cell: POST /v1/cells/{id}/reset, or cell.reset()",
            "stale_slot",
        )
    first = cell.last_report.digest() if cell.last_report else cell.last.digest
    if first != report.digest() and not format_1.is_digest_of(first, report, cell.config.carrier):
        raise Conflict(f"slot: {last_slot} was already scheduled with other content", "slot_conflict")
    return cell.last


def _words(cell: State, report: Report, unknown: list[str]) -> list[int]:
    """The feedback as `acknowledge` takes it. It comes late by nature, so a user who has left is only named."""
    words: list[int] = []
    depth, last = len(cell.ledger.ring), -1 if cell.last_slot is None else cell.last_slot
    for place, word in enumerate(report.feedback or ()):
        user_id, number = str(word["user"]), word["slot"]
        if number >= report.number:
            raise InvalidInput(
                f"feedback[{place}].slot: expected a slot before {report.number}, got {number}"
            )
        if (column := cell.columns.get(user_id)) is None:
            unknown += [user_id] * (user_id not in unknown)
        elif 0 <= last - number < depth and number >= cell.first_slot:
            words += column, last - number, word["ack"]
    return words


def _catch_up(
    cell: State, columns: Ints, delivered_bits: Floats | None, words: list[int], skipped: int
) -> list[tuple[Records, bytes]]:
    """Bring the ledger up to the slot before this one. Gives what it takes to undo that."""
    ledger = cell.ledger
    accounts, ring, rules, last = ledger.accounts, ledger.ring, ledger.rules, ledger.slots - 1
    undo = [(accounts, accounts.tobytes()), (rules, rules.tobytes())]  # Far quicker than copying records.
    backs = {*words[1::3], *range(-min(skipped, len(ring)), delivered_bits is not None)}
    for back in backs:
        row = ring[(last - back) % len(ring)]
        undo.append((row, row.tobytes()))
    books = accounts, ring, rules, tuple(cell.curves)
    if delivered_bits is not None:
        deliver(*books, columns, delivered_bits)
    if words:
        acknowledge(*books, np.array(words, np.int64))
    if skipped:
        skip(*books, skipped)
    return undo


def _survey(
    cell: State, roster: Roster, sinr: Floats, values: dict[str, Floats], limits: dict[str, Any]
) -> tuple[Slot, History]:
    """What the policy is told. Both are filled in directly, as their constructors take microseconds."""
    config, ledger, curves, get = cell.config, cell.ledger, roster.curves, values.get
    sent = (
        get("mean_sinr_db", NOT_SENT),
        demand_bps := get("demand_bps", NOT_SENT),
        backlog_bytes := get("backlog_bytes", NOT_SENT),
        get("head_delay_s", NOT_SENT),
        get("rank", NOT_SENT),
    )
    users, sendable_bps, due, slots = survey(
        ledger.accounts, ledger.ring, ledger.rules, roster.columns, sinr, sent
    )
    if demand_bps is not NOT_SENT:
        curves = curves._replace(demand_bps=np.where(demand_bps > 0, demand_bps, curves.demand_bps))
    if cell.has_caps or backlog_bytes is not NOT_SENT:
        limits["backlog_bps"] = sendable_bps
    slot, history, ring = object.__new__(Slot), object.__new__(History), ledger.ring.view()
    slot.__dict__.update(limits, carrier=config.carrier, sinr=sinr, curves=curves, due=due)
    users.setflags(write=False)
    ring.setflags(write=False)
    history.__dict__ = {
        "window_slots": config.window_slots,
        "max_outage": config.max_outage,
        "table": cell.table,
        "last_power_price": cell.power_price or 0.0,
        "user_memory": cell.user_memory.copy() if roster.whole else cell.user_memory.take(roster.columns, 1),
        "cell_memory": cell.cell_memory.copy(),
        "parked": {},
        "users": users,
        "ring": ring,
        "slots": slots,
        "slot_s": config.slot_s,
    }
    return slot, history


def _record(
    cell: State, roster: Roster, slot: Slot, history: History, allocation: Allocation, users: Records
) -> None:
    ledger = cell.ledger
    if roster.whole:
        cell.user_memory = history.user_memory
    else:
        cell.user_memory[:, roster.columns] = history.user_memory
    cell.cell_memory, cell.rate_margin = history.cell_memory, history.rate_margin
    cell.power_price = allocation.power_price
    if cell.slices is not None:
        cell.slices.record(ledger.slots, slot, users["slice"], allocation)
    prices = NOT_SENT if allocation.prices is None else allocation.prices
    grants = allocation.grants if slot.carrier.model.adapts else NO_BLOCKS
    got = allocation.rate_bps, prices, grants, cell.needed_sinr, allocation.owner, slot.sinr
    book(ledger.accounts, ledger.ring, ledger.rules, tuple(cell.curves), users, got)


def _widened(allocation: Allocation, rows: Ints, count: int) -> Allocation:
    """With a row again for each user that the slot named."""
    wide: dict[str, Any] = {}
    for name in ("rate_bps", "prices", "below_tangent", "cqi", "grants"):
        if (values := getattr(allocation, name)) is not None:
            wide[name] = np.zeros(count, values.dtype)
            wide[name][rows] = values
    return replace(allocation, owner=np.append(rows, -1).astype(np.int32)[allocation.owner], **wide)


def _remember(cell: State, report: Report, outcome: Outcome, sinr: Floats) -> None:
    if sinr.size > _MOST_KEPT_ENTRIES or report.channel.size > _MOST_KEPT_ENTRIES:
        outcome.digest, cell.last_report = report.digest(), None
        cell.channel_sample = sinr[: 1 + _MOST_KEPT_ENTRIES // sinr.shape[1]].copy()
        return
    report = Report(*_fields_of(report))
    for name, given in zip(("channel", *PER_USER), _arrays_of(report), strict=False):
        if given is not None and given.flags.writeable:  # The caller may go on to reuse it.
            setattr(report, name, given.copy())
    cell.last_report, cell.channel_sample = report, sinr
