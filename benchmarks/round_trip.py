"""A slot's round trip against that of an empty FastAPI route, with the store, a key and metrics on."""

import multiprocessing
import socket
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection
from itertools import count, cycle

import psutil
import uvicorn
from fastapi import FastAPI
from websockets.client import ClientProtocol
from websockets.frames import Frame
from websockets.uri import parse_uri

from benchmarks.cases import Case
from benchmarks.timing import race, show
from slotwise.wire.codec import JSON, MSGPACK, encode
from slotwise_client import Client, local_server

KEY = "benchmark"
EMPTY = "empty FastAPI route"


def _serve_empty(listener):
    app = FastAPI()

    @app.post("/empty")
    async def empty():
        return {}

    uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_keep_alive=600)).run([listener])


@contextmanager
def empty_route():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        process = multiprocessing.get_context("spawn").Process(target=_serve_empty, args=(listener,))
        process.start()
        try:
            yield posting(f"http://127.0.0.1:{listener.getsockname()[1]}", "/empty", cycle([b""]), JSON)
        finally:
            process.kill()


def posting(url, path, bodies, media_type):
    link = HTTPConnection(url.removeprefix("http://"), timeout=60)
    headers = {"Content-Type": media_type, "Authorization": f"Bearer {KEY}"}

    def post():
        link.request("POST", path, next(bodies), headers)
        reply = link.getresponse()
        body = reply.read()
        assert reply.status == 200, body

    return post


def streaming(url, path, bodies):
    """On a blocking socket, as `http.client` is, with no thread between the caller and the reply."""
    protocol = ClientProtocol(parse_uri(url.replace("http", "ws") + path), max_size=None)
    link = socket.create_connection((protocol.uri.host, protocol.uri.port), timeout=60)
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def exchange():
        while True:
            for data in protocol.data_to_send():
                link.sendall(data)
            protocol.receive_data(link.recv(2**16))
            for event in protocol.events_received():
                if not isinstance(event, Frame) or event.opcode.name != "PING":
                    return event

    def send():
        protocol.send_binary(next(bodies))
        assert b"solve_us" in bytes(exchange().data)

    handshake = protocol.connect()
    handshake.headers["Authorization"] = f"Bearer {KEY}"
    protocol.send_request(handshake)
    assert exchange().status_code == 101
    return send


def cell_path(url, name, case):
    link = HTTPConnection(url.removeprefix("http://"), timeout=60)
    link.request("PUT", f"/v1/cells/{name}", encode(case.cell()), {"Authorization": f"Bearer {KEY}"})
    assert link.getresponse().status == 200
    return f"/v1/cells/{name}"


def through_sdk(client, url, name, case):
    cell_path(url, name, case)
    cell, numbers, reports = client.cell(name), count(), cycle(case.reports)
    return lambda: cell.slot(next(numbers), case.ids, **next(reports))


def report(title, contenders, rounds=20, rest_s=0.0):
    psutil.cpu_times_percent()  # The next call covers the time since this one.
    times = race(contenders, rounds, rest_s=rest_s)
    if stolen := getattr(psutil.cpu_times_percent(), "steal", 0):
        title += f" (the hypervisor took {stolen}% of the CPU time)"
    rows = [(name, *timing, timing.median_us / times[EMPTY].median_us) for name, timing in times.items()]
    show(title, ["", "median µs", "p99 µs", "× the empty route"], rows)


def main():
    usual, by_prb = Case(), Case("nr-100mhz", 64)
    grouped = by_prb.scenario.carrier.model_copy(
        update={"nr": by_prb.scenario.carrier.nr.model_copy(update={"unit": "rbg"})}
    )
    with ExitStack() as stack:
        url, empty = stack.enter_context(local_server(api_key=KEY)).url, stack.enter_context(empty_route())
        client, streamed = (stack.enter_context(Client(url, api_key=KEY, stream=on)) for on in (False, True))

        def over_http(name, case, media_type):
            return posting(url, cell_path(url, name, case) + "/slots", case.bodies(media_type), media_type)

        main_ways = {
            EMPTY: empty,
            "MessagePack": over_http("packed", usual, MSGPACK),
            "the stream": streaming(url, cell_path(url, "stream", usual) + "/stream", usual.bodies(MSGPACK)),
        }
        others = {
            "JSON lists": over_http("lists", usual, JSON),
            "the SDK over HTTP": through_sdk(client, url, "sdk", usual),
            "the SDK over the stream": through_sdk(streamed, url, "sdk-stream", usual),
            "NR, 64 users × 273 PRBs": over_http("prb", by_prb, MSGPACK),
            "NR, 64 users × 18 RBGs": over_http("rbg", Case("nr-100mhz", 64, carrier=grouped), MSGPACK),
        }
        report(
            "Round trips under `adaptive`, 40 users × 400 subcarriers unless it says NR", main_ways | others
        )

        classes = [{"demand_bps": demand_bps} for demand_bps in (5e4, 1e5, 2e5, 3e5)]
        recipe = {"carrier": usual.scenario.carrier, "classes": classes, "user_counts": range(40, 72)}
        client.tables.build(recipe | {"id": "beside"})
        report("The same during a table build", main_ways)
        assert client.tables.get("beside").status == "building", "the build ended before the timing did"


if __name__ == "__main__":
    main()
