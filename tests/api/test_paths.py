"""An id in a path is never taken for another id, nor for a part of the route."""

import json
from pathlib import Path

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests.api.test_lane import CARRIER, connected, frame, reply

PATHS = json.loads((Path(__file__).parents[2] / "openapi.json").read_text())["paths"]
SLOT = {"slot": 0, "users": ["a"], "channel": {"sinr": [1]}}


@pytest.fixture
def cell(client, cell_id):
    """It must end the test as it began."""
    cell = client.put_cell(cell_id, CARRIER, [{"id": "a"}], policy="max_rate")
    cell.slot(0, ["a"], sinr=[1])
    before = cell.get(), cell.stats()
    yield cell
    assert (cell.get(), cell.stats()) == before


def test_a_line_feed_anywhere_in_any_routes_path_is_422(http, cell):
    for template, operations in PATHS.items():
        path = template.format(cell_id=cell.id, user_id="a", table_id="video-call")
        for end in [at for at, letter in enumerate(path + "/") if letter == "/"][1:]:
            for method in operations:
                answer = http.request(method, f"{path[:end]}%0A{path[end:]}", json={})
                assert (answer.status_code, "U+000A" in answer.text) == (422, True), (method, path, end)


@pytest.mark.parametrize("user", ["z%0A", "%0Az", "z%0D", "z%0D%0A", "z%00", "z%C2%85", "z%E2%80%A8", "z%FF"])
def test_a_user_id_that_is_not_text_writes_no_user(http, cell, user):
    assert http.put(f"/v1/cells/{cell.id}/users/{user}", json={}).status_code == 422


def test_an_escaped_slash_in_a_cell_id_reaches_no_other_route(http, cell):
    for method, rest in (("DELETE", "%2Fusers%2Fa"), ("PUT", "%2fusers/z"), ("POST", "%2Freset")):
        assert http.request(method, f"/v1/cells/{cell.id}{rest}", json={}).status_code == 422


@pytest.mark.parametrize("rest", ["%0A/stream", "/stream%0A", "%2Fstream", "%FF/stream"])
def test_the_stream_refuses_the_same_paths(server, client, cell, rest):
    client.put_cell(f"{cell.id}\ufffd", CARRIER)
    with pytest.raises(InvalidStatus, match="422"):
        connect(f"{server.url.replace('http', 'ws')}/v1/cells/{cell.id}{rest}")


def test_an_id_in_a_frame_or_a_body_keeps_its_final_line_feed_and_is_refused(server, http, cell):
    with connected(server) as (peer, file):
        peer.sendall(frame({"cell": f"{cell.id}\n"}))
        assert reply(file)["status"] == 422
    slot = SLOT | {"slot": 1, "users": ["a\n"]}
    with connected(server, cell) as (peer, file):
        peer.sendall(frame(slot))
        assert reply(file)["status"] == 422
    with connect(f"{server.url.replace('http', 'ws')}/v1/cells/{cell.id}/stream") as stream:
        stream.send(json.dumps(slot))
        assert json.loads(stream.recv(60))["status"] == 422
    for change in ({"users": [{"id": "a\n"}]}, {"slices": [{"id": "s\n"}]}, {"table": "video-call\n"}):
        assert http.put(f"/v1/cells/{cell.id}", json={"carrier": CARRIER} | change).status_code == 422
