"""Scenarios: a cell, its users, their channels and their traffic, as a TOML file describes them."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from slotwise import wire
from slotwise.errors import InvalidInput
from slotwise.files.documents import read_text
from slotwise.pricing import Geometry
from slotwise.radio.channel import subband_widths
from slotwise.wire.base import Message, Name, Positive, Probability, UserId
from slotwise.wire.radio import Demand
from slotwise.wire.slots import SlotSeconds
from slotwise.wire.tables import Population
from slotwise_client.sdk.errors import checked_here

_BUILT_IN = Path(__file__).with_name("scenarios")
MOST_USERS = 4096
_MOST_CALLS = 1_000_000
_MOST_CELLS = 2**26  # Of any one array of the emulator: users × subcarriers × delay, or users × window.


class _Part(Message):
    def _refuse_unless(self, applies: bool, names: tuple[str, ...], condition: str) -> None:
        for name in names:
            if not applies and name in self.model_fields_set:
                raise ValueError(f"{name} applies only {condition}")


class Mobility(_Part):
    speed_mps: float = Field(10 / 3.6, ge=0, le=1000)
    decorrelation_m: float = Field(50.0, ge=0.01, le=1e6)
    """Of the shadowing."""


class Fading(_Part):
    kind: Literal["independent", "correlated", "none"] = "independent"
    doppler_hz: float = Field(10.0, ge=0, le=1e5)
    delay_spread_s: float = Field(300e-9, ge=0, le=1e-3)

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        self._refuse_unless(self.kind == "correlated", ("doppler_hz", "delay_spread_s"), 'to "correlated"')
        return self


class Feedback(_Part):
    """What the scheduler is told of the true channel."""

    report: Literal["sinr", "cqi"] = "sinr"
    subbands: int | None = Field(None, ge=1)
    """CQI values a user: 1 for wideband. The default is one for each subcarrier."""
    delay_slots: int = Field(0, ge=0, le=1000)
    backoff_db: float = Field(0.0, ge=0, le=60)
    """Taken off the channel before it is reported, so that fewer blocks fail."""
    mean_sinr: bool = True
    """Send each user's mean SINR. Otherwise the service estimates it."""

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        self._refuse_unless(self.report == "cqi", ("subbands",), 'to the report "cqi"')
        return self

    @property
    def exact(self) -> bool:
        return self.report == "sinr" and not self.delay_slots and not self.backoff_db


class Traffic(_Part):
    kind: Literal["full_buffer", "constant", "video"] = "full_buffer"
    rate_bps: float | None = Field(None, ge=1, le=1e12)
    """The mean. The default is the class's `demand_bps`."""
    buffer_s: float = Field(0.5, gt=0, le=3600)
    """The queue holds this long at `rate_bps`. What does not fit is lost."""
    frames_per_s: float = Field(30.0, ge=0.1, le=1000)
    group_frames: int = Field(15, ge=1, le=10_000)
    """Frames from one key frame to the next."""
    key_frame_ratio: float = Field(5.0, ge=1, le=1000)
    """A key frame's mean size over that of the others."""
    frame_variation: float = Field(0.2, ge=0, le=3)
    """A frame's standard deviation over its mean size."""

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        self._refuse_unless(self.kind != "full_buffer", ("rate_bps", "buffer_s"), 'to "constant" and "video"')
        of_frames = ("frames_per_s", "group_frames", "key_frame_ratio", "frame_variation")
        self._refuse_unless(self.kind == "video", of_frames, 'to "video"')
        return self


class UserClass(Demand):
    name: UserId = "user"
    share: Positive = 1.0
    """Of the users, in proportion to the other classes' shares."""
    traffic: Traffic = Traffic()

    @model_validator(mode="after")
    def _traffic_has_a_rate(self) -> Self:
        if self.traffic.kind != "full_buffer" and not (self.traffic.rate_bps or self.demand_bps):
            raise ValueError(f"{self.traffic.kind} traffic needs traffic.rate_bps or demand_bps")
        return self

    def user(self, user_id: str) -> wire.User:
        return wire.User(id=user_id, demand_bps=self.demand_bps, weight=self.weight, utility=self.utility)


class Arrivals(_Part):
    """Poisson arrivals. Every call, those of the first slot too, lasts an exponential time."""

    calls_per_s: Positive
    mean_call_s: Positive


class Scenario(_Part):
    name: UserId = "scenario"
    description: str = ""
    carrier: wire.Carrier
    table: Name | None = None
    window_slots: int = Field(133, ge=1)
    slot_s: SlotSeconds | None = None
    max_outage: Probability = 0.03
    admission: bool = False
    users: int = Field(ge=0, le=MOST_USERS)
    """In the first slot."""
    classes: list[UserClass] = Field(min_length=1, max_length=64)
    slots: int = Field(700, ge=1, le=10**9)
    """Of one drop."""
    warmup_slots: int | None = Field(None, ge=0)
    """Left out of the scores. The default is three windows, but at most 60% of the drop."""
    population: Population = Population()
    mobility: Mobility = Mobility()
    fading: Fading = Fading()
    feedback: Feedback = Feedback()
    arrivals: Arrivals | None = None

    @model_validator(mode="after")
    def _can_be_scored(self) -> Self:
        if not self.users and self.arrivals is None:
            raise ValueError("users: expected at least 1 without `arrivals`, got 0")
        if self.slots < (least := max(self.window_slots, self.warmup + 1)):
            raise ValueError(
                f"slots: expected at least {least}, to fill window_slots and pass warmup_slots; got {self.slots}"
            )
        if len({each.name for each in self.classes}) < len(self.classes):
            raise ValueError("classes: expected a different name for each")
        if self.admission and self.arrivals is None:
            raise ValueError("admission applies only with `arrivals`")
        return self

    @model_validator(mode="after")
    def _fits_the_carrier(self) -> Self:
        band, subbands = self.carrier.resolve(), self.feedback.subbands
        if not isinstance(self.population.resolve(), Geometry):
            self._refuse_unless(False, ("mobility",), "to a geometry, not to population.mean_sinr_db")
        elif band.noise_w is None:
            raise ValueError("carrier.noise_w: required to turn path loss into SINR, got none")
        if subbands is not None and subband_widths(band, subbands) is None:
            known = "".join(f", {len(layout)}" for layout in band.subbands)
            raise ValueError(
                f"feedback.subbands: expected a count that divides the carrier "
                f"(such as 1{known} or {band.subcarriers}), got {subbands}"
            )
        return self

    @model_validator(mode="after")
    def _is_bounded(self) -> Self:
        users = float(self.users)
        if self.arrivals is not None:
            run_s = self.slots * self.seconds
            users += self.arrivals.calls_per_s * min(self.arrivals.mean_call_s + self.seconds, run_s)
            if users > MOST_USERS or self.arrivals.calls_per_s * run_s > _MOST_CALLS:
                raise ValueError(
                    f"arrivals: expected at most {MOST_USERS} calls at once and {_MOST_CALLS} in a drop"
                )
        history = self.carrier.resolve().subcarriers * (self.feedback.delay_slots + 1)
        if max(users, 1) * max(history, self.window_slots) > _MOST_CELLS:
            raise ValueError(
                f"expected at most {_MOST_CELLS} for users × window_slots, and for users × subcarriers × "
                "(feedback.delay_slots + 1)"
            )
        return self

    @property
    def seconds(self) -> float:
        """Of one slot."""
        return self.slot_s or self.carrier.default_slot_s

    @property
    def warmup(self) -> int:
        if self.warmup_slots is None:
            return min(3 * self.window_slots, self.slots * 3 // 5)
        return self.warmup_slots

    def changed(self, **fields: Any) -> "Scenario":
        """A checked copy, as in `changed(users=76, fading={"kind": "none"})`. A part is replaced whole."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        with checked_here():
            return Scenario.parse(given | fields)

    def with_demand(self, demand_bps: float) -> "Scenario":
        """A copy in which every class asks for this rate."""
        classes = [each.model_dump(exclude_unset=True) | {"demand_bps": demand_bps} for each in self.classes]
        return self.changed(classes=classes)

    def assigned(self, assignments: Sequence[str]) -> "Scenario":
        """A copy with lines such as `feedback.delay_slots=4` applied. A word needs no quotes.

        Nothing after the sign, as in `table=`, puts a key back to its default.
        """
        document = self.model_dump(exclude_unset=True)
        with checked_here():
            for assignment in assignments:
                _assign(document, assignment)
            return Scenario.parse(document)


def _assign(document: Any, assignment: str) -> None:
    key, equals, text = assignment.partition("=")
    if not equals:
        raise InvalidInput(f"expected KEY=VALUE, such as feedback.delay_slots=4; got {assignment!r}")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        value = text.strip()
    *parents, last = key.strip().split(".")
    try:
        for name in parents:
            document = document[int(name)] if isinstance(document, list) else document.setdefault(name, {})
        place = int(last) if isinstance(document, list) else last
        document[place] = value
        if not text.strip():
            del document[place]
    except (AttributeError, IndexError, TypeError, ValueError):
        raise InvalidInput(
            f"a scenario has no {key.strip()!r}; a class's key is like classes.0.weight"
        ) from None


def built_in_scenarios() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def scenario_path(name_or_file: str | Path) -> Path:
    if name_or_file in built_in_scenarios():
        return _BUILT_IN / f"{name_or_file}.toml"
    with checked_here():
        if not Path(name_or_file).exists():
            known = ", ".join(built_in_scenarios())
            raise InvalidInput(f"scenario: expected a TOML file or one of {known}; got {str(name_or_file)!r}")
    return Path(name_or_file)


def load_scenario(name_or_file: str | Path) -> Scenario:
    """A built-in scenario by name, or a TOML file."""
    path = scenario_path(name_or_file)
    with checked_here():
        text = read_text(path)
        try:
            return Scenario.parse({"name": path.stem} | tomllib.loads(text))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InvalidInput(f"{path}: not TOML: {error}") from None
        except InvalidInput as error:
            raise InvalidInput(f"{path}: {str(error).removeprefix('body: ')}", error.code) from None
