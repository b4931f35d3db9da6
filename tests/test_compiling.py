import itertools

import numba

from slotwise import compiling


def kernel():
    def add_one(number):
        return number + 1

    add_one.__module__ = "slotwise.example"
    return numba.njit(add_one)


def test_a_long_compile_is_announced_once_and_compiled_code_is_silent(monkeypatch):
    said, first = [], kernel()
    monkeypatch.setattr(compiling, "_say", said.append)
    monkeypatch.setattr(compiling, "monotonic", itertools.count(step=6).__next__)
    progress = compiling.show_progress()
    assert first(1) == kernel()(1) == 2
    progress.finish()
    assert ["happens once" in line for line in said] == [True] + [False] * (len(said) - 1)
    assert "2 compiled, now at add_one" in said[-2]
    assert said[-1].startswith("Compiled 2 kernels in ")

    said.clear()
    progress = compiling.show_progress()
    first(2)
    progress.finish()
    assert said == []
