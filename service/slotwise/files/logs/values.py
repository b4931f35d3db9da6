"""A column's cells as measurements: their unit, and which numbers only stand for "not measured"."""

from dataclasses import dataclass, field

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.files.logs import names
from slotwise.files.logs.cells import number_in, numbers_in
from slotwise.files.logs.sheet import Sheet
from slotwise.files.logs.tools import NO_VALUE, UNSET
from slotwise.files.reading import Quantity, Reading
from slotwise.numeric import Bools, Floats
from slotwise.radio.cqi import HIGHEST_CQI
from slotwise.radio.units import to_db

LOWEST_DB, HIGHEST_DB = -100.0, 150.0
"""The SINRs that a simulator can give."""
# What a radio can report. Outside lie the placeholders: −200, 99, 255, 2147483647.
_RANGES: dict[Quantity, tuple[float, float]] = {
    "sinr_db": (-60, 80),
    "sinr": (0, 10 ** (HIGHEST_DB / 10)),
    "cqi": (0, HIGHEST_CQI),
    "rsrp_dbm": (-160, -20),
}
_UNITS: dict[Quantity, str] = {"sinr_db": "dB", "sinr": "linear", "cqi": "index", "rsrp_dbm": "dBm"}
_LARGEST_INTEGERS = (2**31 - 1, 2**32 - 1)
_REPORT_CODES = np.arange(128)
_MOST_PLACEHOLDERS = 4
_FEWEST_TO_BE_UNSET = 3


@dataclass(eq=False)
class Column:
    index: int
    quantity: Quantity
    unit: str
    """The unit of the values in the file."""
    values: Floats
    """In dB, dBm or as an index, with NaN for the missing."""
    placeholders: int = 0
    notes: list[str] = field(default_factory=list)
    unusable: str = ""
    """Why the column holds no measurement. Empty if it holds one."""


def read_column(sheet: Sheet, index: int, reading: Reading) -> Column:
    values = np.array(numbers_in(sheet.column(index), sheet.lines, sheet.label(index)))
    column = _with_unit(sheet, index, values, reading)
    known = values[~np.isnan(values)]
    if _are_codes(sheet, column, known) and reading.quantity != column.quantity:
        column.unusable = (
            f"{sheet.label(index)} holds the codes of a 3GPP report, not {column.unit}; "
            f"--quantity {column.quantity} says otherwise"
        )
        return column
    unset = len(known) >= _FEWEST_TO_BE_UNSET and known[0] in UNSET and (known == known[0]).all()
    outside = _placeholders(sheet, column, reading)
    column.placeholders, column.values = int(outside.sum()), np.where(outside, np.nan, column.values)
    if unset and reading.column is None:
        column.unusable = f"{sheet.label(index)} is {known[0]:g} in every row, as if unset (--column)"
    elif np.isnan(column.values).all():
        column.unusable = f"{sheet.label(index)} has no values"
    if column.quantity == "sinr":
        column.quantity, column.values = "sinr_db", np.maximum(to_db(column.values), _RANGES["sinr_db"][0])
    return column


def _are_codes(sheet: Sheet, column: Column, known: Floats) -> bool:
    """Whether both the name and the values are those of a level as a measurement report encodes it."""
    heading = sheet.heading(column.index)
    if column.quantity == "cqi" or not names.is_code(heading) or names.states_unit(heading):
        return False
    return len(known) > 0 and bool(np.isin(known, _REPORT_CODES).all())


def _with_unit(sheet: Sheet, index: int, values: Floats, reading: Reading) -> Column:
    label, quantity, notes = sheet.label(index), reading.quantity, []
    name = names.plain(sheet.names[index])
    if name == sheet.tool.watts and quantity in (None, "rsrp_dbm"):
        return Column(index, "rsrp_dbm", "W", to_db(values) + 30)
    if quantity is None and name in sheet.tool.linear:
        quantity = "sinr"
        notes.append(f"{sheet.tool.name} writes {label} as a ratio; --quantity sinr_db if it is in dB")
    if quantity is None and (quantity := names.quantity_of(sheet.heading(index))) is None:
        if sheet.has_header and not (reading.column or "").isdecimal():
            raise InvalidInput(f"the name of {label} does not say what it holds; give --quantity")
        quantity = _quantity_by_values(values)
        unsaid = f"the name of {label} gives no quantity" if sheet.has_header else "no header"
        notes.append(f"{unsaid}: the values look like {quantity}; --quantity says otherwise")
    elif quantity == "sinr_db" and not _surely_db(sheet, index, values, reading):
        notes.append(
            f"{label} has no unit and no negative value: taken as dB; --quantity sinr if it is linear"
        )
    return Column(index, quantity, _UNITS[quantity], values, notes=notes)


def _surely_db(sheet: Sheet, index: int, values: Floats, reading: Reading) -> bool:
    if reading.quantity == "sinr_db" or names.states_unit(sheet.heading(index)):
        return True
    if sheet.tool.name is not None or any(cell.lower().endswith("db") for cell in sheet.column(index)[:100]):
        return True
    return bool(((values < 0) & (values >= _RANGES["sinr_db"][0])).any())


def _quantity_by_values(values: Floats) -> Quantity:
    """Guess the quantity from the values. Those outside every range, like most placeholders, are ignored."""
    values = values[(values >= _RANGES["rsrp_dbm"][0]) & (values <= _RANGES["sinr_db"][1])]
    if len(values) and np.median(values) < -45:
        return "rsrp_dbm"
    return "cqi" if np.isin(values, np.arange(HIGHEST_CQI + 1)).all() else "sinr_db"


def _placeholders(sheet: Sheet, column: Column, reading: Reading) -> Bools:
    values, label = column.values, sheet.label(column.index)
    low, high = _RANGES[column.quantity]
    outside: Bools = (values < low) | (values > high) | np.isin(values, _LARGEST_INTEGERS)
    if column.quantity == "sinr_db":
        # Beyond any radio, but not beyond a simulator, whose values have decimals and do not repeat.
        far = outside & (values >= LOWEST_DB) & (values <= HIGHEST_DB) & ~np.isin(values, NO_VALUE)
        if (values[far] % 1).any() or len(np.unique(values[far])) > _MOST_PLACEHOLDERS:
            if not _surely_db(sheet, column.index, values, reading):
                raise InvalidInput(
                    f"line {sheet.lines[far.argmax()]}: {label} has {values[far][0]:g}, which could be a "
                    "ratio or a simulator's dB; give --quantity sinr or --quantity sinr_db"
                )
            outside &= ~far
    if len(np.unique(values[outside])) > _MOST_PLACEHOLDERS:
        row = int(outside.argmax())
        raise InvalidInput(
            f"line {sheet.lines[row]}: {label} has {values[row]:g}, and too many other values outside "
            f"{low:g} to {high:g} for placeholders; is it {column.quantity}? --quantity says otherwise"
        )
    suspects = np.flatnonzero(np.isin(values, UNSET))
    if len(suspects) and (rsrp := names.rsrp_beside(sheet.names, column.index)) is not None:
        # No real RSRP is 0 or −1 dBm. If a varying RSRP column has the same value, the row was not measured.
        cells = sheet.column(rsrp)
        if len(set(cells)) > 1:
            outside[suspects] |= np.array([number_in(cells[row]) == values[row] for row in suspects])
    return outside
