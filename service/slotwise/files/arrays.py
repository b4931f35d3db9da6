"""The numeric arrays of .npy, .npz and .mat files. Nothing is unpickled, and sizes are checked before reading."""

import io
import math
import struct
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from slotwise.errors import InvalidInput

MOST_VALUES = 2**27
_MOST_MAT_BYTES = 8 * MOST_VALUES
_DAMAGED = (zipfile.BadZipFile, zlib.error, tokenize.TokenError, struct.error, SyntaxError, EOFError, OSError)
_MISREAD = (ValueError, TypeError, LookupError, ArithmeticError, RuntimeError, Warning)
_MAT_HEADER_BYTES = 128
_MAT_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_MATRIX, _COMPRESSED, _STRUCT = 14, 15, 2
_NUMERIC_CLASSES, _NUMBER_TYPES = range(6, 16), {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}


@dataclass(frozen=True)
class Stored:
    """An array in a file, whose values have not been read yet."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    _read: Callable[[], NDArray[Any]]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def read(self) -> NDArray[Any]:
        if self.dtype.kind not in "fiuc":
            raise InvalidInput(f"expected real numbers or a complex channel, got {self.dtype}")
        if self.size > MOST_VALUES:
            raise InvalidInput(f"expected at most {MOST_VALUES} values, got the shape {self.shape}")
        with damage_refused("an array"):
            return self._read()


@contextmanager
def damage_refused(kind: str) -> Iterator[None]:
    try:
        yield
    except InvalidInput:
        raise
    except _DAMAGED + _MISREAD as error:
        raise InvalidInput(f"cannot be read as {kind}: {error}", "unreadable") from None


def arrays_in(data: bytes) -> dict[str, Stored] | None:
    """The file's arrays by name, which is "" in an .npy file. None if it is not a file of arrays."""
    if data.startswith(npy.MAGIC_PREFIX):
        with damage_refused("an .npy file"):
            return {"": _npy(partial(io.BytesIO, data))}
    if data.startswith(b"PK") and data[2:4] in (b"\x03\x04", b"\x05\x06"):
        with damage_refused("an .npz file or a workbook"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            members = [each for each in archive.namelist() if each.endswith(".npy")]
            return {each.removesuffix(".npy"): _npy(partial(archive.open, each)) for each in members} or None
    if order := _MAT_ORDERS.get(data[_MAT_HEADER_BYTES - 4 : _MAT_HEADER_BYTES]):
        with damage_refused("a .mat file"):
            return _mat(data, order)
    if data.startswith((b"MATLAB 7.3", b"\x89HDF", b"Octave-1-", b"# Created by Octave")):
        raise InvalidInput("HDF5 and Octave's own formats are not read; save it with -v7", "unreadable")
    return None


def _npy(opened: Callable[[], IO[bytes]]) -> Stored:
    def read() -> NDArray[Any]:
        with opened() as file:
            return npy.read_array(file, allow_pickle=False)

    with opened() as file:
        first_version = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(file)
    return Stored(shape, dtype, read)


def _mat(data: bytes, order: str) -> dict[str, Stored]:
    """Numeric variables, and the numeric fields of single structs as `struct.field`."""
    from scipy.io import loadmat

    kept, room = [data[:_MAT_HEADER_BYTES]], _MOST_MAT_BYTES
    for kind, body in _elements(memoryview(data)[_MAT_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            (size,) = struct.unpack(f"{order}4xI", zlib.decompressobj().decompress(body[:4096], 8))
            if size > room:
                raise InvalidInput(f"expected at most {_MOST_MAT_BYTES} bytes when unpacked, got more")
            kind, body = next(_elements(memoryview(stream.decompress(body, size + 16)), order))
            if not stream.eof:
                raise ValueError("a variable is cut short")
        room -= len(body)
        kept.append(_numeric_part(body, order) if kind == _MATRIX else b"")
    with warnings.catch_warnings(action="error"):
        variables = list(loadmat(io.BytesIO(b"".join(kept))).items())
    found = {}
    for name, value in variables:
        if isinstance(value, np.ndarray) and value.dtype.names:
            variables += [(f"{name}.{field}", value[field].item()) for field in value.dtype.names]
        elif isinstance(value, np.ndarray) and value.size and name != "__function_workspace__":
            found[name] = Stored(value.shape, value.dtype, partial(np.asarray, value))
    return found


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each of a .mat file's tagged parts."""
    while len(data):
        kind, size = struct.unpack_from(f"{order}II", data)
        kind, size, start = (kind & 0xFFFF, kind >> 16, 4) if kind >> 16 else (kind, size, 8)
        if start + size > len(data):
            raise ValueError("a variable is cut short")
        yield kind, data[start : start + size]
        data = data[start + size + (0 if kind == _COMPRESSED else -(start + size) % 8) :]


def _numeric_part(matrix: memoryview, order: str, absent: bytes = b"") -> bytes:
    """A copy of a .mat matrix that keeps only its numbers and single structs.

    SciPy trusts what a file says of types and sizes: a damaged one crashes it, and a cell array may claim any
    amount of memory. So it is shown only what has been checked here.
    """

    def tagged(kind: int, content: bytes | memoryview) -> bytes:
        return b"".join([struct.pack(f"{order}II", kind, len(content)), content, bytes(-len(content) % 8)])

    parts = list(_elements(matrix, order))
    flags = struct.unpack(f"{order}I4x", parts[0][1])[0] if parts else 0
    if flags & 0xFF in _NUMERIC_CLASSES:
        is_complex = bool(flags & 0x800)
        if len(parts) != 4 + is_complex or any(kind not in _NUMBER_TYPES for kind, _ in parts[3:]):
            raise ValueError("a variable is damaged")
        return tagged(_MATRIX, b"".join(tagged(*part) for part in parts))
    if flags & 0xFF == _STRUCT and set(np.frombuffer(parts[1][1], f"{order}i4")) == {1}:
        if len(parts[4][1]) != struct.unpack(f"{order}i", parts[3][1])[0] * (len(parts) - 5):
            raise ValueError("a struct is damaged")
        fields = [_numeric_part(body, order, tagged(_MATRIX, b"")) for _, body in parts[5:]]
        return tagged(_MATRIX, b"".join([*(tagged(*part) for part in parts[:5]), *fields]))
    return absent
