"""The band and the power that a cell shares out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self, get_args

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.numeric import Floats
from slotwise.radio.cqi import CQI_TABLES, Levels
from slotwise.radio.dmrs import Dmrs
from slotwise.radio.links import LINKS, Grid, Link, LinkModel, UplinkLink
from slotwise.radio.lte import LteGrid, LteUplinkGrid
from slotwise.radio.nr import SLOT_TIMES_SPACING, SUBCARRIERS_PER_PRB, NrGrid
from slotwise.radio.units import from_db

Direction = Literal["downlink", "uplink"]


@dataclass(frozen=True)
class Carrier:
    """`subcarriers` units, each of which goes to one user a slot. On an NR carrier they are PRBs or RBGs."""

    subcarriers: int
    subcarrier_hz: float
    power_w: float
    noise_w: float | None = None
    """Noise plus interference over `subcarrier_hz`. Needed only to turn gains into SINRs."""
    snr_gap_db: float = 0.0
    link: Link = "shannon"
    """`mcs`: transport blocks. `cqi`: one step of `cqi_table` for each user. `shannon`: log2(1 + SINR / gap)."""
    cqi_table: int = 1
    equal_power: bool = False
    """The radio cannot vary its power: a subcarrier gets its even share or nothing."""
    widths: tuple[int, ...] | None = None
    """Each unit's width in multiples of `subcarrier_hz`, where they differ: the PRBs of each RBG."""
    subbands: tuple[tuple[int, ...], ...] = ()
    """The ways a CQI report may divide the band: for each, the subbands' widths in the same unit."""
    duty: float = 1.0
    """Data symbols a second for each hertz: what the cyclic prefix and control symbols leave."""
    max_grants: int | None = None
    """The most users served in a slot, under a link that makes grants."""
    grid: Grid | None = None
    """The NR or LTE grid that the units, the subbands and `duty` follow from."""
    cces: int | None = None
    """The control channel's elements in a slot, under a link that makes grants. None means no limit."""
    direction: Direction = "downlink"
    """On the uplink each handset has its own power, and `power_w` only counts the PRBs."""

    def __post_init__(self) -> None:
        for name in ("subcarriers", "subcarrier_hz", "power_w", "noise_w", "duty"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise InvalidInput(f"carrier.{name}: expected a positive number, got {value}")
        if not abs(self.snr_gap_db) <= 100:
            raise InvalidInput(f"carrier.snr_gap_db: expected -100 to 100, got {self.snr_gap_db}")
        if self.link not in LINKS:
            raise InvalidInput(f"carrier.link: expected {' or '.join(map(repr, LINKS))}, got {self.link!r}")
        if self.cqi_table not in CQI_TABLES:
            raise InvalidInput(f"carrier.cqi_table: expected 1, 2 or 3, got {self.cqi_table}")
        if self.widths is not None and (len(self.widths) != self.subcarriers or min(self.widths) < 1):
            raise InvalidInput(f"carrier.widths: expected {self.subcarriers} positive widths")
        if any(sum(layout) != self.total_width for layout in self.subbands):
            raise InvalidInput(f"carrier.subbands: expected widths that sum to {self.total_width:g}")
        if self.grid is not None and self.link not in self.grid.links:
            raise InvalidInput(
                f"carrier.link: expected {self.grid.links[0]!r} on this grid, got {self.link!r}"
            )
        if self.grid is not None and self.grid.size != self.total_width:
            raise InvalidInput(f"carrier.grid: expected {self.total_width:g} PRBs, got {self.grid.size}")
        self._check_direction()
        self.model.check()
        for name in self._control_limits:
            self.model.check_takes(f"carrier.{name}")
            if not (most := getattr(self, name)) >= 1 or most % 1:
                raise InvalidInput(f"carrier.{name}: expected a whole number from 1, got {most}")

    def _check_direction(self) -> None:
        if self.direction not in get_args(Direction):
            raise InvalidInput(f"carrier.direction: expected 'downlink' or 'uplink', got {self.direction!r}")
        if not self.is_uplink:
            if getattr(self.grid, "transform_precoding", None) or isinstance(self.grid, LteUplinkGrid):
                raise InvalidInput('carrier.nr.transform_precoding: needs direction "uplink"', "unsupported")
        elif self.link != "mcs" or self.grid is None:
            raise InvalidInput(
                'carrier.direction: "uplink" needs `nr` or `lte`, and the link "mcs"', "unsupported"
            )
        else:
            given = {"noise_w": self.noise_w, "equal_power": self.equal_power}
            given["nr.subband_prbs"] = getattr(self.grid, "subband_prbs", None)
            if name := next((name for name, value in given.items() if value), None):
                raise InvalidInput(f"carrier.{name}: applies only to the downlink", "unsupported")

    @cached_property
    def is_uplink(self) -> bool:
        """Whether `direction` is "uplink"."""
        return self.direction == "uplink"

    @property
    def _control_limits(self) -> tuple[str, ...]:
        return tuple(name for name in ("max_grants", "cces") if getattr(self, name) is not None)

    @classmethod
    def nr(
        cls,
        bandwidth_hz: float | None,
        spacing_hz: float,
        power_w: float | None = None,
        *,
        unit: Literal["prb", "rbg"] = "prb",
        rbg_config: int = 1,
        start_prb: int = 0,
        subband_prbs: int | None = None,
        data_symbols: int = 14,
        noise_w: float | None = None,
        snr_gap_db: float = 0.0,
        link: Link | None = None,
        cqi_table: int = 1,
        equal_power: bool = False,
        prbs: int | None = None,
        dmrs_res: int | None = None,
        overhead_res: int | None = None,
        max_grants: int | None = None,
        first_symbol: int | None = None,
        dmrs: Mapping[str, int] | None = None,
        cces: int | None = None,
        direction: Direction = "downlink",
        transform_precoding: bool | None = None,
    ) -> Self:
        """A bandwidth part that begins at common block `start_prb`, and fills a channel or has `prbs` blocks.

        `dmrs_res` (12) and `overhead_res` (0), in resource elements a PRB, apply to the `mcs` link. `dmrs`
        takes the place of `dmrs_res`. It has the keys `type`, `additional_position` and `cdm_groups`.
        The default `link` is `cqi`. An uplink has the link `mcs`, and no `power_w`.
        """
        grid = NrGrid(
            bandwidth_hz=bandwidth_hz,
            prbs=prbs,
            spacing_hz=spacing_hz,
            unit=unit,
            rbg_config=rbg_config,
            start_prb=start_prb,
            subband_prbs=subband_prbs,
            data_symbols=data_symbols,
            dmrs_res=dmrs_res,
            overhead_res=overhead_res,
            first_symbol=first_symbol,
            dmrs=None if dmrs is None else Dmrs.of(dmrs),
            transform_precoding=transform_precoding,
        )
        return cls.on(
            grid,
            power_w,
            noise_w=noise_w,
            snr_gap_db=snr_gap_db,
            link=link,
            cqi_table=cqi_table,
            equal_power=equal_power,
            max_grants=max_grants,
            cces=cces,
            direction=direction,
        )

    @classmethod
    def lte(
        cls,
        prbs: int,
        power_w: float | None = None,
        *,
        control_symbols: int | None = None,
        ports: int | None = None,
        **options: Any,
    ) -> Self:
        """An LTE carrier, in type 0 groups under the `mcs` link. `options` are fields such as `cqi_table`."""
        kind = LteUplinkGrid if options.get("direction") == "uplink" else LteGrid
        return cls.on(kind(prbs, control_symbols, ports), power_w, **options)

    @classmethod
    def on(cls, grid: Grid, power_w: float | None, **options: Any) -> Self:
        """The carrier that fills a 3GPP grid."""
        widths, is_uplink = grid.groups(), options.get("direction") == "uplink"
        if is_uplink != (power_w is None):
            fault = "applies only to the downlink, as each handset has its own" if is_uplink else "required"
            raise InvalidInput(f"carrier.power_w: {fault}")
        options["link"] = options.get("link") or ("mcs" if is_uplink else grid.links[0])
        return cls(
            subcarriers=len(widths) if widths else grid.size,
            subcarrier_hz=SUBCARRIERS_PER_PRB * grid.spacing_hz,
            power_w=float(grid.size) if power_w is None else power_w,
            widths=widths,
            subbands=grid.subbands(),
            duty=grid.data_symbols / SLOT_TIMES_SPACING,
            grid=grid,
            **options,
        )

    @cached_property
    def model(self) -> LinkModel:
        """How SINR becomes rate."""
        kind = UplinkLink if self.is_uplink else LINKS[self.link]
        return kind(self.cqi_table, self.grid, int(self.total_width), self.subcarrier_hz * self.duty)

    @cached_property
    def slot_s(self) -> float | None:
        """The numerology's slot. A plain carrier has none."""
        return None if self.grid is None else SLOT_TIMES_SPACING / self.grid.spacing_hz

    @cached_property
    def width(self) -> Floats:
        """Each unit's width in multiples of `subcarrier_hz`. Shape (subcarriers,)."""
        return np.ones(self.subcarriers) if self.widths is None else np.array(self.widths, dtype=float)

    @cached_property
    def total_width(self) -> float:
        """The whole band, in multiples of `subcarrier_hz`."""
        return float(self.subcarriers if self.widths is None else sum(self.widths))

    @cached_property
    def unit_of_prb(self) -> list[int]:
        """For each width of `subcarrier_hz`, the unit that holds it."""
        return [unit for unit, width in enumerate(self.width) for _ in range(int(width))]

    @cached_property
    def subband_columns(self) -> dict[int, Any]:
        """By number of subbands, how reports spread over the units. It saves hashing the carrier every slot."""
        return {}

    @cached_property
    def even_power_w(self) -> float:
        """The power on a width of `subcarrier_hz` when `power_w` is spread evenly."""
        return self.power_w / self.total_width

    @cached_property
    def unit_power_w(self) -> Floats:
        """Each unit's even share of `power_w`. Shape (subcarriers,)."""
        return self.width * self.even_power_w

    @cached_property
    def gap(self) -> float:
        """`snr_gap_db` as a factor."""
        return float(from_db(float(self.snr_gap_db)))

    @cached_property
    def bps_per_nat(self) -> float:
        """The rate on a width of `subcarrier_hz` for each unit of ln(1 + SINR)."""
        return self.subcarrier_hz * self.duty / math.log(2)

    @cached_property
    def constraints(self) -> tuple[str, ...]:
        """The fields that ask more of a policy than Shannon rates at free power."""
        return self.model.constraints + ("equal_power",) * self.equal_power + self._control_limits

    @cached_property
    def highest_aggregation_level(self) -> int:
        """The most CCEs that one grant takes: a power of two that the control channel holds."""
        highest = (self.grid or NrGrid).highest_aggregation_level
        return 1 << min(int(self.cces or highest), highest).bit_length() - 1

    @property
    def cqi(self) -> Levels:
        """The CQI table that `cqi_table` names."""
        return CQI_TABLES[self.cqi_table]
