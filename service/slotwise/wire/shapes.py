"""A slot's arrays, checked against its users. What the checks refuse gets a second reading, if it has just one.

MATLAB and Octave cannot tell a list from a matrix of one row or column, and use infinities for "none" and "full".
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotwise.allocation import slot
from slotwise.errors import InvalidInput
from slotwise.numeric import Floats
from slotwise.radio import Carrier, channel

_FULL_BUFFER_BYTES = 1e15  # No slot drains it, and a float still counts it to the byte.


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
