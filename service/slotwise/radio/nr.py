"""An NR carrier: its resource blocks, their groups, its CQI subbands and its transport block sizes."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from slotwise.errors import InvalidInput
from slotwise.numeric import Bools, Ints
from slotwise.radio.cqi import MCS_TABLES, PRECODED_MCS_TABLES, Levels
from slotwise.radio.dmrs import Dmrs

SUBCARRIERS_PER_PRB = 12
SYMBOLS = 14
HIGHEST_RANK = 4
MOST_PRBS = 275
LAST_START_PRB = 2473
SLOT_TIMES_SPACING = 15  # A slot lasts 1 ms at 15 kHz, and halves as the spacing doubles.

# TS 38.104 Tables 5.3.2-1 and -2: PRBs by subcarrier spacing in kHz and channel bandwidth in MHz. At 60 kHz
# both ranges have 50 and 100 MHz; these are FR1's.
_BANDWIDTHS_MHZ = (3, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80, 90, 100, 200, 400)
_PRBS = {
    15: (15, 25, 52, 79, 106, 133, 160, 188, 216, 242, 270, 0, 0, 0, 0, 0, 0, 0),
    30: (0, 11, 24, 38, 51, 65, 78, 92, 106, 119, 133, 162, 189, 217, 245, 273, 0, 0),
    60: (0, 0, 11, 18, 24, 31, 38, 44, 51, 58, 65, 79, 93, 107, 121, 135, 264, 0),
    120: (0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 32, 0, 0, 0, 0, 66, 132, 264),
}
# TS 38.214 Tables 5.1.2.2.1-1 and 5.2.1.4-2: the sizes allowed up to each count of PRBs.
_RBG_SIZES = ((36, (2, 4)), (72, (4, 8)), (144, (8, 16)), (275, (16, 16)))
_SUBBAND_SIZES = ((23, (1,)), (72, (4, 8)), (144, (8, 16)), (275, (16, 32)))
# TS 38.214 Table 5.1.3.2-1: the transport block sizes up to 3,824 bits.
SMALL_SIZES = np.concatenate(
    [
        np.arange(24, 193, 8),
        np.arange(208, 385, 16),
        np.arange(408, 577, 24),
        (608, 640, 672, 704, 736, 768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256),
        (1288, 1320, 1352, 1416, 1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216),
        (2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752),
        (3824,),
    ]
)
_USUAL_DMRS_RES, _MOST_RES, _OVERHEADS = 12, 156, (0, 6, 12, 18)
_HIGHEST_CODE_RATE = 0.95  # TS 38.214 5.1.3: a handset may skip a first transmission above it.


@dataclass(frozen=True, kw_only=True)
class NrGrid:
    """A bandwidth part, by the arguments of `Carrier.nr`."""

    links: ClassVar[tuple[str, ...]] = ("cqi", "mcs", "shannon")
    """The default first."""
    highest_aggregation_level: ClassVar[int] = 16
    boosted_orders: ClassVar[tuple[int, ...]] = (2, 4)
    """The modulations, in bits a symbol, whose power may differ from the even share."""

    bandwidth_hz: float | None
    prbs: int | None
    spacing_hz: float
    unit: Literal["prb", "rbg"]
    rbg_config: int
    start_prb: int
    subband_prbs: int | None
    data_symbols: int
    dmrs_res: int | None
    overhead_res: int | None
    first_symbol: int | None = None
    dmrs: Dmrs | None = None
    transform_precoding: bool | None = None

    def __post_init__(self) -> None:
        if self.spacing_hz / 1e3 not in _PRBS:
            raise InvalidInput(f"spacing_hz: expected 15000, 30000, 60000 or 120000, got {self.spacing_hz:g}")
        if (self.bandwidth_hz is None) == (self.prbs is None):
            raise InvalidInput("bandwidth_hz, prbs: expected exactly one of them")
        for name, low, high in (
            ("prbs", 1, MOST_PRBS),
            ("start_prb", 0, LAST_START_PRB),
            ("data_symbols", 1, SYMBOLS),
            ("dmrs_res", 0, _MOST_RES),
            ("first_symbol", 0, SYMBOLS - 1),
        ):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole(name, value, low, high))
        if self.overhead_res not in (None, *_OVERHEADS):
            raise InvalidInput(f"overhead_res: expected 0, 6, 12 or 18, got {self.overhead_res}")
        if self.dmrs is not None and self.dmrs_res is not None:
            raise InvalidInput("dmrs, dmrs_res: expected at most one of them, since dmrs works out dmrs_res")
        if self.transform_precoding and self.dmrs and (self.dmrs.type != 1 or self.dmrs.cdm_groups == 1):
            raise InvalidInput("dmrs: transform_precoding needs type 1, with both CDM groups")
        if self.first_symbol is not None:
            self._end_symbol(self.data_symbols, "data_symbols")
            if self.dmrs is None:
                raise InvalidInput("first_symbol: applies only with dmrs, whose symbols it places")
        if self.unit not in ("prb", "rbg") or self.rbg_config not in (1, 2):
            raise InvalidInput(
                f"unit, rbg_config: expected 'prb' or 'rbg' and 1 or 2, got {self.unit!r} and {self.rbg_config}"
            )
        if self.subband_prbs not in (None, *(allowed := subband_sizes(self.size))):
            sizes = " or ".join(map(str, allowed))
            raise InvalidInput(
                f"subband_prbs: with {self.size} PRBs expected {sizes}, got {self.subband_prbs}"
            )

    @property
    def size(self) -> int:
        """In PRBs."""
        return self.prbs or prb_count(self.bandwidth_hz or 0.0, self.spacing_hz)

    def groups(self) -> tuple[int, ...] | None:
        """The PRBs of each RBG, or None where PRBs are the units."""
        if self.unit == "prb":
            return None
        return group_prbs(self.size, self.start_prb, rbg_size(self.size, self.rbg_config))

    def subbands(self) -> tuple[tuple[int, ...], ...]:
        sizes = (self.subband_prbs,) if self.subband_prbs else subband_sizes(self.size)
        return tuple(group_prbs(self.size, self.start_prb, size) for size in sizes)

    def _end_symbol(self, symbols: int, field: str) -> int:
        first = SYMBOLS - self.data_symbols if self.first_symbol is None else self.first_symbol
        if first + symbols > SYMBOLS:
            raise InvalidInput(
                f"{field}: {symbols} symbols from first_symbol {first} run past the slot's {SYMBOLS}"
            )
        return first + symbols

    def dmrs_elements(self, symbols: int, field: str = "symbols") -> list[int]:
        """The resource elements of a PRB that DM-RS takes, by rank from 1."""
        if self.dmrs is None:
            return [_USUAL_DMRS_RES if self.dmrs_res is None else self.dmrs_res] * HIGHEST_RANK
        end = self._end_symbol(symbols, field)
        dmrs = replace(self.dmrs, cdm_groups=2) if self.transform_precoding else self.dmrs
        return [dmrs.elements(end, layers) for layers in range(1, HIGHEST_RANK + 1)]

    def elements(self, symbols: int, field: str = "symbols") -> Ints:
        """The resource elements of a PRB that carry data, by rank from 1."""
        taken = np.add(self.dmrs_elements(symbols, field), self.overhead_res or 0)
        if SUBCARRIERS_PER_PRB * symbols <= taken[0]:
            raise InvalidInput(
                f"{field}: {symbols} leaves no room for data, as {'dmrs' if self.dmrs else 'dmrs_res'} and "
                f"overhead_res take {taken[0]} of a PRB's {SUBCARRIERS_PER_PRB * symbols} resource elements"
            )
        return np.asarray(np.maximum(SUBCARRIERS_PER_PRB * symbols - taken, 0))

    def levels(self, table: int) -> Levels:
        return (PRECODED_MCS_TABLES if self.transform_precoding else MCS_TABLES)[table]

    @property
    def highest_rank(self) -> int:
        return 1 if self.transform_precoding else HIGHEST_RANK

    def block_sizes(self, table: int, symbols: int) -> Ints:
        """Bits by rank from 1, PRBs from 1 and MCS."""
        levels, counted = self.levels(table), np.minimum(self.elements(symbols), _MOST_RES)
        return block_size(self._over_grants(counted), levels.order[1:], levels.code_rate[1:])

    def decodable(self, table: int, symbols: int) -> Bools:
        """Which of `block_sizes` a receiver must try to decode. The CRCs count toward the code rate."""
        levels, bits = self.levels(table), self.block_sizes(table, symbols)
        blocks = _code_blocks(bits + 24, levels.code_rate[1:])
        with_crcs = bits + np.where(bits > 3824, 24, 16) + 24 * blocks * (blocks > 1)
        coded_bits = self._over_grants(self.elements(symbols)) * levels.order[1:]
        fits = with_crcs <= _HIGHEST_CODE_RATE * coded_bits
        return np.asarray(fits & precoded_widths(self.size)[:, None] if self.transform_precoding else fits)

    def _over_grants(self, elements: Ints) -> Ints:
        """From the elements of a PRB by rank to those of all a grant's PRBs and layers."""
        return np.outer(np.arange(1, HIGHEST_RANK + 1) * elements, np.arange(1, self.size + 1))[:, :, None]


def precoded_widths(prbs: int) -> Bools:
    """For 1 to `prbs` PRBs, whether transform precoding allows them: 2^a × 3^b × 5^c (TS 38.211 6.3.1.4)."""
    return np.asarray(30**8 % np.arange(1, prbs + 1) == 0)


def whole(field: str, value: float, low: int, high: int) -> int:
    if not low <= value <= high or value % 1:
        raise InvalidInput(f"{field}: expected a whole number from {low} to {high}, got {value:g}")
    return int(value)


def block_size(elements: Ints, order: Ints, code_rate: ArrayLike) -> Ints:
    """TS 38.214 5.1.3.2, for the resource elements of all PRBs and layers.

    Code rates are multiples of 1/2048, so every step is exact in floating point.
    """
    rate = np.asarray(code_rate)
    info = elements * order * rate
    step = 2.0 ** np.maximum(3, np.frexp(info)[1] - 7)
    small = SMALL_SIZES[np.searchsorted(SMALL_SIZES, np.minimum(step * np.floor(info / step), 3824))]
    step = 2.0 ** (np.frexp(info - 24)[1] - 6)
    coded = np.maximum(3840, step * np.floor((info - 24) / step + 0.5)) + 24
    blocks = _code_blocks(coded, rate)
    large = 8 * blocks * np.ceil(coded / (8 * blocks)) - 24
    return np.array(np.where(info <= 3824, small, large), np.int64)


def _code_blocks(bits: ArrayLike, code_rate: ArrayLike) -> Ints:
    """TS 38.212 5.2.2: the code blocks of a transport block that has this many bits with its CRC."""
    longest = np.where(np.less_equal(code_rate, 0.25), 3840, 8448)
    return np.where(bits > longest, np.ceil(bits / (longest - 24)), 1).astype(np.int64)


def prb_count(bandwidth_hz: float, spacing_hz: float) -> int:
    by_bandwidth = zip(_BANDWIDTHS_MHZ, _PRBS[round(spacing_hz / 1e3)], strict=True)
    counts = {mhz * 1e6: n for mhz, n in by_bandwidth if n}
    if bandwidth_hz not in counts:
        known = ", ".join(f"{hz / 1e6:g}e6" for hz in counts)
        raise InvalidInput(
            f"bandwidth_hz: at {spacing_hz / 1e3:g} kHz expected one of {known}, got {bandwidth_hz:g}"
        )
    return counts[bandwidth_hz]


def rbg_size(prbs: int, configuration: int) -> int:
    return next(sizes for most, sizes in _RBG_SIZES if prbs <= most)[configuration - 1]


def subband_sizes(prbs: int) -> tuple[int, ...]:
    """The standard has no subbands under 24 PRBs; there we take a report for each PRB."""
    return next(sizes for most, sizes in _SUBBAND_SIZES if prbs <= most)


def group_prbs(prbs: int, start_prb: int, size: int) -> tuple[int, ...]:
    """PRBs in each group. Groups align to the common grid, so the first and the last can be short."""
    end = start_prb + prbs
    edges = range(start_prb - start_prb % size, end, size)
    return tuple(min(edge + size, end) - max(edge, start_prb) for edge in edges)
