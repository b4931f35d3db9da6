"""Reads a measured file of any kind as SINRs, with notes on how it was read."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.files.arrays import arrays_in
from slotwise.files.csi import Csi
from slotwise.files.documents import read_bytes
from slotwise.files.logs import Log, parse_log
from slotwise.files.logs.log import NOISE_DBM
from slotwise.files.reading import UNTOLD, Reading
from slotwise.files.variables import read_variables
from slotwise.numeric import Floats
from slotwise.radio.cqi import CQI_TABLES


@dataclass(frozen=True, eq=False)
class Trace:
    path: Path
    content: Csi | Log
    mean_sinr_db: Floats
    """A log's samples as SINRs, or the mean over the subcarriers for each slot and user of CSI."""
    notes: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """`mean` and the other statistics are of the samples, in the unit of `quantity`."""
        content = self.content
        head: dict[str, Any]
        if isinstance(content, Csi):
            values = content.sinr_db[~np.isnan(content.sinr_db)].astype(float)
            head = {"kind": "csi", "quantity": "sinr_db", "column": content.name, "unit": content.unit}
            missing = content.sinr_db.size - len(values)
            more = dict(zip(("slots", "users", "subcarriers"), content.sinr_db.shape, strict=True))
        else:
            values, missing = content.values, content.missing
            head = {"kind": "log", "quantity": content.quantity, "column": content.column}
            head |= {"unit": content.unit, "direction": content.direction, "tool": content.tool}
            more = {
                "placeholders": content.placeholders,
                "left_out": content.left_out,
                "users": int(content.user.max()) + 1,
                "user_columns": list(content.user_columns),
                "time_column": content.time_column,
                "clock": content.clock,
                "duration_s": None if content.time_s is None else round(float(content.time_s[-1]), 6),
            }
        figures = {"mean": values.mean(), "deviation": values.std(), "min": values.min()}
        figures |= {"median": np.median(values), "max": values.max()}
        rounded = {name: round(float(figure), 6) for name, figure in figures.items()}
        counts = {"samples": len(values), "missing": missing}
        return {"file": str(self.path), **head, **counts, **rounded, **more, "notes": list(self.notes)}


def read_trace(path: Path, reading: Reading = UNTOLD) -> Trace:
    """Read a log or CSI. The file's format is detected from its content, never from its name."""
    data = read_bytes(path)
    try:
        return parse_trace(path, data, reading)
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {error}", error.code) from None


def parse_trace(path: Path, data: bytes, reading: Reading, cqi_table: int = 1) -> Trace:
    """Like `read_trace`, for a file's bytes. `cqi_table` is used if `reading` names no table."""
    for flag, level in (("--noise-dbm", reading.noise_dbm), ("--mean-sinr-db", reading.mean_sinr_db)):
        if level is not None and not math.isfinite(level):
            raise InvalidInput(f"{flag}: expected a finite number, got {level}")
    if (arrays := arrays_in(data)) is not None:
        content, notes = read_variables(arrays, reading)
    else:
        reading.refuse("to an array", "axes")
        content, notes = parse_log(data, reading), []
    held = "sinr_db" if isinstance(content, Csi) else content.quantity
    if held != "cqi":
        reading.refuse(f"to a log of cqi, and this gives {held}", "cqi_table")
    if isinstance(content, Csi):
        return Trace(path, content, content.mean_sinr_db().ravel(), tuple(notes))
    reading.refuse("to a complex channel", "mean_sinr_db")
    if held != "rsrp_dbm":
        reading.refuse(f"to a log of rsrp_dbm or a complex channel, and this gives {held}", "noise_dbm")
    cqi_table = cqi_table if reading.cqi_table is None else reading.cqi_table
    noise_dbm = NOISE_DBM if reading.noise_dbm is None else reading.noise_dbm
    if cqi_table not in CQI_TABLES:
        raise InvalidInput(f"--cqi-table: expected one of {list(CQI_TABLES)}, got {cqi_table}")
    if not -160 <= noise_dbm <= -20:
        raise InvalidInput(f"--noise-dbm: expected -160 to -20, got {noise_dbm:g}")
    conversions = {
        "cqi": [f"a CQI stands for the SINR of its level in table {cqi_table} (--cqi-table)"],
        "rsrp_dbm": [f"SINR is taken as RSRP over an assumed noise of {noise_dbm:g} dBm (--noise-dbm)"],
    }
    notes += [*content.notes, *conversions.get(held, [])]
    return Trace(path, content, content.sinr_db(cqi_table, noise_dbm), tuple(notes))
