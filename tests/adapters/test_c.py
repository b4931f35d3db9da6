"""The C client, built with the address and undefined-behaviour sanitizers."""

import json
import re
import socket
import struct
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
import pytest

from slotwise_client import Client, local_server

SANITIZED = "-g -fsanitize=address,undefined -fno-sanitize-recover=all"
OK, LATE, UNREACHABLE, REFUSED = range(4)
LONG_US, SHORT_US = 60_000_000, 20_000
CARRIER = {"nr": {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg"}, "link": "mcs", "power_w": 10}
USERS = [{"id": user, "demand_bps": 2e6} for user in (1, 2, 3)]
CELL = json.dumps({"carrier": CARRIER, "users": USERS})
GRANT_FIELDS = ("user", "bitmap", "bits", "cqi", "mcs", "layers", "prbs", "first_prb", "power_offset_db")


class Outcome(NamedTuple):
    status: int
    code: str
    detail: str
    allocations: int
    grants: list


class Driver:
    def __init__(self, process):
        self.process = process

    def start(self, line):
        print(line, file=self.process.stdin, flush=True)

    def finish(self):
        status, code, detail, allocations, grants = self.process.stdout.readline().split("\t")
        return Outcome(int(status), code, detail, int(allocations), json.loads(grants))

    def __call__(self, line):
        self.start(line)
        return self.finish()


@pytest.fixture(scope="module")
def built(build):
    folder = build("c", {"msgpack.h": "libmsgpack-dev"}, f"CFLAGS={SANITIZED}")
    source = Path(__file__).with_name("driver.c")
    flags = [*SANITIZED.split(), "-Wall", "-Wextra", "-Werror", f"-I{source.parents[2] / 'adapters/c'}"]
    subprocess.run(
        ["cc", *flags, source, folder / "libslotwise.a", "-lmsgpackc", "-o", folder / "driver"], check=True
    )
    return folder


@pytest.fixture
def drive(built):
    """Each driver must end cleanly, which a sanitizer's finding or a leak would prevent."""
    processes = []

    def start(url, lane, cell, *api_key, max_users=3):
        command = [built / "driver", url.removeprefix("http://"), lane, cell, str(max_users), *api_key]
        processes.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True))
        return Driver(processes[-1])

    yield start
    for process in processes:
        process.communicate()
    assert [process.returncode for process in processes] == [0] * len(processes)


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
            cqi=3 + (5 * np.arange(3)[:, None] + np.arange(13)) % 13,
            rank=[1, 2, 1],
            backlog_bytes=[300, 600, 900],
            head_delay_s=[0.001] * 3,
            demand_bps=[1e6] * 3,
            symbols=9,
            reserved_prbs=[[0, 5], [48, 1]],
            feedback=[{"user": user, "slot": slot - 1, "ack": user == 2} for user in (1, 2, 3)],
        )
        assert reply.grants
        expected = [[getattr(grant, name) for name in GRANT_FIELDS] for grant in reply.grants]
        assert call(f"full {slot} {LONG_US} 3 3").grants == expected
    flat = twin.slot(30, [1, 2], sinr_db=[12.5, 12.5])
    assert [grant[2] for grant in call(f"plain 30 {LONG_US} 2").grants] == [
        grant.bits for grant in flat.grants
    ]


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


def framed(message):
    payload = msgspec.msgpack.encode(message)
    return struct.pack("<I", len(payload)) + payload


def raw(digits):
    return framed(msgspec.Raw(bytes.fromhex(digits)))


def allocation(slot, **grant):
    return framed({"slot": slot, "grants": [{"user": "1", "bitmap": "1", "bits": 100 + slot} | grant]})


def receive(peer):
    (length,) = struct.unpack("<I", peer.recv(4, socket.MSG_WAITALL))
    return msgspec.msgpack.decode(peer.recv(length, socket.MSG_WAITALL))


@contextmanager
def scripted_lane(drive):
    """A stand-in, for the timing and the nonsense that the real service cannot be made to give."""
    with socket.create_server(("127.0.0.1", 0)) as listener, ExitStack() as peers:
        address = f"127.0.0.1:{listener.getsockname()[1]}"

        def greet():
            peer = peers.enter_context(listener.accept()[0])
            peer.sendall(framed(receive(peer)))
            return peer

        call = drive(address, address, "cell")
        call.start("connect")
        peer = greet()
        assert call.finish().status == OK
        yield call, peer, greet


@pytest.mark.parametrize("in_time", [0, 2, 9])
def test_a_late_reply_is_dropped_however_much_of_it_came_in_time(drive, in_time):
    with scripted_lane(drive) as (call, peer, _):
        peer.sendall(allocation(0)[:in_time])
        assert call(f"plain 0 {10 * SHORT_US} 1")[::4] == (LATE, [])
        assert call(f"plain 1 {SHORT_US} 1").status == LATE
        peer.sendall(allocation(0)[in_time:] + allocation(2))
        assert call(f"plain 2 {LONG_US} 1").grants[0][2] == 102
        assert [receive(peer)["slot"], receive(peer)["slot"]] == [0, 2]


def test_a_connection_that_stays_silent_is_replaced(drive):
    with scripted_lane(drive) as (call, _, greet):
        assert call("plain 0 2100000 1").status == LATE
        call.start(f"plain 1 {LONG_US} 1")
        greet().sendall(allocation(1))
        assert call.finish().grants[0][2] == 101


def test_an_http_call_keeps_its_deadline(drive):
    with scripted_lane(drive) as (call, _, _):
        assert call(f"delete 1 {SHORT_US}").status == LATE


def test_grants_in_any_order_are_read_beside_unknown_fields_of_every_type(drive):
    numbers = [sign * 2**bits for bits in (0, 6, 7, 8, 16, 32, 63) for sign in (1, -1)]
    short = [msgspec.msgpack.Ext(1, bytes(size)) for size in (1, 2, 3, 4, 8, 16, 256)]
    short += [each for size in (0, 15, 16, 32, 256) for each in ("a" * size, bytes(size), [0] * size)]
    wide = ["ca00000000", "c60000000100", "c9000000010100", "db0000000161", "dd0000000100", "df000000010000"]
    more = [None, True, 0.5, dict.fromkeys(range(16)), *numbers, *short]
    more += [msgspec.Raw(bytes.fromhex(digits)) for digits in wide]
    grants = [{"user": user, "bitmap": "01", "bits": 2**32 - 1, "mcs": None} for user in "312"]
    with scripted_lane(drive) as (call, peer, _):
        peer.sendall(framed({"more": more, "slot": 0, "grants": grants}))
        outcome = call(f"plain 0 {LONG_US} 3")
    assert [grant[:3] for grant in outcome.grants] == [[user, "01", 2**32 - 1] for user in "312"]


@pytest.mark.parametrize("status", ["2000", "20", "-56", "+200"])
def test_an_http_status_that_is_not_three_digits_is_no_success(drive, status):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        call = drive(address, address, "cell")
        call.start(f"delete 1 {LONG_US}")
        with listener.accept()[0] as peer:
            peer.sendall(f"HTTP/1.1 {status} OK\r\n\r\n".encode())
            peer.shutdown(socket.SHUT_WR)
            assert call.finish().status == UNREACHABLE


NONSENSE = {
    "http": b"HTTP/1.1 400 Bad Request\r\n\r\n",
    "empty": struct.pack("<I", 0),
    "torn": struct.pack("<I", 2) + b"\x82\xa4",
    "no map": framed([1]),
    "another slot": allocation(1),
    "long bitmap": allocation(0, bitmap="1" * 276),
    "strange user": allocation(0, user="ue-7"),
    "many grants": framed({"slot": 0, "grants": [{"user": "1", "bitmap": "1"}] * 4}),
    "two grants to a user": framed({"slot": 0, "grants": [{"user": "1", "bitmap": "1"}] * 2}),
    "status 2^32 + 200": framed({"slot": 0, "grants": [], "status": 2**32 + 200}),
    "10^8 values": raw("dd05f5e100"),
    "2^32 - 1 pairs": raw("dfffffffff"),
    "10^8 values in a field": raw("81a161dd05f5e100"),
    "counts that each fit, but not together": raw("81a161" + "dc1000" * 30 + "00" * 4096),
    "10^8 bytes of text": raw("81a161db05f5e100"),
    "half a length": raw("81a161dd05"),
    "deep": raw("81a161" + "91" * 5000 + "00"),
}
NONSENSE |= {
    f"{name} {value!r}": allocation(0, **{name: value})
    for name, values in {
        "user": ["4294967297", "4", "0", "01", "+1", " 1", "1\0", "-1", "", 1],
        "bitmap": ["", "12", "1\x001", None],
        "bits": [2**32 + 1, -1, 1.5, "9"],
        "power_offset_db": [float("nan"), float("inf"), "3"],
        **{name: [2**32 + 1] for name in ("cqi", "mcs", "layers", "prbs", "first_prb")},
    }.items()
    for value in values
}


@pytest.mark.parametrize("kind", NONSENSE)
def test_nonsense_gives_no_grants_no_allocation_and_a_new_connection(drive, kind):
    with scripted_lane(drive) as (call, peer, greet):
        peer.sendall(NONSENSE[kind])
        outcome = call(f"plain 0 {LONG_US} 2")
        assert (outcome.status, outcome.grants, outcome.allocations) == (UNREACHABLE, [], 0)
        call.start(f"plain 1 {LONG_US} 1")
        greet().sendall(allocation(1))
        assert call.finish().status == OK
