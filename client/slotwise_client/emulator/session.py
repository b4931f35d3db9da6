"""The steps that `run`, `compare` and `demo` share: connect to a service, and play comparisons on it."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from slotwise.command_line import warm_up
from slotwise_client.emulator.comparison import Comparison
from slotwise_client.emulator.drop import warm_emulator
from slotwise_client.emulator.report.terminal import progress, say
from slotwise_client.options import addresses_for, check_lane
from slotwise_client.sdk.client import Client
from slotwise_client.sdk.errors import InvalidRequest


@contextmanager
def connected(
    transport: str, url: str | None, api_key: str | None, lane: str | None = None
) -> Iterator[Client]:
    """Yield a client.

    With no `url` this starts a service, and stops it afterwards, even on Ctrl-C or SIGTERM.
    """
    if transport == "in-process":
        if url is not None or lane is not None:
            raise InvalidRequest(
                "--url (or SLOTWISE_URL) or --lane does not apply with --transport in-process"
            )
        with Client.in_process() as client:
            yield client
        return
    if url is None:
        check_lane(url, transport, lane)
        warm_up(warm_emulator)
        say("Starting the service.")
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with (
            addresses_for(url, transport, lane) as (address, lane_address),
            Client(address, api_key=api_key, stream=transport == "stream", lane=lane_address) as client,
        ):
            say(f"Scheduling at {address}")
            yield client
    finally:
        signal.signal(signal.SIGTERM, before)


def play(client: Client, comparison: Comparison, drops: int) -> None:
    """Play until the comparison has `drops` drops."""
    with progress(comparison, drops) as watch:
        while comparison.count < drops:
            comparison.add_drop(client, watch)
