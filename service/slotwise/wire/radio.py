"""Users and channels on the wire."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from numpy.typing import NDArray
from pydantic import Discriminator, Field, Tag, model_validator

from slotwise import radio
from slotwise.cells.config import Subscriber, five_qi_defaults
from slotwise.numeric import Floats
from slotwise.radio.channel import Quantity, to_sinr
from slotwise.radio.curves import Curves
from slotwise.wire.arrays import Array
from slotwise.wire.base import Message, NonNegative, Positive, UserId

_MOST_POINTS, MOST_FLOWS = 64, 32
_QUANTITIES: tuple[Quantity, ...] = ("sinr", "sinr_db", "gain", "cqi")
TargetBler = Annotated[float, Field(ge=1e-5, le=0.5)]


class MeasuredUtility(Message):
    """A utility curve through measured points."""

    points: list[Annotated[list[NonNegative], Field(min_length=2, max_length=2)]] = Field(
        min_length=1, max_length=_MOST_POINTS
    )
    """[rate_bps, utility] pairs, joined by lines from [0, 0] and level after the last."""


class Demand(Message):
    """What a user needs, and what a rate is worth to it."""

    demand_bps: Positive | None = None
    """In bit/s. Below it the user is in outage. Under `adaptive`, a user with none is best effort."""
    weight: NonNegative = 1.0
    """The utility at `demand_bps`; the price under `weighted_rate`. The default is 1, or the 5QI's."""
    utility: Annotated[
        Annotated[Literal["sigmoid", "log", "step"], Tag("named")]
        | Annotated[MeasuredUtility, Tag("measured")],
        Discriminator(lambda given: "measured" if isinstance(given, dict | MeasuredUtility) else "named"),
    ] = "sigmoid"
    """What a rate is worth, as a part of `weight`: a named curve of rate / `demand_bps`, or points."""

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if self.demand_bps is None and self.utility in ("log", "step"):
            raise ValueError(f"demand_bps is required with the utility {self.utility!r}")
        Demand.resolve(self)
        return self

    def resolve(self) -> radio.User:
        if isinstance(self.utility, str):
            return radio.User(self.demand_bps, self.weight, self.utility)
        points = tuple((rate_bps, worth) for rate_bps, worth in self.utility.points)
        return radio.User(self.demand_bps, self.weight, points)


class Promises(Demand):
    """A demand, and what else a flow is promised."""

    delay_budget_s: Positive | None = None
    """In seconds: a byte that is queued for longer is late."""
    max_rate_bps: Positive | None = None
    """In bit/s: a cap on the mean rate over the window. Beside `flows`, it caps them all together."""
    five_qi: int | None = None
    """A standardised 5QI, which gives the defaults of `delay_budget_s` and `weight`."""
    slice: UserId | None = None
    """The id of one of the cell's slices."""
    whole_frames: bool | None = None
    """A part of a frame is worth nothing. A reply's `drop` then says when the oldest can no longer arrive."""

    @model_validator(mode="after")
    def _can_be_kept(self) -> Self:
        if self.max_rate_bps and (self.demand_bps or 0) > self.max_rate_bps:
            raise ValueError(f"demand_bps {self.demand_bps:g} is over max_rate_bps {self.max_rate_bps:g}")
        if self.five_qi is not None:
            defaults = five_qi_defaults(self.five_qi)
            given = set(self.model_fields_set)
            self.delay_budget_s = self.delay_budget_s or defaults["delay_budget_s"]
            if "weight" not in given:
                self.weight = defaults["weight"]
            self.model_fields_set.intersection_update(given)  # A default does not count as given.
        return self

    def resolve(self) -> Subscriber:
        user = super().resolve()
        promises = self.delay_budget_s, self.max_rate_bps, self.slice
        return Subscriber(
            user.demand_bps, user.weight, user.utility, *promises, whole_frames=bool(self.whole_frames)
        )


class Flow(Promises):
    """One of a user's queues, such as a bearer's. It has its own window, and shares its user's grant."""

    id: UserId
    """Text or an integer, different from those of the user's other flows."""


class Qos(Promises):
    """What a user with one flow is promised, and the settings of its link."""

    max_mcs: int | None = Field(None, ge=0, le=28)
    """Under the `mcs` link: the highest MCS that the user is sent."""
    target_bler: TargetBler | None = None
    """Under the `mcs` link: in place of the cell's."""

    def resolve(self) -> Subscriber:
        return replace(super().resolve(), max_mcs=self.max_mcs, target_bler=self.target_bler)


class UserTerms(Qos):
    """All of a user but its id."""

    flows: list[Flow] | None = Field(None, max_length=MOST_FLOWS, fail_fast=True)
    """Its queues. Beside them a user has only `max_rate_bps`, `max_mcs` and `target_bler`."""

    @model_validator(mode="after")
    def _flows_stand_alone(self) -> Self:
        if not self.flows:
            return self
        own = {name: field for name, field in Promises.model_fields.items() if name != "max_rate_bps"}
        given = [name for name, field in own.items() if (getattr(self, name) or None) != field.default]
        if given := ["five_qi"] if self.five_qi else given:
            raise ValueError(f"{', '.join(given)} cannot be given beside `flows`; give it to a flow")
        ((repeated, times),) = Counter(flow.id for flow in self.flows).most_common(1)
        if times > 1:
            raise ValueError(f"flows: expected each id once, got {repeated!r} {times} times")
        demand_bps = sum(flow.demand_bps or 0 for flow in self.flows)
        if self.max_rate_bps and demand_bps > self.max_rate_bps:
            raise ValueError(
                f"the flows' demand_bps sum to {demand_bps:g}, over max_rate_bps {self.max_rate_bps:g}"
            )
        return self

    def resolve(self) -> Subscriber:
        """The user as a cell takes it."""
        user = super().resolve()
        return (
            replace(user, flows=tuple((each.id, each.resolve()) for each in self.flows))
            if self.flows
            else user
        )


class User(UserTerms):
    """A user of a cell or of one slot."""

    id: UserId
    """Text, or an integer such as an RNTI, which is taken as its decimal text."""

    @classmethod
    def of(cls, user_id: str | int, user: radio.User) -> Self:
        """A `slotwise.radio.User` under this id."""
        curve = user.utility if isinstance(user.utility, str) else {"points": list(map(list, user.utility))}
        demand_bps = user.demand_bps and float(user.demand_bps)
        return cls.parse(
            {"id": user_id, "demand_bps": demand_bps, "weight": float(user.weight), "utility": curve}
        )


def curves_of(users: Sequence[Demand]) -> Curves:
    return Curves.of([user.resolve() for user in users])


class Channel(Message):
    """Exactly one of these: users × subcarriers, or one value a user for a flat channel."""

    sinr: Array | None = None
    """Linear, as it would be with `power_w` spread evenly."""
    sinr_db: Array | None = None
    """The same in dB."""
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

    @property
    def form(self) -> tuple[Quantity, NDArray[Any]]:
        """The name of the quantity that was sent, and its values."""
        for quantity in _QUANTITIES:
            if (report := getattr(self, quantity)) is not None:
                break
        return quantity, report

    def to_sinr(self, carrier: radio.Carrier, users: int) -> Floats:
        """Checked, linear and after the carrier's gap. Shape (users, subcarriers)."""
        return to_sinr(carrier, users, *self.form)
