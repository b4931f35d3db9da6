"""The flags that several commands share, and the client they describe."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Annotated

import typer

from slotwise_client.sdk.errors import InvalidRequest
from slotwise_client.sdk.local import local_server

Url = Annotated[
    str | None,
    typer.Option(envvar="SLOTWISE_URL", help="The service. Without it, one starts on a free port."),
]
ApiKey = Annotated[str | None, typer.Option(envvar="SLOTWISE_API_KEY", help="The service's full API key.")]
Lane = Annotated[
    str | None,
    typer.Option(help="For --transport lane with --url: the service's lane, HOST:PORT or unix:PATH."),
]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same channels.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the results as JSON.")]


@contextmanager
def service_at(url: str | None) -> Iterator[str]:
    """`url`, or else that of a service which runs until the block ends."""
    with ExitStack() as stack:
        yield url or stack.enter_context(local_server()).url


@contextmanager
def doors_of(
    url: str | None, transport: str, lane: str | None, *, spin: bool = False
) -> Iterator[tuple[str, str | None]]:
    """As `service_at`, with the lane's address too if that is the transport."""
    if lane is not None and (transport != "lane" or url is None):
        raise InvalidRequest("--lane applies only with --transport lane and --url")
    if transport == "lane" and url is None:
        with local_server(lane="127.0.0.1:0", spin=spin) as server:
            yield server.url, server.lane
    elif transport == "lane" and lane is None:
        raise InvalidRequest("--transport lane with --url needs --lane, as given to `slotwise serve`")
    else:
        with service_at(url) as address:
            yield address, lane
