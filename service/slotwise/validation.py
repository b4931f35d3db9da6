"""Pydantic's findings, as one sentence each that names the field, what was expected and what came."""

import reprlib
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

_MOST_FINDINGS = 5


def explain(error: ValidationError, document: object, under: str = "") -> str:
    findings = error.errors(include_url=False)
    sentences = dict.fromkeys(_sentence(finding, document, under) for finding in findings[:_MOST_FINDINGS])
    more = f"; and {len(findings) - _MOST_FINDINGS} more" if len(findings) > _MOST_FINDINGS else ""
    return "; ".join(sentences) + more


def half_a_pair(text: object) -> str:
    """For a string that no encoding can carry. An emoji that is cut in two leaves one."""
    return f"expected Unicode text, got half of a surrogate pair in {reprlib.repr(text)}"


def _sentence(finding: Mapping[str, Any], document: object, under: str) -> str:
    field = _locate(finding["loc"], document, under, missing=finding["type"] == "missing")
    match finding["type"]:
        case "missing":
            said = "required, but missing"
        case "extra_forbidden":
            said = "unknown field"
        case "value_error":
            said = str(finding["ctx"]["error"])
        case "string_unicode":
            said = half_a_pair(finding["input"])
        case "model_type" | "dict_type":
            said = f"expected an object, got {reprlib.repr(finding['input'])}"
        case _:
            wanted = finding["msg"].replace("Input should be", "expected")
            said = f"{wanted[0].lower()}{wanted[1:]}, got {reprlib.repr(finding['input'])}"
    return f"{field}: {said}" if field else said


def _locate(steps: tuple[str | int, ...], node: Any, path: str, missing: bool) -> str:
    """Follow the steps through the document, which drops the names pydantic gives to a union's members."""
    whose = ""
    for position, step in enumerate(steps, start=1):
        if isinstance(step, int) and isinstance(node, list | tuple) and step < len(node):
            path, node = f"{path}[{step}]", node[step]
            if isinstance(node, Mapping) and "id" in node:
                whose = f" (id {reprlib.repr(node['id'])})"
        elif isinstance(node, Mapping) and (step in node or (missing and position == len(steps))):
            path, node = f"{path}.{str(step)[:80]}", node.get(step)
    return path.lstrip(".") + whose
