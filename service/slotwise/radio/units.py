"""Decibels to and from linear ratios."""

import math
from typing import TypeVar, cast

import numpy as np

from slotwise.numeric import Floats

_Value = TypeVar("_Value", float, Floats)
NEPERS_PER_DB = math.log(10) / 10


def from_db(decibels: _Value) -> _Value:
    return cast(_Value, np.exp(decibels * NEPERS_PER_DB))


def to_db(ratio: _Value) -> _Value:
    """A ratio of 0 gives −300 dB rather than minus infinity."""
    return cast(_Value, 10 * np.log10(np.maximum(ratio, 1e-30)))
