"""Shadowed distances on the wire: the plan and the frame."""

from functools import lru_cache
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from slotwise import zones as library
from slotwise.cells.config import check_distinct
from slotwise.errors import InvalidInput
from slotwise.numeric import Ints
from slotwise.wire.base import Message, Positive, Reply, UserId, examples, under
from slotwise.wire.carriers import Carrier
from slotwise.wire.limits import Limits
from slotwise.zones.frame import FRAME_SYMBOLS as FRAME_SYMBOLS
from slotwise.zones.frame import MOST_FRAME_SYMBOLS
from slotwise.zones.scenario import LIGHT_M_PER_S as LIGHT_M_PER_S
from slotwise.zones.scenario import MODULATIONS, RANGES
from slotwise.zones.scenario import THERMAL_NOISE_DBM_PER_HZ as THERMAL_NOISE_DBM_PER_HZ

PAPER_CARRIER = {"subcarriers": 256, "subcarrier_hz": 78125, "power_w": 10}
Status = Literal["served", "out_of_range", "rejected"]

REPORTS = ("distance_m", "mean_gain_db", "zone")
_LARGEST_COUNT = 2**53
MOST_FRAME_USERS = 2**17  # Whatever `max_frame_users` is set to.
_cached_plan = lru_cache(maxsize=1024)(library.make_plan)


def _as_in_scenario(name: str) -> Any:
    low, high = RANGES[name]
    return Field(getattr(library.Scenario, name), ge=low, le=high)


class PlanRequest(Message):
    """A cell and its quality targets."""

    model_config = examples({"carrier": PAPER_CARRIER, "radius_m": 100, "modulations": [64, 16, 4, 2]})

    carrier: Carrier
    """Power is even, and `snr_gap_db` raises every threshold. `nr`, `link` and `cqi_table` are refused."""
    center_hz: float = _as_in_scenario("center_hz")
    """The carrier frequency, in hertz."""
    noise_dbm_per_hz: float | None = _as_in_scenario("noise_dbm_per_hz")
    """Give this or the carrier's `noise_w`. With neither, it is -174."""
    pathloss_exponent: float = _as_in_scenario("pathloss_exponent")
    """The loss grows by ten times this, in dB, for each tenfold distance."""
    shadowing_db: float = _as_in_scenario("shadowing_db")
    """The standard deviation of log-normal shadowing, in dB."""
    radius_m: float = _as_in_scenario("radius_m")
    """The cell's, in metres."""
    target_ber: float = _as_in_scenario("target_ber")
    """At most 1e-3, unless BPSK is the only modulation."""
    max_ber_outage: float = _as_in_scenario("max_ber_outage")
    """The highest chance that fading takes a served user's subcarrier over `target_ber`."""
    min_rate_bps: float = _as_in_scenario("min_rate_bps")
    """The least rate that a user is served with, in bit/s."""
    modulations: list[int] = Field(
        list(library.Scenario.modulations), min_length=1, max_length=len(MODULATIONS)
    )
    """Powers of two from 2 (BPSK) to 1024, in any order."""
    cutoff_m: float | None = _as_in_scenario("cutoff_m")
    """No user that seems farther is served. By default, as far as the lowest modulation reaches."""
    max_rate_outage: float | None = _as_in_scenario("max_rate_outage")
    """In place of `cutoff_m`: the highest chance that a user on the cell's edge is beyond the cut-off."""

    def check(self, limits: Limits) -> None:
        limits.check("carrier.subcarriers", self.carrier.subcarriers or 0, "max_subcarriers")

    def resolve(self) -> library.Plan:
        """The plan, from a cache: every frame of a cell repeats it."""
        for name in ("nr", "lte", "link", "max_grants", "cces", "direction"):
            if getattr(self.carrier, name) is not None:
                raise InvalidInput(
                    f"carrier.{name}: does not apply to zones, which send uncoded QAM on plain subcarriers"
                )
        fields: dict[str, Any] = dict(self)
        fields.update(carrier=self.carrier.resolve(), modulations=tuple(self.modulations))
        return _cached_plan(library.Scenario(**fields))


class Zone(Reply):
    """A ring of shadowed distances, from the radius of the zone before it to its own."""

    zone: int
    """Its number, from 1: what a user may report in place of a distance."""
    modulation: int
    """Points of the constellation."""
    snr_threshold_db: float
    """The SNR at which the modulation just meets `target_ber`, in dB."""
    radius_m: float
    """`reach_m`, or the cut-off if that is nearer."""
    reach_m: float
    """How far the modulation meets the BER-outage target."""
    user_share: float
    """The mean share of all users that falls in the ring."""


class Plan(Reply):
    fade_margin_db: float
    """How far a mean SNR must be over a threshold to meet `max_ber_outage`, in dB."""
    edge_snr_db: float
    """The mean SNR at `radius_m`."""
    min_power_w: float
    """The least `power_w` that covers the cell."""
    cutoff_m: float
    """The shadowed distance beyond which nobody is served, in metres."""
    rate_outage: float
    """The mean share of users beyond the cut-off."""
    edge_rate_outage: float
    """The chance that a user on the cell's edge is beyond the cut-off."""
    spectral_efficiency: float
    """In bit/s/Hz."""
    max_users: int
    """The most users, in range or not, whose mean common rate is at least `min_rate_bps`."""
    rate_times_users_bps: float
    """Divide by the number of users, in range or not, for their mean common rate."""
    zones: list[Zone]
    """Innermost first. A modulation that the cut-off leaves no room for has none."""

    def mean_common_rate_bps(self, users: int) -> float:
        """The mean common rate of that many users, in range or not, if all are admitted."""
        return self.rate_times_users_bps / users

    @classmethod
    def of(cls, plan: library.Plan) -> Self:
        scenario = plan.scenario
        return cls(
            fade_margin_db=scenario.fade_margin_db,
            edge_snr_db=scenario.edge_snr_db,
            min_power_w=scenario.power_to_reach_w(scenario.radius_m),
            cutoff_m=plan.cutoff_m,
            rate_outage=plan.rate_outage,
            edge_rate_outage=plan.edge_rate_outage,
            spectral_efficiency=plan.spectral_efficiency,
            max_users=min(plan.max_users, _LARGEST_COUNT),
            rate_times_users_bps=plan.mean_common_rate_bps(1),
            zones=[
                Zone(zone=number, reach_m=scenario.reach_m(zone.modulation), **vars(zone))
                for number, zone in enumerate(plan.zones, start=1)
            ],
        )


class FrameUser(Message):
    """Give exactly one of `distance_m`, `mean_gain_db` and `zone`."""

    id: UserId
    """Unique in the request."""
    distance_m: float | None = Field(None, gt=0)
    """The shadowed distance: the one at which path loss alone would give the user's mean gain."""
    mean_gain_db: float | None = Field(None, le=0)
    """Path loss and shadowing without fading, as a gain: negative."""
    zone: int | None = Field(None, ge=1, le=_LARGEST_COUNT)
    """From 1, the innermost, to the number of modulations."""
    demand_bps: Positive | None = None
    """The least it is served with, and its weight when rates are shared. The default is `min_rate_bps`."""


class FrameOfPlan(Message):
    plan: PlanRequest
    """The cell, as for its plan."""
    frame_symbols: int = Field(FRAME_SYMBOLS, ge=1, le=MOST_FRAME_SYMBOLS)
    """The frame's length, in OFDM symbols."""

    def check(self, limits: Limits) -> None:
        with under("plan"):
            self.plan.check(limits)

    def _plan(self) -> library.Plan:
        with under("plan"):
            return self.plan.resolve()


class FrameRequest(FrameOfPlan):
    model_config = examples(
        {
            "plan": {"carrier": PAPER_CARRIER},
            "users": [
                {"id": "ue-7", "distance_m": 40},
                {"id": "ue-8", "mean_gain_db": -115, "demand_bps": 200000},
                {"id": "ue-9", "zone": 4},
            ],
        }
    )

    users_limit = "max_frame_users"

    users: list[FrameUser] = Field(fail_fast=True, max_length=MOST_FRAME_USERS)
    """Those who want a part of the frame."""

    def answer(self) -> "Frame":
        plan = self._plan()
        ids, least_bps = [user.id for user in self.users], self.plan.min_rate_bps
        check_distinct(ids)
        demand_bps = np.array([user.demand_bps or least_bps for user in self.users])
        # The library breaks ties by position. In the order of the ids, the request's own order has no say.
        by_id = np.array(sorted(range(len(ids)), key=ids.__getitem__), np.int64)
        frame = library.map_frame(plan, self._zones(plan)[by_id], demand_bps[by_id], self.frame_symbols)
        return Frame.of(frame, by_id.argsort(), ids, plan.scenario.carrier.even_power_w)

    def _zones(self, plan: library.Plan) -> Ints:
        users = self.users
        reports = np.array(  # None becomes NaN.
            [
                [user.distance_m for user in users],
                [user.mean_gain_db for user in users],
                [user.zone for user in users],
            ],
            dtype=float,
        )
        given = ~np.isnan(reports)
        if (unclear := given.sum(axis=0) != 1).any():
            row = unclear.argmax()
            came = " and ".join(np.compress(given[:, row], REPORTS)) or "none"
            raise InvalidInput(
                f"users[{row}] (id {users[row].id!r}): "
                f"expected exactly one of {', '.join(REPORTS)}, got {came}"
            )
        distance_m, gain_db, zone = reports
        if (unknown := zone > len(self.plan.modulations)).any():
            row = unknown.argmax()
            raise InvalidInput(
                f"users[{row}].zone (id {users[row].id!r}): expected 1 to {len(self.plan.modulations)}, "
                f"one for each modulation, got {users[row].zone}"
            )
        zone[given[0]] = plan.zone_at(distance_m[given[0]])
        zone[given[1]] = plan.zone_at_gain(gain_db[given[1]])
        numbers: Ints = zone.astype(np.int64)
        return numbers


class Run(Reply):
    """One user's part of a frame: the slots from `first_slot` to `first_slot + slots - 1`."""

    id: str
    """As in the request."""
    status: Status
    """`out_of_range` is beyond the cut-off, and `rejected` is for want of room."""
    modulation: int | None = None
    """Null unless the user is served."""
    first_slot: int | None = None
    """Subcarrier × `frame_symbols` + symbol. Null unless the user is served."""
    slots: int
    """How many it has. A slot is one subcarrier for one symbol."""
    rate_bps: float
    """Over the frame, in bit/s."""


class FrameTotals(Reply):
    common_rate_bps: float
    """The lowest rate of a served user; 0 if there is none."""
    demand_ratio: float
    """The lowest rate over demand of a served user, which is what the map maximises; 0 if there is none."""
    subcarrier_power_w: float
    """That of every subcarrier in use, in watts."""


class Frame(FrameTotals):
    users: list[Run]
    """In the request's order."""

    @classmethod
    def of(cls, frame: library.Frame, rows: Ints, ids: list[str], subcarrier_power_w: float) -> "Frame":
        """For encoding: the users stay plain dictionaries, since a model each costs more than the map."""
        columns = (frame.in_range, frame.modulation, frame.first_slot, frame.slots, frame.rate_bps)
        users: list[Any] = [
            {
                "id": user_id,
                "status": "served" if slots else "rejected" if in_range else "out_of_range",
                "modulation": modulation if slots else None,
                "first_slot": first_slot if slots else None,
                "slots": slots,
                "rate_bps": rate_bps,
            }
            for user_id, in_range, modulation, first_slot, slots, rate_bps in zip(
                ids, *(values[rows].tolist() for values in columns), strict=True
            )
        ]
        return cls.model_construct(
            common_rate_bps=frame.common_rate_bps,
            demand_ratio=frame.demand_ratio,
            subcarrier_power_w=subcarrier_power_w,
            users=users,
        )
