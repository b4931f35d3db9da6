"""Figures over seeds as the cells of a table, with their 95% intervals."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from slotwise_client.intervals import estimate


def interval(by_seed: ArrayLike, digits: int) -> str:
    mean, half_width = estimate(by_seed)
    return f"{mean:.{digits}f}" + ("" if half_width is None else f" ± {half_width:.{digits}f}")


def paired_ratio(ours: Sequence[float], theirs: Sequence[float]) -> str:
    """The mean ratio on the same seeds, and a verdict: a tie unless the interval excludes 1."""
    ratios = np.divide(ours, theirs)
    mean, half_width = estimate(ratios)
    if half_width is None:
        return interval(ratios, 3)
    verdict = "tie" if abs(mean - 1) <= half_width else "ahead" if mean > 1 else "behind"
    return f"{interval(ratios, 3)}, {verdict}"
