"""A client that sends slots and never reads the replies is held back, and costs the service little memory."""

import socket
from contextlib import closing, suppress

import psutil
import pytest
from websockets.frames import Frame, Opcode

from benchmarks.cluster import NGINX, Cluster
from slotwise.wire.lane import parse_address
from slotwise_client import local_server
from tests.api.test_http import Peer, body, curl_http2, needs_curl, put_cell, request
from tests.api.test_lane import frame

MOST_SENT_BYTES = 2**26  # Well over what the kernel's socket buffers hold.
MOST_GROWTH_BYTES = 2**25
WEBSOCKET = {
    "connection": "Upgrade",
    "upgrade": "WebSocket",
    "sec_websocket_version": 13,
    "sec_websocket_key": "A" * 22 + "==",
}
STREAM_FRAME = Frame(Opcode.BINARY, body(1)).serialize(mask=True)


@pytest.fixture(scope="module")
def server():
    with local_server(lane="127.0.0.1:0", lane_timeout_s=600) as running:
        put_cell(running.url)
        yield running


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    """One service behind nginx with the shipped config."""
    if not NGINX:
        pytest.skip("needs nginx: apt-get install nginx")
    with Cluster(f"sqlite:///{tmp_path_factory.mktemp('proxied')}/store.db", 1) as cluster:
        put_cell(cluster.url)
        yield cluster


def assert_held_back(server, connection, message):
    """Send until the connection takes nothing for two seconds. A slow machine only stalls sooner."""
    process, burst, sent = psutil.Process(server.process.pid), message * 1000, 0
    before = process.memory_info().rss
    connection.settimeout(2)
    with suppress(TimeoutError):
        while sent < MOST_SENT_BYTES:
            connection.sendall(burst)
            sent += len(burst)
            assert process.memory_info().rss - before < MOST_GROWTH_BYTES
    assert 0 < sent < MOST_SENT_BYTES
    assert process.memory_info().rss - before < MOST_GROWTH_BYTES


def assert_stream_held_back(server, url):
    with closing(Peer(url)) as peer:
        assert peer.ask(request(b"", "GET /v1/cells/c/stream", **WEBSOCKET))[0] == 101
        assert_held_back(server, peer.socket, STREAM_FRAME)


def test_the_lane_stops_reading(server):
    with socket.create_connection(parse_address(server.lane)) as connection:
        connection.sendall(frame({"cell": "c"}))
        assert_held_back(server, connection, frame(body(1)))


def test_the_stream_stops_reading(server):
    assert_stream_held_back(server, server.url)


def test_nginx_holds_back_pipelined_requests(proxied):
    with closing(Peer(proxied.url)) as peer:
        assert_held_back(proxied.replicas[0], peer.socket, request(body(1)))
        assert peer.reply()[0] == 200


def test_nginx_passes_the_streams_pause_on(proxied):
    assert_stream_held_back(proxied.replicas[0], proxied.url)


@needs_curl
def test_through_nginx_a_post_from_curl_http2_gets_its_reply(proxied):
    assert curl_http2(proxied.url)["slot"] == 1
