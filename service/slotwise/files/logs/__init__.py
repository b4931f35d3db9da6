"""Measured radio logs, as drive-test tools, testbeds and spreadsheets save them."""

from slotwise.files.logs.log import Log, read_log
from slotwise.files.logs.names import Quantity

__all__ = ["Log", "Quantity", "read_log"]
