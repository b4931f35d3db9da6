"""Loads or compiles the scheduler's kernels before the first slot."""

import asyncio
import logging
import sys
import threading
from contextlib import suppress
from functools import cache
from typing import Any

from numba.core import event

from slotwise.cells.warm import warm_policies
from slotwise.files.tables import shipped

_log = logging.getLogger(__name__)


class _NotCached(BaseException):
    """A kernel has to compile. This is no `Exception`, or the guard around a policy would catch it."""


class _RefuseToCompile(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def on_start(self, _: Any) -> None:
        if threading.current_thread() is self._thread:
            raise _NotCached

    def on_end(self, _: Any) -> None:
        """Nothing to undo."""


@cache
def compile_policies() -> None:
    """Compile every policy into Numba's cache, or load it from there. A second call does nothing."""
    warm_policies(shipped()["video-call"].resolve())


def _load_if_cached() -> bool:
    with suppress(_NotCached), event.install_listener("numba:compile", _RefuseToCompile()):
        compile_policies()
        return True
    return False


async def warm_up() -> None:
    """Load the kernels. A child process does any compiling, as the compiler never frees its 200 MB."""
    if await asyncio.to_thread(_load_if_cached):
        return
    command = sys.executable, "-P", "-m", "slotwise", "warm"
    compiler = await asyncio.create_subprocess_exec(*command, stderr=asyncio.subprocess.PIPE)
    assert compiler.stderr is not None
    try:
        async for line in compiler.stderr:
            _log.info(line.decode(errors="replace").rstrip())
        await compiler.wait()
    finally:
        with suppress(ProcessLookupError):
            compiler.kill()
    await asyncio.to_thread(compile_policies)
