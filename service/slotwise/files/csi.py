"""Measured channel state: an array of slots × users × subcarriers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotwise.errors import InvalidInput
from slotwise.files.logs import names
from slotwise.files.logs.values import HIGHEST_DB, LOWEST_DB
from slotwise.files.reading import Reading
from slotwise.numeric import Floats, Singles
from slotwise.radio.units import to_db

_AXES = ("slots", "users", "subcarriers")


@dataclass(frozen=True, eq=False)
class Csi:
    name: str | None
    """The array's name in the file."""
    sinr_db: Singles
    """Slots × users × subcarriers, with NaN where a value is missing."""
    unit: str = "dB"
    """The unit of the values in the file."""

    def sinr(self) -> Singles:
        """The linear SINR. A missing value is replaced by its user's mean."""
        sinr = 10 ** (self.sinr_db / 10)
        return np.where(np.isnan(sinr), np.nanmean(sinr, axis=(0, 2), keepdims=True), sinr)

    def mean_sinr_db(self) -> Floats:
        """Slots × users: the mean over the subcarriers."""
        mean: Floats = self.sinr().mean(axis=2, dtype=float)
        return to_db(mean)


def csi_of(name: str, values: NDArray[Any], reading: Reading) -> Csi:
    """Read an array as CSI. Real values are taken as SINRs, and complex values as channel coefficients."""
    with np.errstate(all="ignore"):
        sinr_db, unit = (_of_gains if values.dtype.kind == "c" else _of_sinrs)(name, values, reading)
        sinr_db = _arranged(sinr_db, reading.axes)
        if (sinr_db > HIGHEST_DB).any():
            hint = "; for linear values give --quantity sinr" * (unit == "dB")
            raise InvalidInput(f"expected at most {HIGHEST_DB:g} dB, got {np.nanmax(sinr_db):g}{hint}")
        if (empty := np.isnan(sinr_db).all(axis=(0, 2))).any():
            raise InvalidInput(f"user {empty.argmax()} has no values")
        floored = np.maximum(sinr_db, LOWEST_DB)
    return Csi(name or None, np.ascontiguousarray(floored, np.float32), unit)


def _arranged(values: NDArray[Any], axes: str | None) -> NDArray[Any]:
    given = _AXES if axes is None else tuple(axes.replace(",", " ").split())
    if len(set(given) & set(_AXES)) != len(given):
        raise InvalidInput(f"--axes: expected some of {','.join(_AXES)} in any order, got {axes!r}")
    if values.ndim > len(given):
        values = values.squeeze()
    if values.ndim != len(given) or not values.size:
        hint = "; say which it has, as --axes slots,users or --axes slots,subcarriers" * (values.ndim < 3)
        raise InvalidInput(f"expected the shape ({', '.join(given)}), got {values.shape}{hint}")
    order = [*given, *(axis for axis in _AXES if axis not in given)]
    return values.reshape(values.shape + (1,) * (3 - values.ndim)).transpose([*map(order.index, _AXES)])


def _of_sinrs(name: str, values: NDArray[Any], reading: Reading) -> tuple[NDArray[Any], str]:
    reading.refuse("to a complex channel, or --noise-dbm to RSRP", "noise_dbm", "mean_sinr_db")
    quantity = reading.quantity
    if quantity is None and names.plain(name.rpartition(".")[2]) in ("sinr", "snr"):
        quantity = "sinr"
    elif quantity is None and names.states_unit(name):
        quantity = names.quantity_of(name)
    if quantity == "sinr_db":
        return values.astype(np.result_type(values, np.float32), copy=False), "dB"
    if quantity != "sinr":
        raise InvalidInput("say what it holds with --quantity sinr_db, or sinr if it is linear")
    if (values < 0).any():
        raise InvalidInput("negative values look like dB; give --quantity sinr_db")
    return to_db(values.astype(float)), "linear"


def _of_gains(name: str, values: NDArray[Any], reading: Reading) -> tuple[NDArray[Any], str]:
    reading.refuse("to real values", "quantity")
    gain = np.abs(values).astype(float) ** 2
    known = gain[~np.isnan(gain)]
    if not (known.any() and np.isfinite(known.sum())):
        raise InvalidInput("expected a complex channel that is finite and not all zero")
    mean_db = 10 * np.log10(known.mean())
    if reading.noise_dbm is not None and reading.mean_sinr_db is None:
        noise_db = reading.noise_dbm
    elif reading.mean_sinr_db is not None and reading.noise_dbm is None:
        noise_db = mean_db - reading.mean_sinr_db
    else:
        raise InvalidInput(
            f"it is a complex channel with a mean gain of {mean_db:.1f} dB, which does not fix an SINR; give "
            "either a mean SINR (--mean-sinr-db) or the noise level (--noise-dbm, less the dBm sent on a subcarrier)"
        )
    return 10 * np.log10(gain) - noise_db, "complex gain"
