"""The policies by name: ours from `policies/`, and other packages' from the `slotwise.policies` entry points."""

import hashlib
import logging
import pkgutil
import sys
import traceback
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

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


def load_policy(place: str) -> type[Policy]:
    """Run `FILE.py:Class`, and add the class to the catalogue. Only a command line or a setting may name a file."""
    file, _, name = place.rpartition(":")
    if not file.endswith(".py") or not name.isidentifier():
        raise InvalidInput(f"policy: expected FILE.py:Class, got {place!r}")
    members = vars(_module_at(Path(file).resolve()))
    kind = members.get(name)
    if not (isinstance(kind, type) and issubclass(kind, Policy)):
        found = ", ".join(key for key, each in members.items() if _is_policy(each) and not is_ours(each))
        raise InvalidInput(
            f"policy: {file} has no subclass of Policy called {name} (it has: {found or 'none'})"
        )
    if not _is_policy(kind):
        raise InvalidInput(f'policy: {place} needs a name, such as `name = "{name.lower()}"`')
    if known_policies().setdefault(kind.name, kind) is not kind:
        raise InvalidInput(f"policy: the name {kind.name!r} of {place} is taken")
    return kind


@cache
def _module_at(path: Path) -> ModuleType:
    name = f"_policy_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InvalidInput(f"policy: {path} cannot be read: {error.strerror}") from None
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        theirs = error.__traceback__ and error.__traceback__.tb_next
        lines = "".join(traceback.format_exception(type(error), error, theirs)).rstrip()
        raise InvalidInput(f"policy: {path} failed to load:\n{lines}") from error
    return module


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
