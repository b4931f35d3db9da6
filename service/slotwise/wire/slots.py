"""One slot on the wire: the request without a cell, the request to a cell, and the allocation."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from slotwise import allocation, radio
from slotwise.allocation.grants import Grant, grants_of
from slotwise.allocation.slot import per_user
from slotwise.cells.cell import Report, check_distinct
from slotwise.numeric import Bools
from slotwise.radio.channel import HIGHEST_DB
from slotwise.wire.arrays import Array, IntegerArray
from slotwise.wire.base import Message, Reply, examples, id_text
from slotwise.wire.carriers import Carrier
from slotwise.wire.limits import Limits
from slotwise.wire.policies import PolicyChoice
from slotwise.wire.radio import Channel, User, curves_of

SlotSeconds = Annotated[float, Field(ge=1e-9, le=3600)]
EXAMPLE_CARRIER = {"subcarriers": 4, "subcarrier_hz": 180000, "power_w": 1}
EXAMPLE_USERS = [{"id": "ue-7", "demand_bps": 900000}, {"id": "ue-42", "demand_bps": 600000}]
_EXAMPLE_CHANNEL = {"sinr_db": [[18, 12, 3, 9], [5, 7, 14, 11]]}
_PER_USER_RANGES = {
    "mean_sinr_db": (-HIGHEST_DB, HIGHEST_DB),
    "demand_bps": (1e-30, 1e30),
    "backlog_bytes": (0.0, 1e30),
    "delivered_bits": (0.0, 1e18),
}


class AllocateRequest(Message):
    model_config = examples({"carrier": EXAMPLE_CARRIER, "users": EXAMPLE_USERS, "channel": _EXAMPLE_CHANNEL})

    carrier: Carrier
    policy: PolicyChoice = "max_utility"
    users: list[User] = Field(fail_fast=True)
    channel: Channel
    backlog_bytes: Array | None = None
    """A user each. Leave it out for full buffers."""
    slot_s: SlotSeconds | None = None
    """Turns backlogs into rates and rates into bits. The default is the NR slot, or else 3 ms."""

    def check(self, limits: Limits) -> None:
        self.carrier.check(limits)

    @property
    def ids(self) -> list[str]:
        return [user.id for user in self.users]

    @property
    def seconds(self) -> float:
        return self.slot_s or self.carrier.default_slot_s

    def resolve(self) -> allocation.Slot:
        check_distinct(self.ids)
        carrier, users, backlog_bps = self.carrier.resolve(), len(self.users), None
        if self.backlog_bytes is not None:
            backlog_bps = per_user("backlog_bytes", self.backlog_bytes, users) * (8 / self.seconds)
        return allocation.Slot(
            carrier, self.channel.to_sinr(carrier, users), curves_of(self.users), backlog_bps
        )


def _ids(given: Any, as_texts: ValidatorFunctionWrapHandler) -> Any:
    try:
        return as_texts(given)
    except ValidationError:
        return as_texts([id_text(item) for item in given] if isinstance(given, list) else given)


class SlotRequest(Message):
    """The optional arrays have one value for each of `users`."""

    model_config = examples({"slot": 0, "users": ["ue-7", "ue-42"], "channel": _EXAMPLE_CHANNEL})

    slot: int = Field(ge=0, le=2**53)
    users: Annotated[
        list[str], Field(fail_fast=True), WrapValidator(_ids, json_schema_input_type=list[str | int])
    ]
    """In any order. The cell's other users get rate 0."""
    channel: Channel
    mean_sinr_db: Array | None = None
    """Path loss and shadowing without fading. Estimated when it is not sent."""
    demand_bps: Array | None = None
    """In place of the users' own demands, for this slot."""
    backlog_bytes: Array | None = None
    """Queued at the start of the slot. Leave it out for full buffers."""
    delivered_bits: Array | None = None
    """What got through in the slot before, in place of what was granted."""

    def resolve(self, carrier: radio.Carrier) -> Report:
        users = len(self.users)
        report = Report(self.slot, self.users, self.channel.to_sinr(carrier, users))
        for field, (low, high) in _PER_USER_RANGES.items():
            if (given := getattr(self, field)) is not None:
                setattr(report, field, per_user(field, given, users, low, high))
        return report


class Allocation(Reply):
    slot: int | None = None
    users: list[str]
    """In the request's order."""
    owner: IntegerArray
    """A subcarrier each: an index into `users`, or -1 for unused."""
    power_w: Array
    """A subcarrier each."""
    rate_bps: Array
    """A user each."""
    utility: float
    """The sum of the users' curves at `rate_bps`."""
    power_price: float
    policy: str
    solve_us: float
    upper_bound: float | None = None
    """No allocation has more utility."""
    gap_bound: float | None = None
    """The most by which the dual bound can exceed the optimum."""
    active: list[str] | None = None
    """From the searches: the users with a rate."""
    below_tangent: list[str] | None = None
    """From the searches: the active users short of the rate with the most utility a bit."""
    grants: list[Grant] | None = None
    """Under the CQI link model: one for each user that is served."""
    parked: dict[str, str] | None = None
    """The users that the policy has set aside, each with the reason."""

    @classmethod
    def of(
        cls, result: allocation.Allocation, ids: list[str], carrier: radio.Carrier, slot_s: float, **more: Any
    ) -> "Allocation":
        if result.below_tangent is not None:
            more |= {
                "active": _chosen(ids, result.active),
                "below_tangent": _chosen(ids, result.below_tangent),
            }
        return cls(
            users=ids,
            owner=result.owner,
            power_w=result.power_w,
            rate_bps=result.rate_bps,
            utility=result.utility,
            power_price=result.power_price,
            upper_bound=result.upper_bound,
            gap_bound=result.gap_bound,
            grants=grants_of(carrier, result, ids, slot_s),
            **more,
        )


def _chosen(ids: list[str], mask: Bools) -> list[str]:
    return [ids[row] for row in np.flatnonzero(mask)]
