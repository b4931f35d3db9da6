"""Rate-price tables on the wire: the request to build one, and the document that holds one."""

from dataclasses import asdict, fields, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from slotwise import pricing, radio
from slotwise.errors import InvalidInput
from slotwise.pricing.population import KEPT_SAMPLES
from slotwise.pricing.spec import MOST_CLASSES, MOST_COUNTS, MOST_USERS
from slotwise.pricing.table import MARGINS
from slotwise.wire.arrays import Array, flat
from slotwise.wire.base import Message, Name, Positive, Probability, UserId, examples
from slotwise.wire.carriers import Carrier
from slotwise.wire.limits import Limits
from slotwise.wire.radio import Demand

_MOST_SLICES = 256
_Share = Annotated[float, Field(ge=0, le=1)]
_Price = Annotated[float, Field(ge=1e-60, le=1e3)]


def _with_tuples(message: Message) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in message}


class UserClass(Demand):
    """Users with one demand, weight and utility."""

    name: UserId | None = None
    """By default `class-0`, `class-1` and so on."""
    id: UserId | None = None
    """Stands for `name`, so that a cell's user can be given as a class."""
    share: Positive = 1.0
    """Its part of the users, relative to the other classes' shares."""

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        if self.name and self.id and self.name != self.id:
            raise ValueError(f"expected a name or an id, got both: {self.name!r} and {self.id!r}")
        return self

    @classmethod
    def of(cls, given: pricing.UserClass) -> Self:
        curve = given.user.utility
        utility = curve if isinstance(curve, str) else {"points": [list(point) for point in curve[1:]]}
        return cls.parse(asdict(given.user) | {"name": given.name, "share": given.share, "utility": utility})


class Population(Message):
    """Measured `mean_sinr_db`, or a geometry: users spread evenly over a ring, by default `video-call`'s."""

    mean_sinr_db: Array | None = None
    """Samples in dB, at even power and before the carrier's gap."""
    radius_m: float | None = None
    """The ring's outer radius, in metres."""
    min_distance_m: float | None = None
    """The ring's inner radius, in metres."""
    pathloss_db_at_1km: float | None = None
    """The path loss at 1 km, in dB."""
    pathloss_exponent: float | None = None
    """The loss grows by ten times this, in dB, for each tenfold distance."""
    antenna_gain_db: float | None = None
    """Taken off the path loss, in dB."""
    shadowing_db: float | None = None
    """The standard deviation, in dB."""

    @classmethod
    def of(cls, population: pricing.Geometry | pricing.Samples) -> Self:
        return cls.parse(asdict(population))

    def resolve(self) -> pricing.Geometry | pricing.Samples:
        given = {name: value for name, value in self if value is not None and name != "mean_sinr_db"}
        if self.mean_sinr_db is None:
            return pricing.Geometry(**given)
        if given:
            raise InvalidInput(
                f"population: expected mean_sinr_db or a geometry, got also {', '.join(given)}"
            )
        return pricing.Samples(flat(self.mean_sinr_db).tolist())


class _Recipe(Message):
    """What a request and a built table both say, but for the carrier."""

    classes: list[UserClass] = Field(min_length=1, max_length=MOST_CLASSES)
    """The kinds of user that the table has prices for."""
    user_counts: list[Annotated[int, Field(ge=1, le=MOST_USERS)]] = Field(
        min_length=1, max_length=MOST_COUNTS
    )
    """Prices are interpolated between these counts, and held beyond them."""
    population: Population = Population()
    """Where the users' mean SINRs are drawn from."""
    window_slots: int = Field(133, ge=1, le=2**24)
    """The number of slots over which rates are averaged."""
    max_outage: Probability = 0.03
    """The share of windows below its demand that each class may have, from 0 to 1."""

    def _spec(self, carrier: radio.Carrier) -> pricing.TableSpec:
        classes = tuple(
            pricing.UserClass(each.name or each.id or f"class-{row}", each.resolve(), each.share)
            for row, each in enumerate(self.classes)
        )
        counts, population = tuple(self.user_counts), self.population.resolve()
        return pricing.TableSpec(carrier, classes, counts, population, self.window_slots, self.max_outage)


class TableRequest(_Recipe):
    model_config = examples(
        {
            "id": "small-cell",
            "carrier": {"subcarriers": 100, "subcarrier_hz": 15000, "power_w": 4, "noise_w": 3e-12},
            "classes": [{"name": "video", "demand_bps": 300000, "weight": 0.8}],
            "user_counts": [8, 12],
            "population": {"radius_m": 200, "shadowing_db": 8},
            "window_slots": 133,
            "max_outage": 0.03,
        }
    )

    id: Name
    """The name by which cells refer to the table."""
    carrier: Carrier
    """That of the cells which will use the table."""

    def check(self, limits: Limits) -> None:
        self.carrier.check(limits)
        limits.check("user_counts", max(self.user_counts), "max_users")
        limits.check("window_slots", self.window_slots, "max_window_slots")

    def resolve(self) -> pricing.TableSpec:
        return self._spec(self.carrier.resolve())


class TableCarrier(Message):
    """The carrier that a table was built for. An NR carrier is written out as its units."""

    subcarriers: int = Field(ge=1, le=2**24)
    """The number of units that are given out."""
    subcarrier_hz: Positive
    """The width of a unit, or of a step of `widths`, in hertz."""
    power_w: Positive
    """The budget over all the units, in watts."""
    noise_w: Positive | None = None
    """The noise on a subcarrier, in watts."""
    snr_gap_db: float = 0.0
    """How far the link falls short of Shannon's rate, in dB of SINR."""
    link: Literal["shannon", "cqi"] = "shannon"
    """How an SINR becomes a rate."""
    cqi_table: int = 1
    """The number of the CQI table, under the `cqi` link."""
    equal_power: bool = False
    """Whether the power is spread evenly."""
    widths: list[Annotated[int, Field(ge=1, le=4096)]] | None = None
    """Each unit's width in multiples of `subcarrier_hz`, where they differ."""
    duty: Positive = 1.0
    """Data symbols a second for each hertz."""

    @classmethod
    def of(cls, carrier: radio.Carrier) -> Self:
        widths = None if carrier.widths is None else list(carrier.widths)
        return cls.parse({name: getattr(carrier, name) for name in cls.model_fields} | {"widths": widths})

    def resolve(self) -> radio.Carrier:
        return radio.Carrier(**_with_tuples(self))


class TableSource(_Recipe):
    carrier: TableCarrier
    """The one that the prices hold for."""

    @classmethod
    def of(cls, spec: pricing.TableSpec) -> Self:
        return cls(
            carrier=TableCarrier.of(spec.carrier),
            classes=[UserClass.of(each) for each in spec.classes],
            user_counts=list(spec.user_counts),
            population=Population.of(spec.population),
            window_slots=spec.window_slots,
            max_outage=spec.max_outage,
        )

    def resolve(self) -> pricing.TableSpec:
        samples = self.population.mean_sinr_db
        if samples is not None and samples.size > KEPT_SAMPLES:
            raise InvalidInput(
                f"population.mean_sinr_db: expected at most {KEPT_SAMPLES}, got {samples.size}"
            )
        return self._spec(self.carrier.resolve())


class TableLoad(Message):
    """The part of a table for one number of users."""

    users: int
    """The number of users."""
    rate_margin: float = Field(ge=MARGINS[0], le=MARGINS[-1])
    """The least factor on demands that meets `max_outage` or, if none does, the one that comes nearest."""
    target_met: bool
    """Whether every class's estimated outage is within `max_outage`, with room for the estimate's error."""
    estimated_outage: _Share
    """The share of windows below their demand at that margin, from 0 to 1."""
    class_outage: list[_Share]
    """The same for each class."""
    class_headroom: list[Positive]
    """A further factor on each class's margin, already in its prices."""
    expected_utility: float = Field(ge=0)
    """Summed over the users."""
    prices: list[list[list[_Price]]]
    """Classes × margins × slices, in multiples of the price at which the class stops buying."""


def _example_table() -> dict[str, Any]:
    carrier = {"subcarriers": 100, "subcarrier_hz": 15000, "power_w": 4}
    source = {
        "classes": [{"demand_bps": 300000}],
        "user_counts": [8],
        "population": {"mean_sinr_db": [5, 25]},
    }
    figures = {
        "estimated_outage": 0.0,
        "class_outage": [0.0],
        "class_headroom": [1.0],
        "expected_utility": 14.0,
    }
    load = {"users": 8, "rate_margin": 1.0, "target_met": True, "prices": [[[0.7, 0.2]] * len(MARGINS)]}
    return {
        "format_version": 1,
        "id": "two-slices",
        "built_from": {"carrier": carrier} | source,
        "mean_sinr_db": [5, 25],
        "margins": list(MARGINS),
        "loads": [load | figures],
    }


class Table(Message):
    """A rate-price table, with what it was built from."""

    model_config = examples(_example_table())

    format_version: Literal[1]
    """Of this document's layout."""
    id: Name
    """The name by which cells refer to the table."""
    built_from: TableSource
    """The request, with its defaults filled in."""
    mean_sinr_db: list[Annotated[float, Field(ge=-300, le=300)]] = Field(
        min_length=2, max_length=_MOST_SLICES
    )
    """The slices in dB, rising."""
    margins: list[float]
    """The rate margins at which the prices were solved. They are fixed in this version of the format."""
    loads: list[TableLoad] = Field(max_length=MOST_COUNTS)
    """One for each of the user counts, rising."""

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        try:
            spec = self.built_from.resolve()
        except InvalidInput as error:
            raise ValueError(f"built_from.{error}") from None
        if tuple(self.margins) != MARGINS:
            raise ValueError(f"margins: expected {list(MARGINS)}, got {self.margins[:20]}")
        if np.diff(self.mean_sinr_db).min() < 1e-3:
            raise ValueError("mean_sinr_db: expected each slice at least 0.001 dB above the one before")
        if (counts := [load.users for load in self.loads]) != list(spec.user_counts):
            raise ValueError(f"loads: expected one for each of {list(spec.user_counts)} users, got {counts}")
        classes, slices = len(spec.classes), len(self.mean_sinr_db)
        for row, load in enumerate(self.loads):
            lengths = [[len(prices) for prices in by_margin] for by_margin in load.prices]
            if lengths != [[slices] * len(MARGINS)] * classes:
                shape = [classes, len(MARGINS), slices]
                raise ValueError(f"loads[{row}].prices: expected shape {shape} (classes × margins × slices)")
            for name in ("class_outage", "class_headroom"):
                if len(getattr(load, name)) != classes:
                    raise ValueError(f"loads[{row}].{name}: expected {classes} values, one a class")
        return self

    @classmethod
    def of(cls, table_id: str, table: pricing.RateTable) -> Self:
        loads = [
            {field.name: np.asarray(getattr(load, field.name)).tolist() for field in fields(load)}
            for load in table.loads
        ]
        return cls.parse(
            {
                "format_version": 1,
                "id": table_id,
                "built_from": TableSource.of(table.spec),
                "mean_sinr_db": table.mean_sinr_db.tolist(),
                "margins": list(MARGINS),
                "loads": loads,
            }
        )

    def resolve(self) -> pricing.RateTable:
        loads = tuple(
            replace(pricing.Load(**_with_tuples(load)), prices=np.array(load.prices)) for load in self.loads
        )
        return pricing.RateTable(self.built_from.resolve(), np.array(self.mean_sinr_db), loads)
