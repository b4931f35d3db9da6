"""The flags that several commands share, and the service that those flags point to."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from slotwise.command_line import warm_up
from slotwise_client.sdk.errors import InvalidRequest
from slotwise_client.sdk.local import local_server

Url = Annotated[
    str | None,
    typer.Option(
        envvar="SLOTWISE_URL", help="The service's URL. Without it, a service starts on a free port."
    ),
]
ApiKey = Annotated[str | None, typer.Option(envvar="SLOTWISE_API_KEY", help="The service's full API key.")]
Lane = Annotated[
    str | None,
    typer.Option(help="For --transport lane with --url: the service's lane, HOST:PORT or unix:PATH."),
]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same channels.")]
Jobs = Annotated[
    int | None, typer.Option(min=1, help="The number of local processes. Default: one for each core.")
]
DaskScheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the results as JSON.")]


@contextmanager
def service_at(url: str | None) -> Iterator[str]:
    """Yield `url`. If it is None, start a service that runs until the block ends, and yield its URL."""
    with addresses_for(url, "http", None) as (address, _):
        yield address


@contextmanager
def addresses_for(
    url: str | None, transport: str, lane: str | None, *, spin: bool = False
) -> Iterator[tuple[str, str | None]]:
    """Like `service_at`, but yield the lane's address too. That is None unless the transport is the lane."""
    check_lane(url, transport, lane)
    if url is not None:
        yield url, lane
        return
    warm_up()  # Compile here, where there may be a terminal for the bar. The service then finds the cache.
    settings = {"lane": "127.0.0.1:0", "spin": spin} if transport == "lane" else {}
    with local_server(**settings) as server:
        yield server.url, server.lane


def check_lane(url: str | None, transport: str, lane: str | None) -> None:
    """Refuse a --lane that does not go with --url and --transport."""
    if lane is not None and (transport != "lane" or url is None):
        raise InvalidRequest("--lane applies only with --transport lane and --url")
    if transport == "lane" and url is not None and lane is None:
        raise InvalidRequest("--transport lane with --url needs --lane, as given to `slotwise serve`")
