"""HTTP/1.1 as clients send it, on a bare socket: cut, chunked, pipelined, or with an offer to upgrade."""

import json
import os
import random
import shutil
import socket
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from http.client import parse_headers

import httpx
import pytest
from msgspec import msgpack

from benchmarks.cluster import wait_until
from slotwise.wire.codec import JSON, MSGPACK
from slotwise_client import Client, local_server

CARRIER = {"subcarriers": 3, "subcarrier_hz": 1000, "power_w": 3}
H2C = {"connection": "Upgrade, HTTP2-Settings", "upgrade": "h2c"}
needs_curl = pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")


def slot(number, **more):
    return {"slot": number, "users": ["a"], "channel": {"sinr": [1]}} | more


def body(number, **more):
    return msgpack.encode(slot(number, **more))


def request(content, line="POST /v1/cells/c/slots", **changes):
    headers = {
        "host": "localhost",
        "content_type": MSGPACK,
        "content_length": len(content),
        "x_api_key": "key",
    }
    lines = [f"{name.replace('_', '-')}: {value}" for name, value in (headers | changes).items() if value]
    return "\r\n".join([f"{line} HTTP/1.1", *lines, "", ""]).encode() + content


def chunked(content, **changes):
    chunks = b"%x\r\n%b\r\n0\r\n\r\n" % (len(content), content)
    return request(chunks, content_length=None, transfer_encoding="chunked", **changes)


def address_of(url):
    return httpx.URL(url).host, httpx.URL(url).port


def put_cell(url):
    """A new cell `c`, which has had slot 0."""
    with Client(url, api_key="key", timeout_s=120) as client:
        cell = client.put_cell("c", CARRIER, [{"id": "a"}], policy="proportional_fair")
        cell.reset()
        cell.slot(0, ["a"], sinr=[1])


def curl_http2(url):
    """The reply to slot 1."""
    command = ["curl", "-q", "--silent", "--http2", "--noproxy", "*", "-H", "x-api-key: key"]
    command += ["--data", json.dumps(slot(1)), f"{url}/v1/cells/c/slots"]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


class Peer:
    def __init__(self, url):
        self.socket = socket.create_connection(address_of(url), 60)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.send, self.file = self.socket.sendall, self.socket.makefile("rb")

    def reply(self):
        status, headers = int(self.file.readline().split()[1]), parse_headers(self.file)
        return status, headers, self.file.read(int(headers.get("content-length", 0)))

    def ask(self, data):
        self.send(data)
        return self.reply()

    def close(self):
        self.file.close()
        self.socket.close()


@contextmanager
def connected(server):
    put_cell(server.url)
    with closing(Peer(server.url)) as peer:
        yield peer


@pytest.fixture(scope="module")
def server():
    with local_server(api_key="key", read_key="look", max_body_bytes=2000) as running:
        yield running


@pytest.fixture
def peer(server):
    with connected(server) as peer:
        yield peer


def test_a_slot_cut_anywhere_gets_the_same_reply_as_its_retry(peer):
    luck = random.Random(1)
    for number in range(1, 31):
        data = request(body(number))
        cut = luck.randrange(len(data))
        peer.send(data[:cut])
        time.sleep(0.002)  # So that the two parts usually arrive in different reads.
        (status, _, first), (_, _, again) = peer.ask(data[cut:]), peer.ask(data)
        assert (status, first) == (200, again)


REFUSED = {
    "no key": (request(body(1), x_api_key=None), 401),
    "wrong key": (request(body(1), x_api_key="wrong"), 401),
    "read key": (request(body(1), x_api_key="look"), 403),
    "origin": (request(body(1), origin="http://elsewhere"), 403),
    "media type": (request(body(1), content_type="text/plain"), 415),
    "not JSON": (request(body(1), content_type=JSON), 400),
    "method": (request(body(1), "PUT /v1/cells/c/slots"), 405),
    "query": (request(body(1), "POST /v1/cells/c/slots?colour=red"), 422),
    "cell": (request(body(1), "POST /v1/cells/d/slots"), 404),
    "size": (request(body(1, feedback=[{"user": "a", "slot": 0, "ack": True}] * 200)), 413),
    "user": (request(body(1, users=["b"])), 422),
    "torn": (request(body(1)[:-1]), 400),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_a_refused_slot_changes_nothing_and_leaves_the_connection_usable(peer, kind):
    data, status = REFUSED[kind]
    assert peer.ask(data)[0] == status
    assert peer.ask(request(body(1, mean_sinr_db=[1])))[0] == 200


def test_accept_expect_chunks_and_close_are_honoured(peer):
    assert json.loads(peer.ask(request(body(1), accept=JSON))[2])["slot"] == 1
    assert peer.ask(request(b"", content_length=len(body(2)), expect="100-continue"))[0] == 100
    assert peer.ask(body(2))[0] == 200
    assert peer.ask(chunked(body(3)))[0] == 200
    assert peer.ask(request(body(4), connection="close"))[0] == 200
    assert peer.file.read() == b""


def test_pipelined_slots_are_answered_in_order(peer):
    peer.send(b"".join(request(body(number)) for number in range(1, 21)))
    assert [msgpack.decode(peer.reply()[2])["slot"] for _ in range(20)] == list(range(1, 21))


def test_a_stop_waits_for_a_slot_that_is_half_sent():
    def has_stopped_listening():
        with socket.socket() as probe:
            return probe.connect_ex(address_of(server.url)) != 0

    with local_server() as server, connected(server) as peer:
        assert peer.ask(request(b"", content_length=len(body(1)), expect="100-continue"))[0] == 100
        peer.send(body(1)[:-5])
        server.process.terminate()
        wait_until(has_stopped_listening)
        status, headers, _ = peer.ask(body(1)[-5:])
    assert (status, headers["connection"]) == (200, "close")


def test_a_connection_that_falls_silent_is_closed():
    program = "from slotwise.api import server as s; s._KEEP_ALIVE_S = 1; s.serve(s.Settings(port=0))"
    environment = os.environ | {"SLOTWISE_STORE": "sqlite://"}
    with subprocess.Popen(
        [sys.executable, "-c", program], env=environment, stderr=subprocess.PIPE
    ) as process:
        try:
            url = json.loads(next(line for line in process.stderr if b'"listening"' in line))["url"]
            with closing(Peer(url)) as peer:
                assert peer.ask(request(b"", "GET /healthz"))[0] == 200
                assert peer.file.read() == b""
        finally:
            process.kill()


@needs_curl
def test_a_post_from_curl_http2_gets_an_error_that_names_the_upgrade(server):
    put_cell(server.url)
    refusal = curl_http2(server.url)
    assert (refusal["code"], "h2c" in refusal["detail"]) == ("unsupported_upgrade", True)


@pytest.mark.parametrize(
    "data",
    [
        request(body(1), **H2C),
        chunked(body(1), **H2C),
        request(b"", content_length=9, expect="100-continue", **H2C),
        request(b"{}", "PUT /v1/cells/c/users/z", **H2C),
        request(body(1), connection="keep-alive\r\nconnection: upgrade\r\nconnection: te", upgrade="TLS/1.2"),
    ],
    ids=["whole", "chunked", "not yet sent", "a user", "another protocol"],
)
def test_any_body_with_an_offer_to_upgrade_is_refused_and_ends_the_connection(peer, data):
    status, headers, content = peer.ask(data)
    assert (status, json.loads(content)["code"]) == (400, "unsupported_upgrade")
    assert headers["connection"] == "close"


def test_an_offer_to_upgrade_is_ignored_where_no_body_is_lost(peer):
    assert peer.ask(request(b"", "GET /v1/cells/c/stats", **H2C))[0] == 200
    assert peer.ask(request(b"", "POST /v1/cells/c/reset", content_length="0", **H2C))[0] == 204
    assert peer.ask(request(body(0), upgrade="h2c"))[0] == 200  # Without `Connection`, it is no offer.
