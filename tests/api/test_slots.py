import json

import msgspec
import numpy as np
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from slotwise_client import Conflict, NotFound

CARRIER = {"subcarriers": 3, "subcarrier_hz": 1000, "power_w": 3, "noise_w": 1}
USERS = [{"id": "a", "demand_bps": 2000}, {"id": 42, "demand_bps": 2000}]
GOOD = {"slot": 1, "users": ["a", 42], "channel": {"sinr": [[7, 1, 0], [1, 7, 7]]}}
NAN, INF = float("nan"), float("inf")


@pytest.fixture
def cell(client, cell_id):
    return client.put_cell(cell_id, CARRIER, USERS, policy="weighted_rate", window_slots=2)


def test_a_slot_comes_back_as_the_contract_says(http, cell):
    reply = http.post(f"/v1/cells/{cell.id}/slots", json=GOOD).json()
    assert (reply["slot"], reply["users"], reply["policy"]) == (1, ["a", "42"], "weighted_rate")
    assert reply["owner"] == [0, 1, 1]
    assert reply["power_w"] == pytest.approx([1, 1, 1])
    assert reply["rate_bps"] == pytest.approx([3000, 6000])
    assert reply["utility"] == pytest.approx(2.5 ** (1 / 3) + 7 ** (1 / 3))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"channel": {"sinr": [[1, 1, NAN], [1, 1, 1]]}}, "channel.sinr[0][2]"),
        ({"channel": {"sinr_db": [[1, 1, 1], [INF, 1, 1]]}}, "channel.sinr_db[1][0]"),
        ({"channel": {"sinr_db": [900, 1]}}, "linear"),
        ({"channel": {"gain": [[1, -3, 1], [1, 1, 1]]}}, "dB"),
        ({"channel": {"sinr": [[1, 1, 1], [1, 1]]}}, "channel.sinr: expected rows of one length"),
        ({"channel": {"sinr": [[1, 1]] * 3}}, "transposed"),
        ({"channel": {"sinr": [[1, 1]] * 2}}, "expected shape [2, 3]"),
        ({"channel": {"sinr": [[1, "1", True]] * 2}}, "channel.sinr"),
        ({"channel": {"sinr": {"dtype": "f4", "shape": [2, 3], "data": "AAAA"}}}, "expected 24 bytes"),
        ({"channel": {"cqi": [16, 1]}}, "channel.cqi[0]"),
        ({"channel": {"cqi": [1.5, 1]}}, "whole numbers"),
        ({"channel": {"sinr": [1, 1], "gain": [1, 1]}}, "exactly one"),
        ({"users": ["a", "nobody"]}, "users[1]: the cell has no user 'nobody'"),
        ({"users": [42, "42"]}, "'42' 2 times"),
        ({"users": ["a", 4.2]}, "users[1]"),
        ({"slot": -1}, "slot"),
        ({"mean_sinr_db": [1, NAN]}, "mean_sinr_db[1]"),
        ({"demand_bps": [1]}, "demand_bps: expected shape [2]"),
        ({"backlog_bytes": [-1, 1]}, "backlog_bytes[0]"),
        ({"delivered_bits": [INF, 1]}, "delivered_bits[0]"),
        ({"backlog": [1, 1]}, "backlog: unknown field"),
    ],
)
def test_a_bad_slot_is_refused_by_name_and_changes_nothing(http, cell, change, named):
    cell.slot(0, ["a", 42], sinr=[1, 2])
    before = cell.stats()
    bodies = {"application/json": json.dumps, "application/msgpack": msgspec.msgpack.encode}
    for media_type, dump in bodies.items():
        reply = http.post(
            f"/v1/cells/{cell.id}/slots", content=dump(GOOD | change), headers={"content-type": media_type}
        )
        assert (reply.status_code, reply.headers["content-type"]) == (422, "application/problem+json")
        assert named in reply.json()["detail"]
    assert cell.stats() == before


@pytest.mark.parametrize(
    ("sent", "accept", "expected"),
    [
        ("json", "*/*", "json"),
        ("msgpack", "*/*", "msgpack"),
        ("json", "application/msgpack", "msgpack"),
        ("msgpack", "application/msgpack;q=0.2, application/json", "json"),
    ],
)
def test_the_reply_follows_the_request_unless_accept_says_otherwise(http, cell, sent, accept, expected):
    headers = {"content-type": f"application/{sent}", "accept": accept}
    reply = http.post(
        f"/v1/cells/{cell.id}/slots", content=getattr(msgspec, sent).encode(GOOD), headers=headers
    )
    assert reply.headers["content-type"] == f"application/{expected}"
    packed = {"dtype": "i4", "shape": [3], "data": np.array([0, 1, 1], "<i4").tobytes()}
    assert getattr(msgspec, expected).decode(reply.content)["owner"] == (
        [0, 1, 1] if expected == "json" else packed
    )


def test_a_retry_gets_the_same_bytes_and_counts_once(http, cell):
    first, again = (http.post(f"/v1/cells/{cell.id}/slots", json=GOOD) for _ in range(2))
    assert first.content == again.content == http.get(f"/v1/cells/{cell.id}/slots/last").content
    assert cell.stats().slots == 1
    for number, code in {0: "stale_slot", 1: "slot_conflict"}.items():
        with pytest.raises(Conflict) as refused:
            cell.slot(number, ["a"], sinr=[1])
        assert refused.value.code == code


def test_the_stream_answers_in_each_frames_language_and_outlives_a_bad_frame(server, http, cell):
    with connect(f"{server.url.replace('http', 'ws')}/v1/cells/{cell.id}/stream", proxy=None) as socket:
        assert not socket.protocol.extensions
        socket.send("{")
        assert json.loads(socket.recv())["code"] == "malformed"
        socket.send(json.dumps(GOOD))
        assert json.loads(socket.recv())["owner"] == [0, 1, 1]
        socket.send(msgspec.msgpack.encode(GOOD | {"slot": 2}))
        assert msgspec.msgpack.decode(socket.recv())["slot"] == 2
        cell.delete()
        socket.send(json.dumps(GOOD | {"slot": 3}))
        assert json.loads(socket.recv())["status"] == 404
    assert 'slotwise_slots_refused_total{code="malformed",door="stream"}' in http.get("/metrics").text


def test_an_unknown_cell_is_404_on_both_ways(server, client):
    with pytest.raises(NotFound, match="nowhere"):
        client.cell("nowhere").slot(0, [], sinr=[])
    with (
        pytest.raises(InvalidStatus, match="404"),
        connect(f"{server.url.replace('http', 'ws')}/v1/cells/nowhere/stream", proxy=None),
    ):
        pass


def test_an_nr_slot_comes_back_as_grants(client, cell_id):
    carrier = {
        "nr": {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg"},
        "power_w": 10,
        "equal_power": True,
    }
    cell = client.put_cell(cell_id, carrier, USERS, policy="weighted_rate")
    reply = cell.slot(0, ["a", 42], cqi=[[15] * 13, [7] * 13], backlog_bytes=[900, 1e6])
    assert cell.get().slot_s == 0.0005
    assert [
        (grant.user, grant.bitmap, grant.cqi, grant.modulation, grant.bits) for grant in reply.grants
    ] == [
        ("a", "1100000000000", 15, "64QAM", 7200),
        ("42", "0011111111111", 7, "16QAM", int(43 * 168 * 4 * 378 / 1024)),
    ]


def test_a_large_slot_goes_through_the_workers_with_the_same_result(client, http, cell_id):
    sinr = np.random.default_rng(0).exponential(size=(50, 3000))
    carrier, users = CARRIER | {"subcarriers": 3000}, [{"id": user} for user in range(50)]
    cell = client.put_cell(cell_id, carrier, users, policy="weighted_rate")
    assert cell.slot(0, range(50), sinr=sinr).owner.tolist() == sinr.argmax(axis=0).tolist()
