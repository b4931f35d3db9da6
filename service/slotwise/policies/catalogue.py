"""The policies by name: ours from `policies/`, and other packages' from the `slotwise.policies` entry points."""

import logging
import pkgutil
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points

from pydantic import ValidationError

from slotwise import policies
from slotwise.errors import InvalidInput
from slotwise.policies.policy import Policy
from slotwise.validation import explain

_log = logging.getLogger(__name__)


@cache
def known_policies() -> dict[str, type[Policy]]:
    known: dict[str, type[Policy]] = {}
    for module in pkgutil.iter_modules(policies.__path__, f"{policies.__name__}."):
        for member in vars(import_module(module.name)).values():
            if _is_policy(member):
                known[member.name] = member
    for entry in entry_points(group="slotwise.policies"):
        try:
            member = entry.load()
        except Exception:
            _log.exception("policy %s is left out: it failed to load", entry.value)
            continue
        if not _is_policy(member):
            _log.error("policy %s is left out: it is not a subclass of Policy with a name", entry.value)
        elif known.setdefault(member.name, member) is not member:
            _log.error("policy %s is left out: the name %r is taken", entry.value, member.name)
    return dict(sorted(known.items()))


def _is_policy(member: object) -> bool:
    return isinstance(member, type) and issubclass(member, Policy) and hasattr(member, "name")


def is_ours(kind: type[Policy]) -> bool:
    return kind.__module__.startswith("slotwise.")


def choose_policy(name: str, options: Mapping[str, object]) -> Policy:
    known = known_policies()
    if name not in known:
        raise InvalidInput(f"policy: expected one of {', '.join(known)}; got {name!r}", "unknown_policy")
    for option in options:
        if option not in known[name].model_fields:
            offered = ", ".join(known[name].model_fields) or "none"
            raise InvalidInput(
                f"policy.{option}: {name} has no such option (it has: {offered})", "unsupported"
            )
    try:
        return known[name].model_validate(options)
    except ValidationError as error:
        raise InvalidInput(explain(error, options, under="policy")) from None
