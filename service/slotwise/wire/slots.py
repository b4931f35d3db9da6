"""One slot on the wire: the request without a cell, the request to a cell, and the allocation."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator, with_config
from typing_extensions import TypedDict

from slotwise import allocation, radio
from slotwise.allocation.grants import Grant as Grant
from slotwise.allocation.grants import Grants, grants_of
from slotwise.cells.config import check_distinct
from slotwise.cells.report import LAST_SLOT, HarqFeedback, Outcome, Report
from slotwise.cells.stages.validation import checked, slot_of
from slotwise.errors import InvalidInput
from slotwise.numeric import Bools
from slotwise.wire.arrays import Array, IntegerArray
from slotwise.wire.base import Message, Reply, examples, id_text
from slotwise.wire.carriers import Carrier
from slotwise.wire.limits import Limits
from slotwise.wire.policies import PolicyChoice
from slotwise.wire.radio import Channel, User

MOST_SYMBOLS, MOST_RUNS, MOST_FEEDBACK, MOST_GRANTS = 14, 4096, 16384, 2**24
SlotSeconds = Annotated[float, Field(ge=1e-9, le=3600)]
SlotNumber = Annotated[int, Field(ge=0, le=LAST_SLOT)]
EXAMPLE_CARRIER = {"subcarriers": 4, "subcarrier_hz": 180000, "power_w": 1}
EXAMPLE_USERS = [{"id": "ue-7", "demand_bps": 900000}, {"id": "ue-42", "demand_bps": 600000}]
_EXAMPLE_CHANNEL = {"sinr_db": [[18, 12, 3, 9], [5, 7, 14, 11]]}


class _Air(Message):
    """What any slot says of its channel, its queues and its grid."""

    channel: Channel
    """A row for each of `users`."""
    backlog_bytes: Array | None = None
    """A flow each: the bytes queued at the start of the slot, with their headers. Leave it out for full buffers."""
    rank: Array | None = None
    """A user each: its layers, 1 to 4, under the `mcs` link. The channel is that of one layer at this rank."""
    symbols: int | None = Field(None, ge=1, le=MOST_SYMBOLS)
    """This slot's OFDM symbols, in place of `data_symbols`: a TDD special slot."""
    reserved_prbs: list[Annotated[list[int], Field(min_length=2, max_length=2)]] | None = Field(
        None, max_length=MOST_RUNS, fail_fast=True
    )
    """[first, count] runs of PRBs to leave alone. An RBG that one touches is not used."""
    max_grants: int | None = Field(None, ge=0, le=MOST_GRANTS)
    """In place of the carrier's: the grants that retransmissions and the uplink have left in this slot."""
    cces: int | None = Field(None, ge=0, le=MOST_GRANTS)
    """In place of the carrier's: the control channel's elements that are left in this slot."""
    headroom_db: Array | None = None
    """On the uplink, a user each: its power headroom for a grant of one PRB. Left out, there is no limit."""

    def _report(self, number: int, ids: list[str]) -> Report:
        quantity, channel = self.channel.form
        return Report(
            number,
            ids,
            channel,
            quantity=quantity,
            backlog_bytes=self.backlog_bytes,
            rank=self.rank,
            symbols=self.symbols,
            reserved_prbs=self.reserved_prbs,
            max_grants=self.max_grants,
            cces=self.cces,
            headroom_db=self.headroom_db,
        )


class AllocateRequest(_Air):
    """One slot with no cell."""

    model_config = examples({"carrier": EXAMPLE_CARRIER, "users": EXAMPLE_USERS, "channel": _EXAMPLE_CHANNEL})

    carrier: Carrier
    """The band and the power to share out."""
    policy: PolicyChoice = "max_utility"
    """Any policy that needs no cell: a name, or a name with options."""
    users: list[User] = Field(fail_fast=True)
    """In the order of the channel's rows."""
    slot_s: SlotSeconds | None = None
    """The slot's length in seconds, which turns backlogs into rates. The default is the carrier's, or else 3 ms."""

    def check(self, limits: Limits) -> None:
        self.carrier.check(limits)

    @property
    def ids(self) -> list[str]:
        """The users' ids, in their order."""
        return [user.id for user in self.users]

    @property
    def seconds(self) -> float:
        """`slot_s`, or its default."""
        return self.slot_s or self.carrier.default_slot_s

    def resolve(self) -> allocation.Slot:
        """The checked slot, as policies take it."""
        check_distinct(self.ids)
        for row, user in enumerate(self.users):
            for field in ("flows", "whole_frames", "slice", "target_bler", "delay_budget_s"):
                if getattr(user, field) and not (field == "delay_budget_s" and user.five_qi):
                    raise InvalidInput(
                        f"users[{row}].{field}: holds over time, so it needs a cell", "needs_cell"
                    )
        users = {user.id: user.resolve() for user in self.users}
        return slot_of(self._report(0, self.ids), self.carrier.resolve(), users, self.seconds)


def _ids(given: Any, as_texts: ValidatorFunctionWrapHandler) -> Any:
    try:
        return as_texts(given)
    except ValidationError:
        return as_texts([id_text(item) for item in given] if isinstance(given, list) else given)


@with_config(extra="forbid", strict=True, use_attribute_docstrings=True)
class Feedback(TypedDict):
    """Whether a grant was decoded. It may come late, out of order, more than once or never."""

    user: str | int
    """The user's id."""
    slot: SlotNumber
    """The number of the slot of the original grant, for a retransmission too."""
    ack: bool
    """A grant counts as delivered until a NACK, and again after a later ACK."""


class SlotRequest(_Air):
    """A cell's slot. An array has a value for each of `users`, or where it says so for each flow: user by user,
    and each user's flows as it declared them. A user that declared none has one."""

    model_config = examples({"slot": 0, "users": ["ue-7", "ue-42"], "channel": _EXAMPLE_CHANNEL})

    slot: SlotNumber
    """A running count of slots, which must rise. Numbers that are skipped count as slots of rate 0."""
    users: Annotated[
        list[str], Field(fail_fast=True), WrapValidator(_ids, json_schema_input_type=list[str | int])
    ]
    """Ids, in any order. The cell's other users get rate 0."""
    mean_sinr_db: Array | None = None
    """The SINR from path loss and shadowing without fading, in dB. Estimated when it is not sent."""
    demand_bps: Array | None = None
    """A flow each, in bit/s: in place of its own demand for this slot. With 0, one that has a demand gets nothing."""
    delivered_bits: Array | None = None
    """The bits that got through in the last slot that was sent, in place of what was granted."""
    head_delay_s: Array | None = None
    """A flow each: the age in seconds of the oldest queued byte. Estimated from the backlogs when it is not sent."""
    discarded_bytes: Array | None = None
    """A flow each: dropped unsent since its last slot. Without it, a queue that fell by more than it was granted
    has dropped the difference."""
    head_frame_bytes: Array | None = None
    """A flow each: what remains of its oldest frame, for those with `whole_frames`. With 0, or when it is not sent,
    a frame is what arrived in one slot."""
    feedback: list[Feedback] | None = Field(None, max_length=MOST_FEEDBACK, fail_fast=True)
    """ACKs and NACKs of earlier grants. The first feedback on a grant drives link adaptation."""

    def resolve(self, carrier: radio.Carrier | None = None) -> Report:
        """The report, as a cell takes it. Given a carrier, it is checked against that, with one flow a user."""
        report = self._report(self.slot, self.users)
        report.mean_sinr_db, report.demand_bps = self.mean_sinr_db, self.demand_bps
        report.delivered_bits, report.head_delay_s = self.delivered_bits, self.head_delay_s
        report.discarded_bytes, report.head_frame_bytes = self.discarded_bytes, self.head_frame_bytes
        report.feedback = None if self.feedback is None else [HarqFeedback(**each) for each in self.feedback]
        if carrier is not None:
            checked(report, carrier, len(self.users))
        return report


@with_config(use_attribute_docstrings=True)
class Drop(TypedDict):
    """A flow whose oldest frame can no longer arrive in time. Drop that frame before filling this slot's block."""

    user: str
    """The user's id."""
    flow: str | None
    """The flow's id, or null for a user that declares none."""


class Allocation(Reply):
    """Who transmits where in one slot, and at what power."""

    slot: int | None = None
    """The slot's number, in a cell."""
    users: list[str]
    """Ids, in the request's order."""
    owner: IntegerArray
    """A subcarrier each: an index into `users`, or -1 for unused."""
    power_w: Array
    """A subcarrier each, in watts. On the uplink: the part of its usual power that the handset has for the PRB."""
    rate_bps: Array
    """A user each, in bit/s: never more than its backlog fills."""
    utility: float
    """The sum of the users' curves at `rate_bps`."""
    power_price: float
    """What one more watt would add to Σ price × rate. 0 where the policy does not price power."""
    policy: str
    """The name of the policy that decided."""
    solve_us: float
    """The time that scheduling took, in microseconds."""
    upper_bound: float | None = None
    """No allocation has more utility."""
    gap_bound: float | None = None
    """The most utility by which the dual bound can exceed the optimum."""
    active: list[str] | None = None
    """From the searches: the users with a rate."""
    below_tangent: list[str] | None = None
    """From the searches: the active users short of the rate with the most utility a bit."""
    grants: list[Grant] | None = None
    """Under the `mcs` and `cqi` links: one for each user that is served."""
    parked: dict[str, str] | None = None
    """The users that the policy has set aside, each with the reason. A declared flow is named `user/flow`."""
    unknown: list[str] | None = None
    """The ids in `users` or `feedback` that the cell does not have, and passed over."""
    flow_rate_bps: Array | None = None
    """In a cell with flows: a flow each, in the order of the slot's arrays."""
    drop: list[Drop] | None = None
    """For flows with `whole_frames`: the frames to give up."""

    @classmethod
    def of(
        cls, result: allocation.Allocation, ids: list[str], carrier: radio.Carrier, slot_s: float, **more: Any
    ) -> "Allocation":
        """The reply for an allocation of the library's. `more` are its other fields, such as `policy`."""
        outcome = Outcome(None, ids, result, grants_of(carrier, result, ids, slot_s), "", 0.0)
        fields = {
            name: value for name, value in cls.from_outcome(outcome) if name not in ("policy", "solve_us")
        }
        return cls(**fields | more)

    @classmethod
    def from_outcome(cls, outcome: Outcome) -> "Allocation":
        """The reply for a slot's outcome."""
        return cls(**dict(zip(_REPLY_FIELDS, reply_values(outcome, Grant), strict=True)))


_REPLY_FIELDS = tuple(Allocation.model_fields)


def reply_values(outcome: Outcome, make_grant: Callable[..., object]) -> tuple[Any, ...]:
    """The fields of its `Allocation`, in their order."""
    result, ids, grants = outcome.allocation, outcome.ids, outcome.grants
    searched = result.below_tangent is not None
    return (
        outcome.number,
        list(ids),
        result.owner,
        result.power_w,
        result.rate_bps,
        float(result.utility),
        float(result.power_price),
        outcome.policy,
        outcome.solve_us,
        None if result.upper_bound is None else float(result.upper_bound),
        None if result.gap_bound is None else float(result.gap_bound),
        _chosen(ids, result.active) if searched else None,
        None if result.below_tangent is None else _chosen(ids, result.below_tangent),
        grants.made_by(make_grant) if type(grants) is Grants else grants and list(grants),
        dict(outcome.parked) if outcome.parked else None,
        list(outcome.unknown) if outcome.unknown else None,
        outcome.flow_rate_bps,
        list(map(dict, outcome.drop)) if outcome.drop else None,
    )


def _chosen(ids: list[str], mask: Bools) -> list[str]:
    return [ids[row] for row in np.flatnonzero(mask)]
