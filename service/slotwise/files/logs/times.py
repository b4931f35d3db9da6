"""A log's clock: which column it is, and its stamps as seconds. Only the differences between them matter."""

import re
from dataclasses import dataclass

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.files.logs import names
from slotwise.files.logs.cells import is_blank, number_in
from slotwise.files.logs.dates import COMPACT, DAY_S, calendar_seconds, is_time_of_day
from slotwise.files.logs.sheet import Sheet
from slotwise.files.reading import Reading, TimeUnit
from slotwise.numeric import Floats

_SECONDS: dict[TimeUnit, float] = {"days": DAY_S, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_WORDS: dict[TimeUnit, str] = {
    "days": "days",
    "s": "s sec secs seconds",
    "ms": "ms msec millis milliseconds timems timestampms",
    "us": "us μs usec micros microseconds timeus timestampus",
    "ns": "ns nsec nanos nanoseconds timens timestampns",
}
_UNIT_OF = {word: unit for unit, spellings in _WORDS.items() for word in spellings.split()}
_SINCE_1970: tuple[tuple[float, TimeUnit], ...] = ((1e17, "ns"), (1e14, "us"), (1e11, "ms"), (1e8, "s"))
_GROUPED = re.compile(r"\d{1,3}(?:([., ])\d{3}(?:\1\d{3})*)?")
_PRESENT_S = (1.2e9, 2.2e9)  # The years 2008 to 2039.
_PRESENT_DAYS = ((36_526, 73_050), (730_486, 767_010))  # 2000 to 2099, in a spreadsheet and in MATLAB.


@dataclass(frozen=True, eq=False)
class Clock:
    column: str
    kind: str
    """A unit, or `dates`, or `times of day`."""
    seconds: Floats
    """Each row's time. A row with no time takes that of the row before it."""


def clock_of(sheet: Sheet, reading: Reading) -> Clock | None:
    """Find and read the log's clock. Any assumptions are added to the sheet's notes."""
    exact, loose, dates = names.time_columns(sheet.names)
    candidates = list(dict.fromkeys(exact + loose + dates))
    if reading.time_column == "none":
        candidates = []
    elif reading.time_column and not (candidates := names.columns_called(sheet.names, reading.time_column)):
        raise InvalidInput(f"--time-column: found no column {reading.time_column!r} among {sheet.names[:60]}")
    for index in candidates:
        cells = sheet.column(index)
        given = [row for row, cell in enumerate(cells) if not is_blank(cell)]
        if not given:
            continue
        stamps, lines = [cells[row] for row in given], [sheet.lines[row] for row in given]
        # "1,000" may be 1.0, so read separators as thousands only in long stamps or a tool's whole
        # milliseconds.
        whole = sheet.tool.time_unit == "ms" or len(stamps[-1]) > len("999,999")
        if whole and all(map(_GROUPED.fullmatch, stamps)):
            stamps = [re.sub(r"\D", "", stamp) for stamp in stamps]
        if number_in(stamps[0]) is None or (COMPACT.fullmatch(stamps[0]) and reading.time_unit is None):
            reading.refuse(f"to a count, and {sheet.label(index)} has none", "time_unit")
            if dates and dates[0] != index and is_time_of_day(stamps[0]):
                days = sheet.column(dates[0])
                stamps = [f"{days[row]} {cells[row]}".lstrip() for row in given]
            kind = "times of day" if is_time_of_day(stamps[0]) else "dates"
            seconds = calendar_seconds(stamps, lines, sheet.label(index), reading.date_order)
        else:
            counts = _counts(stamps, lines, sheet.label(index))
            doubtful = index not in exact and not reading.time_column and counts[0] < _PRESENT_S[0]
            if doubtful and 0.2 < np.mean(np.diff(counts, prepend=counts[0]) < 0) < 0.6:
                sheet.notes.append(
                    f"{sheet.label(index)} goes up and down, so it is no clock (--time-column)"
                )
                continue
            kind = unit = reading.time_unit or _unit(sheet, index, counts)
            seconds = ((counts - counts[0]) * _SECONDS[unit]).round(4 if unit == "days" else 12)
        if kind != "dates":
            reading.refuse(f"to dates, and {sheet.label(index)} has none", "date_order")
        latest = np.searchsorted(given, np.arange(len(cells)), side="right") - 1
        return Clock(sheet.names[index], kind, seconds[latest.clip(0)] - seconds[0])
    reading.refuse("to a log with a clock", "time_unit", "date_order")
    return None


def _counts(stamps: list[str], lines: list[int], name: str) -> Floats:
    counts = np.empty(len(stamps))
    for row, stamp in enumerate(stamps):
        count = number_in(stamp)
        if count is None or not abs(count) < 1e20:
            raise InvalidInput(f"line {lines[row]}: expected a time in {name}, got {stamp[:40]!r}")
        counts[row] = count
    return counts


def _unit(sheet: Sheet, index: int, counts: Floats) -> TimeUnit:
    label, middle = sheet.label(index), float(np.median(counts))
    named = next((_UNIT_OF[word] for word in names.words(sheet.heading(index)) if word in _UNIT_OF), None)
    by_size = next((unit for least, unit in _SINCE_1970 if middle >= least), None)
    if named is not None:
        if _SECONDS[named] < 1 and _PRESENT_S[0] < counts[0] < _PRESENT_S[1] and (counts % 1).any():
            raise InvalidInput(
                f"line {sheet.lines[0]}: {counts[0]:.3f} looks like seconds since 1970, but the name of {label} "
                f"gives {named}; give --time-unit s or --time-unit {named}"
            )
        return min(named, by_size or named, key=_SECONDS.__getitem__)  # The size overrules too long a unit.
    if sheet.tool.time_unit and names.plain(sheet.names[index]) == "time":
        return sheet.tool.time_unit
    if by_size is not None:
        return by_size
    if _are_days(counts, middle):
        sheet.notes.append(
            f"{label} is taken as days, as a spreadsheet counts; --time-unit s if it is seconds"
        )
        return "days"
    if sheet.tool.name is None and np.ptp(counts):
        sheet.notes.append(f"{label} has no unit, and is taken as seconds (--time-unit)")
    return "s"


def _are_days(counts: Floats, middle: float) -> bool:
    """Whether the stamps count days: a step of 0.0000579 is round only as days, where it is 5 seconds."""
    steps = np.diff(np.unique(counts))
    if not len(steps):
        return False
    step = float(np.sort(steps)[len(steps) // 2])
    whole_seconds = round(step * DAY_S) > 0 and abs(step * DAY_S - round(step * DAY_S)) < 0.002
    only_as_days = whole_seconds and abs(step * 1e6 - round(step * 1e6)) > 0.01
    if any(first <= middle <= last for first, last in _PRESENT_DAYS):
        return only_as_days or step < 4e-4  # As seconds, that would be shorter than a slot.
    return only_as_days and 0 <= middle < 1 and step > 1e-5
