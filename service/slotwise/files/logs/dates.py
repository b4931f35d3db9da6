"""Dates and times of day as seconds. dateutil reads each distinct date; it is too slow for every row."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import partial

import numpy as np
from dateutil import parser

from slotwise.errors import InvalidInput
from slotwise.files.reading import DateOrder
from slotwise.numeric import Floats

DAY_S = 86_400
_LONGEST_STAMP = 80
COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)[t_ -]?([0-2]\d)([0-5]\d)([0-5]\d)(?:[.,_](\d+)|(\d{3}))?(?!\d)"
)
_CLOCK = re.compile(
    r"(?P<before>.*[t_ ]|\d{4}-\d\d-\d\d-)?(?P<hour>[01]?\d|2[0-3])(?P<mark>[:._-])(?P<minute>[0-5]\d)"
    r"(?:(?P=mark)(?P<second>[0-5]\d|60)(?:[.,:_](?P<fraction>\d{1,12}))?)?(?![\d.:_/])"
    r" ?(?P<half>[ap]m\b)? ?(?P<zone>[a-z]{1,5}(?![a-z]))?(?:(?P<sign>[+-])(?P<zone_h>\d\d?):?(?P<zone_m>\d\d)?)?"
    r"(?: \(?[a-z]{3,5}\)?)?(?P<after> \d{4})?",
    re.ASCII,
)
_DATE = re.compile(r"(?:19|20)\d\d([-./])\d\d?\1\d\d?|\d\d?([-./])\d\d?\2(?:19|20)\d\d")
SPREADSHEET_DAYS = (36_526, 73_050)
"""The years 2000 to 2099, as a spreadsheet counts days."""
_SPREADSHEET_DAY_0 = datetime(1899, 12, 30)
_SHORT_FIRST = re.compile(r"(?:[a-z]+,? )?(\d\d?)([-./])\d\d?[-./](\d+)\b")
# Hours east of Greenwich. A zone matters only where a log changes it, as it does when summer time begins.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}


def is_time_of_day(stamp: str) -> bool:
    return bool((found := _CLOCK.fullmatch(stamp.lower()[:_LONGEST_STAMP])) and not found["before"])


def is_date(stamp: str) -> bool:
    return bool(_DATE.fullmatch(stamp))


def is_timestamp(stamp: str) -> bool:
    """Whether the text can only be a time: it has colons or a whole date, unlike 10.30 or ue_10_30."""
    text = stamp.lower()[:_LONGEST_STAMP]
    return bool(COMPACT.match(text) or (_CLOCK.fullmatch(text) and (":" in text or _DATE.match(text))))


def spreadsheet_stamp(days: float) -> str | None:
    """The time of day, or the date and time, that a spreadsheet stores as this number. None if neither."""
    if not (0 <= days < 1 or SPREADSHEET_DAYS[0] <= days <= SPREADSHEET_DAYS[1]):
        return None
    moment = _SPREADSHEET_DAY_0 + timedelta(milliseconds=round(days * DAY_S * 1000))
    return moment.strftime("%H:%M:%S.%f" if days < 1 else "%Y-%m-%d %H:%M:%S.%f")


def calendar_seconds(
    stamps: Sequence[str], lines: Sequence[int], name: str, order: DateOrder | None
) -> Floats:
    dates, clock_s, zones = [], np.zeros(len(stamps)), {}
    for row, stamp in enumerate(stamps):
        text = stamp.lower()
        if compact := COMPACT.match(text):
            text = compact.expand(r"\1-\2-\3 \4:\5:\6.\7\g<8>0") + text[compact.end() :]
        if len(text) <= _LONGEST_STAMP and (found := _CLOCK.fullmatch(text)):
            text = (found["before"] or "").rstrip("_ -,") + (found["after"] or "")
            clock_s[row] = _clock_s(found)
            if not found["sign"]:
                zones[found["zone"]] = row
        dates.append(text)
        if bool(text) != bool(dates[0]):
            raise _not_a_time(lines[row], stamp, name)
    if len(zones) > 1 and (unknown := [zone for zone in zones if zone not in _ZONES]):
        row = zones[unknown[0]]
        raise InvalidInput(
            f"line {lines[row]}: the zone changes in {name}, and that of {stamps[row]!r} is not known; "
            "write offsets such as +02:00"
        )
    if not dates[0]:
        return np.unwrap(clock_s, period=DAY_S)  # Past midnight.
    first_rows = {date: row for row, date in reversed(list(enumerate(dates)))}
    distinct = {date: (lines[first_rows[date]], stamps[first_rows[date]]) for date in dict.fromkeys(dates)}
    days = _days(distinct, name, order)
    return np.asarray(clock_s + DAY_S * np.array([days[date] for date in dates]))


def _not_a_time(line: int, stamp: str, name: str) -> InvalidInput:
    return InvalidInput(
        f"line {line}: {stamp[:40]!r} in {name} is not a date or time like the others; expected such as "
        "2024-05-31 14:03:07 or a count of seconds, or give --time-column none"
    )


def _clock_s(found: re.Match[str]) -> float:
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "pm")
    east_h: float = _ZONES.get(found["zone"], 0)
    if found["sign"]:
        east_h = (int(found["zone_h"]) + int(found["zone_m"] or 0) / 60) * (-1 if found["sign"] == "-" else 1)
    fraction = found["fraction"] or "0"
    if found.string[found.start("fraction") - 1] == ":":  # Milliseconds as a field of their own.
        fraction = fraction.zfill(3)
    return (hour - east_h) * 3600 + int(found["minute"]) * 60 + float(f"{found['second'] or 0}.{fraction}")


def _days(dates: dict[str, tuple[int, str]], name: str, order: DateOrder | None) -> dict[str, int]:
    """Each date as days from the first. Refused if the result depends on an unknown day-month order."""
    short = _SHORT_FIRST.match(next(iter(dates)))
    orders: list[DateOrder] = ["dmy", "mdy"] if short else ["ymd"]
    if short and short[2] == "-" and len(short[3]) == 2:
        orders.append("ymd")
    readings, furthest = {}, 0
    for each in [order] if order else orders:
        ordinals = list(map(partial(_ordinal, order=each), dates))
        if 0 in ordinals:
            furthest = max(furthest, ordinals.index(0))
        else:
            readings[each] = {date: day - ordinals[0] for date, day in zip(dates, ordinals, strict=True)}
    if not readings:
        raise _not_a_time(*list(dates.values())[furthest], name)
    for date, (line, stamp) in dates.items():
        if len({days[date] for days in readings.values()}) > 1:
            raise InvalidInput(
                f"line {line}: {stamp!r} in {name} could have the day or the month first; "
                f"give {' or '.join(f'--date-order {each}' for each in readings)}"
            )
    return next(iter(readings.values()))


def _ordinal(date: str, order: DateOrder) -> int:
    """The date's ordinal, or 0 if it is incomplete or not in that order. dateutil alone would guess."""
    date = date.replace("_", "-").removesuffix("t") if date[-2:-1].isdigit() else date
    short = _SHORT_FIRST.match(date)
    read = partial(
        parser.parse,
        date[:_LONGEST_STAMP],
        ignoretz=True,
        dayfirst=order == "dmy" and bool(short),
        yearfirst=order == "ymd" and bool(short),
    )
    try:
        found, other = read(default=datetime(2000, 1, 1)), read(default=datetime(2004, 3, 2))
    except (ValueError, ArithmeticError):
        return 0
    first = {"dmy": found.day, "mdy": found.month, "ymd": found.year % 100}[order]
    return found.toordinal() if found.date() == other.date() and (not short or int(short[1]) == first) else 0
