"""Array types, and the one way this project compiles a function."""

import ast
import hashlib
import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Reals = Floats | Singles
Ints = NDArray[np.int64]
Owners = NDArray[np.int32]
Bools = NDArray[np.bool_]
Records = NDArray[Any]

_Function = TypeVar("_Function", bound=Callable[..., object])
_REORDERED = {"reassoc", "contract", "nsz"}
_INNER = {"error_model": "numpy", "fastmath": _REORDERED, "_nrt": False}
_THIRD_BIAS = 0x553EF0FF289DD796
_ROOT = Path(__file__).parent.parent


def compiled(function: _Function) -> _Function:
    """Compile with Numba: cached on disk, without the GIL, and with IEEE results for NaN and infinity."""
    return _compile(function)


def vectorised(function: _Function) -> _Function:
    """Like `compiled`, but sums may be reordered and fused, which lets loops use SIMD."""
    return _compile(function, fastmath=_REORDERED)


def inner(function: _Function) -> _Function:
    """Like `vectorised`, for a step that only compiled code calls and that makes no array.

    It counts no references to its arrays, which would cost more than a small step does, and compiles sooner.
    """
    register_jitable(**_INNER)(function)
    return function


def inlined(function: _Function) -> _Function:
    """Like `inner`, for a step taken for each user in each slot. To inline every step doubles the time to compile."""
    register_jitable(**_INNER, forceinline=True)(function)
    return function


@inlined
def ln_1p(x: float) -> float:
    """ln(1 + x), in a third of the library's time where x is not tiny."""
    return math.log(1 + x) if x > 1e-3 else math.log1p(x)


@inlined
def inverse_cube_root(x: float) -> float:
    """Of a positive x that is neither subnormal nor infinite, with no call and no division."""
    # A guess from the bits, within 4%, is mended twice by the series of (1 − error)^(−1/3).
    root = np.int64(_THIRD_BIAS - np.int64(np.float64(x).view(np.int64) * (1 / 3))).view(np.float64)
    for _ in range(2):
        error = 1 - x * root * root * root
        root += root * error * (1 / 3 + error * (2 / 9 + error * (14 / 81)))
    return float(root)


@inner
def copy_into(source: NDArray[Any], target: NDArray[Any]) -> None:
    """A slice assignment would do the same, and takes Numba seconds to compile."""
    for i in range(len(source)):
        target[i] = source[i]


@intrinsic  # type: ignore[untyped-decorator]
def read_only(_typing: Any, array: Any) -> Any:
    """In compiled code, the same array. A callee that Python gives a read-only one is then compiled only once."""
    viewed = array.copy(readonly=True)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, viewed, arguments[0])
        return arguments[0]

    return viewed(array), generate


@intrinsic  # type: ignore[untyped-decorator]
def larger(_typing: Any, one: Any, _other: Any) -> Any:
    """In compiled code, of two floats, and never a NaN beside a number.

    In a loop, `a[i] = max(a[i], b)` would become a masked store, which takes AMD's cores three times as long.
    """

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        maximum = builder.module.declare_intrinsic("llvm.maxnum", [kind], ir.FunctionType(kind, [kind, kind]))
        return builder.call(maximum, arguments)

    return one(one, one), generate


def _compile(function: _Function, **options: Any) -> _Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    # Where no folder can be written to, Numba refuses to cache, and each process compiles for itself.
    with suppress(RuntimeError, AttributeError):
        dispatcher.enable_caching()
        # Numba goes by the date of the function's own file: a fresh checkout would compile again, and after
        # an upgrade it would go on running an old callee from another file. It has no public way to change
        # that; a test fails if this one stops working.
        index = dispatcher._cache._cache_file
        ours = function.__module__.startswith("slotwise.")
        index._source_stamp = _stamp(function.__module__) if ours else index._source_stamp
        index._load_index, index._load_data = _or_else(index._load_index, dict), _or_else(index._load_data)
    return cast(_Function, dispatcher)


def _or_else(load: Callable[..., Any], missing: Callable[[], Any] = lambda: None) -> Callable[..., Any]:
    """A cache file counts as missing if a crash has torn it, or if it names a type that an upgrade has moved."""

    def loaded(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:
            return missing()

    return loaded


@cache
def _stamp(module: str) -> str:
    """A digest of a module of ours and of all that it imports from us, however indirectly."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    digest = hashlib.sha256(source)
    for node in ast.parse(source).body:
        if isinstance(node, ast.ImportFrom) and node.module and node.module.startswith("slotwise."):
            for name in (node.module, *(f"{node.module}.{each.name}" for each in node.names)):
                digest.update(_stamp(name).encode())
    return digest.hexdigest()
