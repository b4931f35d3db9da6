"""Reads a choice of policy: a name, a mapping with options, FILE.py:CLASS, a class or an object."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import ValidationError

from slotwise.cells import Policy
from slotwise.policies.catalogue import load_policy
from slotwise.validation import explain
from slotwise_client.sdk.errors import InvalidRequest, checked_here

Named = str | Mapping[str, Any] | Policy | type[Policy]
Chosen = str | Mapping[str, Any] | Policy


def from_flags(flags: Iterable[str]) -> list[Chosen]:
    """Each flag's value is either names separated by commas, or one JSON object."""
    named: list[Named] = []
    for text in flags:
        if not text.lstrip().startswith("{"):
            named += [name.strip() for name in text.split(",")]
            continue
        try:
            named.append(json.loads(text))
        except ValueError as error:
            raise InvalidRequest(f"--policy: {text!r} is not JSON: {error}") from None
    return list(map(chosen, named))


def chosen(policy: Named) -> Chosen:
    """Turn a class or FILE.py:CLASS into a `Policy` object.

    A plain name is left for the service to look up.
    """
    if isinstance(policy, Policy):
        return policy
    if isinstance(policy, type) and issubclass(policy, Policy):
        return _with_options(policy, {})
    if not isinstance(policy, str | Mapping):
        raise InvalidRequest(f"policy: expected a name, a mapping or a Policy, got {policy!r}")
    options = {"name": policy} if isinstance(policy, str) else dict(policy)
    name = str(options.pop("name", ""))
    if ":" not in name and not name.endswith(".py"):
        return policy
    with checked_here():
        return _with_options(load_policy(name), options)


def _with_options(kind: type[Policy], options: Mapping[str, Any]) -> Policy:
    try:
        return kind.model_validate(options)
    except ValidationError as error:
        raise InvalidRequest(explain(error, options, under="policy")) from None
