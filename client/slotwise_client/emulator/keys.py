"""A scenario's dotted keys, such as `feedback.delay_slots` and `classes.0.weight`."""

import tomllib
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel

from slotwise.errors import InvalidInput


def read_assignment(assignment: str) -> tuple[str, Any]:
    """The key and the value of KEY=VALUE. A value is TOML, but a string needs no quotes. An empty one is None."""
    key, equals, text = assignment.partition("=")
    if not equals:
        raise InvalidInput(f"expected KEY=VALUE, such as feedback.delay_slots=4; got {assignment!r}")
    return key.strip(), _value(text)


def read_sweep(assignment: str) -> tuple[str, list[Any]]:
    """The key and the values of KEY=VALUE,VALUE,…"""
    key, equals, text = assignment.partition("=")
    if not equals or not text.strip():
        raise InvalidInput(f"--sweep: expected KEY=VALUE,VALUE, such as users=10,20,30; got {assignment!r}")
    values = _value(f"[{text}]")
    return key.strip(), values if isinstance(values, list) else list(map(_value, text.split(",")))


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip() or None


def shown_value(value: object) -> str:
    return "default" if value is None else str(value)


def with_key(document: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy of the document in which the key has that value. None takes the key out."""
    try:
        return dict(_with_step(document, key.split("."), value))
    except (IndexError, TypeError, ValueError, RecursionError):
        raise InvalidInput(f"a scenario has no {key!r}; a class's key is like classes.0.weight") from None


def _with_step(node: Any, steps: list[str], value: Any) -> Any:
    if isinstance(node, BaseModel):
        node = node.model_dump(exclude_unset=True)
    copy: Any
    place: int | str
    if isinstance(node, list | tuple):
        copy, place = list(node), int(steps[0])
        child = copy[place]
    else:
        copy, place = {**({} if node is None else node)}, steps[0]
        child = copy.get(place)
    copy[place] = _with_step(child, steps[1:], value) if steps[1:] else value
    if copy[place] is None:
        del copy[place]
    return copy


def known_keys(model: type[BaseModel], document: Any, path: str = "") -> Iterator[str]:
    """For each table of the document that has an unknown key, a sentence that lists the known ones."""
    if isinstance(document, list):
        for index, item in enumerate(document):
            yield from known_keys(model, item, f"{path}.{index}")
    elif isinstance(document, Mapping):
        if document.keys() - model.model_fields.keys():
            yield f"The keys of {path.lstrip('.') or 'a scenario'} are {', '.join(sorted(model.model_fields))}"
        for name, field in model.model_fields.items():
            for inner in _models_in(field.annotation):
                yield from known_keys(inner, document.get(name), f"{path}.{name}")


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in _models_in(argument)]
