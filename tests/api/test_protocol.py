"""A slot that is answered inside the HTTP protocol is treated as the application would treat it."""

import asyncio
import random
import socket
from contextlib import asynccontextmanager

import numpy as np
import pytest
import uvicorn

from slotwise.api.app import Application
from slotwise.api.protocol import SlotsAtOnce
from slotwise.runtime.service import Service
from slotwise.runtime.settings import Settings
from slotwise.wire.codec import JSON, MSGPACK, decode, encode

CELL = {"carrier": {"subcarriers": 3, "subcarrier_hz": 1000, "power_w": 3}, "users": [{"id": "a"}]}


def request(body, line="POST /v1/cells/c/slots HTTP/1.1", **changes):
    headers = {"host": "localhost", "content_type": MSGPACK, "content_length": len(body), "x_api_key": "key"}
    lines = [f"{name.replace('_', '-')}: {value}" for name, value in (headers | changes).items() if value]
    return "\r\n".join([line, *lines, "", ""]).encode() + body


def body(number, **more):
    return encode({"slot": number, "users": ["a"], "channel": {"sinr": np.ones((1, 3))}} | more, MSGPACK)


class Counting(Application):
    requests = 0

    async def __call__(self, scope, receive, send):
        self.requests += 1
        await super().__call__(scope, receive, send)


class Peer:
    def __init__(self, application, server, reader, writer):
        self.application, self.server, self.reader, self.send = application, server, reader, writer.write

    async def reply(self):
        line, *lines = (await self.reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
        headers = dict(each.split(": ", 1) for each in lines)
        return (
            int(line.split()[1]),
            headers,
            await self.reader.readexactly(int(headers.get("content-length", 0))),
        )

    async def ask(self, data):
        self.send(data)
        return await self.reply()


@asynccontextmanager
async def connected(keep_alive_s=60):
    """To a cell that has had slot 0."""
    service = Service(Settings(store="sqlite://", api_key="key", read_key="look", max_body_bytes=2000))
    application = Counting(service)
    options = {"lifespan": "off", "log_config": None, "timeout_keep_alive": keep_alive_s}
    server = uvicorn.Server(uvicorn.Config(application, http=SlotsAtOnce, **options))
    listener = socket.create_server(("127.0.0.1", 0))
    serving = asyncio.create_task(server.serve([listener]))
    reader, writer = await asyncio.open_connection(*listener.getsockname())
    peer = Peer(application, server, reader, writer)
    try:
        async with asyncio.timeout(600):
            await peer.ask(request(encode(CELL, MSGPACK), "PUT /v1/cells/c HTTP/1.1"))
            assert (await peer.ask(request(body(0))))[0] == 200
            application.requests = 0
            yield peer
    finally:
        writer.close()
        server.should_exit = True
        await serving
        await service.close()


def run(play, **options):
    async def main():
        async with connected(**options) as peer:
            await play(peer)

    asyncio.run(main())


def test_a_slot_cut_anywhere_skips_the_application_which_answers_its_retry_alike():
    async def play(peer):
        luck = random.Random(1)
        for number in range(1, 31):
            data = request(body(number))
            cut = luck.randrange(len(data))
            peer.send(data[:cut])
            await asyncio.sleep(0.002)
            first, again = await peer.ask(data[cut:]), await peer.ask(data)
            assert (first[0], list(first[1]), first[2]) == (200, list(again[1]), again[2])
            assert first[1] | {"date": ""} == again[1] | {"date": ""}
            assert peer.application.requests == number
        metrics = await peer.application.service.render_metrics()
        assert b'route="post_slot",status="200"} 61.0' in metrics

    run(play)


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (request(body(1), x_api_key=None), 401),
        (request(body(1), x_api_key="wrong"), 401),
        (request(body(1), x_api_key="look"), 403),
        (request(body(1), origin="http://elsewhere"), 403),
        (request(body(1), content_type="text/plain"), 415),
        (request(body(1), content_type=JSON), 400),
        (request(body(1), "PUT /v1/cells/c/slots HTTP/1.1"), 405),
        (request(body(1), "POST /v1/cells/c/slots?colour=red HTTP/1.1"), 422),
        (request(body(1), "POST /v1/cells/d/slots HTTP/1.1"), 404),
        (request(body(1, feedback=[{"user": "a", "slot": 0, "ack": True}] * 200)), 413),
        (request(body(1, users=["b"])), 422),
        (request(body(1)[:-1]), 400),
    ],
    ids=range(12),
)
def test_what_the_application_refuses_is_refused_and_changes_nothing(data, status):
    async def play(peer):
        assert (await peer.ask(data))[0] == status
        assert (await peer.ask(request(body(1, mean_sinr_db=np.ones(1)))))[0] == 200
        assert peer.application.requests == 1

    run(play)


def test_what_a_request_asks_of_its_reply_and_connection_is_honoured():
    async def play(peer):
        assert decode((await peer.ask(request(body(1), accept=JSON)))[2], JSON)["slot"] == 1
        assert (await peer.ask(request(b"", content_length=len(body(2)), expect="100-continue")))[0] == 100
        assert (await peer.ask(body(2)))[0] == 200
        chunks = b"%x\r\n%b\r\n0\r\n\r\n" % (len(body(3)), body(3))
        assert (await peer.ask(request(chunks, content_length=None, transfer_encoding="chunked")))[0] == 200
        assert (await peer.ask(request(body(4), connection="close")))[0] == 200
        assert await peer.reader.read() == b""

    run(play)


def test_a_backlog_is_answered_in_order_and_takes_turns_after_its_first():
    async def play(peer):
        peer.send(b"".join(request(body(number)) for number in range(1, 21)))
        assert [decode((await peer.reply())[2], MSGPACK)["slot"] for _ in range(20)] == list(range(1, 21))
        assert peer.application.requests == 19

    run(play)


def test_a_stop_waits_for_a_slot_that_is_half_sent():
    async def play(peer):
        peer.send((data := request(body(1)))[:-5])
        await asyncio.sleep(0.05)
        peer.server.should_exit = True
        while not peer.application.requests:
            await asyncio.sleep(0.01)
        status, headers, _ = await peer.ask(data[-5:])
        assert (status, headers["connection"]) == (200, "close")

    run(play)


def test_a_connection_that_falls_silent_after_such_a_slot_is_closed():
    async def play(peer):
        assert (await peer.ask(request(body(1))))[0] == 200
        assert await peer.reader.read() == b""

    run(play, keep_alive_s=2)
