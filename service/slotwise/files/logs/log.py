"""One column of a measured log, with its times."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.files.documents import read_bytes
from slotwise.files.logs import names
from slotwise.files.logs.cells import number_in, numbers_in
from slotwise.files.logs.names import Quantity
from slotwise.files.logs.sheet import Sheet, bare_sheet, find_sheet
from slotwise.files.logs.text import lines_of
from slotwise.files.logs.times import seconds_of
from slotwise.numeric import Floats, Ints
from slotwise.radio.cqi import CQI_TABLES, HIGHEST_CQI
from slotwise.radio.units import to_db

NOISE_DBM = -105.0
"""Noise plus interference on one resource element, by which RSRP becomes SINR unless another is given."""

# What a radio can report. Outside lie the placeholders: −200, 99, 255, 2147483647.
_RANGES: dict[Quantity, tuple[float, float]] = {
    "sinr_db": (-60, 80),
    "sinr": (0, 1e8),
    "cqi": (0, HIGHEST_CQI),
    "rsrp_dbm": (-160, -20),
}
_MOST_PLACEHOLDERS = 4
_CQI_0_BELOW_1_DB = 3.0


@dataclass(frozen=True, eq=False)
class Log:
    """The rows that have a value, in the order of time."""

    quantity: Quantity
    """Never `sinr`: linear values are turned into dB."""
    column: str | None
    """As the header has it. None without a header."""
    values: Floats
    missing: int
    """Rows with a blank or a placeholder."""
    placeholders: int
    """Of those, the ones with a number that no radio reports."""
    time_column: str | None
    time_s: Floats | None
    """From the first value."""
    user: Ints
    """Whose value each is, numbered from 0. All 0 unless a column such as `rnti` tells users apart."""
    notes: tuple[str, ...]
    """What was assumed or passed over."""

    def sinr_db(self, cqi_table: int = 1, noise_dbm: float = NOISE_DBM) -> Floats:
        """A CQI stands for the SINR at which Shannon's formula gives its efficiency."""
        if self.quantity == "cqi":
            levels_db = to_db(CQI_TABLES[cqi_table].threshold)
            levels_db[0] = levels_db[1] - _CQI_0_BELOW_1_DB
            return np.interp(self.values, np.arange(len(levels_db)), levels_db)
        return self.values - noise_dbm if self.quantity == "rsrp_dbm" else self.values


def read_log(path: Path, column: str | None = None, quantity: Quantity | None = None) -> Log:
    """The first of the SINR, CQI and RSRP columns that has values, or else `column`: a name, or a number from 1.

    `quantity` says what the column holds where its name does not. Alone, it picks the column of that kind.
    """
    data = read_bytes(path)
    try:
        return parse_log(data, column, quantity)
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {error}", error.code) from None


def parse_log(data: bytes, column: str | None = None, quantity: Quantity | None = None) -> Log:
    sheet = _sheet(lines_of(data), column, quantity)
    notes: list[str] = []
    for group in _candidates(sheet, column, quantity):
        read = {index: _values(sheet, index, quantity, notes) for index in group}
        usable = [index for index in group if np.isfinite(read[index][1]).any()]
        if len(usable) > 1:
            options = " and ".join(f"{sheet.names[index]!r} (number {index + 1})" for index in usable)
            raise InvalidInput(f"the columns {options} are equally likely; choose one with --column")
        if usable:
            return _log(sheet, usable[0], *read[usable[0]], notes)
        notes += [f"{_label(sheet, index)} has no values" for index in group]
    raise InvalidInput(f"no usable samples in {len(sheet.rows)} rows: {'; '.join(notes)}")


def _sheet(text: list[str], column: str | None, quantity: Quantity | None) -> Sheet:
    def wanted(name: str) -> bool:
        named = column is not None and not column.isdecimal() and _same(name, column)
        return named or names.quantity_of(name) is not None

    if (sheet := find_sheet(text, wanted)) is not None:
        return sheet
    sheet, above = bare_sheet(text)
    if column is not None and column.isdecimal():
        return sheet
    is_header = above and (len(sheet.names) > 1 or (quantity is None and " " not in above))
    if is_header or column is not None:
        sought = "SINR, SNR, CQI or RSRP" if column is None else repr(column)
        found = f"the header is {above[:300]!r}" if above else "the file has no header"
        raise InvalidInput(f"found no column named {sought}: {found}; choose with --column and --quantity")
    if len(sheet.names) > 1:
        raise InvalidInput(
            f"line {sheet.lines[0]} has {len(sheet.names)} cells, or a decimal comma, and no header says "
            "which; add a header, or choose a column with --column NUMBER"
        )
    return sheet


def _same(name: str, column: str) -> bool:
    """But for case, punctuation and a unit in brackets."""
    bare = name.partition("(")[0].partition("[")[0]
    return bool(names.plain(column)) and names.plain(column) in (names.plain(name), names.plain(bare))


def _candidates(sheet: Sheet, column: str | None, quantity: Quantity | None) -> list[list[int]]:
    indices = range(len(sheet.names))
    if column is not None:
        exact = [index for index in indices if column in (sheet.names[index], str(index + 1))]
        if chosen := exact or [index for index in indices if _same(sheet.names[index], column)]:
            return [chosen]
        raise InvalidInput(f"found no column {column!r} among {', '.join(map(repr, sheet.names[:60]))}")
    if not sheet.has_header:
        return [[0]]
    groups = names.measure_columns(sheet.names)
    if quantity is not None:
        kinds = ("sinr", "sinr_db") if quantity.startswith("sinr") else (quantity,)
        groups = [group for group in groups if names.quantity_of(sheet.names[group[0]]) in kinds]
        if not groups:
            raise InvalidInput(f"found no column of {quantity}; choose one with --column")
    return groups


def _label(sheet: Sheet, index: int) -> str:
    return f"column {sheet.names[index]!r}" if sheet.has_header else f"column {index + 1}"


def _values(
    sheet: Sheet, index: int, given: Quantity | None, notes: list[str]
) -> tuple[Quantity, Floats, int]:
    """The column's quantity, its values with NaN for the missing, and how many of those were placeholders."""
    label = _label(sheet, index)
    values = np.array(numbers_in(sheet.column(index), sheet.lines, label))
    quantity = given or names.quantity_of(sheet.names[index])
    if quantity is None:
        if sheet.has_header:
            raise InvalidInput(f"the name of {label} does not say what it holds; give --quantity")
        quantity = _quantity_by_values(values)
        notes.append(f"no header: the values look like {quantity}; --quantity says otherwise")
    low, high = _RANGES[quantity]
    outside = (values < low) | (values > high)
    if len(np.unique(values[outside])) > _MOST_PLACEHOLDERS:
        row = int(outside.argmax())
        raise InvalidInput(
            f"line {sheet.lines[row]}: {label} has {values[row]:g}, and too many other values outside "
            f"{low:g} to {high:g} for placeholders; is it {quantity}? --quantity says otherwise"
        )
    values[outside] = np.nan
    if quantity == "sinr":
        return "sinr_db", np.maximum(to_db(values), _RANGES["sinr_db"][0]), int(outside.sum())
    return quantity, values, int(outside.sum())


def _quantity_by_values(values: Floats) -> Quantity:
    """Judged on the values that could be one of the quantities, which leaves out most placeholders."""
    values = values[(values >= _RANGES["rsrp_dbm"][0]) & (values <= _RANGES["sinr_db"][1])]
    if len(values) and np.median(values) < -45:
        return "rsrp_dbm"
    return "cqi" if np.isin(values, np.arange(HIGHEST_CQI + 1)).all() else "sinr_db"


def _log(sheet: Sheet, index: int, quantity: Quantity, values: Floats, outside: int, notes: list[str]) -> Log:
    kept = np.flatnonzero(np.isfinite(values))
    time_column, time_s = _times(sheet)
    if time_s is not None:
        if (np.diff(time_s[kept]) < 0).any():
            kept = kept[np.argsort(time_s[kept], kind="stable")]
            notes.append("the rows were not in the order of time, and were sorted")
        time_s = time_s[kept] - time_s[kept[0]]
        if time_s[-1] == 0:
            notes.append(f"column {time_column!r} has one time for all the samples, and is not used")
            time_column = time_s = None
    user = np.zeros(len(kept), np.int64)
    if (user_index := names.user_column(sheet.names)) is not None:
        user = np.unique(np.array(sheet.column(user_index), object)[kept], return_inverse=True)[1]
    column = sheet.names[index] if sheet.has_header else None
    missing = len(values) - len(kept)
    return Log(quantity, column, values[kept], missing, outside, time_column, time_s, user, tuple(notes))


def _times(sheet: Sheet) -> tuple[str | None, Floats | None]:
    indices = names.time_columns(sheet.names)
    if not indices:
        return None, None
    name, cells = sheet.names[indices[-1]], sheet.column(indices[-1])
    first = next((cell for cell in cells if cell), "")
    if len(indices) == 2 and number_in(first) is None and ":" in first[:3]:  # A clock, beside its date.
        cells = [
            f"{day} {clock}" if clock else ""
            for day, clock in zip(sheet.column(indices[0]), cells, strict=True)
        ]
    return name, seconds_of(cells, sheet.lines, f"column {name!r}")
