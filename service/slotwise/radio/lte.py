"""An LTE carrier: its type 0 groups, its CQI subbands and its transport block sizes (TS 36.213)."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import ClassVar

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.numeric import Bools, Ints
from slotwise.radio.cqi import MCS_TABLES, Levels, table_of
from slotwise.radio.nr import SUBCARRIERS_PER_PRB, SYMBOLS, group_prbs, precoded_widths, whole

# Tables 7.1.6.1-1 and 7.2.1-3: the size up to each count of PRBs. Under 8 PRBs there are no subbands.
_RBG_SIZES = ((10, 1), (26, 2), (63, 3), (110, 4))
_SUBBAND_SIZES = ((7, 1), (26, 4), (63, 6), (110, 8))
# Tables 7.1.7.1-1 and -1A: each MCS's row of sizes. The modulations are those of NR's tables 1 and 2.
_ROWS = {
    1: (*range(10), *range(9, 16), *range(15, 27)),
    2: (0, 2, 4, 6, 8, *range(10, 26), *range(27, 34)),
}
_UPLINK = {2: range(11), 4: range(10, 20), 6: range(19, 27)}  # Table 8.6.1-1: the rows, by bits a symbol.
_UPLINK_ROWS, _UPLINK_ELEMENTS = [row for rows in _UPLINK.values() for row in rows], 144
_DOUBLED_PRBS = 55  # Up to here a two-layer block has the size of one layer on twice the PRBs.
_NARROW_PRBS = 10  # TS 36.211 Table 6.7-1: up to here the control region is one symbol longer.
# TS 36.211 6.10.1.2: by ports, the elements of a PRB that reference signals take in each symbol that has any.
_REFERENCE_SIGNALS = {
    1: dict.fromkeys((0, 4, 7, 11), 2),
    2: dict.fromkeys((0, 4, 7, 11), 4),
    4: dict.fromkeys((0, 1, 4, 7, 8, 11), 4),
}
_USUAL_PORTS = 2
_HIGHEST_CODE_RATE = 0.93  # TS 36.213 7.1.7: a handset may skip a first transmission above it.


@dataclass(frozen=True)
class LteGrid:
    """An FDD downlink of 6 to 100 PRBs."""

    links: ClassVar[tuple[str, ...]] = ("mcs",)
    spacing_hz: ClassVar[float] = 15e3
    data_symbols: ClassVar[int] = 10
    """The sizes are designed for 120 resource elements a PRB, after control and reference signals."""
    unit: ClassVar[str] = "rbg"
    highest_aggregation_level: ClassVar[int] = 8
    highest_rank: ClassVar[int] = 4
    boosted_orders: ClassVar[tuple[int, ...]] = (2,)
    """Only QPSK. A handset scales the other modulations by P_A, which no DCI carries."""

    prbs: int
    control_symbols: int | None = None
    """The default is the shortest control region."""
    ports: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "prbs", whole("prbs", self.prbs, 6, 100))
        if self.control_symbols is not None:
            symbols = whole("control_symbols", self.control_symbols, self._shortest, self._shortest + 2)
            object.__setattr__(self, "control_symbols", symbols)
        if self.ports not in (None, *_REFERENCE_SIGNALS):
            raise InvalidInput(f"ports: expected 1, 2 or 4, got {self.ports}")

    @property
    def _shortest(self) -> int:
        return 2 if self.prbs <= _NARROW_PRBS else 1

    @property
    def size(self) -> int:
        return self.prbs

    def groups(self) -> tuple[int, ...] | None:
        return self._split(_RBG_SIZES)

    def subbands(self) -> tuple[tuple[int, ...], ...]:
        return (self._split(_SUBBAND_SIZES),)

    def _split(self, sizes: tuple[tuple[int, int], ...]) -> tuple[int, ...]:
        return group_prbs(self.prbs, 0, next(size for most, size in sizes if self.prbs <= most))

    def check_table(self, table: int) -> None:
        if table not in _ROWS:
            raise InvalidInput(f"carrier.cqi_table: LTE has tables 1 and 2, got {table}")

    def levels(self, table: int) -> Levels:
        return MCS_TABLES[table]

    def block_sizes(self, table: int, symbols: int) -> Ints:
        """Bits by rank from 1, PRBs from 1 and MCS. From rank 2 they are the sum of two codewords."""
        one, two = self._codewords(table)
        return np.array([one, 2 * one, one + two, 2 * two])

    def decodable(self, table: int, symbols: int) -> Bools:
        """Which of `block_sizes` a handset must try to decode. The CRCs count toward each codeword's rate."""
        signals, first = (
            _REFERENCE_SIGNALS[self.ports or _USUAL_PORTS],
            self.control_symbols or self._shortest,
        )
        elements = sum(SUBCARRIERS_PER_PRB - signals.get(symbol, 0) for symbol in range(first, SYMBOLS))
        coded_bits = elements * np.outer(np.arange(1, self.prbs + 1), MCS_TABLES[table].order[1:])
        one, two = (
            _with_crcs(bits) <= _HIGHEST_CODE_RATE * layers * coded_bits
            for layers, bits in enumerate(self._codewords(table), 1)
        )
        return np.array([one, one, one & two, two])

    def _codewords(self, table: int) -> tuple[Ints, Ints]:
        """The bits of a codeword on one layer and on two, by PRBs from 1 and MCS."""
        sizes, (single, double) = _read("lte_sizes.csv").T[:, _ROWS[table]], _read("lte_two_layers.csv")
        one = sizes[: self.prbs]
        translated = double[np.searchsorted(single, one[_DOUBLED_PRBS:])]
        return one, np.concatenate([sizes[1::2], translated])[: self.prbs]


class LteUplinkGrid(LteGrid):
    """An FDD uplink: SC-FDMA on one layer, in 12 symbols beside its two of reference signals."""

    data_symbols = 12
    unit = "prb"
    highest_rank = 1

    def __post_init__(self) -> None:
        for name in ("control_symbols", "ports"):
            if getattr(self, name) is not None:
                raise InvalidInput(f"{name}: applies only to the downlink", "unsupported")
        super().__post_init__()

    def groups(self) -> None:
        return None

    def check_table(self, table: int) -> None:
        if table != 1:
            raise InvalidInput(f"carrier.cqi_table: LTE's uplink has table 1, got {table}")

    def levels(self, table: int) -> Levels:
        return _uplink_levels()

    def block_sizes(self, table: int, symbols: int) -> Ints:
        return _read("lte_sizes.csv").T[None, : self.prbs, _UPLINK_ROWS]

    def decodable(self, table: int, symbols: int) -> Bools:
        coded_bits = _UPLINK_ELEMENTS * np.outer(np.arange(1, self.prbs + 1), self.levels(table).order[1:])
        fits = _with_crcs(self.block_sizes(table, symbols)) <= _HIGHEST_CODE_RATE * coded_bits
        return np.asarray(fits & precoded_widths(self.prbs)[:, None])


@cache
def _uplink_levels() -> Levels:
    """The standard gives sizes and no code rates, so these are the rates that the sizes have on 25 PRBs."""
    bits = _with_crcs(_read("lte_sizes.csv")[:, 24]) / (25 * _UPLINK_ELEMENTS)
    return table_of(
        {order: tuple(np.round(1024 * bits[rows] / order).tolist()) for order, rows in _UPLINK.items()}
    )


def _with_crcs(bits: Ints) -> Ints:
    """TS 36.212 5.1.2: a block of over 6,144 bits is split, and each part has a CRC of its own."""
    return np.asarray(bits + 24 + 24 * -(-(bits + 24) // 6120) * (bits + 24 > 6144))


@cache
def _read(name: str) -> Ints:
    return np.loadtxt(Path(__file__).with_name(name), np.int64, delimiter=",")
