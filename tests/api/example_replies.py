"""Runs the examples of `/docs` as a reader would. As a program, it saves the replies for `/docs` to show."""

import json

import httpx

from slotwise.api.examples import REPLIES_FILE
from slotwise_client import local_server

_LONGEST_LIST = 8


def operations_in_order(document):
    """From the top of the page to the bottom, but with the deletions last, and those from the bottom up."""
    listed = [
        (method, path, operation)
        for group in document["tags"]
        for path, operations in document["paths"].items()
        for method, operation in operations.items()
        if group["name"] in operation["tags"]
    ]
    deletions = [each for each in listed if each[0] == "delete"]
    return [each for each in listed if each not in deletions] + deletions[::-1]


def run_examples(http):
    """Each operation's first reply, by its id. A refusal raises."""
    document, replies = http.get("/openapi.json").json(), {}
    for method, path, operation in operations_in_order(document):
        filled = [each for each in operation.get("parameters", ()) if each["required"]]
        ids, query = (
            {each["name"]: each["example"] for each in filled if each["in"] == place}
            for place in ("path", "query")
        )
        bodies = [None]
        if "requestBody" in operation:
            model = operation["requestBody"]["content"]["application/json"]["schema"]["$ref"]
            bodies = document["components"]["schemas"][model.rpartition("/")[2]]["examples"]
        for body in bodies:
            reply = http.request(method, path.format(**ids), params=query, json=body)
            assert reply.is_success, (method, path, reply.text)
            replies.setdefault(operation["operationId"], reply)
    return replies


def shortened(value):
    if isinstance(value, dict):
        return {name: shortened(each) for name, each in value.items()}
    if isinstance(value, list):
        is_long = len(value) > _LONGEST_LIST and isinstance(value[0], dict)
        return [shortened(each) for each in (value[:2] if is_long else value)]
    return float(f"{value:.4g}") if isinstance(value, float) else value


if __name__ == "__main__":
    with local_server() as server, httpx.Client(base_url=server.url, timeout=120, trust_env=False) as client:
        lines = [
            f"{json.dumps(name)}: {json.dumps(shortened(reply.json()))}"
            for name, reply in run_examples(client).items()
            if reply.headers.get("content-type") == "application/json"
        ]
    REPLIES_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
