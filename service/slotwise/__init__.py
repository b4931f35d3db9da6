"""Slotwise: an OFDMA scheduler, as a service and as a library."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from slotwise.library import Scheduler, allocate

__all__ = ["Scheduler", "allocate"]


def __getattr__(name: str) -> object:
    """NumPy and Numba take a second to import, so they wait until a name is used."""
    if name not in __all__:
        raise AttributeError(f"module 'slotwise' has no attribute {name!r}")
    from slotwise import library

    return getattr(library, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
