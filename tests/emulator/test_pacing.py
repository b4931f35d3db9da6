import socket
import struct
import threading
import time
from contextlib import closing

import numpy as np
import pytest
from msgspec import msgpack

from slotwise_client.emulator.pacing import PacedCell, pace, slot_messages
from slotwise_client.sdk.lines import LaneLine
from slotwise_client.sdk.link import Link


@pytest.mark.parametrize(("hangs", "code"), [(False, "disconnected"), (True, "timeout")])
def test_no_slot_is_early_and_each_ends_as_an_answer_or_an_error(hangs, code):
    arrivals = []

    def serve(listener):
        with listener.accept()[0] as peer, peer.makefile("rb") as file:
            for answer in ({"slot": 7}, {"code": "stale_slot"}, {"slot": 9}):
                message = msgpack.decode(file.read(struct.unpack("<I", file.read(4))[0]))
                arrivals.append((message["slot"], time.perf_counter()))
                peer.sendall(struct.pack("<I", len(data := msgpack.encode(answer))) + data)
            if hangs:
                file.read()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, args=(listener,), daemon=True).start()
        with closing(Link(listener.getsockname(), None, time.monotonic() + 10)) as link:
            messages = slot_messages(["a"], [{"cqi": np.array([9])}], first=7)
            cell = PacedCell(LaneLine(link, None), messages, time.perf_counter() + 0.02)
            pace([cell], 6, 0.02, timeout_s=0.5)
    assert [number for number, _ in arrivals] == [7, 8, 9]
    assert all(at >= cell.first_s + 0.02 * (number - 7) for number, at in arrivals)
    assert (len(cell.tally.latencies_s), cell.tally.errors) == (2, {"stale_slot": 1, code: 1})
