"""A channel report, in any of its four forms, checked and turned into SINRs."""

from functools import lru_cache
from typing import Literal, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slotwise.errors import InvalidInput
from slotwise.numeric import Floats
from slotwise.radio.carrier import Carrier
from slotwise.radio.cqi import HIGHEST_CQI
from slotwise.radio.scanning import scale_within, spread_cqi
from slotwise.radio.units import NEPERS_PER_DB

Quantity = Literal["sinr", "sinr_db", "gain", "cqi"]
HIGHEST_DB = 300.0
_HIGHEST_SINR = 1e30


def to_sinr(carrier: Carrier, users: int, quantity: Quantity, report: ArrayLike) -> Floats:
    """The linear SINR at even power, after the carrier's gap. Shape (users, subcarriers), a new array."""
    field = f"channel.{quantity}"
    if carrier.is_uplink and quantity in ("cqi", "gain"):
        raise InvalidInput(f"{field}: applies only to the downlink; send `sinr` or `sinr_db`", "unsupported")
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
        _scale(field, values, scale, 0.0, _HIGHEST_SINR / max(scale, 1.0), below=hint)
    if values.shape == (users, carrier.subcarriers):
        return values
    return np.repeat(values.reshape(users, 1), carrier.subcarriers, axis=1)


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
