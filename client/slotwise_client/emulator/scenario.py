"""Scenarios: a cell, its users, their channels and their traffic, as a TOML file describes them."""

import tomllib
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from slotwise import wire
from slotwise.errors import InvalidInput
from slotwise.files.documents import read_text
from slotwise.pricing import Geometry
from slotwise.radio.channel import subband_widths
from slotwise.radio.units import from_db
from slotwise.wire.base import Name, Probability, UserId
from slotwise.wire.cells import Slice
from slotwise.wire.slots import SlotSeconds
from slotwise.wire.tables import Population
from slotwise_client.emulator.keys import known_keys, read_assignment, with_key
from slotwise_client.emulator.parts import (
    Arrivals,
    Fading,
    Feedback,
    Harq,
    Mimo,
    Mobility,
    Offer,
    Part,
    Tdd,
    UserClass,
)
from slotwise_client.emulator.uplink.settings import Uplink
from slotwise_client.sdk.errors import checked_here

_BUILT_IN = Path(__file__).with_name("scenarios")
MOST_USERS = 4096
_MOST_CALLS = 1_000_000
_CHANNEL_GROUPS = 8
# The most elements in one array of the emulator: users × subcarriers × delay, or users × window.
_MOST_ELEMENTS = 2**26


class Scenario(Part):
    name: UserId = "scenario"
    description: str = ""
    carrier: wire.Carrier
    table: Name | None = None
    window_slots: int = Field(133, ge=1)
    slot_s: SlotSeconds | None = None
    max_outage: Probability = 0.03
    admission: bool = False
    target_bler: Probability | None = None
    slices: list[Slice] | None = None
    users: int = Field(ge=0, le=MOST_USERS)
    """The number of users in the first slot."""
    classes: list[UserClass] = Field(min_length=1, max_length=1024)
    slots: int = Field(700, ge=1, le=10**9)
    """The length of one drop."""
    warmup_slots: int | None = Field(None, ge=0)
    """The first slots, which are not scored. The default is three windows, but at most 60% of the drop."""
    population: Population = Population()
    mobility: Mobility = Mobility()
    fading: Fading = Fading()
    feedback: Feedback = Feedback()
    send_head_delay: bool = True
    """Send `head_delay_s` when a class has a delay budget. Otherwise the service estimates it."""
    send_discarded: bool = True
    """Send `discarded_bytes` when a class has a queue. Otherwise the service infers them."""
    tdd: Tdd = Tdd()
    harq: Harq = Harq()
    mimo: Mimo = Mimo()
    uplink: Uplink = Uplink()
    arrivals: Arrivals | None = None

    @model_validator(mode="after")
    def _can_be_scored(self) -> Self:
        if not self.users and self.arrivals is None:
            raise ValueError("users: expected at least 1 without `arrivals`, got 0")
        if self.slots < (least := max(self.window_slots, self.warmup + 1)):
            raise ValueError(
                f"slots: expected at least {least}, to fill window_slots and pass warmup_slots; got {self.slots}"
            )
        names = [each.name for each in self.classes]
        names += [name for each in self.classes if each.flows for name in each.offers]
        if len(set(names)) < len(names):
            raise ValueError("classes: expected a different name for each")
        if self.admission and self.arrivals is None:
            raise ValueError("admission applies only with `arrivals`")
        return self

    @model_validator(mode="after")
    def _fits_the_carrier(self) -> Self:
        band, subbands = self.carrier.resolve(), self.feedback.subbands
        if not isinstance(self.population.resolve(), Geometry):
            self._refuse_unless(False, ("mobility",), "to a geometry, not to population.mean_sinr_db")
        elif band.noise_w is None and not self.is_uplink:
            raise ValueError("carrier.noise_w: required to turn path loss into SINR, got none")
        if subbands is not None and subband_widths(band, subbands) is None:
            known = "".join(f", {len(layout)}" for layout in band.subbands)
            raise ValueError(
                f"feedback.subbands: expected a count that divides the carrier "
                f"(such as 1{known} or {band.subcarriers}), got {subbands}"
            )
        return self

    @model_validator(mode="after")
    def _fits_the_direction(self) -> Self:
        self._refuse_unless(self.is_uplink, ("uplink",), 'to carrier.direction "uplink"')
        if not self.is_uplink:
            return self
        self._refuse_unless(False, ("send_head_delay", "send_discarded"), "to the downlink")
        of_downlink = {
            "tdd.special_symbols": "special_symbols" in self.tdd.model_fields_set,
            'feedback.report "cqi"': self.feedback.report == "cqi",
            "whole_frames": any(each.whole_frames for each in self.offers.values()),
        }
        for name in filter(of_downlink.get, of_downlink):
            raise ValueError(f"{name} applies only to the downlink")
        if "U" not in self.tdd.pattern and "pattern" in self.tdd.model_fields_set:
            raise ValueError("tdd.pattern: an uplink needs a U; for FDD, leave the pattern out")
        if self.mimo.layers > 1 and (self.carrier.nr is None or self.carrier.nr.transform_precoding):
            raise ValueError("mimo.layers: expected 1 on LTE's uplink and with transform_precoding")
        if self.most_flows > _CHANNEL_GROUPS:
            raise ValueError(
                f"classes: a handset has {_CHANNEL_GROUPS} logical channel groups, got {self.most_flows} flows"
            )
        return self

    @model_validator(mode="after")
    def _fits_the_link(self) -> Self:
        self._refuse_unless(self.transport_blocks, ("harq", "mimo", "target_bler"), 'to the link "mcs"')
        self._refuse_unless(self.deadlines, ("send_head_delay",), "to traffic with a delay budget")
        self._refuse_unless(self.queued, ("send_discarded",), "to traffic with a queue")
        if self.declares_flows and not self.transport_blocks:
            raise ValueError('classes: `flows` applies only to the link "mcs"')
        has_short_slots = "S" in self.tdd.pattern and not self.is_uplink
        if has_short_slots and (self.carrier.nr is None or self.carrier.link == "shannon"):
            raise ValueError('tdd.pattern: an S needs an `nr` carrier with the link "mcs" or "cqi"')
        return self

    @model_validator(mode="after")
    def _is_bounded(self) -> Self:
        users = float(self.users)
        if self.arrivals is not None:
            run_s = self.slots * self.seconds
            users += self.arrivals.calls_per_s * min(self.arrivals.mean_call_s + self.seconds, run_s)
            if users > MOST_USERS or self.arrivals.calls_per_s * run_s * self.most_flows > _MOST_CALLS:
                raise ValueError(
                    f"arrivals: expected at most {MOST_USERS} calls at once and "
                    f"{_MOST_CALLS // self.most_flows} in a drop"
                )
        history = self.carrier.resolve().subcarriers * (self.feedback.delay_slots + 1)
        if max(users, 1) * max(history, self.most_flows * self.window_slots) > _MOST_ELEMENTS:
            raise ValueError(
                f"expected at most {_MOST_ELEMENTS} for flows × window_slots, and for users × subcarriers × "
                "(feedback.delay_slots + 1)"
            )
        return self

    @property
    def seconds(self) -> float:
        """The length of one slot."""
        return self.slot_s or self.carrier.default_slot_s

    @property
    def is_uplink(self) -> bool:
        return self.carrier.direction == "uplink"

    def schedules(self, slot: int) -> bool:
        """Whether the slot is in the carrier's direction. With no U in the pattern, every slot is."""
        is_uplink_slot = self.tdd.letter(slot) == "U"
        return is_uplink_slot == self.is_uplink or "U" not in self.tdd.pattern

    @property
    def even_snr(self) -> float:
        """A PRB's or subcarrier's linear SNR before any loss, with the sender's whole power spread evenly."""
        band = self.carrier.resolve()
        if self.is_uplink:
            return float(from_db(self.uplink.max_power_dbm - self.uplink.noise_dbm)) / band.total_width
        assert band.noise_w is not None
        return band.even_power_w / band.noise_w

    @property
    def transport_blocks(self) -> bool:
        """Whether grants are decoded by a physical layer, rather than judged by a model of their rates."""
        return self.carrier.resolve().link == "mcs"

    @property
    def offers(self) -> dict[str, Offer]:
        """The kinds of flow in all the classes, by name."""
        return {name: offer for each in self.classes for name, offer in each.offers.items()}

    @property
    def declares_flows(self) -> bool:
        return any(each.flows for each in self.classes)

    @property
    def most_flows(self) -> int:
        """The most flows that a user has."""
        return max(len(each.offers) for each in self.classes)

    @property
    def queued(self) -> bool:
        return any(each.traffic.queued for each in self.offers.values())

    @property
    def deadlines(self) -> bool:
        return any(each.deadline_s for each in self.offers.values())

    @property
    def warmup(self) -> int:
        if self.warmup_slots is None:
            return min(3 * self.window_slots, self.slots * 3 // 5)
        return self.warmup_slots

    @classmethod
    def parse(cls, document: object) -> Self:
        """Validate a decoded document. The refusal of an unknown key lists the known ones."""
        try:
            return super().parse(document)
        except InvalidInput as error:
            raise InvalidInput(". ".join([str(error), *islice(known_keys(cls, document), 1)])) from None

    def changed(self, **fields: Any) -> "Scenario":
        """A validated copy, as in `changed(users=76, fading={"kind": "none"})`.

        A nested table is replaced whole. A dotted key, as in `**{"feedback.delay_slots": 4}`, changes one entry
        of a table, and None restores that entry's default.
        """
        dotted = [(key, fields.pop(key)) for key in list(fields) if "." in key]
        return self.with_keys(dotted, fields)

    def with_demand(self, demand_bps: float) -> "Scenario":
        """A copy in which every flow asks for this rate."""
        classes = [each.model_dump(exclude_unset=True) for each in self.classes]
        for each in classes:
            for flow in each.get("flows") or [each]:
                flow["demand_bps"] = demand_bps
        return self.changed(classes=classes)

    def assigned(self, assignments: Sequence[str]) -> "Scenario":
        """A copy with assignments such as `feedback.delay_slots=4` applied.

        A value is read as TOML, but a string needs no quotes. An empty value, as in `table=`, restores the
        default.
        """
        with checked_here():
            return self.with_keys(list(map(read_assignment, assignments)))

    def with_keys(
        self, values: Sequence[tuple[str, Any]], fields: Mapping[str, Any] | None = None
    ) -> "Scenario":
        """A copy with these whole `fields`, and then these dotted keys. It is validated once, after them all."""
        document = {name: getattr(self, name) for name in self.model_fields_set} | dict(fields or {})
        with checked_here():
            for key, value in values:
                document = with_key(document, key, value)
            return Scenario.parse(document)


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


def scenario_from(given: str | Path | Mapping[str, Any] | Scenario) -> Scenario:
    """A built-in scenario by name, a TOML file, or a mapping of a scenario's keys."""
    with checked_here():
        return load_scenario(given) if isinstance(given, str | Path) else Scenario.parse(given)
