"""A channel report, in any of its four forms, checked and turned into SINRs."""

from functools import lru_cache
from typing import Any, Literal, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slotwise.errors import InvalidInput
from slotwise.numeric import Floats, Singles, inner, vectorised
from slotwise.radio.carrier import Carrier
from slotwise.radio.cqi import HIGHEST_CQI
from slotwise.radio.units import NEPERS_PER_DB

Quantity = Literal["sinr", "sinr_db", "gain", "cqi"]
HIGHEST_DB = 300.0
_HIGHEST_SINR = 1e30
_SURELY = 0.999  # Of a bound, so that rounding it to a single lets nothing higher pass.
_HIGHEST_BITS = np.float32(_SURELY * _HIGHEST_SINR).view(np.uint32)  # NaNs and negative numbers are above.
_FLOATS = (np.dtype("f4"), np.dtype("f8"))


def to_sinr(carrier: Carrier, users: int, quantity: Quantity, report: ArrayLike) -> Floats:
    """The linear SINR at even power, after the carrier's gap. Shape (users, subcarriers), a new array."""
    if quantity == "sinr" and type(report) is np.ndarray and report.shape == (users, carrier.subcarriers):
        sinr, scale = np.empty(report.shape), 1 / carrier.gap
        if report.dtype in _FLOATS and report.flags.c_contiguous and scale_into(report, sinr, scale):
            return sinr
    field = f"channel.{quantity}"
    try:
        values = np.array(report, float, order="C")
    except (TypeError, ValueError) as error:
        raise InvalidInput(f"{field}: expected rows of numbers, all of one length") from error
    if users == 0 and values.size == 0:
        return np.zeros((0, carrier.subcarriers))
    if values.ndim not in (1, 2) or len(values) != users:
        _refuse_shape(field, carrier, users, values.shape)
    if quantity == "cqi":
        return _from_cqi(carrier, values)
    if values.size not in (users, users * carrier.subcarriers):
        _refuse_shape(field, carrier, users, values.shape)
    scale = 1 / carrier.gap
    if quantity == "sinr_db":
        hint = "; are these linear values? Send them as `sinr`"
        _scale(field, values, NEPERS_PER_DB, -1e30, HIGHEST_DB, above=hint)
        np.exp(values, out=values)
        if scale != 1:
            values *= scale
    else:
        if quantity == "gain":
            if carrier.noise_w is None:
                raise InvalidInput("carrier.noise_w: required to turn `gain` into SINR, got none")
            scale *= carrier.even_power_w / carrier.noise_w
        hint = "; negative numbers look like dB values: send linear ones, or SINRs as `sinr_db`"
        _scale(field, values, scale, 0.0, highest_linear(scale), below=hint)
    if values.shape == (users, carrier.subcarriers):
        return values
    return np.repeat(values.reshape(users, 1), carrier.subcarriers, axis=1)


@inner
def highest_linear(scale: float) -> float:
    """The most that a report may say, if that factor turns it into a SINR."""
    return _HIGHEST_SINR / max(scale, 1.0)


def per_user(field: str, given: ArrayLike, users: int, low: float = 0.0, high: float = 1e30) -> Floats:
    """A checked copy of one number a user."""
    values = given.astype(float) if type(given) is np.ndarray else np.array(given, float)
    if values.shape != (users,):
        raise InvalidInput(f"{field}: expected shape [{users}] (one value a user), got {list(values.shape)}")
    if not scale_within(values, 1.0, low, high):
        _refuse_range(field, values, low, high)
    return values


def check_range(field: str, values: Floats, low: float, high: float, above: str = "") -> None:
    """Refuse the first value that is not a number in [low, high]."""
    _scale(field, np.array(values, float, order="C"), 1.0, low, high, above=above)


def _scale(
    field: str, values: Floats, scale: float, low: float, high: float, below: str = "", above: str = ""
) -> None:
    """`check_range` with a hint for either side, and then scale the values in place."""
    if not scale_within(values.ravel(), scale, low, high):
        _refuse_range(field, values, low, high, below, above)


@vectorised
def scale_within(values: Floats, scale: float, low: float, high: float) -> bool:
    inside = 0
    for i in range(len(values)):
        inside += (values[i] >= low) & (values[i] <= high)
    if inside == len(values) and scale != 1:
        for i in range(len(values)):
            values[i] *= scale
    return inside == len(values)


@vectorised
def scale_into(report: NDArray[Any], sinr: Floats, scale: float) -> bool:
    """The copy and `scale_within` from 0 up, in one pass over a large report. Near the top it may say no."""
    source, target, inside = report.reshape(-1), sinr.reshape(-1), True
    bound = np.float32(_SURELY * highest_linear(scale))  # So singles are compared as they are, twice as fast.
    for i in range(len(source)):
        inside &= (source[i] >= np.float32(0)) & (source[i] <= bound)
        target[i] = source[i] * scale
    return inside


@inner
def are_sinrs(singles: Singles) -> bool:
    """Whether `scale_into` would pass them as they are, but for −0."""
    highest = np.uint32(0)
    for n in range(len(singles)):
        highest = max(highest, np.float32(singles[n]).view(np.uint32))
    return bool(highest <= _HIGHEST_BITS)


def _refuse_range(
    field: str, values: Floats, low: float, high: float, below: str = "", above: str = ""
) -> NoReturn:
    where = tuple(np.argwhere(~((values >= low) & (values <= high)))[0])
    value = values[where]
    place = field + "".join(f"[{index}]" for index in where)
    if not np.isfinite(value):
        raise InvalidInput(f"{place}: expected a finite number, got {value}")
    if value < low:
        raise InvalidInput(f"{place}: expected at least {low:g}, got {value:g}{below}")
    raise InvalidInput(f"{place}: expected at most {high:g}, got {value:g}{above}")


def _refuse_shape(field: str, carrier: Carrier, users: int, shape: tuple[int, ...]) -> NoReturn:
    subbands = "".join(f" or [{users}, {len(layout)}] (subbands)" for layout in carrier.subbands)
    transposed = len(shape) == 2 and shape[1] == users != shape[0]
    raise InvalidInput(
        f"{field}: expected shape [{users}, {carrier.subcarriers}] (users × subcarriers)"
        f"{subbands if field.endswith('cqi') else ''} or [{users}] (one value a user), got {list(shape)}"
        + ("; it looks transposed" if transposed else "")
    )


def _from_cqi(carrier: Carrier, values: Floats) -> Floats:
    indices, known = values if values.ndim == 2 else values[:, None].copy(), carrier.subband_columns
    if (subbands := indices.shape[1]) not in known:
        if (columns := subband_columns(carrier, subbands)) is None:
            check_range("channel.cqi", values, 0.0, float(HIGHEST_CQI))
            _refuse_shape("channel.cqi", carrier, len(values), values.shape)
        known[subbands] = columns
    sinr = np.empty((len(values), carrier.subcarriers))
    if not spread_cqi(indices, carrier.model.cqi_sinr, known[subbands], sinr):
        check_range("channel.cqi", values, 0.0, float(HIGHEST_CQI))
        raise InvalidInput(f"channel.cqi: expected whole numbers, got {values[values % 1 != 0][0]:g}")
    return sinr


@vectorised
def spread_cqi(indices: Floats, threshold: Floats, columns: NDArray[np.uint32], sinr: Floats) -> bool:
    """Write each unit's SINR: that of the worst subband it touches. False if an index is no CQI."""
    reported, whole, given = np.empty(indices.shape[1]), True, indices.reshape(-1)
    for i in range(len(given)):
        whole &= (given[i] >= 0) & (given[i] <= HIGHEST_CQI) & (np.floor(given[i]) == given[i])
    if not whole:
        return False
    for user in range(len(indices)):
        for subband in range(len(reported)):
            reported[subband] = threshold[np.uint32(indices[user, subband])]
        for n in range(columns.shape[1]):
            sinr[user, n] = reported[columns[0, n]]
        for more in range(1, len(columns)):
            for n in range(columns.shape[1]):
                sinr[user, n] = min(sinr[user, n], reported[columns[more, n]])
    return True


def subband_widths(carrier: Carrier, subbands: int) -> tuple[int, ...] | None:
    """How that many subbands divide the carrier, in multiples of `subcarrier_hz`; None if they cannot."""
    total = int(carrier.total_width)
    if subbands == carrier.subcarriers:
        return carrier.widths or (1,) * total
    if subbands in (1, total):
        return (total // subbands,) * subbands
    if carrier.subbands:
        return next((layout for layout in carrier.subbands if len(layout) == subbands), None)
    size = -(-total // max(subbands, 1))
    last = total - size * (subbands - 1)
    return (size,) * (subbands - 1) + (last,) if subbands > 0 and last > 0 else None


@lru_cache(maxsize=256)
def subband_columns(carrier: Carrier, subbands: int) -> NDArray[np.uint32] | None:
    """For each unit the first subband it touches, then the next, and so on up to its last."""
    widths = subband_widths(carrier, subbands)
    if widths is None:
        return None
    subband_ends, unit_ends = np.cumsum(widths), np.cumsum(carrier.width)
    first = np.searchsorted(subband_ends, unit_ends - carrier.width, side="right")
    last = np.searchsorted(subband_ends, unit_ends, side="left")
    return np.array([np.minimum(first + step, last) for step in range((last - first).max() + 1)], np.uint32)
