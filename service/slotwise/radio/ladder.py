"""A stepped link as data: which levels a set of blocks can decode, and what each level then carries.

A block's SINR falls in a *grade*. A grade has a *margin* at each level, and a grant decodes at a level if
Σ width × margin over its blocks is not negative. Margins of 0 and −1 make the worst block decide; margins of
1 − exp((threshold − SINR) / β) make the exponential effective SINR decide.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwise.numeric import Floats, Records, inner
from slotwise.radio.cqi import THRESHOLD_SLACK

LEVELS = 32
"""Every table is padded to this many, a length that compiles to a few vector instructions."""
GRADE = np.dtype(
    [
        ("margin", np.int32, LEVELS),
        ("sinr", float),  # The lowest in the grade.
        ("end", float),  # Where the next grade begins, less the slack.
        ("rate", float),  # Roughly the size that a width of 1 adds to a layer; 0 if it decodes nothing alone.
    ]
)
LEVEL = np.dtype(
    [
        ("threshold", float),  # The SINR at which a flat channel decodes it; infinite in the padding.
        ("low", float),  # The range of a grant's power, over the even share.
        ("high", float),
        ("cqi", np.int64),
    ]
)
# The first bits of a float name a cell: its octave, and which 32nd of it. Cells start the search for a grade.
_CELL_SHIFT, _CELLS = 47, 32 * 32
_FIRST_CELL = int(np.float64(2.0**-20).view(np.int64)) >> _CELL_SHIFT


class Ladder(NamedTuple):
    """What compiled code knows of a stepped link in one slot."""

    grades: Records
    cells: NDArray[np.uint8]
    levels: Records
    sizes: NDArray[np.int32]
    """What a grant carries, by layers less one, width and level."""
    bps: float
    """The rate of a size of 1."""
    blocks: bool
    """Whether grants are transport blocks: one power for all of a grant's PRBs, and padded if data is short.
    Otherwise each unit may have its own power."""
    contiguous: bool
    """Whether a grant is one run of units."""


def graded(sinr: Floats, rate: Floats, margin: Floats) -> tuple[Records, NDArray[np.uint8]]:
    """`grades` and `cells` for grades that begin at `sinr`, from 0 up. `margin` is by grade and level."""
    grades = np.zeros(len(sinr), GRADE)
    grades["sinr"], grades["end"], grades["rate"] = sinr, np.append(sinr[1:] * THRESHOLD_SLACK, np.inf), rate
    grades["margin"][:, : margin.shape[1]] = margin
    starts = ((np.arange(_CELLS) + _FIRST_CELL) << _CELL_SHIFT).view(float)
    starts[0] = 0.0
    return grades, np.searchsorted(grades["end"], starts, side="right").astype(np.uint8)


def padded_levels(threshold: Floats, **columns: object) -> Records:
    levels = np.zeros(LEVELS, LEVEL)
    levels["threshold"] = np.inf
    for name, column in (columns | {"threshold": threshold}).items():
        levels[name][: len(threshold)] = column
    return levels


@inner
def grade_at(ladder: Ladder, sinr: float) -> int:
    cell = int(np.float64(sinr).view(np.int64) >> _CELL_SHIFT) - _FIRST_CELL
    grade = int(np.int64(ladder.cells[min(max(cell, 0), _CELLS - 1)]))
    while grade + 1 < len(ladder.grades) and sinr >= ladder.grades[grade]["end"]:
        grade += 1
    return grade
