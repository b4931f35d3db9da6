"""Measured radio logs, as simulators, RAN stacks, drive-test tools and spreadsheets save them."""

from slotwise.files.logs.log import Log, parse_log

__all__ = ["Log", "parse_log"]
