"""The links: how SINR becomes rate. A new stepped link is a class here that describes its `McsTable`."""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from slotwise.errors import InvalidInput
from slotwise.numeric import Floats, Records
from slotwise.radio.cqi import CQI_TABLES, THRESHOLD_SLACK, Levels
from slotwise.radio.lte import LteGrid
from slotwise.radio.mcs_table import LEVELS, McsTable, padded_levels, sinr_bins
from slotwise.radio.nr import HIGHEST_RANK, SLOT_TIMES_SPACING, NrGrid
from slotwise.radio.units import from_db, to_db

Link = Literal["shannon", "cqi", "mcs"]
Grid = NrGrid | LteGrid
_Powers = tuple[tuple[int, tuple[float, float]], ...]
"""By bits a symbol, the range of a grant's power in dB over the even share, where it has one."""

_SIZES_PER_BIT = 512  # Under `cqi`, which makes every efficiency a whole number.
_WIDEST = 2**19  # Under `cqi`, so that sizes fit 32 bits.
_BIN_DB, _HEADROOM_DB = 0.25, 6
_MARGIN_UNIT = 2**12
_NO_SIGNAL, _NO_SIGNAL_MARGIN = 1e-6, -(2**21)  # More than all the other blocks of a carrier can make up.
# TS 36.104 Table 6.3.1.1-1: a resource element's power against the average, in dB, by bits a symbol.
_POWER_RANGES_DB = {2: (-6, 3), 4: (-3, 3)}
_NO_DMRS = np.full(HIGHEST_RANK, -1, np.int32)


@dataclass(frozen=True, eq=False)
class LinkModel:
    """A carrier's link. This one is Shannon's formula on each subcarrier, and the others override it."""

    table: int
    grid: Grid | None
    width: int
    symbols_per_s: float
    """Data symbols on a width of 1."""

    name: ClassVar[str] = "shannon"
    stepped: ClassVar[bool] = False
    """Whether each user gets one grant, at one of a table's `levels`."""
    adapts: ClassVar[bool] = False
    """Whether grants can fail to decode, so that an outer loop should follow feedback."""
    constraints: ClassVar[tuple[str, ...]] = ()
    """The name by which a policy honours it."""
    takes: ClassVar[tuple[str, ...]] = ()
    """The optional fields of carriers and slots that mean something to it."""

    @property
    def levels(self) -> Levels:
        return CQI_TABLES[self.table]

    @property
    def highest_mcs(self) -> int | None:
        return None

    @property
    def cqi_sinr(self) -> Floats:
        """The SINR that each reported CQI stands for."""
        return CQI_TABLES[self.table].threshold

    @cached_property
    def usable_sinr(self) -> float:
        """The lowest `Slot.sinr` that carries anything."""
        return float(self.cqi_sinr[1]) * THRESHOLD_SLACK if self.stepped else 1e-150

    @cached_property
    def peak_sinr(self) -> float:
        """The `Slot.sinr` above which nothing more is carried."""
        return float(self.cqi_sinr[-1]) if self.stepped else math.inf

    def mcs_table(self, symbols: int | None = None) -> McsTable:
        """A stepped link's levels and sizes, in a slot of `symbols` or else of the carrier's `data_symbols`."""
        raise NotImplementedError

    def check(self) -> None:
        """Refuse a carrier that the link cannot run on."""
        for name in ("dmrs", "dmrs_res", "overhead_res"):
            if getattr(self.grid, name, None) is not None:
                self.check_takes(f"carrier.nr.{name}")

    def check_takes(self, field: str) -> None:
        name = field.rpartition(".")[2]
        if name not in self.takes:
            if name == "headroom_db":
                raise InvalidInput(f'{field}: needs carrier.direction "uplink"', "unsupported")
            able = " or ".join(f'"{link}"' for link, model in LINKS.items() if name in model.takes)
            raise InvalidInput(f'{field}: needs carrier.link {able}, got "{self.name}"', "unsupported")

    def check_slot_s(self, slot_s: float) -> None:
        """Refuse a slot length that the link's rates do not hold for."""


class CqiLink(LinkModel):
    """A model: a grant has one CQI's efficiency, which each of its blocks supports by Shannon's formula."""

    name = "cqi"
    stepped = True
    constraints = ("link",)
    takes = ("symbols", "reserved_prbs", "max_grants", "cces")

    def check(self) -> None:
        super().check()
        if self.width > _WIDEST:
            raise InvalidInput(f"carrier.subcarriers: expected at most {_WIDEST} under cqi, got {self.width}")

    def mcs_table(self, symbols: int | None = None) -> McsTable:
        share = symbols / self.grid.data_symbols if symbols and self.grid else 1.0
        return _cqi_table(self.table, self.width, self.symbols_per_s * share)


@lru_cache(maxsize=64)
def _cqi_table(table: int, width: int, symbols_per_s: float) -> McsTable:
    steps = CQI_TABLES[table]
    index, size = np.arange(len(steps.threshold)), steps.efficiency * _SIZES_PER_BIT
    sizes = np.zeros((1, width + 1, LEVELS), np.int32)
    sizes[0, :, : len(size)] = np.outer(np.arange(width + 1), size)
    bins, first_bin = sinr_bins(steps.threshold, size, -1.0 * np.less.outer(index, index))
    levels = padded_levels(steps.threshold, high=np.inf, cqi=index)
    return McsTable(bins, first_bin, levels, sizes, _NO_DMRS, symbols_per_s / _SIZES_PER_BIT, False, False)


class McsLink(LinkModel):
    """Transport blocks that a DCI can signal, at the MCS that the blocks' effective SINR decodes."""

    grid: Grid
    name = "mcs"
    stepped = adapts = True
    constraints: ClassVar[tuple[str, ...]] = ("mcs",)
    takes: ClassVar[tuple[str, ...]] = (
        *CqiLink.takes,
        "rank",
        "dmrs",
        "dmrs_res",
        "overhead_res",
        "max_mcs",
        "target_bler",
    )

    @property
    def levels(self) -> Levels:
        return self.grid.levels(self.table)

    @property
    def highest_mcs(self) -> int:
        return len(self.levels.order) - 2

    @cached_property
    def cqi_sinr(self) -> Floats:
        # CQI 1 of tables 1 and 2 lies below MCS 0, which base stations then send.
        sinr = decoding_sinr(CQI_TABLES[self.table])
        return np.where(sinr > 0, np.maximum(sinr, decoding_sinr(self.levels)[1]), 0.0)

    def check(self) -> None:
        if isinstance(self.grid, LteGrid):
            self.grid.check_table(self.table)
        elif isinstance(self.grid, NrGrid):
            self.grid.elements(self.grid.data_symbols, "carrier.nr.data_symbols")
        else:
            raise InvalidInput('carrier.link: "mcs" needs an `nr` or `lte` carrier, whose blocks it sizes')

    def check_slot_s(self, slot_s: float) -> None:
        if not math.isclose(slot_s, own := SLOT_TIMES_SPACING / self.grid.spacing_hz):
            raise InvalidInput(
                f"slot_s: a transport block lasts the carrier's slot of {own:g} s, got {slot_s:g}"
            )

    def mcs_table(self, symbols: int | None = None) -> McsTable:
        if symbols not in self._tables:
            self._tables[symbols] = _mcs_table(
                self.table, self.grid, symbols or self.grid.data_symbols, self._powers_db
            )
        return self._tables[symbols]

    @property
    def _powers_db(self) -> _Powers:
        return tuple((order, _POWER_RANGES_DB[order]) for order in self.grid.boosted_orders)

    @cached_property
    def _tables(self) -> dict[int | None, McsTable]:
        return {}  # Saves hashing the grid in every slot.


class UplinkLink(McsLink):
    """Transport blocks on one run of PRBs. A PRB's power is 1, or less where its handset has no more to give."""

    constraints = ("uplink", "mcs")
    takes = (*McsLink.takes, "headroom_db")

    @property
    def _powers_db(self) -> _Powers:
        return tuple((order, (-math.inf, 0)) for order in (2, 4, 6, 8))

    def check(self) -> None:
        super().check()
        if self.grid.unit != "prb":
            raise InvalidInput('carrier.nr.unit: an uplink grant is one run of PRBs, so it needs "prb"')


def decoding_sinr(levels: Levels) -> Floats:
    """Where a block of some hundred bits fails one time in ten: Shannon's SINR, and a gap by modulation."""
    return levels.threshold * from_db(0.65 + 0.27 * levels.order)


@cache
def _mcs_steps(table: int, levels: Levels, powers_db: _Powers) -> tuple[Floats, Floats, Records]:
    """Where the SINR bins begin, their margins, and the levels."""
    threshold = decoding_sinr(levels)
    marks = [*threshold[1:], threshold[-1] * from_db(float(_HEADROOM_DB))]
    sinr = [0.0, _NO_SIGNAL, *threshold[1] * from_db(np.arange(-_HEADROOM_DB, 0.0))]
    for low, high in pairwise(marks):
        sinr += list(np.geomspace(low, high, math.ceil(to_db(high / low) / _BIN_DB), endpoint=False))
    # The effective SINR's β grows with the level, up to about the Chernoff exponent of its constellation.
    beta = np.minimum(1.5 + threshold**0.85, 0.57 * (2.0 ** np.maximum(levels.order, 2) - 1))
    margin = np.floor(-np.expm1((threshold - np.array(sinr)[:, None]) / beta) * _MARGIN_UNIT)
    margin[0] = _NO_SIGNAL_MARGIN
    ranges_db = [dict(powers_db).get(order, (0, 0)) for order in levels.order]
    low, high = from_db(np.array(ranges_db, float).T)
    reported = decoding_sinr(CQI_TABLES[table]) * THRESHOLD_SLACK
    cqi = np.searchsorted(reported, threshold, side="right") - 1
    return np.array(sinr), margin, padded_levels(threshold, low=low, high=high, cqi=cqi)


@lru_cache(maxsize=128)
def _mcs_table(table: int, grid: Grid, symbols: int, powers_db: _Powers) -> McsTable:
    sinr, margin, levels = _mcs_steps(table, grid.levels(table), powers_db)
    bits = grid.block_sizes(table, symbols)
    sizes: NDArray[np.int32] = np.zeros((len(bits), grid.size + 1, LEVELS), np.int32)
    sizes[:, 1:, 1 : bits.shape[2] + 1] = bits * grid.decodable(table, symbols)
    layers = min(grid.highest_rank, 2)
    # Of a layer.
    per_prb = np.maximum.accumulate(bits[layers - 1].sum(axis=0) / (layers * np.arange(grid.size + 1).sum()))
    rate = np.interp(to_db(sinr), to_db(levels["threshold"][1 : len(per_prb) + 1]), per_prb, left=0.0)
    slots_per_s = grid.spacing_hz / SLOT_TIMES_SPACING
    dmrs_res = np.array(grid.dmrs_elements(symbols), np.int32) if isinstance(grid, NrGrid) else _NO_DMRS
    bins, first_bin = sinr_bins(sinr, rate, margin)
    return McsTable(bins, first_bin, levels, sizes, dmrs_res, slots_per_s, True, grid.unit == "prb")


LINKS: dict[str, type[LinkModel]] = {model.name: model for model in (LinkModel, CqiLink, McsLink)}
