"""Cells and their slices on the wire."""

from typing import Annotated, Literal, Self

from pydantic import Field

from slotwise import radio
from slotwise.cells import config as cell_config
from slotwise.cells.config import CellConfig, check_distinct
from slotwise.errors import NotFound
from slotwise.policies.policy import Policy
from slotwise.wire.base import Message, Name, Probability, Reply, UserId, examples
from slotwise.wire.carriers import Carrier
from slotwise.wire.limits import Limits
from slotwise.wire.policies import PolicyChoice, resolve_policy
from slotwise.wire.radio import TargetBler, User, UserTerms
from slotwise.wire.slots import EXAMPLE_CARRIER, EXAMPLE_USERS, SlotSeconds

_Share = Annotated[float, Field(ge=0, le=1)]
_MOST_SLICES = 32


class Slice(Message):
    """Shares of the usable PRBs over the window, from 0 to 1, as in TS 28.541's RRMPolicyRatio."""

    id: UserId
    """What its users give as their `slice`."""
    dedicated_share: _Share = 0.0
    """Kept for it, and empty when it is idle."""
    min_share: _Share | None = None
    """Its own whenever it wants it, and the others' until then. The default is `dedicated_share`."""
    max_share: _Share = 1.0
    """Never passed, even in an idle cell."""

    def resolve(self) -> cell_config.Slice:
        """The shares, as a cell takes them."""
        least = self.dedicated_share if self.min_share is None else self.min_share
        return cell_config.Slice(self.id, self.dedicated_share, least, self.max_share)


class _Settings(Message):
    carrier: Carrier
    """The band and the power to share out."""
    policy: PolicyChoice = "adaptive"
    """A name, or a name with options."""
    table: Name | None = None
    """The id of a rate-price table."""
    window_slots: int = Field(133, ge=1)
    """Outage, utility, caps and slices' shares are judged over this many slots."""
    max_outage: Probability = 0.03
    """The share of windows in outage that admission and the policies aim to stay under."""
    admission: bool = False
    """Refuse a new user when the predicted outage would pass `max_outage`."""
    target_bler: TargetBler | None = None
    """Under the `mcs` link: the share of first transmissions that may fail. The default is 0.1."""
    unknown_users: Literal["refuse", "skip"] = "refuse"
    """For a slot that names a user whom the cell lacks. `skip` gives no grant, and names it in `unknown`."""
    absent_users: Literal["unserved", "idle"] = "unserved"
    """For a user left out of a slot. `unserved` counts toward outage; `idle` means that its queue is empty."""
    slices: list[Slice] | None = Field(None, max_length=_MOST_SLICES)
    """Users who name none of them share what the slices leave."""
    history_slots: int = Field(CellConfig.history_slots, ge=0, le=10**6)
    """How many of its latest slots the cell can tell of, as far as its memory for them goes. 0 keeps none."""


class CellRequest(_Settings):
    """A cell to create, or all that a cell is to become."""

    model_config = examples({"carrier": EXAMPLE_CARRIER, "users": EXAMPLE_USERS})

    id: Name | None = None
    """If given, the id in the path. So a cell that was read can be put back."""
    slot_s: SlotSeconds | None = None
    """A slot's length in seconds. The default is the carrier's, or else 3 ms."""
    users: list[User] | None = Field(None, fail_fast=True)
    """Left out, an existing cell keeps its users."""

    def check(self, limits: Limits) -> None:
        self.carrier.check(limits)
        limits.check("window_slots", self.window_slots, "max_window_slots")
        check_users(self.users or [], limits)


def check_users(users: list[User], limits: Limits) -> None:
    limits.check("users", len(users), "max_users")
    limits.check("flows", sum(len(user.flows or ()) for user in users), "max_flows")


class Cell(_Settings, Reply):
    """A cell's settings and users."""

    id: str
    """The cell's id."""
    slot_s: float
    """A slot's length in seconds."""
    users: list[User]
    """In the order in which they joined."""

    @classmethod
    def of(cls, cell_id: str, request: CellRequest, present_users: list[User]) -> "Cell":
        """The cell that a request makes. The last argument has the users to keep if it names none."""
        users = present_users if request.users is None else request.users
        check_distinct([user.id for user in users])
        slot_s, link = request.slot_s or request.carrier.default_slot_s, request.carrier.resolve().model
        link.check_slot_s(slot_s)
        if request.target_bler is not None:
            link.check_takes("target_bler")
        target_bler = request.target_bler or (CellConfig.target_bler if link.adapts else None)
        return cls.parse(
            dict(request) | {"id": cell_id, "slot_s": slot_s, "users": users, "target_bler": target_bler}
        )

    def with_user(self, user: User) -> Self:
        """A copy with this user added, or in place of the one with its id."""
        return self.model_copy(
            update={"users": list(({each.id: each for each in self.users} | {user.id: user}).values())}
        )

    def without_user(self, user_id: str) -> Self:
        """A copy without this user."""
        users = [each for each in self.users if each.id != user_id]
        if len(users) == len(self.users):
            raise NotFound(f"cell {self.id!r} has no user {user_id!r}", "unknown_user")
        return self.model_copy(update={"users": users})

    def resolve(self, policy: Policy | None = None) -> tuple[CellConfig, dict[str, radio.User]]:
        """The checked settings, and the users by id."""
        config = CellConfig(
            self.carrier.resolve(),
            policy or resolve_policy(self.policy),
            self.window_slots,
            self.slot_s,
            self.max_outage,
            self.admission,
            self.target_bler or CellConfig.target_bler,
            self.unknown_users,
            self.absent_users,
            tuple(each.resolve() for each in self.slices or ()),
            self.history_slots,
        )
        return config, {user.id: user.resolve() for user in self.users}


class UserRequest(UserTerms):
    """A user to add, or all that a user is to become."""

    model_config = examples({"demand_bps": 300000, "weight": 0.8})

    id: UserId | None = None
    """If given, the id in the path."""


class Page(Message):
    limit: int = Field(100, ge=1, le=1000)
    """The most cells to list."""
    after: Name | None = None
    """The `next` of the page before."""


class CellList(Reply):
    """A page of cells."""

    cells: list[Cell]
    """In the order of their ids."""
    next: str | None = None
    """Where more follow, the `after` of the next page."""
