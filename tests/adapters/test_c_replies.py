"""The C client against replies that are late, unusual or invalid."""

import socket
import struct
from contextlib import ExitStack, contextmanager

import msgspec
import pytest

from tests.adapters.c_driver import LATE, LONG_US, OK, SHORT_US, UNREACHABLE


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
        **{name: [2**32 + 1] for name in ("cqi", "mcs", "layers", "prbs", "first_prb", "dmrs_res")},
        "aggregation_level": [-1],
        "flows": [{}, [1], [{"id": ""}], [{"id": "a\0"}], [{"id": "a", "bytes": -1}], [{"id": "a"}] * 2],
    }.items()
    for value in values
}
NONSENSE |= {
    "33 flows": allocation(0, flows=[{"id": str(place)} for place in range(33)]),
    "more bytes than the block": allocation(0, prbs=1, flows=[{"id": "a", "bytes": 13}]),
    "more drops than flows": framed({"slot": 0, "grants": [], "drop": [{"user": "1"}] * 97}),
}
NONSENSE |= {
    f"drop {drop!r}": framed({"slot": 0, "grants": [{"user": "1", "bitmap": "1"}], "drop": drop})
    for drop in ("1", [{}], [{"user": "3"}], [{"user": "1", "flow": 1}], [{"user": "2"}, {"user": "1"}])
}


@pytest.mark.parametrize("kind", NONSENSE)
def test_nonsense_gives_no_grants_no_allocation_and_a_new_connection(drive, kind):
    with scripted_lane(drive) as (call, peer, greet):
        peer.sendall(NONSENSE[kind])
        outcome = call(f"plain 0 {LONG_US} 2")
        assert (outcome.status, *outcome[3:]) == (UNREACHABLE, 0, [], [])
        call.start(f"plain 1 {LONG_US} 1")
        greet().sendall(allocation(1))
        assert call.finish().status == OK
