"""Rate-price tables: `client.tables`."""

import time
from collections.abc import Mapping
from typing import Any

from slotwise.wire.table_status import TableList, TableStatus
from slotwise.wire.tables import Table, TableRequest
from slotwise_client.sdk.errors import ServiceError, Unreachable
from slotwise_client.sdk.transport import Transport, build, path_of, read_reply

_POLL_S = 0.1


class Tables:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    def all(self) -> list[TableStatus]:
        return self._transport.call("GET", path_of("tables"), None, TableList).tables

    def get(self, table_id: str) -> TableStatus:
        return self._transport.call("GET", path_of("tables", table_id), None, TableStatus)

    def build(self, request: TableRequest | Mapping[str, Any]) -> TableStatus:
        """Start building a table in the background. Call `wait` for the result."""
        body = build(TableRequest, request)
        return read_reply(
            TableStatus, self._transport.send("POST", path_of("tables"), body, repeatable=False)
        )

    def wait(self, table_id: str, timeout_s: float = 600) -> Table:
        deadline = time.monotonic() + timeout_s
        while (found := self.get(table_id)).status == "building":
            if time.monotonic() > deadline:
                raise Unreachable(f"table {table_id!r} is still building after {timeout_s:g} s", "timeout")
            time.sleep(_POLL_S)
        if found.status == "failed" or found.table is None:
            raise ServiceError(f"table {table_id!r} failed: {found.error}", "build_failed")
        return found.table

    def put(self, table_id: str, table: Table | Mapping[str, Any]) -> TableStatus:
        return self._transport.call("PUT", path_of("tables", table_id), build(Table, table), TableStatus)

    def delete(self, table_id: str) -> None:
        self._transport.send("DELETE", path_of("tables", table_id), repeatable=False)
