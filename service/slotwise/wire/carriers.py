"""Carriers on the wire."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from slotwise import radio
from slotwise.radio.nr import SLOT_TIMES_SPACING
from slotwise.wire.base import Message, Positive, under
from slotwise.wire.limits import Limits

_DEFAULT_SLOT_S = 0.003


class Nr(Message):
    """An NR carrier in FR1. Its `subcarriers`, in channels and replies, are its PRBs or RBGs."""

    bandwidth_hz: Positive
    spacing_hz: Positive
    unit: Literal["prb", "rbg"] = "prb"
    rbg_config: int = Field(1, ge=1, le=2)
    start_prb: int = Field(0, ge=0, le=2473)
    """The common resource block at which the bandwidth part begins."""
    subband_prbs: int | None = Field(None, ge=1, le=32)
    """The size of a CQI subband. By default it follows from the number of subbands reported."""
    data_symbols: int = Field(14, ge=1, le=14)
    """The symbols of a slot that carry data."""

    @model_validator(mode="after")
    def _groups_only_by_rbg(self) -> Self:
        if self.rbg_config != 1 and self.unit != "rbg":
            raise ValueError('rbg_config applies only with unit "rbg"')
        return self


class Carrier(Message):
    """Give `subcarriers` and `subcarrier_hz`, or `nr`."""

    subcarriers: int | None = Field(None, ge=1, le=2**24)
    subcarrier_hz: Positive | None = None
    nr: Nr | None = None
    power_w: Positive
    noise_w: Positive | None = None
    """Noise plus interference on one subcarrier (one PRB with `nr`). Needed only with `gain`."""
    snr_gap_db: float = Field(0.0, ge=-100, le=100)
    link: Literal["shannon", "cqi"] | None = None
    """How power becomes rate. The default is `cqi` with `nr`, else `shannon`."""
    cqi_table: int = Field(1, ge=1, le=3)
    equal_power: bool = False
    """For radios that cannot vary power."""

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        plain = {"subcarriers": self.subcarriers, "subcarrier_hz": self.subcarrier_hz}
        for name, value in plain.items():
            if self.nr is None and value is None:
                raise ValueError(f"{name} is required without `nr`")
            if self.nr is not None and value is not None:
                raise ValueError(f"{name} follows from `nr`, and cannot be given with it")
        return self

    def check(self, limits: Limits) -> None:
        limits.check("carrier.subcarriers", self.resolve().subcarriers, "max_subcarriers")

    def resolve(self) -> radio.Carrier:
        shared: dict[str, Any] = {
            "power_w": self.power_w,
            "noise_w": self.noise_w,
            "snr_gap_db": self.snr_gap_db,
            "cqi_table": self.cqi_table,
            "equal_power": self.equal_power,
        }
        if self.link is not None:
            shared["link"] = self.link
        if self.nr is None:
            assert self.subcarriers and self.subcarrier_hz
            return radio.Carrier(self.subcarriers, self.subcarrier_hz, **shared)
        with under("carrier.nr"):
            return radio.Carrier.nr(**dict(self.nr), **shared)

    @property
    def default_slot_s(self) -> float:
        return _DEFAULT_SLOT_S if self.nr is None else SLOT_TIMES_SPACING / self.nr.spacing_hz
