"""The parts of a scenario: each is a table of its TOML file."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from slotwise import wire
from slotwise.wire.base import Message, Positive, UserId
from slotwise.wire.radio import Promises, Qos

_FRAMES_PER_S = {"video": 30.0, "voice": 50.0, "xr": 60.0, "bursts": 20.0}
_FRAME_VARIATION = {"video": 0.2, "xr": 0.1}
_OF_DEADLINES = ("max_late", "discard_late")
_NOT_SENT = {"name", "share", "traffic", "flows"}


class Part(Message):
    def _refuse_unless(self, applies: bool, names: tuple[str, ...], condition: str) -> None:
        for name in names:
            if not applies and name in self.model_fields_set:
                raise ValueError(f"{name} applies only {condition}")


class Mobility(Part):
    speed_mps: float = Field(10 / 3.6, ge=0, le=1000)
    decorrelation_m: float = Field(50.0, ge=0.01, le=1e6)
    """The distance over which the shadowing's correlation falls to 1/e."""


class Fading(Part):
    kind: Literal["independent", "correlated", "none"] = "independent"
    doppler_hz: float = Field(10.0, ge=0, le=1e5)
    delay_spread_s: float = Field(300e-9, ge=0, le=1e-3)

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        self._refuse_unless(self.kind == "correlated", ("doppler_hz", "delay_spread_s"), 'to "correlated"')
        return self


class Feedback(Part):
    """What the scheduler is told of the true channel."""

    report: Literal["sinr", "cqi"] = "sinr"
    subbands: int | None = Field(None, ge=1)
    """The number of CQI values in a user's report: 1 for wideband. The default is one for each subcarrier."""
    delay_slots: int = Field(0, ge=0, le=1000)
    period_slots: int = Field(1, ge=1, le=10_000)
    """The slots from one report to the next. In between, the last report is repeated."""
    bias_db: float = Field(0.0, ge=-60, le=60)
    """An error in every report. Above 0, users report a better channel than they have."""
    backoff_db: float = Field(0.0, ge=0, le=60)
    """Taken off the channel before it is reported, so that fewer blocks fail."""
    mean_sinr: bool = True
    """Send each user's mean SINR. Otherwise the service estimates it."""

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        self._refuse_unless(self.report == "cqi", ("subbands",), 'to the report "cqi"')
        return self

    @property
    def offset_db(self) -> float:
        return self.bias_db - self.backoff_db

    @property
    def exact(self) -> bool:
        return self.report == "sinr" and self.period_slots == 1 and not (self.delay_slots or self.offset_db)


class Harq(Part):
    feedback_slots: int = Field(4, ge=1, le=100)
    """The slots from a transmission to the first slot that can act on its ACK or NACK."""
    retransmissions: int = Field(3, ge=0, le=16)
    """If the last retransmission fails too, the block's bits go back to the head of their queue."""
    processes: int = Field(16, ge=1, le=1000)
    """A user's HARQ processes. While all of them are open, it gets no new block."""


class Mimo(Part):
    layers: int = Field(1, ge=1, le=4)
    """The highest rank that a user may report."""
    layer_loss_db: float = Field(1.0, ge=0, le=30)
    """What each layer after the first takes from every layer's SINR, beyond the split of the power."""

    @property
    def gains(self) -> list[float]:
        """The ratio of one layer's SINR to the channel's SINR, for each rank from 1 up."""
        return [10 ** (-self.layer_loss_db * more / 10) / (more + 1) for more in range(self.layers)]


class Tdd(Part):
    pattern: str = Field("D", pattern="^[DSU]*[DS][DSU]*$", max_length=160)
    """One letter for each slot, repeated: D for downlink, U for uplink, S for a
    special slot with some of each.
    """
    special_symbols: int = Field(6, ge=1, le=14)
    """The downlink's symbols in a special slot, DM-RS included."""

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        self._refuse_unless("S" in self.pattern, ("special_symbols",), "to a pattern with an S")
        return self

    def letter(self, slot: int) -> str:
        return self.pattern[slot % len(self.pattern)]


class Traffic(Part):
    kind: Literal["full_buffer", "constant", "video", "voice", "xr", "bursts", "download"] = "full_buffer"
    rate_bps: float | None = Field(None, ge=1, le=1e12)
    """The mean rate, or for voice the rate while talking. The default is the class's `demand_bps`."""
    buffer_s: float = Field(0.5, gt=0, le=3600)
    """The queue's size, in seconds of traffic at `rate_bps`. Traffic that does not fit is lost."""
    frames_per_s: float | None = Field(None, ge=0.1, le=1000)
    """Packets per second. The default is 30 for video, 50 for voice, 60 for xr and 20 for bursts."""
    frame_variation: float | None = Field(None, ge=0, le=3)
    """A frame's standard deviation over its mean size. The default is 0.2 for video and 0.1 for xr."""
    group_frames: int = Field(15, ge=1, le=10_000)
    """Frames from one key frame to the next."""
    key_frame_ratio: float = Field(5.0, ge=1, le=1000)
    """A key frame's mean size over that of the others."""
    activity: float = Field(0.5, ge=0.01, le=1)
    """The share of the time that a caller talks."""
    jitter_s: float = Field(0.002, ge=0, le=1)
    """The standard deviation of an xr frame's arrival."""
    distribution: Literal["log_normal", "truncated_gaussian"] = "log_normal"
    """Of xr frames. `truncated_gaussian` is TR 38.838's: sizes are within 50% of their mean, and arrivals
    within twice `jitter_s` of their time.
    """
    held_bytes: float = Field(300e3, ge=1, le=1e9)
    """A download's queue is topped up to this size in each slot, as a TCP sender's window does."""
    max_late: float = Field(0.01, ge=0, lt=1)
    """With a delay budget: the share of a window's packets that may be late before the user is in outage."""
    discard_late: bool = False
    """With a delay budget: what is still queued of a packet at its deadline is thrown away."""

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        self._refuse_unless(self.queued, ("rate_bps", "buffer_s", *_OF_DEADLINES), "to traffic with a queue")
        self._refuse_unless(self.paced, ("rate_bps", "buffer_s", *_OF_DEADLINES), "to traffic with a rate")
        for names, kinds in (
            (("frames_per_s",), tuple(_FRAMES_PER_S)),
            (("frame_variation",), tuple(_FRAME_VARIATION)),
            (("group_frames", "key_frame_ratio"), ("video",)),
            (("activity",), ("voice",)),
            (("jitter_s", "distribution"), ("xr",)),
            (("held_bytes",), ("download",)),
        ):
            self._refuse_unless(self.kind in kinds, names, "to " + ", ".join(f'"{each}"' for each in kinds))
        return self

    @property
    def queued(self) -> bool:
        return self.kind != "full_buffer"

    @property
    def paced(self) -> bool:
        """Whether it arrives at a rate of its own, however fast it is served."""
        return self.kind not in ("full_buffer", "download")

    @property
    def packets_per_s(self) -> float:
        return self.frames_per_s or _FRAMES_PER_S[self.kind]

    @property
    def variation(self) -> float:
        return _FRAME_VARIATION[self.kind] if self.frame_variation is None else self.frame_variation

    @property
    def size_sigma(self) -> float:
        """The deviation of the logarithm of a frame's size, where sizes are log-normal."""
        return float(np.sqrt(np.log1p(self.variation**2)))


class Offer(Promises):
    """The traffic of one queue, and what it is promised."""

    traffic: Traffic = Traffic()

    @model_validator(mode="after")
    def _traffic_fits(self) -> Self:
        if self.traffic.paced and not self.offered_bps:
            raise ValueError(f"{self.traffic.kind} traffic needs traffic.rate_bps or demand_bps")
        self.traffic._refuse_unless(bool(self.deadline_s), _OF_DEADLINES, "with delay_budget_s or five_qi")
        if self.whole_frames and not self.traffic.paced:
            raise ValueError("whole_frames applies only to traffic with a rate")
        return self

    @property
    def offered_bps(self) -> float:
        return self.traffic.rate_bps or self.demand_bps or 0.0

    @property
    def deadline_s(self) -> float | None:
        """The packets' delay budget, from `delay_budget_s` or the 5QI. None for a full buffer or a download,
        whose packets are never scored as late.
        """
        return self.delay_budget_s if self.traffic.paced else None

    def _declared(self) -> dict[str, Any]:
        """The given fields that the cell is told of."""
        return {name: getattr(self, name) for name in self.model_fields_set - _NOT_SENT}


class FlowClass(Offer, wire.Flow):
    """One of the flows that each user of a class declares."""


class UserClass(Offer, Qos):
    name: UserId = "user"
    share: Positive = 1.0
    """The class's share of the users, relative to the other classes' shares."""
    flows: list[FlowClass] | None = Field(None, min_length=1)
    """Each user's flows. Beside them the class has only its cap and its link's fields."""

    @model_validator(mode="after")
    def _can_be_declared(self) -> Self:
        if self.flows and "traffic" in self.model_fields_set:
            raise ValueError("traffic cannot be given beside `flows`: each flow has its own")
        self.user("any")
        return self

    @property
    def offers(self) -> dict[str, Offer]:
        """Its flows, each by the name CLASS/FLOW. A class that declares none is its own one flow."""
        return {f"{self.name}/{each.id}": each for each in self.flows} if self.flows else {self.name: self}

    def user(self, user_id: str) -> wire.User:
        flows = {"flows": [each._declared() for each in self.flows]} if self.flows else {}
        return wire.User.parse({"id": user_id} | self._declared() | flows)


class Arrivals(Part):
    """Calls arrive as a Poisson process.

    Every call has an exponential length, including those present in slot 0.
    """

    calls_per_s: Positive
    mean_call_s: Positive
