"""Many cells on the wire."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from slotwise import network
from slotwise.cells.config import check_distinct
from slotwise.errors import InvalidInput
from slotwise.network.margins import MarginKind
from slotwise.network.schemes import DEFAULT_MARGIN, Method
from slotwise.wire.arrays import Array, IntegerArray
from slotwise.wire.base import Message, NonNegative, Positive, Reply, UserId, examples
from slotwise.wire.limits import Limits

_MOST_OWNERS = 2**20
_Count = Annotated[int, Field(ge=1, le=2**24)]
_Index = Annotated[int, Field(ge=0, le=2**24)]


class Margin(Message):
    kind: MarginKind = "multiplicative"
    """What the margin against fading is applied to: demands, as a factor or a sum, or powers."""
    value: float | None = None
    """A factor on each demand, bit/s added to each, or dB added to each power. With `total_power_w` it is found."""

    def resolve(self) -> network.Margin:
        margin = network.Margin(self.kind, self.value)
        margin.check()
        return margin


class _Demanding(Message):
    id: UserId
    """Unique in the request."""
    demand_bps: Positive
    """The rate that each hop should carry, in bit/s."""


def _check_users(users: Sequence[_Demanding]) -> None:
    check_distinct([user.id for user in users])


class NetworkUser(_Demanding):
    cell: _Index | None = None
    """A column of `gain`. By default the strongest."""


class NetworkRequest(Message):
    """Give `margin.value` or `total_power_w`. With neither, demands are multiplied by 1.3."""

    model_config = examples(
        {
            "method": "power_first",
            "bandwidth_hz": 1e7,
            "subchannels": 113,
            "noise_w_per_hz": 1e-19,
            "gain": [[1e-10, 2e-12], [3e-11, 8e-12], [1e-12, 6e-11]],
            "users": [{"id": name, "demand_bps": 4e6} for name in ("ue-1", "ue-2", "ue-3")],
            "margin": {"kind": "multiplicative", "value": 1.3},
        }
    )

    method: Method = "power_first"
    """How powers and subchannels are found."""
    bandwidth_hz: Positive = 1e7
    """Of the band that every cell reuses, in hertz."""
    subchannels: _Count = 113
    """The number of equal parts of the band."""
    noise_w_per_hz: Positive = 1e-19
    """The noise's density, in watts a hertz."""
    gain: Array
    """Users × cells: mean, linear."""
    users: list[NetworkUser]
    """One for each row of `gain`."""
    margin: Margin | None = None
    """The room left for fading."""
    total_power_w: Positive | None = None
    """Over all cells, in watts."""
    max_cell_power_w: Positive | list[Positive] | None = None
    """One cap for every cell, or one a cell, in watts."""

    users_limit = "max_network_users"

    @model_validator(mode="after")
    def _gain_is_a_matrix(self) -> Self:
        """With one user or one cell, it may come as a list."""
        if self.gain.ndim < 2 and self.gain.size and len(self.users) in (1, self.gain.size):
            self.gain = self.gain.reshape(len(self.users), -1)
        return self

    def check(self, limits: Limits) -> None:
        _check_users(self.users)
        limits.check("subchannels", self.subchannels, "max_subcarriers")
        if self.gain.ndim == 2 and len(self.gain) == len(self.users):  # Any other shape has its own message.
            limits.check("gain (cells)", self.gain.shape[1], "max_network_cells")

    def resolve(self) -> network.Network:
        return network.Network(
            self.gain,
            [user.demand_bps for user in self.users],
            [user.cell for user in self.users],
            bandwidth_hz=self.bandwidth_hz,
            subchannels=self.subchannels,
            noise_w_per_hz=self.noise_w_per_hz,
        )


class UserCount(Reply):
    id: str
    """As in the request."""
    subchannels: int
    """How many it gets."""


class UserPlan(UserCount):
    cell: int
    """The column of `gain` that serves it."""
    power_w: float
    """Over all its subchannels, in watts."""
    outage: float
    """The probability that a hop carries less than its demand, under Rayleigh fading."""


class NetworkPlan(Reply):
    method: str
    """As in the request."""
    cell_power_w: Array
    """A cell each, in watts."""
    total_power_w: float
    """Over all cells, in watts."""
    max_outage: float
    """The worst user's outage probability."""
    margin: Margin | None = None
    """As given or as found. Absent where the method needs none."""
    iterations: int
    """How many the method took."""
    converged: bool
    """False if `joint` stopped before the cells' outages were equal. The plan is then the best it found."""
    users: list[UserPlan]
    """In the request's order."""

    @classmethod
    def of(cls, plan: network.Plan, request: NetworkRequest, cells: Sequence[int]) -> Self:
        columns = plan.subchannels.tolist(), plan.power_w.tolist(), plan.outage.tolist()
        return cls(
            method=request.method,
            cell_power_w=plan.cell_power_w,
            total_power_w=float(plan.cell_power_w.sum()),
            max_outage=plan.max_outage,
            margin=Margin(kind=plan.margin.kind, value=plan.margin.value) if plan.margin else None,
            iterations=plan.iterations,
            converged=plan.converged,
            users=[
                UserPlan(id=user.id, cell=cell, subchannels=count, power_w=power_w, outage=outage)
                for user, cell, count, power_w, outage in zip(request.users, cells, *columns, strict=True)
            ],
        )


class SinrReport(_Demanding):
    mean_sinr: Positive
    """Mean signal over mean interference and noise, linear, as measured at `power_w`."""


class PowerStepRequest(Message):
    """One cell's own measurements."""

    model_config = examples(
        {
            "power_w": 0.1,
            "users": [
                {"id": "ue-1", "demand_bps": 4e6, "mean_sinr": 12.0},
                {"id": "ue-2", "demand_bps": 4e6, "mean_sinr": 1.5},
            ],
        }
    )

    power_w: NonNegative
    """What the cell sends now, in watts. 0 only if it has no users."""
    users: list[SinrReport]
    """Those that the cell serves."""
    bandwidth_hz: Positive = 1e7
    """Of the whole band, in hertz."""
    margin: Margin = Margin(kind=DEFAULT_MARGIN.kind, value=DEFAULT_MARGIN.value)
    """Multiplicative or additive."""
    max_power_w: Positive | None = None
    """The cell's cap, in watts."""

    @model_validator(mode="after")
    def _a_rate_margin(self) -> Self:
        if self.margin.kind == "power":
            raise ValueError(
                "margin.kind: expected 'multiplicative' or 'additive', got 'power'; "
                "step with a multiplicative margin of 1, and raise the power once it has settled"
            )
        if self.margin.value is None and self.margin.kind == "additive":
            raise ValueError("margin.value: required with the kind 'additive', but missing")
        return self

    def check(self, limits: Limits) -> None:
        _check_users(self.users)

    @property
    def target_bps(self) -> Array:
        margin = DEFAULT_MARGIN if self.margin.value is None else self.margin.resolve()
        return margin.targets(np.array([user.demand_bps for user in self.users]))


class UserShare(Reply):
    id: str
    """As in the request."""
    share: float
    """Of the band: virtual, and not a count of subchannels."""


class PowerStep(Reply):
    power_w: float
    """What to send next, in watts."""
    load: float
    """The share of the band that the targets need at the present power. It settles at 1."""
    capped: bool
    """Whether `max_power_w` held the power down."""
    users: list[UserShare]
    """In the request's order."""


class RateReport(_Demanding):
    rate_mean_bps: Positive
    """The mean rate of one subchannel in one hop, in bit/s."""
    rate_std_bps: NonNegative
    """Its standard deviation, in bit/s."""


class SubchannelsRequest(Message):
    """One cell's own measurements."""

    model_config = examples(
        {
            "subchannels": 113,
            "users": [
                {"id": "ue-1", "demand_bps": 4e6, "rate_mean_bps": 2.8e5, "rate_std_bps": 1.2e5},
                {"id": "ue-2", "demand_bps": 4e6, "rate_mean_bps": 1e5, "rate_std_bps": 7e4},
            ],
        }
    )

    subchannels: _Count = 113
    """How many there are to share out."""
    users: list[RateReport]
    """Those that the cell serves."""

    def check(self, limits: Limits) -> None:
        _check_users(self.users)
        limits.check("subchannels", self.subchannels, "max_subcarriers")


class SubchannelCounts(Reply):
    users: list[UserCount]
    """In the request's order."""


class HoppingRequest(Message):
    model_config = examples({"cell": 0, "subchannels": [3, 1, 3]})

    cell: _Index
    """Picks the Latin square. Cells that interfere need different ones."""
    subchannels: list[_Index] = Field(min_length=1)
    """A count a user. Their sum must be prime."""
    first_hop: int = Field(0, ge=0, le=2**53)
    """The number of the first hop wanted, from 0."""
    hops: _Count | None = None
    """By default one cycle: as many as there are subchannels."""

    def check(self, limits: Limits) -> None:
        total = sum(self.subchannels)
        limits.check("subchannels (users)", len(self.subchannels), "max_network_users")
        limits.check("subchannels (their sum)", total, "max_subcarriers")
        if len(self.hop_numbers) * max(total, 1) > _MOST_OWNERS:
            raise InvalidInput(
                f"hops: expected at most {_MOST_OWNERS // max(total, 1)} at a time with {total} subchannels, "
                f"got {len(self.hop_numbers)}; ask for the rest with first_hop",
                "over_limit",
            )

    @property
    def hop_numbers(self) -> range:
        return range(self.first_hop, self.first_hop + (self.hops or sum(self.subchannels)))


class HoppingPattern(Reply):
    owner: IntegerArray
    """Hops × subcarriers: an index into the request's `subchannels`."""
