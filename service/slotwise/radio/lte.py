"""An LTE carrier: its type 0 groups, its CQI subbands and its transport block sizes (TS 36.213)."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import ClassVar

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.numeric import Ints
from slotwise.radio.nr import group_prbs, whole

# Tables 7.1.6.1-1 and 7.2.1-3: the size up to each count of PRBs. Under 8 PRBs there are no subbands.
_RBG_SIZES = ((10, 1), (26, 2), (63, 3), (110, 4))
_SUBBAND_SIZES = ((7, 1), (26, 4), (63, 6), (110, 8))
# Tables 7.1.7.1-1 and -1A: each MCS's row of sizes. The modulations are those of NR's tables 1 and 2.
_ROWS = {
    1: (*range(10), *range(9, 16), *range(15, 27)),
    2: (0, 2, 4, 6, 8, *range(10, 26), *range(27, 34)),
}
_DOUBLED_PRBS = 55  # Up to here a two-layer block has the size of one layer on twice the PRBs.


@dataclass(frozen=True)
class LteGrid:
    """An FDD downlink of 6 to 100 PRBs."""

    links: ClassVar[tuple[str, ...]] = ("mcs",)
    spacing_hz: ClassVar[float] = 15e3
    data_symbols: ClassVar[int] = 10
    """The sizes are designed for 120 resource elements a PRB, after control and reference signals."""
    unit: ClassVar[str] = "rbg"

    prbs: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "prbs", whole("prbs", self.prbs, 6, 100))

    @property
    def size(self) -> int:
        return self.prbs

    def groups(self) -> tuple[int, ...]:
        return self._split(_RBG_SIZES)

    def subbands(self) -> tuple[tuple[int, ...], ...]:
        return (self._split(_SUBBAND_SIZES),)

    def _split(self, sizes: tuple[tuple[int, int], ...]) -> tuple[int, ...]:
        return group_prbs(self.prbs, 0, next(size for most, size in sizes if self.prbs <= most))

    def check_table(self, table: int) -> None:
        if table not in _ROWS:
            raise InvalidInput(f"carrier.cqi_table: LTE has tables 1 and 2, got {table}")

    def block_sizes(self, table: int, symbols: int) -> Ints:
        """Bits by rank from 1, PRBs from 1 and MCS. From rank 2 they are the sum of two codewords."""
        sizes, (single, double) = _read("lte_sizes.csv").T[:, _ROWS[table]], _read("lte_two_layers.csv")
        one = sizes[: self.prbs].copy()
        # The standard's 328 bits for row 6 on one PRB are more than QPSK has room for, so it is never sent.
        one[0, np.equal(_ROWS[table], 6)] = 0
        translated = double[np.searchsorted(single, one[_DOUBLED_PRBS:])]
        two = np.concatenate([sizes[1::2], translated])[: self.prbs]
        return np.array([one, 2 * one, (one + two) * (one > 0), 2 * two])


@cache
def _read(name: str) -> Ints:
    return np.loadtxt(Path(__file__).with_name(name), np.int64, delimiter=",")
