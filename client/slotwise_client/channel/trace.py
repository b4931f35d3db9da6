"""A trace file of either kind, CSI or a log, with what its reader was told about it."""

import math
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.files.logs import Log, Quantity, read_log
from slotwise.files.logs.log import NOISE_DBM
from slotwise.numeric import Floats
from slotwise_client.channel.csi import Csi, read_csi


@dataclass(frozen=True, eq=False)
class Trace:
    path: Path
    content: Csi | Log
    mean_sinr_db: Floats
    """A log's samples as SINRs, or the mean over the subcarriers for each slot and user of CSI."""
    notes: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """`mean` and the other statistics are of the values as the file has them, in the unit of `quantity`."""
        content = self.content
        head: dict[str, Any]
        if isinstance(content, Csi):
            values = content.sinr_db[~np.isnan(content.sinr_db)].astype(float)
            head = {"kind": "csi", "quantity": "sinr_db", "column": content.name}
            missing = content.sinr_db.size - len(values)
            more = dict(zip(("slots", "users", "subcarriers"), content.sinr_db.shape, strict=True))
        else:
            values, missing = content.values, content.missing
            head = {"kind": "log", "quantity": content.quantity, "column": content.column}
            more = {
                "placeholders": content.placeholders,
                "users": int(content.user.max()) + 1,
                "time_column": content.time_column,
                "duration_s": None if content.time_s is None else round(float(content.time_s[-1]), 6),
            }
        figures = {"mean": values.mean(), "deviation": values.std(), "min": values.min()}
        figures |= {"median": np.median(values), "max": values.max()}
        rounded = {name: round(float(figure), 6) for name, figure in figures.items()}
        counts = {"samples": len(values), "missing": missing}
        return {"file": str(self.path), **head, **counts, **rounded, **more, "notes": list(self.notes)}


def read_trace(
    path: Path,
    column: str | None = None,
    quantity: Quantity | None = None,
    cqi_table: int | None = None,
    noise_dbm: float | None = None,
) -> Trace:
    """`cqi_table` and `noise_dbm` turn a log of CQI or of RSRP into SINR."""
    is_csi = path.suffix.lower() == ".npz" or zipfile.is_zipfile(path)
    content = read_csi(path, column, quantity) if is_csi else read_log(path, column, quantity)
    held = "sinr_db" if isinstance(content, Csi) else content.quantity
    for flag, given, needed in (("--cqi-table", cqi_table, "cqi"), ("--noise-dbm", noise_dbm, "rsrp_dbm")):
        if given is not None and held != needed:
            raise InvalidInput(f"{flag} applies only to a log of {needed}, and {path} gives {held}")
    if isinstance(content, Csi):
        return Trace(path, content, content.mean_sinr_db().ravel(), ())
    cqi_table, noise_dbm = cqi_table or 1, NOISE_DBM if noise_dbm is None else noise_dbm
    if not (math.isfinite(noise_dbm) and -160 <= noise_dbm <= -20):
        raise InvalidInput(f"--noise-dbm: expected -160 to -20, got {noise_dbm:g}")
    conversions = {
        "cqi": (f"a CQI stands for the SINR of its level in table {cqi_table} (--cqi-table)",),
        "rsrp_dbm": (f"SINR is taken as RSRP over an assumed noise of {noise_dbm:g} dBm (--noise-dbm)",),
    }
    notes = content.notes + conversions.get(held, ())
    return Trace(path, content, content.sinr_db(cqi_table, noise_dbm), notes)
