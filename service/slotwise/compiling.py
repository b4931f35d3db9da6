"""Telling the user that Numba is compiling, which would otherwise be minutes of silence."""

import logging
import sys
from time import monotonic
from typing import Any

from numba.core import event

_log = logging.getLogger(__name__)
_QUIET_S, _A_LINE_S = 2.0, 5.0


class Progress(event.Listener):  # type: ignore[misc]
    """Says nothing of cached code or of a brief compile. Numba compiles under a lock, so events only nest."""

    def __init__(self) -> None:
        self._depth = self._done = 0
        self._spent_s = self._since = 0.0
        self._next_s = _QUIET_S
        self._at = ""

    def on_start(self, happened: Any) -> None:
        self._tick()
        self._depth += 1
        if _is_ours(happened):
            self._at = happened.data["dispatcher"].py_func.__name__

    def on_end(self, happened: Any) -> None:
        self._done += _is_ours(happened)
        self._tick()
        self._depth -= 1

    def finish(self) -> None:
        event.unregister("numba:compile", self)
        if self._next_s > _QUIET_S:
            _say(f"Compiled {self._done} kernels in {self._spent_s:.0f} s.")

    def _tick(self) -> None:
        before, self._since = self._since, monotonic()
        self._spent_s += (self._since - before) * (self._depth > 0)
        if self._spent_s < self._next_s:
            return
        if self._next_s == _QUIET_S:
            _say("Compiling kernels. This happens once after an install, and can take up to three minutes.")
        else:
            _say(f"  {self._spent_s:.0f} s: {self._done} compiled, now at {self._at}")
        self._next_s = self._spent_s + _A_LINE_S


def show_progress() -> Progress:
    """In this process, until `finish`."""
    event.register("numba:compile", progress := Progress())
    return progress


def _is_ours(happened: Any) -> bool:
    return str(happened.data["dispatcher"].py_func.__module__).startswith("slotwise")


def _say(text: str) -> None:
    if logging.getLogger().handlers:  # The service writes nothing but its JSON logs.
        _log.info(text.strip())
    else:
        print(text, file=sys.stderr, flush=True)
