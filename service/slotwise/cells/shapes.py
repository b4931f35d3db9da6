"""A slot's arrays, checked against its users. What the checks refuse gets a second reading, if it has just one.

MATLAB and Octave cannot tell a list from a matrix of one row or column, and use infinities for "none" and "full".
"""

from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from slotwise.allocation import slot
from slotwise.cells.records import Fields
from slotwise.cells.report import PER_USER, Report, per_user_of
from slotwise.cells.survey import NOT_SENT
from slotwise.errors import InvalidInput
from slotwise.numeric import Floats, Ints
from slotwise.radio import Carrier, channel
from slotwise.radio.slot_fields import checked_rank, checked_symbols, usable_units
from slotwise.radio.utility import Curves

_FULL_BUFFER_BYTES = 1e15  # No slot drains it, and a float still counts it to the byte.
LEAST_DEMAND_BPS = 1e-30  # 0 asks for nothing, but 1e-300 overflows.
RANGES = dict.fromkeys(PER_USER, (0.0, 1e30)) | {
    "mean_sinr_db": (-channel.HIGHEST_DB, channel.HIGHEST_DB),
    "delivered_bits": (0.0, 1e18),
    "rank": (1.0, 4.0),
}


class Checked(Struct, gc=False):
    """A slot's own copies. An array that did not come with it is `NOT_SENT`."""

    sinr: Floats
    limits: dict[str, Any]
    """What limits the grid, as fields of a `Slot`."""
    mean_sinr_db: Floats = NOT_SENT
    demand_bps: Floats = NOT_SENT
    backlog_bytes: Floats = NOT_SENT
    delivered_bits: Floats = NOT_SENT
    head_delay_s: Floats = NOT_SENT
    rank: Floats = NOT_SENT

    @property
    def sent(self) -> Fields:
        """As `survey` takes them."""
        return self.mean_sinr_db, self.demand_bps, self.backlog_bytes, self.head_delay_s, self.rank

    def take(self, rows: Ints) -> "Checked":
        limits = self.limits | ({"rank": self.limits["rank"][rows]} if "rank" in self.limits else {})
        sent = {name: each[rows] for name in PER_USER if (each := getattr(self, name)) is not NOT_SENT}
        return Checked(self.sinr[rows], limits, **sent)


def checked(report: Report, carrier: Carrier) -> Checked:
    count = len(report.ids)
    given = Checked(to_sinr(carrier, count, report.quantity, report.channel), {})
    for name, values in zip(PER_USER, per_user_of(report)):  # noqa: B905
        if values is not None:
            setattr(given, name, per_user(name, values, count, *RANGES[name]))
    if (demand_bps := given.demand_bps) is not NOT_SENT:
        channel.check_range("demand_bps", demand_bps + (demand_bps == 0), LEAST_DEMAND_BPS, 1e30)
    if given.rank is not NOT_SENT:
        given.limits["rank"] = checked_rank(carrier, given.rank, count)
    if report.symbols is not None or report.reserved_prbs:
        given.limits |= grid_limits(report, carrier)
    return given


def grid_limits(report: Report, carrier: Carrier) -> dict[str, Any]:
    """What the slot says of its symbols and reserved PRBs, as fields of a `Slot`."""
    limits: dict[str, Any] = {}
    if report.symbols is not None:
        limits["symbols"] = checked_symbols(carrier, report.symbols)
    if report.reserved_prbs:
        limits["usable"] = usable_units(carrier, report.reserved_prbs)
    return limits


def slot_of(report: Report, carrier: Carrier, curves: Curves, slot_s: float, caps_bps: Floats) -> slot.Slot:
    """A slot with no cell, in which a cap holds for the slot itself."""
    carrier.model.check_slot_s(slot_s)
    given = checked(report, carrier)
    queued = given.backlog_bytes is not NOT_SENT
    backlog_bps = np.minimum(given.backlog_bytes * (8 / slot_s), caps_bps) if queued else caps_bps
    limited = queued or (caps_bps < np.inf).any()
    return slot.Slot(
        carrier, given.sinr, curves, np.minimum(backlog_bps, 1e60) if limited else None, **given.limits
    )


def per_user(field: str, given: NDArray[Any], users: int, low: float = 0.0, high: float = 1e30) -> Floats:
    """A checked copy of one number a user. `NOT_SENT` if it is as good as left out: empty, or all full buffers."""
    try:
        return slot.per_user(field, given, users, low, high)
    except InvalidInput:
        if given.size == 0:
            return NOT_SENT
    if given.shape in ((), (1, users), (users, 1)):
        given = given.reshape(-1)
    if field == "backlog_bytes":
        full = np.isposinf(given)
        if given.shape == (users,) and full.all():
            return NOT_SENT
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
