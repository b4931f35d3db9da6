"""Carriers on the wire."""

from dataclasses import asdict, fields
from typing import Literal, Self

import msgspec
from pydantic import Field, model_validator

from slotwise import radio
from slotwise.errors import InvalidInput
from slotwise.radio import dmrs
from slotwise.radio.carrier import Direction
from slotwise.radio.links import Link
from slotwise.radio.lte import LteGrid, LteUplinkGrid
from slotwise.radio.nr import LAST_START_PRB, MOST_PRBS, SLOT_TIMES_SPACING, NrGrid
from slotwise.wire.base import Message, Positive, under
from slotwise.wire.limits import Limits

_DEFAULT_SLOT_S = 0.003
_SHARED = ("power_w", "noise_w", "snr_gap_db", "cqi_table", "equal_power", "max_grants", "cces")


class Dmrs(Message):
    """Single-symbol DM-RS of mapping type A. Its overhead follows each slot's length and each grant's layers."""

    type: int = Field(1, ge=1, le=2)
    """The configuration type: a CDM group takes 6 elements of a PRB's symbol with 1, and 4 with 2."""
    additional_position: int = Field(2, ge=0, le=3)
    """The most DM-RS symbols after the first. A short PDSCH has fewer."""
    cdm_groups: int | None = Field(None, ge=1, le=3)
    """The fewest CDM groups without data. The default is 1; a grant of over two layers takes at least 2."""


class Nr(Message):
    """An NR carrier. Its `subcarriers`, in channels and replies, are its PRBs or RBGs."""

    bandwidth_hz: Positive | None = None
    """A channel of FR1 or FR2, which the bandwidth part fills. Give this or `prbs`."""
    prbs: int | None = Field(None, ge=1, le=MOST_PRBS)
    """The size of any bandwidth part, in PRBs."""
    spacing_hz: Positive
    """The subcarrier spacing, in hertz."""
    unit: Literal["prb", "rbg"] = "prb"
    """Under `mcs`, `rbg` gives type 0 bitmaps and `prb` gives one contiguous run a grant (type 1)."""
    rbg_config: int = Field(1, ge=1, le=2)
    """Which of the two RBG sizes of TS 38.214 Table 5.1.2.2.1-1 applies."""
    start_prb: int = Field(0, ge=0, le=LAST_START_PRB)
    """The common resource block at which the bandwidth part begins."""
    subband_prbs: int | None = Field(None, ge=1, le=32)
    """The size of a CQI subband. By default it follows from the number of subbands reported."""
    data_symbols: int = Field(14, ge=1, le=14)
    """The symbols of a slot that carry data. Under `mcs`: the PDSCH's symbols, DM-RS included."""
    dmrs_res: int | None = Field(None, ge=0, le=156)
    """Under `mcs`: the resource elements of a PRB that DM-RS takes, in every grant. The default is 12."""
    dmrs: Dmrs | None = None
    """Under `mcs`: the DM-RS configuration, in place of `dmrs_res`."""
    first_symbol: int | None = Field(None, ge=0, le=13)
    """With `dmrs`: the PDSCH's first symbol. By default its `data_symbols` end with the slot."""
    transform_precoding: bool | None = None
    """On the uplink: DFT-s-OFDM, with one layer, its own MCS tables, and widths of 2^a × 3^b × 5^c PRBs."""
    overhead_res: int | None = Field(None, ge=0, le=18)
    """Under `mcs`: xOverhead, in resource elements a PRB: 0 (the default), 6, 12 or 18."""

    @model_validator(mode="after")
    def _groups_only_by_rbg(self) -> Self:
        if self.rbg_config != 1 and self.unit != "rbg":
            raise ValueError('rbg_config applies only with unit "rbg"')
        return self


class Lte(Message):
    """An LTE carrier with 1 ms slots and the `mcs` link. Its `subcarriers` are its type 0 RBGs."""

    prbs: int = Field(ge=6, le=100)
    """The downlink bandwidth, in PRBs."""
    control_symbols: int | None = Field(None, ge=1, le=4)
    """The control region: 1 to 3 symbols, or 2 to 4 on up to 10 PRBs. The default is the shortest."""
    ports: int | None = Field(None, ge=1, le=4)
    """The antenna ports with cell-specific reference signals: 1, 2 (the default) or 4."""


class Carrier(Message):
    """Give `subcarriers` and `subcarrier_hz`, or `nr`, or `lte`."""

    subcarriers: int | None = Field(None, ge=1, le=2**24)
    """How many there are to give out."""
    subcarrier_hz: Positive | None = None
    """The width of each, in hertz."""
    nr: Nr | None = None
    """An NR bandwidth part, in place of plain subcarriers."""
    lte: Lte | None = None
    """An LTE carrier, in place of plain subcarriers."""
    direction: Direction | None = None
    """The default is `downlink`. An uplink needs `nr` or `lte`, and is a cell of its own."""
    power_w: Positive | None = None
    """The budget over the whole carrier, in watts. The downlink needs it, and the uplink has none."""
    noise_w: Positive | None = None
    """Noise plus interference on one subcarrier (one PRB with `nr` or `lte`). Needed only with `gain`."""
    snr_gap_db: float = Field(0.0, ge=-100, le=100)
    """How far the link falls short of Shannon's rate, in dB taken off each SINR."""
    link: Link | None = None
    """How power becomes rate: `mcs` gives transport blocks, and `cqi` and `shannon` are models. The default is
    `cqi` with `nr`, `mcs` with `lte` or on the uplink, else `shannon`."""
    cqi_table: int = Field(1, ge=1, le=3)
    """Under `mcs`, also the MCS table."""
    equal_power: bool = False
    """For radios that cannot vary power."""
    max_grants: int | None = Field(None, ge=1, le=2**24)
    """Under `mcs` and `cqi`: the most users served in a slot. The default is no limit."""
    cces: int | None = Field(None, ge=1, le=2**24)
    """Under `mcs` and `cqi`: the most that a slot's aggregation levels sum to. The default is no limit."""

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if self.nr is not None and self.lte is not None:
            raise ValueError("`nr` and `lte` cannot be given together")
        if self.power_w is None and self.direction != "uplink":
            raise ValueError("power_w is required")
        standard = "nr" if self.nr else "lte" if self.lte else None
        for name in ("subcarriers", "subcarrier_hz"):
            if standard is None and getattr(self, name) is None:
                raise ValueError(f"{name} is required without `nr` or `lte`")
            if standard is not None and getattr(self, name) is not None:
                raise ValueError(f"{name} follows from `{standard}`, and cannot be given with it")
        return self

    @classmethod
    def of(cls, carrier: radio.Carrier) -> Self:
        """The same carrier for the wire. One with widths, subbands or a duty of its own making is refused."""
        document = {name: getattr(carrier, name) for name in (*_SHARED, "link")}
        if carrier.grid is None:
            document |= {"subcarriers": carrier.subcarriers, "subcarrier_hz": carrier.subcarrier_hz}
        else:
            document["lte" if isinstance(carrier.grid, LteGrid) else "nr"] = asdict(carrier.grid)
        if carrier.is_uplink:
            document |= {"direction": "uplink", "power_w": None}
        with under("carrier"):
            message = cls.parse(msgspec.to_builtins(document, enc_hook=lambda number: number.item()))
        said = message.resolve()
        for name in (field.name for field in fields(carrier)):
            if getattr(carrier, name) != getattr(said, name):
                raise InvalidInput(
                    f"carrier.{name}: a request cannot say {getattr(carrier, name)!r}; it can say plain "
                    "subcarriers, and what Carrier.nr and Carrier.lte make"
                )
        return message

    def check(self, limits: Limits) -> None:
        limits.check("carrier.subcarriers", self.resolve().subcarriers, "max_subcarriers")

    def resolve(self) -> radio.Carrier:
        """The checked `slotwise.radio.Carrier`."""
        shared = {name: getattr(self, name) for name in _SHARED}
        shared |= {name: value for name in ("link", "direction") if (value := getattr(self, name))}
        if self.lte is not None:
            with under("carrier.lte"):
                lte = (LteUplinkGrid if self.direction == "uplink" else LteGrid)(**dict(self.lte))
            return radio.Carrier.on(lte, **shared)
        if self.nr is not None:
            with under("carrier.nr"):
                given = dict(self.nr)
                given["dmrs"] = self.nr.dmrs and dmrs.Dmrs(**dict(self.nr.dmrs))
                grid = NrGrid(**given)
            return radio.Carrier.on(grid, **shared)
        assert self.subcarriers and self.subcarrier_hz
        shared["power_w"] = self.power_w or 1.0  # An uplink has none, and is refused for its subcarriers.
        return radio.Carrier(self.subcarriers, self.subcarrier_hz, **shared)

    @property
    def default_slot_s(self) -> float:
        """The numerology's slot, or else 3 ms."""
        if self.nr is not None:
            return SLOT_TIMES_SPACING / self.nr.spacing_hz
        return _DEFAULT_SLOT_S if self.lte is None else SLOT_TIMES_SPACING / LteGrid.spacing_hz
