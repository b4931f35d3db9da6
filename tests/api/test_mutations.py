"""Schemathesis seldom guesses a request whose parts agree. These start from the examples and bend one value."""

import copy
import json
import random
import re
from pathlib import Path

import pytest

from slotwise.policies.catalogue import known_policies

SCHEMAS = json.loads((Path(__file__).parents[2] / "openapi.json").read_text())["components"]["schemas"]
PATHS = json.loads((Path(__file__).parents[2] / "openapi.json").read_text())["paths"]
STATELESS = [
    path
    for path, methods in PATHS.items()
    if "post" in methods and not path.startswith(("/v1/cells", "/v1/tables"))
]
EXTREMES = [0, -1, 1, 1e-300, 1e-30, 1e-9, 1e9, 1e30, 1e300, 2**63, 299, -299, None, "", [], {}]


def places(node, path=()):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield (*path, key)
        if isinstance(child, dict | list):
            yield from places(child, (*path, key))


def bent(example, rng):
    body = node = copy.deepcopy(example)
    *parents, last = rng.choice(list(places(example)))
    for key in parents:
        node = node[key]
    node[last] = rng.choice(EXTREMES)
    return body


def check(reply, body):
    assert reply.status_code < 500, (body, reply.text)
    # NaN would be written as null, which only a frame's unserved users have by right.
    nulls = set(re.findall(r'(\w*)"?[:,\[]null', reply.text)) if reply.is_success else set()
    assert nulls <= {"modulation", "first_slot"}, (body, reply.text)


@pytest.mark.parametrize("path", STATELESS)
def test_a_bent_request_is_answered_or_refused(http, path):
    name = PATHS[path]["post"]["requestBody"]["content"]["application/json"]["schema"]["$ref"].split("/")[-1]
    rng = random.Random(path)
    for _ in range(150):
        body = bent(rng.choice(SCHEMAS[name]["examples"]), rng)
        check(http.post(path, json=body), body)


@pytest.mark.parametrize("policy", [name for name, kind in known_policies().items() if not kind.needs_table])
def test_a_bent_cell_and_its_bent_slots_are_answered_or_refused(http, cell_id, policy):
    rng, cell, slot = (
        random.Random(policy),
        SCHEMAS["CellRequest"]["examples"][0],
        SCHEMAS["SlotRequest"]["examples"][0],
    )
    cell = cell | {
        "window_slots": 2,
        "slot_s": 0.001,
        "users": [user | {"weight": 1} for user in cell["users"]],
    }
    slot = slot | {"demand_bps": [1e5, 1e6], "mean_sinr_db": [3, 9], "delivered_bits": [10, 10]}
    if "backlog_bytes" in known_policies()[policy].honours:
        slot["backlog_bytes"] = [100, 1000]
    for number in range(0, 120, 3):
        body = bent(cell, rng) | {"policy": policy}
        check(http.put(f"/v1/cells/{cell_id}", json=body), body)
        for step in range(3):
            sent = bent(slot, rng) | {"slot": number + step}
            check(http.post(f"/v1/cells/{cell_id}/slots", json=sent), (body, sent))
        check(http.get(f"/v1/cells/{cell_id}/stats"), body)
