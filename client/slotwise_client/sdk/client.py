"""The client of the service, and the handle through which it uses one cell."""

import ssl
from collections.abc import Iterator
from typing import Literal, Self, Unpack
from urllib.parse import urlencode, urlsplit

from slotwise import wire
from slotwise.wire import arguments
from slotwise.wire.admission import Capacity, CapacityQuery
from slotwise.wire.arguments import (
    AnyCarrier,
    AnyUsers,
    CellSettings,
    CellSlotFields,
    Fields,
    Ids,
    SlotFields,
)
from slotwise.wire.cells import CellList, UserRequest
from slotwise.wire.codec import JSON, MSGPACK
from slotwise.wire.history import HistoryQuery
from slotwise.wire.lane import parse_address
from slotwise.wire.policies import PolicyList
from slotwise_client.sdk.errors import InvalidRequest, checked_here
from slotwise_client.sdk.network import Network
from slotwise_client.sdk.remote import Connection, Http
from slotwise_client.sdk.slot_lines import SlotLines
from slotwise_client.sdk.tables import Tables
from slotwise_client.sdk.transport import Transport, build, path_of
from slotwise_client.sdk.zones import Zones

_CODECS = {"msgpack": MSGPACK, "json": JSON}


class Client:
    """A connection to the service. Requests are `slotwise.wire` models or their fields; replies are models.

    With `stream`, slots go over WebSockets. With `lane` ("host:port" or "unix:PATH", as given to `serve
    --lane`) they go over the lane, which is the fastest transport. A TCP lane uses TLS if `url` does.

    Each try of a call ends within `timeout_s`. A call that is safe to repeat is tried `retries` more times
    after a lost connection, a timeout, 429 or 502–504. Slots are safe to repeat, since the service counts a
    repeated slot once. Use a cell from one thread at a time.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        stream: bool = False,
        lane: str | None = None,
        codec: Literal["msgpack", "json"] = "msgpack",
        timeout_s: float = 30.0,
        retries: int = 2,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        if not _is_service_url(url):
            raise InvalidRequest(f"url: expected http://host:port or https://host:port, got {url!r}")
        if codec not in _CODECS:
            raise InvalidRequest(f"codec: expected 'msgpack' or 'json', got {codec!r}")
        if api_key is not None and not (api_key.isascii() and api_key.isprintable()):
            raise InvalidRequest("api_key: expected printable ASCII")
        if tls is not None and not url.startswith("https"):
            raise InvalidRequest(f"tls: applies only to an https URL, got {url!r}")
        if lane is not None and (stream or codec != "msgpack"):
            raise InvalidRequest(
                "lane: it carries MessagePack in place of the stream; drop `stream` and `codec`"
            )
        with checked_here():
            address = None if lane is None else parse_address(lane)
        connection = Connection(url.rstrip("/"), api_key, _CODECS[codec], timeout_s, retries, tls)
        self._transport: Transport = SlotLines(connection, address) if stream or address else Http(connection)

    @classmethod
    def in_process(cls) -> Self:
        """A client of a private service inside this process. It has the same calls, opens no socket and
        stores nothing.
        """
        from slotwise_client.sdk.in_process import InProcess

        client = cls()  # Its HTTP transport has opened no connection yet, so it can simply be replaced.
        client._transport = InProcess()
        return client

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections. The cells stay in the service."""
        self._transport.close()

    @property
    def tables(self) -> Tables:
        """The calls that build and manage rate-price tables."""
        return Tables(self._transport)

    @property
    def zones(self) -> Zones:
        """The calls that schedule users from their distances alone."""
        return Zones(self._transport)

    @property
    def network(self) -> Network:
        """The calls that plan power and subchannels for several cells together."""
        return Network(self._transport)

    def policies(self) -> list[wire.PolicyInfo]:
        """The installed policies, with their options."""
        return self._transport.call("GET", path_of("policies"), None, PolicyList).policies

    def allocate(
        self,
        carrier: AnyCarrier,
        users: AnyUsers,
        *,
        policy: str | Fields | None = None,
        slot_s: float | None = None,
        **fields: Unpack[SlotFields],
    ) -> wire.Allocation:
        """Schedule a single slot without creating a cell, so nothing is remembered."""
        with checked_here():
            request = arguments.allocate_request(
                carrier, users, {**fields, "policy": policy, "slot_s": slot_s}
            )
        return self._transport.call("POST", path_of("allocate"), request, wire.Allocation)

    def put_cell(
        self,
        cell_id: str,
        carrier: AnyCarrier,
        users: AnyUsers | None = None,
        *,
        policy: str | Fields | None = None,
        table: str | None = None,
        **settings: Unpack[CellSettings],
    ) -> "CellHandle":
        """Create a cell, or replace its settings.

        A setting that is None takes the service's default. If `users` is None, the cell keeps the users that
        it has.
        """
        with checked_here():
            request = arguments.cell_request(
                carrier, users, {**settings, "id": cell_id, "policy": policy, "table": table}
            )
        self._transport.send("PUT", path_of("cells", cell_id), request)
        return self.cell(cell_id)

    def cell(self, cell_id: str) -> "CellHandle":
        """A handle on a cell that exists. Nothing is sent until it is used."""
        return CellHandle(self._transport, cell_id)

    def cells(self) -> Iterator[wire.Cell]:
        """Every cell, fetched a page at a time."""
        query = ""
        while True:
            page = self._transport.call("GET", path_of("cells") + query, None, CellList)
            yield from page.cells
            if page.next is None:
                return
            query = "?" + urlencode({"after": page.next})


class CellHandle:
    """One of a service's cells, from `Client.put_cell` or `Client.cell`."""

    def __init__(self, transport: Transport, cell_id: str) -> None:
        self._transport = transport
        self.id = cell_id

    def slot(self, number: int, users: Ids, **fields: Unpack[CellSlotFields]) -> wire.Allocation:
        """Schedule a slot. The rows of the channel and of the optional arrays are in the order of `users`."""
        with checked_here():
            request = arguments.slot_request(number, users, fields)
        return self._transport.slot(self.id, request)

    def get(self) -> wire.Cell:
        """Fetch the cell's settings and users."""
        return self._transport.call("GET", path_of("cells", self.id), None, wire.Cell)

    def stats(self) -> wire.CellStats:
        """The window rate, outage, utility and price of the cell and of each user."""
        return self._transport.call("GET", path_of("cells", self.id, "stats"), None, wire.CellStats)

    def history(
        self,
        user: str | int,
        *,
        flow: str | int | None = None,
        first: int | None = None,
        last: int | None = None,
    ) -> wire.UserHistory:
        """What happened to a user in the recent slots from `first` to `last`, and why. A row is a flow in a slot."""
        asked = build(HistoryQuery, {"flow": flow, "first": first, "last": last})
        query = urlencode(asked.model_dump(exclude_none=True))
        path = path_of("cells", self.id, "users", user, "history")
        return self._transport.call("GET", f"{path}?{query}", None, wire.UserHistory)

    def capacity(
        self,
        demand_bps: float,
        *,
        weight: float | None = None,
        mean_sinr_db: float | None = None,
        slice: str | None = None,
    ) -> Capacity:
        """How many more users with this demand would be admitted, and the predicted outage.

        Nobody is added.
        """
        asked = build(
            CapacityQuery,
            {"demand_bps": demand_bps, "weight": weight, "mean_sinr_db": mean_sinr_db, "slice": slice},
        )
        query = urlencode(asked.model_dump(exclude_none=True))
        return self._transport.call("GET", f"{path_of('cells', self.id, 'capacity')}?{query}", None, Capacity)

    def put_user(self, user: wire.User | Fields) -> wire.User:
        """Add a user or change one. With admission on, `Conflict` says why a new one is refused."""
        checked = build(wire.User, user)
        path = path_of("cells", self.id, "users", checked.id)
        return self._transport.call("PUT", path, build(UserRequest, dict(checked)), wire.User)

    def delete_user(self, user_id: str | int) -> None:
        """Remove a user. Its past slots still count in the cell's outage."""
        self._transport.send("DELETE", path_of("cells", self.id, "users", user_id), repeatable=False)

    def reset(self) -> None:
        """Start slot numbers, windows and the policy's memory afresh. Settings and users stay."""
        self._transport.send("POST", path_of("cells", self.id, "reset"))

    def delete(self) -> None:
        """Remove the cell and all that it remembers."""
        self._transport.send("DELETE", path_of("cells", self.id), repeatable=False)


def _is_service_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        plain = url.isascii() and url.isprintable() and not set(url) & set("@?# ")
        return plain and url.startswith(("http://", "https://")) and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
