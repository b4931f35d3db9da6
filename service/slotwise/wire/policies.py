"""Naming a policy, and the list of them."""

from typing import Annotated, Any, get_args

from pydantic import ConfigDict, Discriminator, Tag

from slotwise.errors import InvalidInput
from slotwise.policies.catalogue import choose_policy, known_policies
from slotwise.policies.policy import Policy
from slotwise.wire.base import Message, Reply
from slotwise.wire.repair import repaired


class PolicyWithOptions(Message):
    """`GET /v1/policies` lists each policy's options."""

    model_config = ConfigDict(extra="allow")

    name: str
    """The policy's name."""


PolicyChoice = Annotated[
    Annotated[str, Tag("by name")] | Annotated[PolicyWithOptions, Tag("with options")],
    Discriminator(lambda given: "by name" if isinstance(given, str) else "with options"),
]


def resolve_policy(choice: PolicyChoice) -> Policy:
    if isinstance(choice, str):
        return choose_policy(choice, {})
    options: Any = choice.model_extra or {}
    try:
        return choose_policy(choice.name, options)
    except InvalidInput:
        if (kind := known_policies().get(choice.name)) is None:
            raise
    options = repaired(kind, options)  # Only now is it known what they should be.
    for name in [name for name, value in options.items() if value is None]:
        if (field := kind.model_fields.get(name)) and type(None) not in get_args(field.annotation):
            options = {other: value for other, value in options.items() if other != name}  # As if left out.
    return choose_policy(choice.name, options)


class PolicyInfo(Reply):
    """An installed policy."""

    name: str
    """What a request calls it."""
    description: str
    """How it decides."""
    needs_cell: bool
    """It remembers, so `POST /v1/allocate` refuses it."""
    needs_table: bool
    """It refuses a cell with no table."""
    needs_demand: bool
    """It refuses a user with no demand."""
    honours: list[str]
    """The constraints that it handles, by their fields' names; `link` is the `cqi` link. It refuses the others."""
    options: dict[str, Any]
    """Each option's JSON Schema, with its default."""

    @classmethod
    def of(cls, kind: type[Policy]) -> "PolicyInfo":
        """The entry for a policy's class."""
        return cls(
            name=kind.name,
            description=" ".join((kind.__doc__ or "").split("\n\n")[0].split()),
            needs_cell=kind.needs_cell(),
            needs_table=kind.needs_table,
            needs_demand=kind.needs_demand,
            honours=sorted(kind.honours),
            options=kind.model_json_schema()["properties"],
        )


class PolicyList(Reply):
    """The installed policies."""

    policies: list[PolicyInfo]
    """Each once."""
