import io
import itertools
import logging
import sys

import numba
import pytest
from numba.core import event

from slotwise import compiling

BAR_OPENS, BAR_CLOSES = "\x1b[?25l", "\x1b[?25h"  # A bar hides the cursor while it is on screen.


class Terminal(io.StringIO):
    def isatty(self):
        return True


def kernel():
    def add_one(number):
        return number + 1

    add_one.__module__ = "slotwise.example"
    return numba.njit(add_one)


@pytest.fixture
def shown(monkeypatch):
    """Run a function under a progress display whose clock gains 6 s at each event,
    and return what it wrote.
    """

    def run(work, stderr, handlers=()):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stderr)
            patch.setattr(logging.getLogger(), "handlers", list(handlers))
            patch.setattr(compiling, "monotonic", itertools.count(step=6).__next__)
            patch.setattr("os.environ", {"TERM": "xterm", "FORCE_COLOR": "1"})
            with event.install_listener("numba:compile", progress := compiling.CompileProgress()):
                work(progress)
            progress.finish()
        return stderr.getvalue()

    return run


def compile_six(progress):
    with progress.task():
        assert [kernel()(1) for _ in range(6)] == [2] * 6


needs_jit = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing compiles")


@needs_jit
def test_a_terminal_gets_one_bar_for_all_the_kernels_of_a_task(shown):
    text = shown(compile_six, Terminal())
    assert text.count("a minute or two") == text.count(BAR_OPENS) == text.count(BAR_CLOSES) == 1
    assert "30 s  add_one" in text
    assert text.endswith("Compiled the kernels in 36 s.\n")


@needs_jit
def test_outside_a_task_the_bar_is_gone_before_a_command_prints_its_results(shown):
    def work(_):
        for _ in range(3):
            kernel()(1)
            text = sys.stderr.getvalue()
            assert text.count(BAR_OPENS) == text.count(BAR_CLOSES)

    text = shown(work, Terminal())
    assert BAR_OPENS in text and text.count("a minute or two") == 1


@needs_jit
def test_without_a_terminal_there_are_a_few_plain_lines(shown):
    notice, *rest = shown(compile_six, io.StringIO()).splitlines()
    assert "a minute or two" in notice
    assert rest == ["Still compiling after 30 s, now at add_one.", "Compiled the kernels in 36 s."]


@needs_jit
def test_a_service_logs_its_progress_even_on_a_terminal(shown, caplog):
    caplog.set_level(logging.INFO)
    assert shown(compile_six, Terminal(), [caplog.handler]) == ""
    assert caplog.messages[-1] == "Compiled the kernels in 36 s."


def test_code_that_is_already_compiled_shows_nothing(shown):
    (ready := kernel())(1)

    def work(progress):
        with progress.task():
            ready(2)

    assert shown(work, Terminal()) == ""
