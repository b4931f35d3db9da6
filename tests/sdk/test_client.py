import signal
import socket
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from slotwise_client import Client, ClientError, Conflict, InvalidRequest, NotFound, Unreachable

CARRIER = {"subcarriers": 16, "subcarrier_hz": 1000, "power_w": 3}
USERS = [{"id": user, "demand_bps": np.float32(9000)} for user in np.arange(3)]
WAYS = {
    "http": lambda server: Client(server.url),
    "json": lambda server: Client(server.url, codec="json"),
    "stream": lambda server: Client(server.url, stream=True),
    "json stream": lambda server: Client(server.url, stream=True, codec="json"),
    "lane": lambda server: Client(server.url, lane=server.lane),
    "in process": lambda _: Client.in_process(),
}


def drive(client, cell_id):
    cell, rng = client.put_cell(cell_id, CARRIER, USERS, window_slots=4), np.random.default_rng(0)
    replies = [cell.slot(number, np.arange(3), sinr=rng.exponential(9, (3, 16))) for number in np.arange(12)]
    return replies, cell.stats().users


@pytest.mark.parametrize("way", WAYS)
def test_every_way_gives_the_same_arrays_and_errors(server, client, cell_id, way):
    expected, expected_users = drive(client, f"{cell_id}-reference")
    with WAYS[way](server) as other:
        replies, users = drive(other, cell_id)
        for reply, reference in zip(replies, expected, strict=True):
            assert reply.owner.dtype == np.int32
            assert np.array_equal(reply.owner, reference.owner)
            assert np.array_equal(reply.rate_bps, reference.rate_bps)
        assert users == expected_users
        with pytest.raises(Conflict):
            other.cell(cell_id).slot(0, [0], sinr=[1])
        with pytest.raises(InvalidRequest, match=r"channel\.sinr"):
            other.cell(cell_id).slot(99, [0], sinr=[np.nan])
        with pytest.raises(NotFound):
            other.cell("nowhere").slot(0, [0], sinr=[1])


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda client: client.allocate(CARRIER, USERS, sinr=[[1, 2], [3]]), "sinr"),
        (lambda client: client.allocate(CARRIER, USERS, sinr=np.ones(3, complex)), "real numbers"),
        (lambda client: client.allocate(CARRIER, USERS, snr=np.ones(3)), "snr: unknown field"),
        (lambda client: client.allocate(CARRIER, USERS, sinr=np.ones(3), policy="adaptive"), "needs a cell"),
        (lambda client: client.cell("").delete(), "id"),
        (lambda client: Client("localhost:8000"), "url"),
        (lambda client: Client(lane="8001"), "HOST:PORT or unix:PATH"),
        (lambda client: Client(lane="localhost:8001", codec="json"), "MessagePack"),
        (lambda client: Client(lane="localhost:8001", stream=True), "in place of the stream"),
    ],
)
def test_wrong_arguments_raise_inside_the_one_tree(client, call, named):
    with pytest.raises(ClientError, match=named):
        call(client)


@contextmanager
def relay_that_loses_a_reply(port, marker):
    """A loopback relay to the service, which cuts the connection at the first reply that holds `marker`."""
    lost = []

    def pump(source, sink, watched):
        with suppress(OSError), source:
            while data := source.recv(65536):
                if watched and not lost and marker in data:
                    lost.append(data)
                    break
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def accept(listener):
        with suppress(OSError):
            for _ in range(10):
                near, far = listener.accept()[0], socket.create_connection(("127.0.0.1", port))
                for ends in ((near, far, False), (far, near, True)):
                    threading.Thread(target=pump, args=ends, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        threading.Thread(target=accept, args=(listener,), daemon=True).start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}", lost


def options(way, url):
    return {"http": {}, "stream": {"stream": True}, "lane": {"lane": url.removeprefix("http://")}}[way]


@pytest.mark.parametrize("way", ["http", "stream", "lane"])
def test_a_slot_whose_reply_is_lost_is_retried_and_counts_once(server, client, cell_id, way):
    cell = client.put_cell(cell_id, CARRIER, USERS)
    port = int((server.lane if way == "lane" else server.url).rpartition(":")[2])
    with relay_that_loses_a_reply(port, b"solve_us") as (url, lost), Client(url, **options(way, url)) as far:
        assert far.cell(cell_id).slot(5, [0], sinr=[1]).slot == 5
    assert (len(lost), cell.stats().slots) == (1, 1)


@pytest.mark.parametrize("way", ["http", "stream", "lane"])
def test_a_service_that_drips_its_reply_is_given_up_before_it_has_finished(way):
    finished = []

    def drip(listener):
        with suppress(OSError), listener.accept()[0] as peer:
            peer.sendall(b"\xff\x00\x00\x00" if way == "lane" else b"HTTP/1.1 200 OK\r\nServer: ")
            for _ in range(250):
                peer.sendall(b"x")
                time.sleep(0.02)
            finished.append(True)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=drip, args=(listener,), daemon=True).start()
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        with (
            Client(url, timeout_s=0.1, retries=0, **options(way, url)) as client,
            pytest.raises(Unreachable) as error,
        ):
            client.cell("a").slot(0, [0], sinr=[1])
    assert (error.value.code, finished) == ("timeout", [])


@pytest.mark.parametrize("way", ["http", "stream", "lane"])
def test_a_late_reply_is_never_taken_for_the_next_slots(server, client, cell_id, way):
    client.put_cell(cell_id, CARRIER, USERS)
    with Client(server.url, timeout_s=0.5, retries=0, **options(way, server.lane)) as hurried:
        cell = hurried.cell(cell_id)
        cell.slot(0, [0], sinr=[1])
        server.process.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(Unreachable, match=r"within 0\.5 s"):
                cell.slot(1, [0], sinr=[1])
        finally:
            server.process.send_signal(signal.SIGCONT)
        assert cell.slot(2, [1], sinr=[1]).users == ["1"]


def test_a_lane_that_is_the_http_port_is_named_as_such(server):
    with (
        Client(server.url, **options("lane", server.url)) as client,
        pytest.raises(InvalidRequest, match="speaks HTTP"),
    ):
        client.cell("a").slot(0, [0], sinr=[1])
