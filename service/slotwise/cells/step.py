"""A slot's way into a cell and out again: its checks, retries, unknown users, and what is kept of it."""

from copy import copy
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from slotwise.allocation.slot import Allocation
from slotwise.cells import format_1
from slotwise.cells.catching_up import NO_NEWS, NO_WORDS, first_heard
from slotwise.cells.report import (
    MOST_KEPT_ENTRIES,
    PER_USER,
    SAMPLE_SLOTS,
    Answered,
    Outcome,
    Report,
    digest_of,
    microseconds_since,
)
from slotwise.cells.shapes import checked
from slotwise.cells.staged import in_stages
from slotwise.cells.state import Roster, State
from slotwise.errors import Conflict, InvalidInput
from slotwise.numeric import Ints


def step(cell: State, report: Report) -> Outcome:
    """Schedule a slot and record it. The last slot again gives the same outcome and counts once."""
    number, last_slot, config, roster = report.number, cell.last_slot, cell.config, cell.roster
    if last_slot is not None and number <= last_slot:
        return _repeat(cell, report, last_slot)
    if report.ids != roster.ids:
        roster = Roster.of(cell, report.ids)
    started, skipped = perf_counter(), 0 if last_slot is None else number - last_slot - 1
    unknown = [] if roster.rows is None else [each for each in report.ids if each not in cell.columns]
    words = _words(cell, report, unknown) if report.feedback else NO_WORDS
    forgotten, given = cell.unsettled and skipped > 0, checked(report, config.carrier)
    given = given if roster.rows is None else given.take(roster.rows)
    news = NO_NEWS if forgotten else (given.delivered_bits, words, skipped)
    allocation, grants, parked, sinr = in_stages(cell, roster, given, news)
    if roster.rows is not None:
        allocation = _widened(allocation, roster.rows, len(report.ids))
    solve_us = microseconds_since(started)
    outcome = Outcome(number, roster.ids, allocation, grants, config.policy.name, solve_us, parked, unknown)
    cell.last_slot, cell.roster, cell.unsettled = number, roster, False
    if forgotten:
        cell.first_slot = number
    if (
        last_slot is None
        or number // SAMPLE_SLOTS > last_slot // SAMPLE_SLOTS
        or not len(cell.channel_sample)
    ):
        cell.channel_sample = sinr[: 1 + MOST_KEPT_ENTRIES // sinr.shape[1]].astype(float)
    _remember(cell, report, outcome)
    return outcome


def _repeat(cell: State, report: Report, last_slot: int) -> Outcome:
    if report.number < last_slot or cell.latest is None:
        raise Conflict(
            f"slot: expected a number above {last_slot}, got {report.number}. To start the numbers again, reset "
            "the cell: POST /v1/cells/{id}/reset, or cell.reset()",
            "stale_slot",
        )
    first = digest_of(cell.latest)
    if first != report.digest() and not format_1.is_digest_of(first, report, cell.config.carrier):
        raise Conflict(f"slot: {last_slot} was already scheduled with other content", "slot_conflict")
    return cell.latest.outcome


def _words(cell: State, report: Report, unknown: list[str]) -> Ints:
    """The feedback as `acknowledge` takes it. It comes late by nature, so a user who has left is only named."""
    words: list[int] = []
    columns, last = cell.columns, -1 if cell.last_slot is None else cell.last_slot
    first = first_heard(last, cell.first_slot, len(cell.ledger.ring))
    for place, word in enumerate(report.feedback or ()):
        if (number := word.slot) >= report.number:
            raise InvalidInput(
                f"feedback[{place}].slot: expected a slot before {report.number}, got {number}"
            )
        if (column := columns.get(user_id := str(word.user))) is None:
            unknown += [user_id] * (user_id not in unknown)
        elif first <= number <= last:
            words += column, last - number, word.ack
    return np.array(words, np.int64)


def _widened(allocation: Allocation, rows: Ints, count: int) -> Allocation:
    """With a row again for each user that the slot named."""
    wide: dict[str, Any] = {}
    for name in ("rate_bps", "prices", "below_tangent", "cqi", "grants"):
        if (values := getattr(allocation, name)) is not None:
            wide[name] = np.zeros(count, values.dtype)
            wide[name][rows] = values
    return replace(allocation, owner=np.append(rows, -1).astype(np.int32)[allocation.owner], **wide)


def _remember(cell: State, report: Report, outcome: Outcome) -> None:
    if report.channel.size > MOST_KEPT_ENTRIES:
        outcome.digest, cell.latest = report.digest(), Answered(outcome)
        return
    if not report.final:
        report = copy(report)
        for name in ("channel", *PER_USER):
            if (given := getattr(report, name)) is not None and given.flags.writeable:
                setattr(report, name, given.copy())
    cell.latest = Answered(outcome, report)
