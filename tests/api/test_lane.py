"""The lane, spoken with a bare socket as a base station would."""

import random
import socket
import struct
import time
from contextlib import ExitStack, contextmanager

import psutil
import pytest
from msgspec import msgpack
from websockets.sync.client import connect

from benchmarks.cluster import frozen
from slotwise.api.listeners import listen
from slotwise.errors import InvalidInput
from slotwise.wire.lane import parse_address
from slotwise_client import Client, local_server

CARRIER = {"subcarriers": 3, "subcarrier_hz": 1000, "power_w": 3}
MOST_BYTES = 100_000


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    lane = f"unix:{tmp_path_factory.mktemp('lane')}/s"
    limits = {"max_body_bytes": MOST_BYTES, "max_streams": 3, "lane_timeout_s": 1}
    with local_server(lane=lane, spin=True, **limits) as running:
        yield running


@pytest.fixture
def cell(client, cell_id):
    return client.put_cell(cell_id, CARRIER, [{"id": "a"}], policy="proportional_fair")


def frame(message):
    payload = message if isinstance(message, bytes) else msgpack.encode(message)
    return struct.pack("<I", len(payload)) + payload


def slot(number, **more):
    return frame({"slot": number, "users": ["a"], "channel": {"sinr": [1]}} | more)


def reply(file):
    """The next frame, or None at the end of the connection."""
    head = file.read(4)
    return msgpack.decode(file.read(struct.unpack("<I", head)[0])) if head else None


@contextmanager
def connected(server, cell=None):
    address = parse_address(server.lane)
    with socket.socket(socket.AF_UNIX if isinstance(address, str) else socket.AF_INET) as peer:
        peer.connect(address)
        peer.settimeout(60)
        with peer.makefile("rb") as file:
            if cell:
                peer.sendall(frame({"cell": cell.id}))
                assert reply(file) == {"cell": cell.id}
            yield peer, file


def test_each_frame_gets_one_reply_in_order_and_a_problem_names_its_slot(server, http, cell):
    with connected(server, cell) as (peer, file):
        peer.sendall(slot(5) + slot(5) + slot(4) + frame(b"\xc1") + frame(b"") + slot(6, snr=1) + slot(7))
        peer.shutdown(socket.SHUT_WR)
        replies = list(iter(lambda: reply(file), None))
    codes = [None, None, "stale_slot", "malformed", "malformed", "invalid_input", None]
    assert [each.get("code") for each in replies] == codes
    assert [each.get("slot") for each in replies] == [5, 5, 4, None, None, 6, 7]
    assert replies[0] == replies[1]
    assert 'slotwise_slots_refused_total{code="stale_slot",door="lane"}' in http.get("/metrics").text


@pytest.mark.parametrize(
    ("sent", "status", "named"),
    [
        (frame({"cell": "nowhere"}), 404, "nowhere"),
        (slot(0), 422, "first frame"),
        (frame(b"\xc1"), 400, "MessagePack"),
        (b"GET / HTTP/1.1\r\n\r\n", 413, "little-endian length"),
        (b"", 408, "SLOTWISE_LANE_TIMEOUT_S"),
    ],
    ids=["unknown cell", "no hello", "not MessagePack", "HTTP", "silence"],
)
def test_a_wrong_first_frame_gets_its_cause_and_the_end(server, sent, status, named):
    with connected(server) as (peer, file):
        peer.sendall(sent)
        problem = reply(file)
        assert (problem["status"], named in problem["detail"], reply(file)) == (status, True, None)


@pytest.mark.parametrize(
    ("sent", "shut", "code"),
    [
        (frame(bytes(10 * MOST_BYTES)), False, "too_large"),
        (slot(0)[:9], False, "timeout"),
        (slot(0)[:9], True, "malformed"),
    ],
    ids=["oversized", "stalled", "cut"],
)
def test_a_broken_frame_gets_its_cause_and_the_end(server, cell, sent, shut, code):
    with connected(server, cell) as (peer, file):
        peer.sendall(sent)
        if shut:
            peer.shutdown(socket.SHUT_WR)
        assert (reply(file)["code"], reply(file)) == (code, None)
    assert cell.stats().slots == 0


def test_a_peer_that_never_reads_is_cut_off_while_others_are_served(server, client, cell):
    other = client.put_cell(f"{cell.id}-other", CARRIER, [{"id": "a"}], policy="proportional_fair")
    with connected(server, cell) as (deaf, _), connected(server, other) as (peer, file):
        with pytest.raises(ConnectionError):
            for number in range(20_000):
                deaf.sendall(slot(0) * 100)
                peer.sendall(slot(number))
                assert reply(file)["slot"] == number
        peer.sendall(slot(10**6))
        assert reply(file)["slot"] == 10**6


@pytest.mark.parametrize("transport", ["lane", "stream"])
def test_a_backlog_gives_way_to_a_slot_from_elsewhere(server, cell, transport):
    """Both send to one cell, so the backlog's frames that come after slot 1000 show as stale."""
    with ExitStack() as stack:
        peer, file = stack.enter_context(connected(server, cell))
        backlog = [slot(number) for number in range(100)]
        if transport == "lane":
            busy, replies = stack.enter_context(connected(server, cell))
            sent, send = [b"".join(backlog)], busy.sendall
            answers = (reply(replies) for _ in backlog)
        else:
            stream = stack.enter_context(
                connect(f"{server.url.replace('http', 'ws')}/v1/cells/{cell.id}/stream")
            )
            sent, send = [data[4:] for data in backlog], stream.send
            answers = (msgpack.decode(stream.recv(60)) for _ in backlog)
        with frozen(server.process.pid):
            for data in sent:
                send(data)
            peer.sendall(slot(1000))
        assert reply(file)["slot"] == 1000
        assert [each.get("code") for each in answers].count("stale_slot") > 90


def test_silent_peers_take_no_ones_place_and_lanes_count_as_streams(server, cell):
    with ExitStack() as stack:
        for _ in range(200):
            stack.enter_context(connected(server))
        for _ in range(3):
            stack.enter_context(connected(server, cell))
        with connected(server) as (peer, file):
            peer.sendall(frame({"cell": cell.id}))
            assert "SLOTWISE_MAX_STREAMS" in reply(file)["detail"]


@pytest.mark.parametrize("seed", range(4))
def test_bent_frames_cut_anywhere_each_get_one_answer_and_no_5xx(server, cell, seed):
    rng, frames = random.Random(seed), []
    for number in range(300):
        payload = bytearray(slot(number)[4:])
        for _ in range(rng.choice([0, 1, 1, 4])):
            at = rng.randrange(len(payload))
            payload[at : at + rng.randrange(3)] = rng.randbytes(rng.randrange(3))
        frames.append(frame(bytes(payload)))
    unsent = b"".join(frames) + rng.randbytes(rng.randrange(1, 9))
    with connected(server, cell) as (peer, file):
        while unsent:
            size = rng.choice([1, 2, 3, 50, 500])
            peer.sendall(unsent[:size])
            unsent = unsent[size:]
        peer.shutdown(socket.SHUT_WR)
        *replies, last_word = iter(lambda: reply(file), None)
    assert len(replies) == len(frames)
    assert {each.get("status", 200) for each in replies} <= {200, 400, 409, 422}
    assert last_word["status"] in (400, 413)
    assert '"error"' not in server.log.read_text()


def test_a_lane_that_spins_sleeps_again_once_slots_stop(server, cell):
    process = psutil.Process(server.process.pid)
    with connected(server, cell) as (peer, file):
        peer.sendall(slot(0))
        reply(file)
        states = []
        for _ in range(30):
            states.append(process.status())
            time.sleep(0.02)
    assert psutil.STATUS_SLEEPING in states


def test_a_stop_tells_the_peer_and_keeps_every_slot_that_was_answered(tmp_path):
    settings = {"store": f"sqlite:///{tmp_path}/store.db", "lane": "127.0.0.1:0"}
    with local_server(**settings) as first, Client(first.url) as client:
        cell = client.put_cell("c", CARRIER, [{"id": "a"}], policy="proportional_fair")
        with connected(first, cell) as (peer, file):
            peer.sendall(slot(0))
            answered = reply(file)
            first.process.terminate()
            assert (reply(file)["code"], reply(file)) == ("shutting_down", None)
        first.process.wait(60)
    with local_server(**settings) as second, connected(second, cell) as (peer, file):
        peer.sendall(slot(0))
        assert reply(file) == answered


def test_a_dead_socket_file_is_replaced_but_a_live_one_or_another_file_is_not(tmp_path):
    path, other = str(tmp_path / "s"), tmp_path / "notes"
    listen(path).close()
    other.write_text("kept")
    with listen(path):
        for taken in (path, str(other)):
            with pytest.raises(InvalidInput, match="in use"):
                listen(taken)
    assert other.read_text() == "kept"
