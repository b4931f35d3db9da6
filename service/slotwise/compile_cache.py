"""Numba's disk cache, made to follow the source rather than a file's date.

Numba stamps a cached function with the date of its own file. A fresh checkout would then compile again, and
after an upgrade a function would go on running an old callee from another file. Numba has no public way to
change the stamp, so this is the one place that touches its private parts. pyproject.toml bounds its version.
"""

import ast
import hashlib
import sys
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import NullCache

_PACKAGES = ("slotwise", "slotwise_client")


def enable_cache(dispatcher: Any) -> None:
    """If the stamp cannot be set, the function is left without a cache, since a stale one would be worse."""
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # No folder can be written to, so each process compiles for itself.
        return
    module = dispatcher.py_func.__module__
    if module.partition(".")[0] not in _PACKAGES:
        return
    try:
        index = dispatcher._cache._cache_file
        index._source_stamp, _ = _stamp(module), index._source_stamp  # Reading it checks that it exists.
        index._load_index, index._load_data = _or_else(index._load_index, dict), _or_else(index._load_data)
    except AttributeError:
        dispatcher._cache = NullCache()
        warnings.warn(
            "Slotwise cannot use the cache of this version of Numba, so every process compiles anew",
            RuntimeWarning,
            stacklevel=1,
        )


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
    package, *parts = module.split(".")
    path = Path(sys.modules[package].__path__[0], *parts).with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    digest = hashlib.sha256(source)
    for node in ast.parse(source).body:
        if isinstance(node, ast.ImportFrom) and node.module and node.module.partition(".")[0] in _PACKAGES:
            for name in (node.module, *(f"{node.module}.{each.name}" for each in node.names)):
                digest.update(_stamp(name).encode())
    return digest.hexdigest()
