"""The lane against an empty FastAPI route and a bare echo, flat out and paced, all in one run.

The cells are those of `benchmarks.recording`. The store, a key and metrics are on, and during the paced runs a
second process asks for all that an open dashboard does, scrapes included.
"""

import argparse
import multiprocessing
import os
import select
import socket
import time
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection
from itertools import count, cycle

import numpy as np

from benchmarks import recording
from benchmarks.round_trip import EMPTY, KEY, empty_route, posting, report, streaming
from benchmarks.timing import show
from slotwise.wire.codec import MSGPACK
from slotwise_client import Client, local_server
from slotwise_client.emulator.load import open_lane
from slotwise_client.emulator.pacing import PacedCell, pace
from slotwise_client.sdk.lines import LaneLine
from slotwise_client.sdk.link import Link

RECORDED, WARM_UP = 4300, 300
MOST_CELLS, MOST_EXTRA_MISSED = 8, 0.01
_SPIN_S = 0.1


def _echo(listener):
    """Each frame back as it came. Like `--spin`, it polls until the frames stop."""
    links, until = {listener.fileno(): listener}, 0.0
    poller = select.poll()
    poller.register(listener, select.POLLIN)
    while True:
        os.sched_yield()
        for file, _ in poller.poll(0 if time.monotonic() < until else None):
            if (link := links[file]) is listener:
                link = listener.accept()[0]
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                links[link.fileno()] = link
                poller.register(link, select.POLLIN)
            elif data := link.recv(2**16):
                link.sendall(data)
                until = time.monotonic() + _SPIN_S
            else:
                poller.unregister(links.pop(file))


def _watch(url):
    """What the dashboard asks for while it shows a cell, and a scrape every third second."""
    link = HTTPConnection(url.removeprefix("http://"), timeout=60)
    for poll in count():
        scrape = ["/metrics"] * (poll % 3 == 0)
        for path in (*scrape, "/v1/dashboard", "/v1/cells/c0/stats", "/v1/cells/c0/history"):
            link.request("GET", path, headers={"Authorization": f"Bearer {KEY}"})
            link.getresponse().read()
        time.sleep(1)


@contextmanager
def beside(target, *arguments):
    process = multiprocessing.get_context("fork").Process(target=target, args=arguments, daemon=True)
    process.start()
    try:
        yield
    finally:
        process.kill()
        process.join()


class Bench:
    def __init__(self, stack):
        self.recipe = self.messages = None
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        stack.enter_context(beside(_echo, listener))
        self._echo_address = listener.getsockname()
        self.server = stack.enter_context(local_server(api_key=KEY, lane="127.0.0.1:0", spin=True))
        self.client = stack.enter_context(Client(self.server.url, api_key=KEY))

    def cell(self, name):
        cell = self.client.put_cell(name, self.recipe.carrier, **self.recipe.settings)
        cell.reset()
        return cell

    def endless(self, name):
        """The recording again and again. The reset between is one call in thousands."""
        cell = self.cell(name)

        def messages():
            while True:
                yield from self.messages
                cell.reset()

        return messages()

    def lane(self, stack, name):
        return open_lane(stack, self.server.url, self.server.lane, KEY, name)

    def echo(self, stack):
        link = Link(self._echo_address, None, time.monotonic() + 60)
        stack.callback(link.close)
        return LaneLine(link, None)

    def paced(self, to_echo, cells, interval_s, seconds):
        """The latencies of all that were due. Those never answered are infinite."""
        slots = min(round(seconds / interval_s), len(self.messages) - WARM_UP)
        with ExitStack() as stack:
            lines = [
                self.echo(stack) if to_echo else self.lane(stack, self.cell(f"c{row}").id)
                for row in range(cells)
            ]
            for line in lines:
                list(map(exchanging(line, iter(self.messages)), range(WARM_UP)))
            # Before the clock starts: after a fork, this copies every page that holds a message.
            timed = self.messages[WARM_UP:]
            begin = time.perf_counter() + 0.002
            runs = [
                PacedCell(line, iter(timed), begin + interval_s * row / cells)
                for row, line in enumerate(lines)
            ]
            pace(runs, slots, interval_s, 5.0)
        assert not any(run.tally.errors for run in runs), [run.tally.errors for run in runs]
        time.sleep(_SPIN_S)  # One poller at a time.
        found = np.concatenate([run.tally.latencies_s for run in runs])
        return np.pad(found, (0, cells * slots - len(found)), constant_values=np.inf)

    def in_turns(self, cells, interval_s, rounds, seconds):
        """The echo's latencies and the lane's, each with a row for every round."""
        runs = [
            [self.paced(to_echo, cells, interval_s, seconds) for to_echo in (True, False)]
            for _ in range(rounds)
        ]
        return np.swapaxes(runs, 0, 1)


def exchanging(line, messages):
    def exchange(_=None):
        line.link.deadline = time.monotonic() + 60
        assert b"status" not in (reply := line.exchange(next(messages))), reply

    return exchange


def flat_out(bench, rounds):
    url = bench.server.url
    with ExitStack() as stack:
        ways = {
            EMPTY: stack.enter_context(empty_route()),
            "HTTP, MessagePack": posting(url, "/v1/cells/http/slots", bench.endless("http"), MSGPACK),
            "the stream": streaming(url, "/v1/cells/stream/stream", bench.endless("stream")),
            "a bare echo": exchanging(bench.echo(stack), cycle(bench.messages)),
        }
        messages = bench.endless("lane")
        ways["the lane"] = exchanging(bench.lane(stack, "lane"), messages)
        ways[EMPTY]()
        report("Round trips, flat out", ways, rounds, rest_s=_SPIN_S)
    for name in ("http", "stream", "lane"):
        bench.client.cell(name).delete()


def on_the_clock(bench, rounds, seconds):
    rows = []
    for interval_s in (0.0005, 0.001):
        echo, lane = bench.in_turns(1, interval_s, rounds, seconds)
        for name, found in {"a bare echo": echo, "the lane": lane}.items():
            missed = 100 * (found > interval_s).mean(axis=1)
            levels = 1e6 * np.percentile(found, [50, 99], method="nearest")
            over = 100 * ((found > interval_s).sum() - (echo > interval_s).sum()) / found.size
            rows.append((name, 1e3 * interval_s, *levels, missed.mean(), missed.max(), over))
    columns = ["", "slot ms", "median µs", "p99 µs", "missed %", "in the worst round", "points over the echo"]
    show("Paced, one cell", columns, rows)


def sustained(bench, rounds, seconds):
    """It stops at the first count that fails, so that a lucky turn at a higher one does not count."""
    rows, most = [], 0
    for cells in range(1, MOST_CELLS + 1):
        echo, lane = (bench.in_turns(cells, 0.001, rounds, seconds) > 0.001).mean(axis=(1, 2))
        rows.append((cells, 100 * echo, 100 * lane))
        if lane - echo >= MOST_EXTRA_MISSED or lane > 0.25:
            break
        most = cells
    show("Paced at 1 ms", ["cells", "the echo's missed %", "the lane's missed %"], rows)
    print(f"\nMost cells within one point of the echo: {most}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smoke", action="store_true", help="briefly, only to see that it runs")
    parser.add_argument("--cell", choices=recording.CELLS, action="append", help="only this cell")
    options = parser.parse_args()
    smoke = options.smoke
    with ExitStack() as stack:
        bench = Bench(stack)
        for name in options.cell or recording.CELLS:
            bench.recipe = recording.CELLS[name]
            bench.messages = recording.record(bench.recipe, WARM_UP + 200 if smoke else RECORDED)
            print(
                f"\n# The {name} cell: a request is {np.median([len(each) for each in bench.messages]):,.0f} bytes"
            )
            flat_out(bench, 1 if smoke else 10)
            bench.cell("c0")
            with beside(_watch, bench.server.url):
                on_the_clock(bench, 1 if smoke else 10, 0.1 if smoke else 2.0)
                sustained(bench, 1 if smoke else 4, 0.1 if smoke else 2.0)


if __name__ == "__main__":
    main()
