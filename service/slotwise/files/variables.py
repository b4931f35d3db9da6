"""Which array of a file is the measurement, and whether it is a log or channel state."""

from dataclasses import replace

from slotwise.errors import InvalidInput
from slotwise.files.arrays import Stored
from slotwise.files.csi import Csi, csi_of
from slotwise.files.logs import Log, names
from slotwise.files.logs.log import log_of
from slotwise.files.logs.sheet import Sheet
from slotwise.files.reading import Reading

_MOST_ROWS = 2**23


def read_variables(arrays: dict[str, Stored], reading: Reading) -> tuple[Csi | Log, list[str]]:
    """Choose and read an array, with notes. A real vector is a log, with equally long ones as columns."""
    reading.refuse("to a workbook", "sheet")
    name = _chosen(arrays, reading.column)
    others = [repr(other) for other in arrays if other != name and arrays[other].size > 1]
    try:
        if _is_vector(arrays[name]) and len(arrays[name].shape) < 3 and reading.axes is None:
            content: Csi | Log = _log(arrays, name, reading)
            notes = []
        else:
            reading.refuse("to a log", "direction", "time_column", "time_unit", "date_order")
            values = arrays[name].read()
            content = csi_of(name, values, reading)
            notes = [f"the shape {values.shape} is taken as slots, users, subcarriers (--axes)"]
            notes *= reading.axes is None
    except InvalidInput as error:
        raise InvalidInput(f"{name}: {error}" if name else str(error), error.code) from None
    return content, notes + [f"the file also has {', '.join(others[:10])} (--column)"] * bool(others)


def _is_vector(array: Stored) -> bool:
    return array.dtype.kind in "fiu" and array.size in array.shape


def _chosen(arrays: dict[str, Stored], asked: str | None) -> str:
    if asked is not None:
        found = [name for name in arrays if name == asked] or [
            name for name in arrays if asked.lower() in (name.lower(), name.lower().rpartition(".")[2])
        ]
    else:
        # Prefer arrays of over two dimensions: a file of CSI often also has a vector of swept SINRs.
        cubes = [name for name, array in arrays.items() if len(array.shape) > 2]
        several = [name for name, array in arrays.items() if array.size > 1]
        channels = [name for name in several if arrays[name].dtype.kind == "c"]
        found = _best(cubes) or [name for name in channels if name in cubes] or _best(several) or channels
        found = found or [name for name in arrays if not name]
    if len(found) > 1:
        raise InvalidInput(f"the arrays {found[:20]} are equally likely; choose one with --column")
    if not found:
        sought = "for SINR, SNR, CQI or RSRP" if asked is None else repr(asked)
        raise InvalidInput(
            f"expected a numeric array named {sought}, got {list(arrays)[:20]}; choose one with --column"
        )
    return found[0]


def _best(among: list[str]) -> list[str]:
    """The arrays whose names best fit a measurement. Names that state their unit are preferred."""
    groups = names.measure_columns([name.rpartition(".")[2] for name in among])
    best = [among[index] for group in groups[:1] for index in group]
    return [name for name in best if names.states_unit(name)] or best


def _log(arrays: dict[str, Stored], name: str, reading: Reading) -> Log:
    rows, (parent, _, column) = arrays[name].size, name.rpartition(".")
    if rows > _MOST_ROWS:
        raise InvalidInput(f"expected at most {_MOST_ROWS} samples in a log, got {rows}")
    beside = {
        other.rpartition(".")[2]: array
        for other, array in arrays.items()
        if other.rpartition(".")[0] == parent and array.size == rows and _is_vector(array)
    }
    columns = {
        label: array.read().ravel()
        for label, array in beside.items()
        if label in (column, reading.time_column) or names.is_context(label)
    }
    unsaid = (
        reading.quantity is None and names.quantity_of(column) == "sinr_db" and not names.states_unit(column)
    )
    if unsaid and not (columns[column] < 0).any():
        raise InvalidInput("it could be in dB or linear; give --quantity sinr_db or --quantity sinr")
    cells = zip(*(map(repr, values.tolist()) for values in columns.values()), strict=True)
    sheet = Sheet([label or "1" for label in columns], bool(name), list(range(1, rows + 1)), list(cells))
    return log_of(sheet, replace(reading, column=column or None))
