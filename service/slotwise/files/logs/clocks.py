"""Which of a log's columns is its clock: by the columns' names, or else by what the columns hold."""

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.files.logs import names
from slotwise.files.logs.cells import is_blank, number_in
from slotwise.files.logs.dates import is_date, is_timestamp
from slotwise.files.logs.sheet import Sheet
from slotwise.files.logs.times import Clock, are_spreadsheet_dates, is_since_1970, read_clock
from slotwise.files.reading import Reading
from slotwise.numeric import Floats

_FEWEST_RISES_A_FALL = 2
_SNIFFED_ROWS = 100


def clock_of(sheet: Sheet, measured: int, reading: Reading) -> Clock | None:
    """Find and read the log's clock. `measured` is the samples' column. Assumptions go to the sheet's notes."""
    clock = None
    if reading.time_column != "none":
        clock = _by_name(sheet, reading)
        if not reading.time_column and _is_poor(sheet, clock):
            clock = _by_content(sheet, measured, reading, clock) or clock
    if clock is None:
        reading.refuse("to a log with a clock", "time_unit", "date_order")
    elif clock.kind != "dates":
        reading.refuse(f"to dates, and {sheet.label(clock.index)} has none", "date_order")
    if clock is not None and not clock.is_count:
        reading.refuse(f"to a count, and {sheet.label(clock.index)} has none", "time_unit")
    return clock


def _by_name(sheet: Sheet, reading: Reading) -> Clock | None:
    exact, loose, dates = names.time_columns(sheet.names)
    candidates = list(dict.fromkeys(exact + loose + dates))
    if reading.time_column and not (candidates := names.columns_called(sheet.names, reading.time_column)):
        raise InvalidInput(f"--time-column: found no column {reading.time_column!r} among {sheet.names[:60]}")
    for index in candidates:
        if not (stamps := _filled(sheet, index)):
            continue
        clock = read_clock(sheet, index, dates, reading)
        is_sure = index in exact or reading.time_column or not clock.is_count or is_since_1970(stamps[0])
        if is_sure or not _goes_up_and_down(clock.seconds):
            sheet.notes += clock.notes
            return clock
        sheet.notes.append(f"{sheet.label(index)} goes up and down, so it is no clock (--time-column)")
    return None


def _goes_up_and_down(seconds: Floats) -> bool:
    return bool(0.2 < np.mean(np.diff(seconds, prepend=seconds[0]) < 0) < 0.6)


def _is_poor(sheet: Sheet, clock: Clock | None) -> bool:
    """Whether there is no clock, or one that stands still or gives only the day."""
    return clock is None or not clock.seconds.any() or all(map(is_date, _filled(sheet, clock.index)))


def _by_content(sheet: Sheet, measured: int, reading: Reading, named: Clock | None) -> Clock | None:
    """The first column that can only hold timestamps. A note names any other that may be a clock."""
    taken = (measured, named.index if named else None, *names.user_columns(sheet.names))
    others = [at for at, name in enumerate(sheet.names) if at not in taken and not names.quantity_of(name)]
    columns = {index: stamps for index in others if (stamps := _filled(sheet, index))}
    dates = [at for at in range(len(sheet.names)) if any(map(is_date, _filled(sheet, at)[:1]))]
    stamped = [at for at, stamps in columns.items() if _holds_timestamps(stamps)]
    for index in stamped:
        try:
            clock = read_clock(sheet, index, dates, reading)
        except InvalidInput as error:
            sheet.notes.append(f"{sheet.label(index)} looks like timestamps, but is not used: {error}")
            continue
        if clock.seconds.any():
            sheet.notes.append(f"{sheet.label(index)} holds timestamps, and is the clock (--time-column)")
            sheet.notes += clock.notes
            return clock
    possible = [
        sheet.label(at)
        for at, stamps in columns.items()
        if at not in stamped and len(set(stamps)) > 2 and (at in dates or _rises(stamps))
    ]
    if possible:
        sheet.notes.append(f"{' or '.join(possible[:5])} may be a clock, but is not used (--time-column)")
    return None


def _filled(sheet: Sheet, index: int) -> list[str]:
    return [cell for cell in sheet.column(index) if not is_blank(cell)]


def _holds_timestamps(stamps: list[str]) -> bool:
    """Whether these are times in words, or counts that fall in our years and run in order."""
    if any(map(is_timestamp, stamps[:_SNIFFED_ROWS])):
        return True
    is_present = is_since_1970(stamps[0]) or are_spreadsheet_dates(stamps)
    return is_present and len(set(stamps)) > 2 and (_rises(stamps) or _rises(stamps[::-1]))


def _rises(stamps: list[str]) -> bool:
    """Whether these are numbers that mostly rise. A clock falls back where another user's rows begin."""
    if number_in(stamps[0]) is None:
        return False
    counts = np.array([number_in(stamp) for stamp in stamps], float)
    rises, falls = (counts[1:] > counts[:-1]).sum(), (counts[1:] < counts[:-1]).sum()
    return bool(rises > _FEWEST_RISES_A_FALL * falls)
