"""Bodies from languages that drop dimensions of size one and have no integers, such as MATLAB and Octave.

Repair runs only on a document that strict validation has refused, and changes only what has one meaning.
The model's JSON Schema says what each place expects, so a new field needs nothing here.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from pydantic import BaseModel

from slotwise.errors import InvalidInput

_Schema = dict[str, Any]
_LARGEST_WHOLE = 2**53  # Above it, a float may not be the integer that was meant.


def repaired(model: type[BaseModel], document: object) -> object:
    """A copy of the document, with whatever cannot be repaired left for validation to refuse."""
    schema = _schema_of(model)
    named = schema.get("$defs", {})
    return _repair(document, _forms(schema, named), named)


def check_lengths(model: type[BaseModel], document: object) -> None:
    """Refuse a field whose list is too long, before any time is spent on its items."""
    if isinstance(document, dict):
        for name, most in _longest_lists(model).items():
            if isinstance(items := document.get(name), list) and len(items) > most:
                raise InvalidInput(f"{name}: expected at most {most} items, got {len(items)}")


@cache
def _longest_lists(model: type[BaseModel]) -> dict[str, int]:
    schema = _schema_of(model)
    named = schema.get("$defs", {})
    lists = {name: _forms(each, named).get("array", {}) for name, each in schema["properties"].items()}
    return {name: form["maxItems"] for name, form in lists.items() if "maxItems" in form}


@cache
def _schema_of(model: type[BaseModel]) -> _Schema:
    return model.model_json_schema()


def _forms(schema: _Schema, named: _Schema) -> dict[str, _Schema]:
    """What may stand in a place, by JSON type."""
    if "$ref" in schema:
        return _forms(named[schema["$ref"].rpartition("/")[2]], named)
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return {kind: form for choice in choices for kind, form in _forms(choice, named).items()}
    return {schema.get("type", "any"): schema}


def _is_numeric_array(forms: dict[str, _Schema]) -> bool:
    """Those are read by `wire.arrays`, and shaped by `cells.stages.validation` once the number of users is known."""
    return "array" in forms and forms.get("object", {}).get("title") == "PackedArray"


def _repair(value: Any, forms: dict[str, _Schema], named: _Schema) -> Any:
    if value is None or "any" in forms or _is_numeric_array(forms):
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return _repair_list(list(value), forms["array"], named) if "array" in forms else value
    if set(forms) - {"null"} == {"array"}:
        return _repair_list([value], forms["array"], named)
    if isinstance(value, Mapping) and "object" in forms:
        return _repair_object(value, forms["object"], named)
    whole = type(value) is float and value.is_integer() and abs(value) <= _LARGEST_WHOLE
    return int(value) if whole and "integer" in forms else value


def _repair_list(items: list[Any], schema: _Schema, named: _Schema) -> list[Any]:
    if len(items) > schema.get("maxItems", len(items)):
        return items
    forms = _forms(schema.get("items", {}), named)
    items = [item.tolist() if isinstance(item, np.ndarray) else item for item in items]
    rows = [item for item in items if isinstance(item, list | tuple)]
    if "array" in forms:
        if items and _is_shallow(items[0], forms, named):
            items = [items]  # A matrix of one row.
    elif "any" not in forms and len(rows) == len(items) and (len(rows) == 1 or {*map(len, rows)} == {1}):
        items = [item for row in rows for item in row]  # 1 × N or N × 1.
    return [_repair(item, forms, named) for item in items]


def _is_shallow(value: Any, forms: dict[str, _Schema], named: _Schema) -> bool:
    """Whether it has fewer levels of lists than are expected."""
    while "array" in forms and isinstance(value, list | tuple) and value:
        value, forms = value[0], _forms(forms["array"].get("items", {}), named)
    return set(forms) == {"array"} and not isinstance(value, list | tuple)


def _repair_object(fields: Mapping[str, Any], schema: _Schema, named: _Schema) -> dict[str, Any]:
    known, required = schema.get("properties", {}), schema.get("required", ())
    kept = {}
    for name, value in fields.items():
        forms = _forms(known.get(name, {}), named)
        takes_a_list = "any" in forms or ("array" in forms and not _is_numeric_array(forms))
        # [] is how an unset field is written. Alone in its object, it is a channel with no users.
        unset = type(value) is list and not value and not takes_a_list and name not in required
        if not unset or (len(fields) == 1 and "array" in forms):
            kept[name] = _repair(value, forms, named)
    return kept
