"""Measured channel state: an .npz file with an array of slots × users × subcarriers."""

import math
import tokenize
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from slotwise.errors import InvalidInput
from slotwise.files.logs import Quantity
from slotwise.numeric import Floats, Singles
from slotwise.radio.units import to_db

_KNOWN: dict[str, Quantity] = {"sinr_db": "sinr_db", "snr_db": "sinr_db", "sinr": "sinr", "snr": "sinr"}
_MOST_VALUES = 2**27
_LOWEST_DB, _HIGHEST_DB = -100.0, 150.0
_DAMAGED = (zipfile.BadZipFile, zlib.error, tokenize.TokenError, SyntaxError, EOFError, RuntimeError, OSError)


@dataclass(frozen=True, eq=False)
class Csi:
    name: str
    """Of the array in the file."""
    sinr_db: Singles
    """Slots × users × subcarriers, with NaN where a value is missing."""

    def sinr(self) -> Singles:
        """Linear. A missing value takes its user's mean."""
        sinr = 10 ** (self.sinr_db / 10)
        return np.where(np.isnan(sinr), np.nanmean(sinr, axis=(0, 2), keepdims=True), sinr)

    def mean_sinr_db(self) -> Floats:
        """Slots × users: the mean over the subcarriers."""
        mean: Floats = self.sinr().mean(axis=2, dtype=float)
        return to_db(mean)


def read_csi(path: Path, name: str | None = None, quantity: Quantity | None = None) -> Csi:
    """The array `sinr_db`, `snr_db`, `sinr` or `snr`, or else the one named. Nothing is ever unpickled."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {
                each.removesuffix(".npy"): each for each in archive.namelist() if each.endswith(".npy")
            }
            name = _chosen(list(members), name)
            values = _load(archive, members[name], name)
        return Csi(name, _in_db(values, name, quantity or _KNOWN.get(name.lower())))
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {error}", error.code) from None
    except (*_DAMAGED, ValueError) as error:
        raise InvalidInput(f"{path}: cannot be read as an .npz file: {error}", "unreadable") from None


def _chosen(names: list[str], asked: str | None) -> str:
    if not names:
        raise InvalidInput("the archive holds no NumPy array; unpack a log, or save a workbook as CSV")
    for wanted in _KNOWN if asked is None else [asked.lower()]:
        for name in names:
            if name.lower() == wanted:
                return name
    sought = ", ".join(_KNOWN) if asked is None else repr(asked)
    raise InvalidInput(f"expected an array named {sought}, got {names[:20]}; choose one with --column")


def _load(archive: zipfile.ZipFile, member: str, name: str) -> NDArray[Any]:
    """The header is checked first, so that a small file cannot ask for a huge array."""
    with archive.open(member) as file:
        read_header = (
            npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
        if dtype.kind not in "fiu":
            hint = "; save |H|² over the noise" if dtype.kind == "c" else ""
            raise InvalidInput(f"{name}: expected real numbers, got {dtype}{hint}")
        if len(shape) != 3 or min(shape) < 1:
            raise InvalidInput(f"{name}: expected the shape (slots, users, subcarriers), got {shape}")
        if math.prod(shape) > _MOST_VALUES:
            raise InvalidInput(f"{name}: expected at most {_MOST_VALUES} values, got the shape {shape}")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def _in_db(values: NDArray[Any], name: str, quantity: Quantity | None) -> Singles:
    if quantity not in ("sinr", "sinr_db"):
        raise InvalidInput(f"{name}: say what it holds with --quantity sinr_db, or sinr if it is linear")
    if quantity == "sinr":
        if (values < 0).any():
            raise InvalidInput(f"{name}: negative values look like dB; give --quantity sinr_db")
        values = to_db(values.astype(float))
    if (values > _HIGHEST_DB).any():
        raise InvalidInput(
            f"{name}: expected at most {_HIGHEST_DB:g} dB, got {np.nanmax(values):g}; "
            "for linear values give --quantity sinr"
        )
    if (empty := np.isnan(values).all(axis=(0, 2))).any():
        raise InvalidInput(f"{name}: user {empty.argmax()} has no values")
    return np.asarray(np.maximum(values, _LOWEST_DB), np.float32)
