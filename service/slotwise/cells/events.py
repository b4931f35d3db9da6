"""All that can change a cell. `Cell.apply` takes each of these."""

from collections.abc import Mapping
from typing import NamedTuple

from slotwise.cells.config import CellConfig
from slotwise.cells.report import Report
from slotwise.pricing import RateTable
from slotwise.radio.utility import User


class Reconfigure(NamedTuple):
    """New settings and users. Users who stay keep their history unless the window changes."""

    config: CellConfig
    users: Mapping[str, User]
    table: RateTable | None
    spec: object = None
    """The same as a `wire.Cell`, which is the form that a recording keeps."""


class SwapTable(NamedTuple):
    """A newer revision of the cell's table, which has been checked against the cell."""

    table: RateTable | None


class Reset(NamedTuple):
    """Start slot numbers, windows and all memory afresh. Settings and users stay."""


Change = Reconfigure | SwapTable | Reset
Event = Report | Change
