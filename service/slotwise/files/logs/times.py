"""A log's timestamps as seconds. Only the differences between them matter."""

import re
from datetime import date

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.files.logs.cells import is_blank, number_in
from slotwise.files.logs.names import words
from slotwise.numeric import Floats

_DAY_S = 86_400
_UNITS_S = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_EPOCH_UNITS_S = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))  # By the size of a count since 1970.
_PRESENT_S = (1.2e9, 2.2e9)  # The years 2008 to 2039.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?:(?P<a>\d{1,4}|[a-z]{3,9})[-./ ](?P<b>\d{1,2}|[a-z]{3,9})(?:[-./ ]|, )(?P<c>\d{1,4})(?:[t_ ]|, |$) *)?"
    r"(?:(?P<hour>[01]?\d|2[0-3])[:.-](?P<minute>[0-5]\d)(?:[:.-](?P<second>(?:[0-5]\d|60)(?:[.,]\d{1,12})?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt|(?P<sign>[+-])(?P<zone_h>\d\d):?(?P<zone_m>\d\d)?)?)?",
    re.ASCII,
)


def seconds_of(cells: list[str], lines: list[int], name: str) -> Floats:
    """From the first row's time. A row with no time takes that of the row before it."""
    given = [row for row, cell in enumerate(cells) if not is_blank(cell)]
    if not given:
        return np.zeros(len(cells))
    stamps, stamp_lines = [cells[row] for row in given], [lines[row] for row in given]
    read = _from_calendar if number_in(stamps[0]) is None else _from_counts
    seconds = read(stamps, stamp_lines, name)
    latest = np.searchsorted(given, np.arange(len(cells)), side="right") - 1
    return np.asarray(seconds[latest.clip(0)] - seconds[0])


def _from_counts(stamps: list[str], lines: list[int], name: str) -> Floats:
    counts = np.empty(len(stamps))
    for row, stamp in enumerate(stamps):
        count = number_in(stamp)
        if count is None or not abs(count) < 1e20:
            raise InvalidInput(f"line {lines[row]}: expected a time in {name}, got {stamp[:40]!r}")
        counts[row] = count
    by_size = next((unit for least, unit in _EPOCH_UNITS_S if np.median(counts) >= least), 1.0)
    unit_s = next((_UNITS_S[word] for word in words(name) if word in _UNITS_S), by_size)
    if unit_s < 1 and _PRESENT_S[0] < counts[0] < _PRESENT_S[1] and (counts % 1).any():
        raise InvalidInput(
            f"line {lines[0]}: {stamps[0]} looks like seconds since 1970, but the name of {name} gives "
            "another unit; correct the name, or count from 0"
        )
    seconds: Floats = (counts - counts[0]) * min(unit_s, by_size)  # No log is 3,000 years long.
    return seconds


def _from_calendar(stamps: list[str], lines: list[int], name: str) -> Floats:
    matches: list[re.Match[str]] = []
    for line, stamp in zip(lines, stamps, strict=True):
        if not (match := _STAMP.fullmatch(stamp.lower())) or (
            matches and _dated(match) != _dated(matches[0])
        ):
            raise InvalidInput(
                f"line {line}: expected a time in {name}, such as 2024-05-31 14:03:07 or a count of seconds, "
                f"and written like the others; got {stamp[:40]!r}"
            )
        matches.append(match)
    clock_s: Floats = np.array([_clock_s(match) for match in matches])
    if not _dated(matches[0]):
        return np.unwrap(clock_s, period=_DAY_S)  # Past midnight.
    return clock_s + _DAY_S * _days([(match["a"], match["b"], match["c"]) for match in matches], lines, name)


def _dated(match: re.Match[str]) -> bool:
    return match["a"] is not None


def _clock_s(match: re.Match[str]) -> float:
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    zone_s = (int(match["zone_h"] or 0) * 60 + int(match["zone_m"] or 0)) * (
        -60 if match["sign"] == "-" else 60
    )
    return (
        hour * 3600
        + int(match["minute"] or 0) * 60
        + float((match["second"] or "0").replace(",", "."))
        - zone_s
    )


def _days(dates: list[tuple[str, str, str]], lines: list[int], name: str) -> Floats:
    """Days from the first date, if every order of day and month that makes dates of them all agrees."""
    distinct, readings, bad = list(dict.fromkeys(dates)), [], 0
    for order in ("ymd",) if len(dates[0][0]) == 4 and dates[0][0].isdigit() else ("dmy", "mdy"):
        days = [_ordinal(dict(zip(order, parts, strict=True))) for parts in distinct]
        if 0 in days:
            bad = max(bad, days.index(0))
        else:
            readings.append({parts: day - days[0] for parts, day in zip(distinct, days, strict=True)})
    if not readings:
        line = lines[dates.index(distinct[bad])]
        raise InvalidInput(f"line {line}: {'-'.join(distinct[bad])} in {name} is not a date")
    for parts in distinct:
        if readings[0][parts] != readings[-1][parts]:
            raise InvalidInput(
                f"line {lines[dates.index(parts)]}: {'/'.join(parts)} in {name} could have the day or the "
                "month first; write the dates as 2024-05-31"
            )
    return np.array([readings[0][parts] for parts in dates], float)


def _ordinal(parts: dict[str, str]) -> int:
    """0 if it is not a date."""
    try:
        month = int(parts["m"]) if parts["m"].isdigit() else _MONTHS.index(parts["m"][:3]) + 1
        return date(int(parts["y"]) + 2000 * (len(parts["y"]) <= 2), month, int(parts["d"])).toordinal()
    except ValueError:
        return 0
