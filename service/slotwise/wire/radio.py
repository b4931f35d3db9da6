"""Users and channels on the wire."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from slotwise import radio
from slotwise.numeric import Floats
from slotwise.radio.channel import Quantity, to_sinr
from slotwise.radio.utility import Curves
from slotwise.wire.arrays import Array
from slotwise.wire.base import Message, NonNegative, Positive, UserId

_MOST_POINTS = 64
_QUANTITIES: tuple[Quantity, ...] = ("sinr", "sinr_db", "gain", "cqi")


class MeasuredUtility(Message):
    points: list[Annotated[list[NonNegative], Field(min_length=2, max_length=2)]] = Field(
        min_length=1, max_length=_MOST_POINTS
    )
    """[rate_bps, utility] pairs, joined by lines from [0, 0] and level after the last."""


class Demand(Message):
    """What a user needs, and what a rate is worth to it."""

    demand_bps: Positive | None = None
    """Below it the user is in outage. Optional for policies that ignore it."""
    weight: NonNegative = 1.0
    """The utility at `demand_bps`; the price under `weighted_rate`."""
    utility: Annotated[
        Annotated[Literal["sigmoid", "log", "step"], Tag("named")]
        | Annotated[MeasuredUtility, Tag("measured")],
        Discriminator(lambda given: "measured" if isinstance(given, dict | MeasuredUtility) else "named"),
    ] = "sigmoid"

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if self.demand_bps is None and self.utility in ("log", "step"):
            raise ValueError(f"demand_bps is required with the utility {self.utility!r}")
        self.resolve()
        return self

    def resolve(self) -> radio.User:
        if isinstance(self.utility, str):
            return radio.User(self.demand_bps, self.weight, self.utility)
        points = tuple((rate_bps, worth) for rate_bps, worth in self.utility.points)
        return radio.User(self.demand_bps, self.weight, points)


class User(Demand):
    id: UserId


def curves_of(users: Sequence[Demand]) -> Curves:
    return Curves.of([user.resolve() for user in users])


class Channel(Message):
    """Exactly one of these: users × subcarriers, or one value a user for a flat channel."""

    sinr: Array | None = None
    """Linear, as it would be with `power_w` spread evenly."""
    sinr_db: Array | None = None
    gain: Array | None = None
    """Linear |H|²."""
    cqi: Array | None = None
    """0–15: one value a user, a subband or a subcarrier."""

    @model_validator(mode="after")
    def _exactly_one(self) -> Self:
        if (self.sinr is None) + (self.sinr_db is None) + (self.gain is None) + (self.cqi is None) != 3:
            given = " and ".join(name for name in _QUANTITIES if getattr(self, name) is not None)
            raise ValueError(f"expected exactly one of {', '.join(_QUANTITIES)}, got {given or 'none'}")
        return self

    def to_sinr(self, carrier: radio.Carrier, users: int) -> Floats:
        """Checked, linear and after the carrier's gap. Shape (users, subcarriers)."""
        for quantity in _QUANTITIES:
            if (report := getattr(self, quantity)) is not None:
                break
        return to_sinr(carrier, users, quantity, report)
