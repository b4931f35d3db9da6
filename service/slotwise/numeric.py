"""Array types, and the decorators with which this project compiles a function.

Under `NUMBA_DISABLE_JIT=1` each decorator leaves its function as it is, so a debugger can step through it.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted, register_jitable
from numpy.typing import NDArray

from slotwise.compile_cache import enable_cache

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Owners = NDArray[np.int32]
Bools = NDArray[np.bool_]
Records = NDArray[Any]
Record = Any
"""One element of `Records`. Its fields are read and written as attributes."""

_Function = TypeVar("_Function", bound=Callable[..., object])
_REORDERED = {"reassoc", "contract", "nsz"}


def compiled(function: _Function) -> _Function:
    """Compile with Numba: cached on disk, without the GIL, and with IEEE results for NaN and infinity."""
    return _compile(function)


def vectorised(function: _Function) -> _Function:
    """Like `compiled`, but sums may be reordered and fused, which lets loops use SIMD."""
    return _compile(function, fastmath=_REORDERED)


def inner(function: _Function) -> _Function:
    """Like `vectorised`, for a function that only compiled code calls. It compiles sooner, with no wrapper."""
    register_jitable(error_model="numpy", fastmath=_REORDERED, forceinline=False)(function)
    return function


def inlined(function: _Function) -> _Function:
    """Like `inner`, for a small function in a hot loop. Inlining every function would double the compile time."""
    register_jitable(error_model="numpy", fastmath=_REORDERED, forceinline=True)(function)
    return function


def record_type(fields: Sequence[tuple[Any, ...]], *, align: bool = True) -> np.dtype[Any]:
    """A structured type whose fields are attributes of its elements, both in compiled code and in Python.

    In Python an array's own attributes, such as `size`, hide fields of the same name.
    """
    return np.dtype((np.record, np.dtype(list(fields), align=align)))


@inlined
def ln_1p(x: float) -> float:
    """ln(1 + x), in a third of the library's time where x is not tiny."""
    return math.log(1 + x) if x > 1e-3 else math.log1p(x)


@inner
def copy_into(source: NDArray[Any], target: NDArray[Any]) -> None:
    """A slice assignment would do the same, but takes Numba seconds to compile."""
    for i in range(len(source)):
        target[i] = source[i]


def _compile(function: _Function, **options: Any) -> _Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if is_jitted(dispatcher):
        enable_cache(dispatcher)
    return cast(_Function, dispatcher)
