"""Confidence intervals over independent drops."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


class Estimate(NamedTuple):
    mean: float
    half_width: float | None
    """Half the width of the 95% confidence interval. None if there is only one drop."""


def estimate(drops: ArrayLike) -> Estimate:
    """The mean of a figure that was measured once in each drop, with its Student's t interval."""
    values = np.asarray(drops, dtype=float)
    if len(values) < 2:
        return Estimate(float(values.mean()), None)
    error = values.std(ddof=1) / np.sqrt(len(values))
    return Estimate(float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * error))
