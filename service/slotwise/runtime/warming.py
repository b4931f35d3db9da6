"""Getting the compiled code into this process before the first slot."""

import asyncio
import logging
import sys
import threading
from contextlib import suppress
from typing import Any

import numpy as np
from numba.core import event

from slotwise.cells.cell import Cell
from slotwise.cells.report import Report
from slotwise.cells.terms import CellConfig
from slotwise.cells.warm import warm_policies
from slotwise.files.tables import shipped
from slotwise.policies.adaptive.policy import Adaptive
from slotwise.radio import Carrier, User
from slotwise.wire.express.slots import Express

_log = logging.getLogger(__name__)


class _NotCached(BaseException):
    """Not an `Exception`, so that it passes the guard around a policy."""


class _RefuseToCompile(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def on_start(self, _: Any) -> None:
        if threading.current_thread() is self._thread:
            raise _NotCached

    def on_end(self, _: Any) -> None:
        """Nothing to undo."""


def compile_policies() -> None:
    """Compile every policy into Numba's cache, or load it from there."""
    warm_policies(shipped()["video-call"].resolve())
    for link in ("shannon", "mcs"):
        cell = Cell(
            CellConfig(Carrier.nr(5e6, 30e3, 1.0, link=link), Adaptive(), 2, 0.0005, 0.03), {"a": User()}
        )
        cell.step(Report(0, ["a"], np.ones(1)))
        Express(cell, 1).answer(b"?")


def _load_if_cached() -> bool:
    with suppress(_NotCached), event.install_listener("numba:compile", _RefuseToCompile()):
        compile_policies()
        return True
    return False


async def warm_up() -> None:
    """Leave any compiling to another process: the compiler would keep over 200 MB for good."""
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
