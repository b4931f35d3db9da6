"""Shows the user that Numba is compiling, which would otherwise be a minute or two of silence."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

from numba.core import event
from numba.extending import is_jitted
from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

_log = logging.getLogger(__name__)
_QUIET_S = 2.0
"""Nothing is shown until compiling has taken this long."""
_BETWEEN_LINES_S, _BETWEEN_REDRAWS_S = 20.0, 0.25
_NOTICE = "Compiling kernels. This happens once after an install, and takes a minute or two."


class CompileProgress(event.Listener):  # type: ignore[misc]
    """Reports all of a command's compiling, as one bar on a terminal and as a few lines anywhere else.

    The bar is on screen only inside `task` or while a function compiles, so it never mixes with results.
    Numba compiles under a lock, so its events nest and never overlap.
    """

    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False)
        self._bar: Live | None = None
        self._open_compiles = self._open_tasks = 0
        self._compile_s = self._last_event_s = self._shown_s = self._share = 0.0
        self._announced, self._kernel = False, ""

    @contextmanager
    def task(self) -> Iterator[None]:
        """Keep the bar on screen between the compiles in this block, and finish it when the block ends."""
        self._open_tasks += 1
        try:
            yield
        finally:
            self._open_tasks -= 1
            self._hide_bar()
        self.finish()

    def on_start(self, compiling: Any) -> None:
        function = compiling.data["dispatcher"].py_func
        if str(function.__module__).startswith("slotwise"):
            self._kernel = function.__name__
        self._count_time(+1)
        self._show()

    def on_end(self, _: Any) -> None:
        self._count_time(-1)
        if not self._open_compiles and not self._open_tasks:
            self._hide_bar()

    def finish(self) -> None:
        """Say how long the compiling took, if it was announced, and start counting afresh."""
        if self._announced:
            self._say(f"Compiled the kernels in {self._compile_s:.0f} s.")
        self._announced, self._compile_s, self._share = False, 0.0, 0.0

    def _count_time(self, opened: int) -> None:
        now = monotonic()
        if self._open_compiles:
            self._compile_s += now - self._last_event_s
        self._last_event_s = now
        self._open_compiles += opened

    def _show(self) -> None:
        if self._compile_s < _QUIET_S:
            return
        # Rich alone would take a pipe for a terminal if FORCE_COLOR is set.
        on_terminal = self._console.file.isatty() and self._console.is_interactive and not _logs_are_set_up()
        if on_terminal and self._bar is None:
            self._console.file.write("\r\x1b[2K")  # The emulator's own bar may be on this line.
        if not self._announced:
            self._announced, self._shown_s = True, self._compile_s
            self._say(_NOTICE)
        waited_s = self._compile_s - self._shown_s
        if on_terminal and (self._bar is None or waited_s >= _BETWEEN_REDRAWS_S):
            self._shown_s = self._compile_s
            self._draw_bar()
        elif not on_terminal and waited_s >= _BETWEEN_LINES_S:
            self._shown_s = self._compile_s
            self._say(f"Still compiling after {self._compile_s:.0f} s, now at {self._kernel}.")

    def _draw_bar(self) -> None:
        self._share = max(self._share, _share_ready())
        row = Table.grid(padding=(0, 1))
        label = Text(f"{self._compile_s:.0f} s  {self._kernel}", no_wrap=True)
        row.add_row(ProgressBar(total=1, completed=self._share, width=40), label)
        if self._bar is None:
            self._bar = Live(console=self._console, transient=True, auto_refresh=False, redirect_stdout=False)
            self._bar.start()
        self._bar.update(row, refresh=True)

    def _hide_bar(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None

    def _say(self, text: str) -> None:
        if _logs_are_set_up():
            _log.info(text)
        else:
            self._console.print(Text(text), soft_wrap=True)


def _share_ready() -> float:
    """The share of the imported kernels that are ready. A command that needs only some ends its bar early."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("slotwise")]
    kernels = {each for module in modules for each in list(vars(module).values()) if is_jitted(each)}
    return sum(bool(kernel.signatures) for kernel in kernels) / max(len(kernels), 1)


def _logs_are_set_up() -> bool:
    """True in the service, which must write nothing but its JSON logs."""
    return bool(logging.getLogger().handlers)
