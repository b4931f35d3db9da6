"""The C client, built with the address and undefined-behaviour sanitizers, against a real service."""

import json
import re
import subprocess

import numpy as np
import pytest

from slotwise_client import Client, local_server
from tests.adapters.c_driver import LONG_US, OK, REFUSED, UNREACHABLE

CARRIER = {"nr": {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg"}, "link": "mcs", "power_w": 10}
USERS = [{"id": user, "demand_bps": 2e6} for user in (1, 2, 3)]
CELL = json.dumps({"carrier": CARRIER, "users": USERS})
GRANT_FIELDS = ("user", "bitmap", "bits", "cqi", "mcs", "layers", "prbs", "first_prb", "power_offset_db")
GRANT_FIELDS += ("dmrs_res", "aggregation_level")
FULL_CHANNEL = {
    "cqi": 3 + (5 * np.arange(3)[:, None] + np.arange(13)) % 13,
    "rank": [1, 2, 1],
    "symbols": 9,
    "reserved_prbs": [[0, 5], [48, 1]],
}


def as_printed(grants):
    return [
        [
            *(getattr(grant, name) for name in GRANT_FIELDS),
            [[each.id, each.bytes] for each in grant.flows or ()],
        ]
        for grant in grants
    ]


@pytest.fixture
def call(drive, server, cell_id):
    driver = drive(server.url, server.lane, cell_id)
    assert driver(f"cell {CELL}").status == OK
    return driver


def test_the_example_delivers_every_flow_and_can_run_again(built, server):
    command = [built / "c-example", server.url.removeprefix("http://"), server.lane, str(LONG_US)]
    first, second = (subprocess.run(command, capture_output=True, text=True, check=True).stdout for _ in "12")
    assert [float(rate) for rate in re.findall(r"(\S+) of \S+ Mbit/s", first)] == pytest.approx(
        [8, 4, 1], rel=0.03
    )
    assert "\n0 of 2000 slots" in first
    assert second == first


def test_every_field_means_what_it_does_in_the_sdk(call, client, cell_id):
    twin = client.put_cell(f"{cell_id}-twin", CARRIER, USERS)
    for slot in range(1, 30):
        reply = twin.slot(
            slot,
            [1, 2, 3],
            **FULL_CHANNEL,
            backlog_bytes=[300, 600, 900],
            head_delay_s=[0.001] * 3,
            demand_bps=[1e6] * 3,
            feedback=[{"user": user, "slot": slot - 1, "ack": user == 2} for user in (1, 2, 3)],
        )
        assert reply.grants
        assert call(f"full {slot} {LONG_US} 3 3").grants == as_printed(reply.grants)
    flat = twin.slot(30, [1, 2], sinr_db=[12.5, 12.5])
    assert [grant[2] for grant in call(f"plain 30 {LONG_US} 2").grants] == [
        grant.bits for grant in flat.grants
    ]


def test_flows_frames_and_a_slots_control_budget_mean_what_they_do_in_the_sdk(call, client, cell_id):
    frames = {"demand_bps": 1e6, "delay_budget_s": 0.0005, "whole_frames": True}
    flows = [{"id": "é" * 128}, {"id": 7, "five_qi": 1}, {"id": "video"} | frames]
    users = [{"id": 3, "flows": flows}, {"id": 1, "flows": flows[:2]}, {"id": 2} | frames]
    cell, twin = (client.put_cell(name, CARRIER, users) for name in (cell_id, f"{cell_id}-twin"))
    outcomes = []
    for slot in range(1, 30):
        reply = twin.slot(
            slot,
            [1, 2, 3],
            **FULL_CHANNEL,
            backlog_bytes=300 * np.arange(1, 7),
            head_delay_s=[0.001] * 6,
            demand_bps=[1e6] * 6,
            discarded_bytes=10 * np.arange(6),
            head_frame_bytes=200 * np.arange(1, 7),
            max_grants=slot % 4,
            cces=2 + slot % 7,
        )
        drop = [[each["user"], each["flow"] or ""] for each in reply.drop or ()]
        outcomes.append(call(f"flows {slot} {LONG_US} 3 6"))
        assert outcomes[-1] == (OK, "ok", "", 0, as_printed(reply.grants), drop)
    assert any(each.drop == [["2", ""], ["3", "video"]] for each in outcomes)
    assert any(len(grant[-1]) > 1 for each in outcomes for grant in each.grants)
    assert cell.stats().users == twin.stats().users
    assert "one value a flow" in call(f"flows 30 {LONG_US} 3 5").detail
    assert {call(f"flows 30 {LONG_US} 3 {count}").detail for count in (2, 97)} == {
        "flows: expected 1 to 32 for each user"
    }


def test_headroom_means_what_it_does_in_the_sdk_and_only_on_the_uplink(call, client, cell_id):
    assert call(f"uplink 0 {LONG_US} 3").detail.startswith("headroom_db: needs carrier.direction")
    carrier = {"nr": {"prbs": 51, "spacing_hz": 30e3}, "direction": "uplink"}
    _, twin = (client.put_cell(name, carrier, USERS) for name in (cell_id, f"{cell_id}-twin"))
    for slot in range(1, 6):
        reply = twin.slot(slot, [1, 2, 3], sinr_db=[12.5] * 3, headroom_db=[12.25, 5.25, -1.75])
        assert min(grant.power_offset_db for grant in reply.grants) < 0
        assert call(f"uplink {slot} {LONG_US} 3") == (OK, "ok", "", 0, as_printed(reply.grants), [])
    assert call(f"uplink 6 {LONG_US} 0")[:2] == (OK, "ok")


def test_32_flows_a_user_fit_when_all_are_parked_or_dropped(call, client, cell_id):
    terms = {"demand_bps": 1e8, "delay_budget_s": 0.0005, "whole_frames": True}
    flows = [{"id": f"{place:040}"} | terms for place in range(32)]
    client.put_cell(cell_id, CARRIER, [{"id": user, "flows": flows} for user in (1, 2, 3)], window_slots=2)
    outcomes = [call(f"flows {slot} {LONG_US} 3 96") for slot in range(1, 8)]
    assert {(each.status, each.allocations) for each in outcomes} == {(OK, 0)}
    assert max(len(each.drop) for each in outcomes) == 96


def test_a_slot_allocates_nothing_even_when_it_connects_or_is_refused(call):
    outcomes = [call(f"full {slot} {LONG_US} 3 3") for slot in (5, 6, 1)]
    assert [(each.status, each.allocations) for each in outcomes] == [(OK, 0), (OK, 0), (REFUSED, 0)]


def test_a_grant_on_each_of_275_prbs_fits(drive, server, cell_id, client):
    carrier = {"nr": {"prbs": 275, "spacing_hz": 30e3}, "link": "cqi", "power_w": 10}
    client.put_cell(cell_id, carrier, [{"id": user} for user in range(1, 301)], policy="proportional_fair")
    outcome = drive(server.url, server.lane, cell_id, max_users=300)(f"plain 0 {LONG_US} 300")
    assert (outcome.status, outcome.allocations) == (OK, 0)
    assert sum(grant[1].count("1") for grant in outcome.grants) == 275


def test_a_refusal_names_its_cause_and_the_next_slot_is_served(call):
    assert call(f"plain 7 {LONG_US} 0")[:2] == (OK, "ok")
    assert call(f"plain 3 {LONG_US} 3")[:2] == (REFUSED, "stale_slot")
    assert "max_users" in call(f"plain 8 {LONG_US} 4").detail
    assert "leaves room" in call(f"full 8 {LONG_US} 3 4000").detail
    assert call(f"plain 8 {LONG_US} 3").grants


def test_users_come_and_go_over_http(call, client, cell_id):
    assert call('user 9 {"demand_bps": 5e5}').status == OK
    assert call(f"delete 1 {LONG_US}").status == OK
    assert {user.id: user.demand_bps for user in client.cell(cell_id).get().users} == {
        "2": 2e6,
        "3": 2e6,
        "9": 5e5,
    }
    assert call(f"delete 1 {LONG_US}")[:2] == (REFUSED, "unknown_user")
    assert "demand_bps" in call('user 9 {"demand_bps": -1}').detail


def test_a_keyed_service_on_a_unix_socket_is_found_again_after_a_restart(drive, tmp_path):
    cell = 'é "a"?b#%41'
    settings = {"api_key": "secret", "lane": f"unix:{tmp_path}/lane", "store": f"sqlite:///{tmp_path}/db"}
    with local_server(**settings) as server, Client(server.url, api_key="secret") as client:
        call, stranger = (drive(server.url, server.lane, cell, key) for key in ("secret", "wrong"))
        assert call("connect")[:2] == (REFUSED, "unknown_cell")
        assert stranger(f"cell {CELL}")[:2] == stranger("connect")[:2] == (REFUSED, "unauthorized")
        assert call(f"cell {CELL}").status == call("connect").status == OK
        assert [found.id for found in client.cells()] == [cell]
        assert call(f"plain 0 {LONG_US} 3").grants
    assert [call(f"plain {slot} {LONG_US} 3").status for slot in (1, 2)] == [UNREACHABLE] * 2
    with local_server(**settings):
        assert call(f"plain 3 {LONG_US} 3").grants


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["http://127.0.0.1:1", "127.0.0.1:1", "a", "1"], "http: expected host:port"),
        (["127.0.0.1:1", "127.0.0.1:65536", "a", "1"], "lane: expected host:port"),
        (["127.0.0.1:1", "unix:" + "a" * 200, "a", "1"], "lane: expected a path"),
        (["127.0.0.1:1", "127.0.0.1:1", "", "1"], "cell:"),
        (["127.0.0.1:1", "127.0.0.1:1", "a", "0"], "max_users:"),
        (["127.0.0.1:1", "127.0.0.1:1", "a", "1", "key\r\nHost: b"], "api_key:"),
    ],
)
def test_a_bad_config_is_refused_by_name(built, arguments, named):
    done = subprocess.run([built / "driver", *arguments], capture_output=True, text=True, input="")
    assert (done.returncode, done.stderr[: len(named)]) == (2, named)
