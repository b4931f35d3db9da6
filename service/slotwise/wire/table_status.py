"""Where a table's build stands."""

from typing import Literal

from slotwise.wire.base import Reply
from slotwise.wire.tables import Table


class TableStatus(Reply):
    id: str
    """The name by which cells refer to the table."""
    status: Literal["building", "ready", "failed"]
    """Of its last build or upload."""
    error: str | None = None
    """Why the last build failed."""
    table: Table | None = None
    """The table in use under this id. Lists leave it out."""


class TableList(Reply):
    tables: list[TableStatus]
    """The shipped ones too."""
