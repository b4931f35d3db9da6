"""Timing contenders side by side, and printing the result."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np


class Timing(NamedTuple):
    median_us: float
    p99_us: float


def race(
    contenders: Mapping[str, Callable[[], object]], rounds: int = 20, turn_s: float = 0.1, rest_s: float = 0.0
) -> dict[str, Timing]:
    """Call each in turns, so that drift in the machine falls on all alike. A first round warms them up."""
    samples: dict[str, list[float]] = {name: [] for name in contenders}
    for round_number in range(rounds + 1):
        for name, call in contenders.items():
            time.sleep(rest_s)  # For a contender that goes on polling after its turn.
            end = time.perf_counter() + turn_s
            while (start := time.perf_counter()) < end:
                call()
                if round_number:
                    samples[name].append(time.perf_counter() - start)
    return {name: Timing(*np.percentile(times, [50, 99]) * 1e6) for name, times in samples.items()}


def show(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for row in rows:
        print(f"| {' | '.join(_cell(value) for value in row)} |", flush=True)


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)
