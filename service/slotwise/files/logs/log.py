"""One column of a measured log, with its times and its users."""

from dataclasses import dataclass

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.files.logs import names
from slotwise.files.logs.clocks import clock_of
from slotwise.files.logs.layouts import sheet_of
from slotwise.files.logs.sheet import Sheet
from slotwise.files.logs.users import NOBODY, users_of
from slotwise.files.logs.values import Column, read_column
from slotwise.files.reading import UNTOLD, Quantity, Reading
from slotwise.numeric import Floats, Ints
from slotwise.radio.cqi import CQI_TABLES
from slotwise.radio.units import to_db

NOISE_DBM = -105.0
"""Noise plus interference on one resource element, by which RSRP becomes SINR unless another is given."""

_CQI_0_BELOW_1_DB = 3.0
_DIRECTIONS = {"dl": "downlink", "downlink": "downlink", "ul": "uplink", "uplink": "uplink"}
_SNIFFED_ROWS = 100


@dataclass(frozen=True, eq=False)
class Log:
    """The rows that have a value, in the order of time."""

    quantity: Quantity
    """Never `sinr`: linear values are turned into dB."""
    column: str | None
    """The column's name in the header. None if there is no header."""
    unit: str
    """The unit of the values in the file."""
    direction: str
    tool: str | None
    """The tool that wrote the log, if knowing it changed how the log was read."""
    values: Floats
    missing: int
    """The number of rows with a blank or a placeholder."""
    placeholders: int
    """How many of the missing rows had a number that stands for no measurement."""
    left_out: dict[str, int]
    """The number of rows and lines that were skipped, for each reason."""
    time_column: str | None
    clock: str | None
    time_s: Floats | None
    """Each sample's time since the first sample."""
    user_columns: tuple[str, ...]
    user: Ints
    """Each sample's user, numbered from 0. All are 0 unless a column such as `rnti` tells users apart."""
    notes: tuple[str, ...]
    """What the reader assumed or skipped."""

    def sinr_db(self, cqi_table: int = 1, noise_dbm: float = NOISE_DBM) -> Floats:
        """The samples as SINRs. A CQI becomes the SINR at which Shannon's formula gives its efficiency."""
        if self.quantity == "cqi":
            levels_db = to_db(CQI_TABLES[cqi_table].threshold)
            levels_db[0] = levels_db[1] - _CQI_0_BELOW_1_DB
            return np.interp(self.values, np.arange(len(levels_db)), levels_db)
        return self.values - noise_dbm if self.quantity == "rsrp_dbm" else self.values


def parse_log(data: bytes, reading: Reading = UNTOLD) -> Log:
    """The first of the downlink's SINR, CQI and RSRP columns that has values, or else `reading.column`."""
    return log_of(sheet_of(data, reading), reading)


def log_of(sheet: Sheet, reading: Reading) -> Log:
    direction = _keep_direction(sheet, reading)
    column = _measurement(sheet, reading)
    if sheet.sparse:
        present = [bool(cell) for cell in sheet.column(column.index)]
        sheet.left_out["rows of other measurements"] += present.count(False)
        sheet.keep(present)
        column.values = column.values[present]
    kept, time_s = np.flatnonzero(np.isfinite(column.values)), None
    clock = clock_of(sheet, column.index, reading)
    user_columns, user = users_of(sheet, column.index, clock)
    missing = len(column.values) - len(kept)
    if (owned := user[kept] != NOBODY).any():
        sheet.left_out["rows of RNTI 0, from before a handset attached"] += int((~owned).sum())
        kept = kept[owned]
    if clock is not None:
        if (np.diff(clock.seconds[kept]) < 0).any():
            kept = kept[np.argsort(clock.seconds[kept], kind="stable")]
            sheet.notes.append("the rows were not in the order of time, and were sorted")
        time_s = clock.seconds[kept] - clock.seconds[kept[0]]
        if time_s[-1] == 0:
            sheet.notes.append(
                f"{sheet.label(clock.index)} has one time for all the samples, and is not used"
            )
            clock = time_s = None
    left_out = dict(+sheet.left_out)
    if left_out:
        sheet.notes.append("left out " + ", ".join(f"{what}: {count}" for what, count in left_out.items()))
    return Log(
        quantity=column.quantity,
        column=sheet.names[column.index] if sheet.has_header else None,
        unit=column.unit,
        direction=direction or ("uplink" if _is_uplink(sheet, column.index) else "downlink"),
        tool=sheet.tool.name,
        values=column.values[kept],
        missing=missing,
        placeholders=column.placeholders,
        left_out=left_out,
        time_column=sheet.names[clock.index] if clock else None,
        clock=clock.kind if clock else None,
        time_s=time_s,
        user_columns=tuple(sheet.names[index] for index in user_columns),
        user=np.unique(user[kept], return_inverse=True)[1],
        notes=(*column.notes, *sheet.notes),
    )


def _keep_direction(sheet: Sheet, reading: Reading) -> str | None:
    """Where a column marks the rows DL or UL, leave out the other direction's."""
    for index in range(len(sheet.names)):
        first = [row[index].lower() for row in sheet.rows[:_SNIFFED_ROWS] if index < len(row) and row[index]]
        if sum(cell in _DIRECTIONS for cell in first) > len(first) / 4:
            break
    else:
        reading.refuse("to a log with a column of DL and UL", "direction")
        return None
    if reading.direction == "both":
        return "both"
    wanted, other = ("uplink", "downlink") if reading.direction == "ul" else ("downlink", "uplink")
    taken = [_DIRECTIONS.get(cell.lower()) != other for cell in sheet.column(index)]
    if not any(taken):
        raise InvalidInput(f"every row is of the {other}; --direction {other[0]}l takes them")
    sheet.left_out[f"{other} rows (--direction)"] += taken.count(False)
    sheet.keep(taken)
    return wanted


def _is_uplink(sheet: Sheet, index: int) -> bool:
    return names.plain(sheet.names[index]) in sheet.tool.uplink or names.is_uplink(sheet.names[index])


def _measurement(sheet: Sheet, reading: Reading) -> Column:
    passed: list[str] = []
    judged: list[int] = []
    for group in _candidates(sheet, reading):
        read = [read_column(sheet, index, reading) for index in group]
        passed += [column.unusable for column in read if column.unusable]
        usable = _distinct(sheet, [column for column in read if not column.unusable])
        judged += [column.index for column in read if column.unusable or column in usable]
        if len(usable) > 1:
            options = " and ".join(
                f"{sheet.names[each.index]!r} (number {each.index + 1})" for each in usable[:8]
            )
            raise InvalidInput(f"the columns {options} are equally likely; choose one with --column")
        if usable:
            sheet.notes += passed + _rivals(sheet, usable[0], judged) * (reading.column is None)
            return usable[0]
    raise InvalidInput(f"no usable samples in {len(sheet.rows)} rows: {'; '.join(passed)}")


def _distinct(sheet: Sheet, columns: list[Column]) -> list[Column]:
    """The columns, without those that are named as another one's average or that repeat its values."""
    called = [sheet.names[column.index] for column in columns]
    plain = [each for each in columns if not names.is_average_of(sheet.names[each.index], called)]
    return [
        column
        for at, column in enumerate(plain)
        if not any(np.array_equal(column.values, other.values, equal_nan=True) for other in plain[:at])
    ]


def _rivals(sheet: Sheet, chosen: Column, judged: list[int]) -> list[str]:
    """A note on unused columns that the user might have meant, such as the uplink's or a neighbour's."""
    worse = {"sinr_db": ("cqi", "rsrp_dbm"), "cqi": ("rsrp_dbm",)}.get(chosen.quantity, ())
    others = [
        repr(name)
        for index, name in enumerate(sheet.names)
        if index not in judged and names.quantity_of(name) not in (None, *worse)
    ]
    return [f"not used: {', '.join(others[:10])} (--column)"] if others else []


def _candidates(sheet: Sheet, reading: Reading) -> list[list[int]]:
    if reading.column is not None:
        if chosen := names.columns_called(sheet.names, reading.column):
            return [chosen]
        among = ", ".join(map(repr, sheet.names[:60]))
        raise InvalidInput(f"found no column {reading.column!r} among {among}")
    if not sheet.has_header:
        return [[0]]
    wanted = reading.quantity or ""
    names_of_kind = [
        name
        if (names.quantity_of(name) or "")[:4].startswith(wanted[:4]) and not _is_uplink(sheet, at)
        else ""
        for at, name in enumerate(sheet.names)
    ]
    if groups := names.measure_columns(names_of_kind):
        return groups
    near = [repr(name) for name in sheet.names if names.quantity_of(name)]
    binned = any(map(names.is_histogram, near))
    raise InvalidInput(
        f"found no column of {wanted or 'SINR, SNR, CQI or RSRP'} for the serving cell's downlink"
        f"{', only ' * bool(near)}{', '.join(near[:10])}; "
        f"{'the bins of a histogram hold counts, not samples; ' * binned}choose one with --column"
    )
