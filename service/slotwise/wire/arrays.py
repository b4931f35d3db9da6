"""Numeric arrays on the wire: nested lists, or packed bytes."""

import binascii
import math
import reprlib
import struct
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, NonNegativeInt, PlainSerializer, PlainValidator

_DTYPES: dict[str, np.dtype[Any]] = {code: np.dtype(f"<{code}") for code in ("f4", "f8", "i4", "u1")}
_CODES = {dtype: code for code, dtype in _DTYPES.items()}
_LONGEST_SIDE = 2**24
_JSONLAB_WORDS = {"_Inf_": math.inf, "+_Inf_": math.inf, "-_Inf_": -math.inf, "_NaN_": math.nan}


class PackedArray(BaseModel, extra="forbid", use_attribute_docstrings=True):
    """An array as bytes: little-endian and row-major."""

    dtype: Literal["f4", "f8", "i4", "u1"]
    """Floats of 4 or 8 bytes, integers of 4, or unsigned bytes."""
    shape: list[NonNegativeInt] = Field(max_length=2)
    """The length of each dimension."""
    data: str = Field(json_schema_extra={"contentEncoding": "base64"})
    """Base64 in JSON, and bytes in MessagePack."""


# The model above is for the documentation. This reads the same several times faster.
class Packed(msgspec.Struct, forbid_unknown_fields=True):
    dtype: str
    shape: Annotated[list[Annotated[int, msgspec.Meta(ge=0, le=_LONGEST_SIDE)]], msgspec.Meta(max_length=2)]
    data: Any


def pack(array: NDArray[Any]) -> dict[str, Any]:
    """The packed form. Types that the wire lacks go as `i4` if they are small whole numbers, else as `f8`."""
    if array.dtype not in _CODES:
        small = array.dtype.kind in "iub" and np.abs(array).max(initial=0) < 2**31
        array = array.astype("<i4" if small else "<f8")
    return {"dtype": _CODES[array.dtype], "shape": array.shape, "data": array.tobytes()}


def flat(values: NDArray[Any]) -> NDArray[Any]:
    """A row, a column and a lone number are all lists. Any other shape stays, to be refused."""
    return values.ravel() if values.ndim == 0 or (values.ndim == 2 and 1 in values.shape) else values


def to_array(value: object) -> NDArray[Any]:
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "fiu":
            if value.dtype.kind == "O" and value.ndim <= 2:  # From lists, perhaps with None in them.
                return to_array(value.tolist())
            raise ValueError(f"expected real numbers, got an array of {value.dtype}")
        return value if value.dtype.isnative else value.astype(float)
    try:
        if isinstance(value, dict):
            return unpack(msgspec.convert(value, Packed))
        if isinstance(value, list | tuple):
            try:
                return _from_lists(value)
            except msgspec.ValidationError:
                return _from_lists(_numbers(value, ""))
        if isinstance(number := _numbers(value, ""), int | float):
            return _from_lists([number])
    except msgspec.ValidationError as error:
        raise ValueError(str(error).replace("Expected", "expected").replace("$", "")) from None
    raise ValueError(f"expected a list of numbers or a packed array, got {reprlib.repr(value)}")


def _numbers(value: object, place: str) -> Any:
    """With NumPy's numbers and jsonlab's words for them as Python's own."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple) and place.count("[") < 2:
        return [
            item if type(item) is float else _numbers(item, f"{place}[{index}]")
            for index, item in enumerate(value)
        ]
    if value is None and place:
        raise ValueError(
            f"expected a number at {place}, got null, which is how both NaN and an infinity are written; "
            "send a finite number (-300 in dB for no signal, 1e15 bytes for a full buffer) or Infinity"
        )
    return _JSONLAB_WORDS.get(value, value) if isinstance(value, str) else value


def unpack(packed: Packed) -> NDArray[Any]:
    dtype, data = _DTYPES.get(packed.dtype), packed.data
    if dtype is None:
        raise ValueError(f"expected a dtype among {', '.join(_DTYPES)}, got {reprlib.repr(packed.dtype)}")
    if isinstance(data, str):
        try:
            data = binascii.a2b_base64(data, strict_mode=True)
        except ValueError as error:
            raise ValueError(f"expected data in base64: {error}") from None
    elif not isinstance(data, bytes):
        raise ValueError(f"expected data as base64 text or bytes, got {reprlib.repr(data)}")
    size = math.prod(packed.shape) * dtype.itemsize
    if len(data) != size:
        raise ValueError(f"expected {size} bytes of data for {packed.dtype} {packed.shape}, got {len(data)}")
    return np.ndarray(packed.shape, dtype, data)


def _from_lists(value: list[Any] | tuple[Any, ...]) -> NDArray[Any]:
    if not value or not isinstance(value[0], list | tuple):
        return np.array(msgspec.convert(value, list[float]))
    rows = msgspec.convert(value, list[list[float]])
    length = len(rows[0])
    for index, row in enumerate(rows):
        if len(row) != length:
            raise ValueError(
                f"expected rows of one length, got {length} in row 0 and {len(row)} in row {index}"
            )
    pack_row = struct.Struct(f"{length}d").pack  # Several times faster than NumPy on lists of floats.
    return np.frombuffer(b"".join([pack_row(*row) for row in rows])).reshape(len(rows), length)


def _to_integers(value: object) -> NDArray[Any]:
    array = to_array(value)
    return array if array.dtype.kind != "f" else array.astype(np.int32)


_Written = list[float] | list[list[float]] | PackedArray
_AS_LISTS = PlainSerializer(np.ndarray.tolist, return_type=_Written, when_used="json")

Array = Annotated[NDArray[Any], PlainValidator(to_array, _Written), _AS_LISTS]
"""Perhaps read-only. A lone number is a list of one. Its shape and values (NaN too) are for the reader to check."""
IntegerArray = Annotated[NDArray[Any], PlainValidator(_to_integers, _Written), _AS_LISTS]
"""For replies: stays whole numbers after a trip through JSON."""
