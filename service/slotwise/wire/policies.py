"""Naming a policy, and the list of them."""

from typing import Annotated, Any

from pydantic import ConfigDict, Discriminator, Tag

from slotwise.policies.catalogue import choose_policy
from slotwise.policies.policy import Policy
from slotwise.wire.base import Message, Reply


class PolicyWithOptions(Message):
    """`GET /v1/policies` lists each policy's options."""

    model_config = ConfigDict(extra="allow")

    name: str


PolicyChoice = Annotated[
    Annotated[str, Tag("by name")] | Annotated[PolicyWithOptions, Tag("with options")],
    Discriminator(lambda given: "by name" if isinstance(given, str) else "with options"),
]


def resolve_policy(choice: PolicyChoice) -> Policy:
    if isinstance(choice, str):
        return choose_policy(choice, {})
    return choose_policy(choice.name, choice.model_extra or {})


class PolicyInfo(Reply):
    name: str
    description: str
    needs_cell: bool
    needs_table: bool
    needs_demand: bool
    honours: list[str]
    """Which of `backlog_bytes`, `link` (CQI) and `equal_power` it handles. It refuses the others."""
    options: dict[str, Any]
    """Each option's JSON Schema, with its default."""

    @classmethod
    def of(cls, kind: type[Policy]) -> "PolicyInfo":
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
    policies: list[PolicyInfo]
