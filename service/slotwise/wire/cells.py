"""Cells and their statistics on the wire."""

from pydantic import Field

from slotwise import radio
from slotwise.cells.cell import CellConfig, check_distinct
from slotwise.wire.base import Message, Name, Probability, Reply, UserId, examples
from slotwise.wire.carriers import Carrier
from slotwise.wire.limits import Limits
from slotwise.wire.policies import PolicyChoice, resolve_policy
from slotwise.wire.radio import Demand, User
from slotwise.wire.slots import EXAMPLE_CARRIER, EXAMPLE_USERS, SlotSeconds


class CellRequest(Message):
    model_config = examples({"carrier": EXAMPLE_CARRIER, "users": EXAMPLE_USERS})

    id: Name | None = None
    """If given, the id in the path. So a cell that was read can be put back."""
    carrier: Carrier
    policy: PolicyChoice = "adaptive"
    table: Name | None = None
    window_slots: int = Field(133, ge=1)
    """Outage and utility are judged on the mean rate over this many slots."""
    slot_s: SlotSeconds | None = None
    """The default is the NR slot, or else 3 ms."""
    max_outage: Probability = 0.03
    admission: bool = False
    """Refuse a new user when the predicted outage would pass `max_outage`."""
    users: list[User] | None = Field(None, fail_fast=True)
    """Left out, an existing cell keeps its users."""

    def check(self, limits: Limits) -> None:
        self.carrier.check(limits)
        limits.check("window_slots", self.window_slots, "max_window_slots")


class Cell(Reply):
    id: str
    carrier: Carrier
    policy: PolicyChoice
    table: str | None = None
    window_slots: int
    slot_s: float
    max_outage: float
    admission: bool
    users: list[User]

    @classmethod
    def of(cls, cell_id: str, request: CellRequest, present_users: list[User]) -> "Cell":
        users = present_users if request.users is None else request.users
        check_distinct([user.id for user in users])
        slot_s = request.slot_s or request.carrier.default_slot_s
        return cls.parse(dict(request) | {"id": cell_id, "slot_s": slot_s, "users": users})

    def resolve(self) -> tuple[CellConfig, dict[str, radio.User]]:
        carrier, policy = self.carrier.resolve(), resolve_policy(self.policy)
        config = CellConfig(carrier, policy, self.window_slots, self.slot_s, self.max_outage, self.admission)
        return config, {user.id: user.resolve() for user in self.users}


class UserRequest(Demand):
    model_config = examples({"demand_bps": 300000, "weight": 0.8})

    id: UserId | None = None
    """If given, the id in the path."""


class Page(Message):
    limit: int = Field(100, ge=1, le=1000)
    after: Name | None = None
    """The `next` of the page before."""


class CellList(Reply):
    cells: list[Cell]
    """In the order of their ids."""
    next: str | None = None
    """Where more follow, the `after` of the next page."""


class UserStats(Reply):
    id: str
    demand_bps: float | None = None
    """The mean over the window."""
    window_rate_bps: float
    in_outage: bool
    outage: float
    """The share of slots in outage, from the user's first full window on."""
    utility: float
    """At `window_rate_bps`."""
    mean_utility: float
    """Over the same slots as `outage`."""
    price: float | None = None
    """Of one bit/s, when the policy last set one."""
    mean_sinr_db: float | None = None
    parked: str | None = None
    """Why the policy set this user aside in the last slot."""


class CellStats(Reply):
    id: str
    policy: str
    slot: int | None = None
    """The last slot's number."""
    slots: int
    """Slots counted, skipped ones included."""
    window_rate_bps: float
    """The sum over the users."""
    outage: float
    """The share of user-slots in outage, users who have left included."""
    utility: float
    """The sum over the users."""
    mean_utility: float
    """The sum over the users."""
    power_price: float | None = None
    rate_margin: float | None = None
    """The factor over their demand at which the policy aims for users: the paper's η."""
    users: list[UserStats]
