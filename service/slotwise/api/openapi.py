"""What FastAPI cannot see in the routes: MessagePack, problem+json and the API keys."""

from typing import Any

from slotwise.api.examples import add_examples
from slotwise.wire.codec import JSON, MSGPACK, PROBLEM

DESCRIPTION = """\
An OFDMA scheduler. Post a slot's channel state and get back subcarriers and power.

Units are SI, named in the field. Bodies are JSON or MessagePack; the reply follows the request unless
`Accept` says otherwise. Unknown fields are refused by name.

The examples run as they stand, from the top down; leave each DELETE until last. The replies shown are the
service's own, rounded and shortened.
"""


def completed(document: dict[str, Any]) -> dict[str, Any]:
    """Add MessagePack, problem+json, the API keys and the examples to the document, in place."""
    add_examples(document)
    document["components"]["securitySchemes"] = {
        "bearer": {"type": "http", "scheme": "bearer"},
        "header": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
    }
    document["security"] = [{}, {"bearer": []}, {"header": []}]
    for schema in document["components"]["schemas"].values():
        if "five_qi" in schema.get("properties", {}):  # A generated client would send it, over the 5QI's.
            del schema["properties"]["weight"]["default"]
    for path, operations in document["paths"].items():
        for operation in operations.values():
            parts = {"request": operation.get("requestBody", {})} | operation["responses"]
            for name, part in parts.items():
                content = part.get("content", {})
                if JSON in content and name[0] in "45":
                    content[PROBLEM] = content.pop(JSON)
                elif JSON in content and name == "request":
                    # In words, since client generators warn of a body's type that they cannot write.
                    part["description"] = f"JSON, or the same as MessagePack with `Content-Type: {MSGPACK}`."
                elif JSON in content and path.startswith("/v1"):
                    content[MSGPACK] = content[JSON]
    return document
