import json

import pytest
from typer.testing import CliRunner

from slotwise import Scheduler
from slotwise.commands import why
from slotwise.errors import SlotwiseError
from slotwise_client import Client
from tests.cells.carriers import MCS20, PLAIN

ODD = "[b]../a%2F?é/history"
USERS = [{"id": ODD, "flows": [{"id": "x&y", "demand_bps": 1e6}, {"id": "z"}]}, {"id": "ue-3"}]


def play(cell):
    for number in range(10):
        cell.slot(number, [ODD, "ue-3"], cqi=[15 if number < 2 else 5, 12], backlog_bytes=[1e6, 0, 1e6])
    return cell


@pytest.fixture
def cell(client, cell_id):
    return play(client.put_cell(cell_id, MCS20, USERS, policy="max_rate"))


def test_the_sdk_gives_what_the_library_gives_in_either_codec(cell, server):
    local = play(Scheduler(MCS20, USERS, policy="max_rate"))
    with Client(server.url, codec="json") as other:
        for asked in ({}, {"flow": "x&y", "first": 3, "last": 50}):
            expected = local.history(ODD, **asked)
            assert cell.history(ODD, **asked) == other.cell(cell.id).history(ODD, **asked) == expected


def test_the_cells_picture_has_the_owners_of_its_replies(cell, http):
    cell.put_user({"id": "new"})
    cell.delete_user(ODD)
    reply = cell.slot(10, ["new"], cqi=[9], backlog_bytes=[100])
    picture = http.get(f"/v1/cells/{cell.id}/history?first=1").json()
    assert (picture["slot"], picture["users"]) == (list(range(1, 11)), [ODD, "ue-3", "new"])
    assert [set(row) for row in picture["owner"][:2]] == [{0}, {1}]
    assert picture["owner"][-1] == [2 if each == 0 else -1 for each in reply.owner]
    assert picture["load"][-2:] == [1, round(reply.grants[0].prbs / 51, 4)]


@pytest.mark.parametrize(
    ("path", "status", "code"),
    [
        ("nobody/history", 404, "unknown_user"),
        ("ue-3/history?flow=video", 404, "unknown_flow"),
        ("ue-3/history?first=5&last=1", 422, "invalid_input"),
        ("ue-3/history?from=1", 422, "invalid_input"),
    ],
)
def test_a_wrong_question_is_refused(cell, http, path, status, code):
    reply = http.get(f"/v1/cells/{cell.id}/users/{path}")
    assert (reply.status_code, reply.json()["code"]) == (status, code)


def test_the_command_says_it_in_words(cell, server):
    def ask(*arguments):
        return CliRunner().invoke(why.app, [cell.id, *arguments, "--url", server.url], catch_exceptions=False)

    lines = ask(ODD, "--last", "99").output.splitlines()
    assert lines[0] == "The history holds only slots 0 to 9."
    assert lines[1] == f"{ODD}/x&y, slots 0 to 9: outbid in 8 of 10 slots, by ue-3; served in 2."
    assert "against a demand of 1." in lines[2]
    assert lines[3] == f"{ODD}/z, slots 0 to 9: had nothing to send in 10 of 10 slots."
    assert json.loads(ask("ue-3", "--json").output)["reason"][:3] == ["outbid", "outbid", "served"]
    with pytest.raises(SlotwiseError, match="no user 'nobody'"):
        ask("nobody")


def test_a_picture_too_large_for_one_reply_has_the_latest_slots_and_says_so(client, http, cell_id):
    cell = client.put_cell(cell_id, PLAIN | {"subcarriers": 4096}, [{"id": "a"}], policy="max_rate")
    for number in range(40):
        cell.slot(number, ["a"], sinr=[9])
    picture = http.get(f"/v1/cells/{cell_id}/history?first=0").json()
    assert picture["slot"] == list(range(8, 40)) and "at most 32 slots" in picture["note"]
