"""A slot's arrays, checked against its users. What the checks refuse gets a second reading, if it has just one.

MATLAB and Octave cannot tell a list from a matrix of one row or column, and use infinities for "none" and "full".
"""

from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotwise.allocation import slot
from slotwise.cells.report import PER_USER, Report
from slotwise.errors import InvalidInput
from slotwise.numeric import Floats
from slotwise.radio import Carrier, channel
from slotwise.radio.slot_fields import checked_rank, checked_symbols, usable_units
from slotwise.radio.utility import Curves

_FULL_BUFFER_BYTES = 1e15  # No slot drains it, and a float still counts it to the byte.
_per_user_of = attrgetter(*PER_USER)
_RANGES = dict.fromkeys(PER_USER, (0.0, 1e30)) | {
    "mean_sinr_db": (-channel.HIGHEST_DB, channel.HIGHEST_DB),
    "delivered_bits": (0.0, 1e18),
    "rank": (1.0, 4.0),
}


def checked(report: Report, carrier: Carrier) -> tuple[Floats, dict[str, Floats], dict[str, Any]]:
    """The SINRs, the per-user arrays that were sent, and what limits the grid as fields of a `Slot`."""
    limits: dict[str, Any] = {}
    count, values = len(report.ids), {}
    sinr = to_sinr(carrier, count, report.quantity, report.channel)
    for name, given in zip(PER_USER, _per_user_of(report), strict=False):
        if given is not None and (given := per_user(name, given, count, *_RANGES[name])) is not None:
            values[name] = given
    if (demand_bps := values.get("demand_bps")) is not None:  # 0 asks for nothing, but 1e-300 overflows.
        channel.check_range("demand_bps", demand_bps + (demand_bps == 0), 1e-30, 1e30)
    if "rank" in values:
        limits["rank"] = checked_rank(carrier, values["rank"], count)
    if report.symbols is not None:
        limits["symbols"] = checked_symbols(carrier, report.symbols)
    if report.reserved_prbs:
        limits["usable"] = usable_units(carrier, report.reserved_prbs)
    return sinr, values, limits


def slot_of(report: Report, carrier: Carrier, curves: Curves, slot_s: float, caps_bps: Floats) -> slot.Slot:
    """A slot with no cell, in which a cap holds for the slot itself."""
    carrier.model.check_slot_s(slot_s)
    sinr, values, limits = checked(report, carrier)
    backlog_bps = np.minimum(values.get("backlog_bytes", np.inf) * (8 / slot_s), caps_bps)
    limited = "backlog_bytes" in values or (caps_bps < np.inf).any()
    return slot.Slot(carrier, sinr, curves, np.minimum(backlog_bps, 1e60) if limited else None, **limits)


def per_user(
    field: str, given: NDArray[Any], users: int, low: float = 0.0, high: float = 1e30
) -> Floats | None:
    """A checked copy of one number a user. None if it is as good as left out: empty, or all full buffers."""
    try:
        return slot.per_user(field, given, users, low, high)
    except InvalidInput:
        if given.size == 0:
            return None
    if given.shape in ((), (1, users), (users, 1)):
        given = given.reshape(-1)
    if field == "backlog_bytes":
        full = np.isposinf(given)
        if given.shape == (users,) and full.all():
            return None
        given = np.where(full, _FULL_BUFFER_BYTES, given)
    elif field.endswith("_db"):
        given = np.where(np.isneginf(given), low, given)
    return slot.per_user(field, given, users, low, high)


def to_sinr(carrier: Carrier, users: int, quantity: channel.Quantity, report: NDArray[Any]) -> Floats:
    """`radio.channel.to_sinr`, which also takes a lone user's row, a row of flat channels, and −∞ dB."""
    try:
        return channel.to_sinr(carrier, users, quantity, report)
    except InvalidInput:
        pass
    if users == 1 and report.shape in ((), (report.size,), (report.size, 1)):
        report = report.reshape(1, -1)
    elif report.shape == (1, users) and users > 1:
        if users == carrier.subcarriers:
            raise InvalidInput(
                f"channel.{quantity}: shape [1, {users}] could be one user's subcarriers or one value a user; "
                f"send [{users}, {users}] (users × subcarriers) or a flat list"
            )
        report = report.reshape(-1)
    if quantity == "sinr_db":
        report = np.where(np.isneginf(report), -1e30, report.astype(float))
    return channel.to_sinr(carrier, users, quantity, report)
