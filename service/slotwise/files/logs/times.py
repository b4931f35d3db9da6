"""The stamps of a log's clock as seconds. Only the differences between them matter."""

import re
from dataclasses import dataclass

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.files.logs import names
from slotwise.files.logs.cells import is_blank, number_in
from slotwise.files.logs.dates import (
    COMPACT,
    DAY_S,
    SPREADSHEET_DAYS,
    calendar_seconds,
    is_time_of_day,
    is_timestamp,
    spreadsheet_stamp,
)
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
_PRESENT_DAYS = (SPREADSHEET_DAYS, (730_486, 767_010))  # The same years in MATLAB.


@dataclass(frozen=True, eq=False)
class Clock:
    index: int
    """Its column."""
    kind: str
    """A unit, or `dates`, or `times of day`."""
    seconds: Floats
    """Each row's time. A row with no time takes that of the row before it."""
    notes: list[str]
    """What was assumed in reading it."""

    @property
    def is_count(self) -> bool:
        return self.kind in _SECONDS


def is_since_1970(stamp: str) -> bool:
    """Whether this counts from 1970 to our years, in seconds or a smaller unit."""
    count = number_in(stamp) or 0
    return any(_PRESENT_S[0] < count * _SECONDS[unit] < _PRESENT_S[1] for _, unit in _SINCE_1970)


def are_spreadsheet_dates(stamps: list[str]) -> bool:
    """Whether these count days up to our years, in steps that make sense only as parts of a day."""
    if not SPREADSHEET_DAYS[0] <= (first := number_in(stamps[0]) or 0) <= SPREADSHEET_DAYS[1]:
        return False
    counts = np.array([number_in(stamp) for stamp in stamps], float)
    return bool(np.isfinite(counts).all()) and _are_days(counts, first)


def read_clock(sheet: Sheet, index: int, dates: list[int], reading: Reading) -> Clock:
    """The clock in a column that is not empty. Times of day are joined with the first of `dates`."""
    cells, label = sheet.column(index), sheet.label(index)
    given = [row for row, cell in enumerate(cells) if not is_blank(cell)]
    lines = [sheet.lines[row] for row in given]
    stamps, notes = _alike([cells[row] for row in given], label)
    # "1,000" may be 1.0, so read separators as thousands only in long stamps or a tool's whole milliseconds.
    whole = sheet.tool.time_unit == "ms" or len(stamps[-1]) > len("999,999")
    if whole and all(map(_GROUPED.fullmatch, stamps)):
        stamps = [re.sub(r"\D", "", stamp) for stamp in stamps]
    if number_in(stamps[0]) is None or (COMPACT.fullmatch(stamps[0]) and reading.time_unit is None):
        if dates and dates[0] != index and is_time_of_day(stamps[0]):
            days = sheet.column(dates[0])
            stamps = [f"{days[row]} {stamp}".lstrip() for row, stamp in zip(given, stamps, strict=True)]
        kind = "times of day" if is_time_of_day(stamps[0]) else "dates"
        seconds = calendar_seconds(stamps, lines, label, reading.date_order)
    else:
        counts = _counts(stamps, lines, label)
        kind = unit = reading.time_unit or _unit(sheet, index, counts, notes)
        seconds = ((counts - counts[0]) * _SECONDS[unit]).round(4 if unit == "days" else 12)
    latest = np.searchsorted(given, np.arange(len(cells)), side="right") - 1
    return Clock(index, kind, seconds[latest.clip(0)] - seconds[0], notes)


def _alike(stamps: list[str], label: str) -> tuple[list[str], list[str]]:
    """The stamps all as text, with a note, where a spreadsheet turned only some into its count of days."""
    numbers = [number_in(stamp) for stamp in stamps]
    texts = [stamp for stamp, number in zip(stamps, numbers, strict=True) if number is None]
    if not 0 < len(texts) < len(stamps) or not is_timestamp(texts[0]):
        return stamps, []
    written = [
        stamp if days is None else spreadsheet_stamp(days) or stamp
        for stamp, days in zip(stamps, numbers, strict=True)
    ]
    note = f"the numbers among the times in {label} are taken as days, as a spreadsheet counts"
    return written, [note] * (written != stamps)


def _counts(stamps: list[str], lines: list[int], name: str) -> Floats:
    counts = np.empty(len(stamps))
    for row, stamp in enumerate(stamps):
        count = number_in(stamp)
        if count is None or not abs(count) < 1e20:
            raise InvalidInput(
                f"line {lines[row]}: expected a number like the other times in {name}, got {stamp[:40]!r}; "
                "correct it, or give --time-column none"
            )
        counts[row] = count
    return counts


def _unit(sheet: Sheet, index: int, counts: Floats, notes: list[str]) -> TimeUnit:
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
        notes.append(f"{label} is taken as days, as a spreadsheet counts; --time-unit s if it is seconds")
        return "days"
    if sheet.tool.name is None and np.ptp(counts):
        notes.append(f"{label} has no unit, and is taken as seconds (--time-unit)")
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
