"""Bodies as MATLAB and Octave write them, and ids in any script, through every transport."""

import json
from contextlib import ExitStack

import numpy as np
import pytest

import slotwise
from slotwise.errors import InvalidInput
from slotwise_client import Client, InvalidRequest

CARRIER = {"subcarriers": 4, "subcarrier_hz": 180000, "power_w": 1}
NR = {"nr": {"bandwidth_hz": 20e6, "spacing_hz": 30e3}, "link": "mcs", "power_w": 10}
ROWS = [[18, 12, 3, 9], [5, 7, 14, 11]]
IDS = ["17921", "b"]
ONE, TWO = {"users": IDS[:1], "sinr_db": ROWS[:1]}, {"users": IDS, "sinr_db": ROWS}
# What is sent, and the well-formed slot that it means.
SAME = {
    "a lone id and its row": ({"users": 17921.0, "sinr_db": ROWS[0]}, ONE),
    "a lone user's column": (ONE | {"sinr_db": [[18], [12], [3], [9]]}, ONE),
    "lone numbers": (
        {"users": "17921", "sinr_db": 9, "backlog_bytes": 40},
        ONE | {"sinr_db": [9], "backlog_bytes": [40]},
    ),
    "a row a user": (
        TWO | {"sinr_db": [[9, 3]], "backlog_bytes": [[40, 90]]},
        TWO | {"sinr_db": [9, 3], "backlog_bytes": [40, 90]},
    ),
    "a column a user": (TWO | {"backlog_bytes": [[40], [90]]}, TWO | {"backlog_bytes": [40, 90]}),
    "empty": (TWO | {"backlog_bytes": []}, TWO),
    "all full": (TWO | {"backlog_bytes": [np.inf, np.inf]}, TWO),
    "one full": (TWO | {"backlog_bytes": [40, np.inf]}, TWO | {"backlog_bytes": [40, 1e9]}),
    "no signal": (TWO | {"sinr_db": [-np.inf, 9]}, TWO | {"sinr_db": [-300, 9]}),
}
TEXTS = [
    "👩‍🔬",
    "🏴\U000e0067\U000e0062\U000e007f",
    "東京\u3000駅",
    "نامه\u200cها",
    "e\u0301 %2F?#",
    "\U0001fae9",
]


@pytest.fixture(scope="module")
def transports(server):
    ways = {
        "json": {"codec": "json"},
        "msgpack": {},
        "stream": {"stream": True},
        "lane": {"lane": server.lane},
    }
    ways["json stream"] = {"stream": True, "codec": "json"}
    with ExitStack() as stack:
        yield [stack.enter_context(Client(server.url, timeout_s=120, **way)) for way in ways.values()]


def body_of(fields):
    return {name: value for name, value in fields.items() if name != "sinr_db"} | {
        "channel": {"sinr_db": fields["sinr_db"]}
    }


@pytest.mark.parametrize("case", SAME)
def test_a_slot_means_the_same_through_every_transport(case, transports, http, cell_id):
    (ids, sent), (meant_ids, meant) = ((each["users"], {**each}) for each in SAME[case])
    del sent["users"], meant["users"]
    listed = [{"id": each} for each in meant_ids]
    expected = slotwise.allocate(CARRIER, listed, policy="max_rate", **meant).rate_bps
    assert expected.sum() > 0

    users = listed if isinstance(ids, list) else {"id": ids}
    carrier = CARRIER | {"subcarriers": 4.0}
    cell = slotwise.Scheduler(carrier, users, policy="max_rate")
    found = [cell.slot(1e6, ids, **sent), slotwise.allocate(carrier, users, policy="max_rate", **sent)]
    for number, client in enumerate(transports):  # A cell each, since one slot leaves a price for the next.
        handle = client.put_cell(f"{cell_id}-{number}", carrier, users, policy="max_rate")
        found.append(handle.slot(1e6, ids, **sent))
        handle.delete()
        found.append(client.allocate(carrier, users, policy="max_rate", **sent))
    rates = [each.rate_bps for each in found]
    alone = {"carrier": carrier, "users": users, "policy": "max_rate"}
    http.put(f"/v1/cells/{cell_id}", json=alone).raise_for_status()
    for path, more in ((f"cells/{cell_id}/slots", {"slot": 1e6, "users": ids}), ("allocate", alone)):
        reply = http.post(f"/v1/{path}", content=json.dumps(body_of(sent) | more))
        rates.append(reply.raise_for_status().json()["rate_bps"])
    assert all(each == pytest.approx(expected) for each in rates)


def test_a_carriers_own_fields_come_alone_too():
    def grants(users, slices, policy, **fields):
        cell = slotwise.Scheduler(NR, users, policy=policy, slices=slices)
        cell.slot(0, ["7"], cqi=[9], rank=[2], symbols=6)
        return cell.slot(1, ["7"], cqi=[9], **fields).grants, cell.stats().users[0].offset_db

    user, part = {"id": 7.0, "slice": "s"}, {"id": "s", "min_share": 0.5}
    word, policy = (
        {"user": 7.0, "slot": 0.0, "ack": False},
        {"name": "proportional_fair", "averaging_slots": 50.0},
    )
    alone = grants(
        user, part, policy, rank=2.0, head_delay_s=0.01, symbols=6.0, reserved_prbs=[0.0, 20.0], feedback=word
    )
    assert alone == grants(
        [user | {"id": "7"}],
        [part],
        policy | {"averaging_slots": 50},
        rank=[2],
        head_delay_s=[0.01],
        symbols=6,
        reserved_prbs=[[0, 20]],
        feedback=[{"user": "7", "slot": 0, "ack": False}],
    )
    assert alone[0][0].layers == 2 and alone[1] < 0


def test_a_networks_gain_may_be_a_list_with_one_user_or_one_cell(client):
    users = [{"id": name, "demand_bps": 1e6} for name in "ab"]
    for gain, matrix, asked in (
        ([1e-10, 2e-10], [[1e-10], [2e-10]], users),
        ([1e-12, 1e-10], [[1e-12, 1e-10]], users[0]),
    ):
        assert client.network.allocate(gain, asked).users == client.network.allocate(matrix, asked).users


@pytest.mark.parametrize(
    ("users", "sinr_db", "cause"),
    [
        ("abcd", [[1, 2, 3, 4]], "one user's subcarriers or one value a user"),
        ("ab", [1, None], "null.*no signal"),
    ],
)
def test_what_has_two_meanings_is_refused_with_both(users, sinr_db, cause):
    with pytest.raises(InvalidInput, match=cause):
        slotwise.allocate(CARRIER, [{"id": each} for each in users], policy="max_rate", sinr_db=sinr_db)


@pytest.mark.parametrize("text", TEXTS, ids=ascii)
def test_any_text_is_an_id_through_every_transport(text, transports, http):
    for client in transports:
        cell = client.put_cell(text, NR, [], policy="max_rate", unknown_users="skip")
        cell.put_user({"id": text})
        reply = cell.slot(0, [text, text + "?"], cqi=[9, 9])
        assert (reply.grants[0].user, reply.unknown, cell.stats().users[0].id) == (text, [text + "?"], text)
        assert text in [each.id for each in client.cells()]
        assert http.get("/metrics").is_success
        cell.delete_user(text)
        cell.delete()


@pytest.mark.parametrize("text", ["a\ud83d", "a\x00", "a\u202e"], ids=ascii)
def test_what_is_not_text_is_refused_with_the_cause(text, transports, http, cell_id):
    cell = transports[0].put_cell(cell_id, CARRIER, [{"id": "a"}], policy="max_rate", unknown_users="skip")
    for client in transports:
        for call in (
            lambda client: client.put_cell(text, CARRIER),
            lambda client: client.cell(cell_id).put_user({"id": text}),
        ):
            with pytest.raises(InvalidRequest, match=r"id: .*(surrogate|U\+)"):
                call(client)
    reply = http.put(f"/v1/cells/{cell_id}", content=json.dumps({"carrier": CARRIER, "users": {"id": text}}))
    assert reply.status_code == 422
    assert [user.id for user in cell.get().users] == ["a"]


def test_half_a_surrogate_pair_is_refused_wherever_it_is(transports, http, cell_id):
    text, slot = "a\ud83d", {"slot": 0, "users": ["a"], "channel": {"cqi": [9]}}
    transports[0].put_cell(cell_id, CARRIER, [{"id": "a"}], policy="max_rate", unknown_users="skip")
    for client in transports:
        for cell, ids in ((cell_id, [text]), (text, ["a"])):
            with pytest.raises(InvalidRequest, match="surrogate"):
                client.cell(cell).slot(0, ids, cqi=[9])
    word = {"user": text, "slot": 0, "ack": True}
    for method, path, body in (
        ("POST", "/slots", slot | {"users": [text]}),
        ("POST", "/slots", slot | {"feedback": [word]}),
        ("POST", "/slots", slot | {text: 1}),
        ("PUT", "", {"carrier": CARRIER, "policy": {"name": "max_rate", text: 1}}),
        ("PUT", "%ED%A0%BD", {"carrier": CARRIER}),
    ):
        reply = http.request(method, f"/v1/cells/{cell_id}{path}", content=json.dumps(body))
        assert reply.status_code == 422, (path, body)
        assert any(word in reply.json()["detail"] for word in ("surrogate", "UTF-8"))
