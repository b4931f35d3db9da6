"""A frame against its own duration, and as it grows: `python -m benchmarks.zones [--smoke]`."""

import argparse
import heapq
import math
from collections.abc import Callable
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np

from benchmarks.timing import race, show
from slotwise.numeric import Floats
from slotwise.wire.codec import JSON, MSGPACK, encode
from slotwise.wire.zones import FRAME_SYMBOLS, PAPER_CARRIER, PlanRequest
from slotwise.zones import Frame, Plan, map_frame
from slotwise_client import Client, local_server
from slotwise_client.emulator.zones import draw_shadowed_distances

USERS = 600
FRAME_US = 1e6 * FRAME_SYMBOLS / PAPER_CARRIER["subcarrier_hz"]
SCALES = (1, 2, 5, 10)


def full_cell(scale: int) -> tuple[PlanRequest, Floats]:
    """The paper's cell with `scale` times the band, the power and the users: as full at every size."""
    carrier = PAPER_CARRIER | {name: PAPER_CARRIER[name] * scale for name in ("subcarriers", "power_w")}
    cell = PlanRequest.parse({"carrier": carrier})
    return cell, draw_shadowed_distances(cell, USERS * scale, np.random.default_rng(0))


def library_call(plan: Plan, distance_m: Floats, demand_bps: Floats | None = None) -> Callable[[], Frame]:
    return lambda: map_frame(plan, plan.zone_at(distance_m), demand_bps)


def slot_by_slot(bits: list[int], total: int) -> int:
    """The baseline: each slot goes to the user with the fewest bits. Returns the fewest at the end."""
    heap = sorted((0, -step) for step in bits)
    for _ in range(total):
        heapq.heapreplace(heap, (heap[0][0] - heap[0][1], heap[0][1]))
    return heap[0][0]


def posting(
    connection: HTTPConnection, cell: PlanRequest, distance_m: Floats, media: str, arrays: bool = False
) -> Callable[[], None]:
    users = {"distance_m": distance_m} if arrays else {"users": reports(distance_m)}
    body, path = encode({"plan": cell} | users, media), "/v1/zones/frame" + "-arrays" * arrays

    def post() -> None:
        connection.request("POST", path, body, {"Content-Type": media})
        response = connection.getresponse()
        content = response.read()
        assert response.status == 200, content

    return post


def reports(distance_m: Floats) -> list[dict[str, object]]:
    return [{"id": f"ue-{row}", "distance_m": value} for row, value in enumerate(distance_m.tolist())]


def one_frame(client: Client, connection: HTTPConnection, rounds: int) -> None:
    cell, distance_m = full_cell(1)
    plan, users = cell.resolve(), reports(distance_m)
    frame = library_call(plan, distance_m)()
    bits, total = np.log2(frame.modulation[frame.served]).astype(int).tolist(), int(frame.slots.sum())
    assert math.isclose(slot_by_slot(bits, total) * 1e6 / FRAME_US, frame.common_rate_bps)
    demand_bps = np.random.default_rng(1).uniform(5e4, 1.5e5, USERS)
    timings = race(
        {
            "library": library_call(plan, distance_m),
            "library, a demand each": library_call(plan, distance_m, demand_bps),
            "a heap, slot by slot": lambda: slot_by_slot(bits, total),
            "HTTP, packed arrays": posting(connection, cell, distance_m, MSGPACK, arrays=True),
            "SDK, packed arrays": lambda: client.zones.frame_arrays(cell, distance_m=distance_m),
            "HTTP, MessagePack": posting(connection, cell, distance_m, MSGPACK),
            "HTTP, JSON": posting(connection, cell, distance_m, JSON),
            "SDK": lambda: client.zones.frame(cell, users),
        },
        rounds,
    )
    library_us = timings["library"].median_us
    show(
        f"{USERS} users ({frame.served.sum()} served) in a frame of {FRAME_US:,.0f} µs",
        ["Call", "Median µs", "p99 µs", "Frames' time", "× library"],
        [
            (name, *took, took.median_us / FRAME_US, took.median_us / library_us)
            for name, took in timings.items()
        ],
    )


def growth(connection: HTTPConnection, rounds: int) -> None:
    calls: dict[str, Callable[[], object]] = {}
    for scale in SCALES:
        cell, distance_m = full_cell(scale)
        calls[f"library {scale}"] = library_call(cell.resolve(), distance_m)
        calls[f"http {scale}"] = posting(connection, cell, distance_m, MSGPACK)
    took = {name: timing.median_us for name, timing in race(calls, rounds).items()}
    rows = []
    for scale in SCALES:
        library_us, http_us = took[f"library {scale}"], took[f"http {scale}"]
        allowed = scale * math.log(USERS * scale) / math.log(USERS)
        rows.append(
            (
                USERS * scale,
                allowed,
                library_us,
                library_us / took["library 1"],
                http_us,
                http_us / took["http 1"],
            )
        )
    show("Growth", ["Users", "n log n", "Library µs", "Growth", "HTTP µs", "Growth"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoke", action="store_true", help="one round, only to see that it runs")
    rounds = 1 if parser.parse_args().smoke else 20
    with (
        local_server() as server,
        Client(server.url) as client,
        closing(HTTPConnection(urlsplit(server.url).netloc, timeout=120)) as connection,
    ):
        one_frame(client, connection, rounds)
        growth(connection, rounds)


if __name__ == "__main__":
    main()
