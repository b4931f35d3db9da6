"""What makes `/docs` a tour: the routes in their order of use, with their ids filled in and real replies."""

import json
from pathlib import Path
from typing import Any

REPLIES_FILE = Path(__file__).with_name("example_replies.json")
"""The service's replies to the examples, by operation. `make example-replies` writes it."""
_GROUPS = {
    "one slot": "Schedule a slot with no cell.",
    "cells": "Create a cell, post its slots, and see how its users fare.",
    "slots": "A cell's slots.",
    "tables": "Rate-price tables, for the `priced` policy.",
    "shadowed distances": "Schedule users from their distances alone.",
    "many cells": "Power and subchannels across cells.",
    "operations": "Health and metrics.",
}
_CELL = "/v1/cells/{cell_id}"
_FIRST_PATHS = [
    "/v1/allocate",
    _CELL,
    f"{_CELL}/slots",
    f"{_CELL}/stats",
    f"{_CELL}/users/{{user_id}}/history",
    f"{_CELL}/history",
    f"{_CELL}/capacity",
    f"{_CELL}/users/{{user_id}}",
]
_METHODS = ["put", "post", "get", "delete"]


def add_examples(document: dict[str, Any]) -> None:
    """Change the OpenAPI document in place."""
    replies, paths = json.loads(REPLIES_FILE.read_text(encoding="utf-8")), document["paths"]
    document["tags"] = [{"name": name, "description": words} for name, words in _GROUPS.items()]
    # A generated client files a route under its first tag, so that one stays.
    paths[f"{_CELL}/slots"]["post"]["tags"].append("cells")
    document["paths"] = {
        path: {method: paths[path][method] for method in sorted(paths[path], key=_METHODS.index)}
        for path in dict.fromkeys([*_FIRST_PATHS, *paths])
    }
    for operation in (each for operations in paths.values() for each in operations.values()):
        for parameter in operation.get("parameters", ()):
            if parameter["required"]:  # Swagger UI fills a field in from here, and not from its schema.
                parameter["example"] = parameter["schema"]["examples"][0]
        for status, reply in operation["responses"].items():
            if status.startswith("2") and operation["operationId"] in replies:
                reply["content"]["application/json"]["example"] = replies[operation["operationId"]]
