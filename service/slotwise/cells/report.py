"""What a base station says of one slot, and what it is answered."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_128

from slotwise.allocation.grants import Grant
from slotwise.allocation.slot import Allocation
from slotwise.radio.channel import Quantity

PER_USER = ("mean_sinr_db", "demand_bps", "backlog_bytes", "delivered_bits", "head_delay_s", "rank")
_Values = NDArray[Any] | None


@dataclass(eq=False, slots=True)
class Report:
    """As it was sent: the cell checks the values. Arrays have a row for each of `ids`."""

    number: int
    ids: list[str]
    channel: NDArray[Any]
    mean_sinr_db: _Values = None
    demand_bps: _Values = None
    backlog_bytes: _Values = None
    delivered_bits: _Values = None
    head_delay_s: _Values = None
    rank: _Values = None
    symbols: int | None = None
    reserved_prbs: Sequence[Sequence[int]] | None = None
    feedback: Sequence[Mapping[str, Any]] | None = None
    """Each has a `user`, the `slot` of its grant, and `ack`."""
    quantity: Quantity = "sinr"

    def digest(self) -> bytes:
        """Of the numbers as sent, never of any computed from them, so it is the same on every processor."""
        words = [(str(word["user"]), word["slot"], word["ack"]) for word in self.feedback or ()]
        reserved = [list(run) for run in self.reserved_prbs or ()]
        digest = xxh3_128(
            ascii((self.number, self.ids, self.quantity, self.symbols, reserved, words)).encode()
        )
        for name in ("channel", *PER_USER):
            if (values := getattr(self, name)) is not None and len(values):
                digest.update(name.encode())
                digest.update(np.ascontiguousarray(values, "<f8").reshape(-1).data)
        return digest.digest()


@dataclass(eq=False, slots=True)
class Outcome:
    """A slot's answer, whole: it stays the same whatever the cell is changed to."""

    number: int | None
    ids: list[str]
    allocation: Allocation
    grants: list[Grant] | None
    policy: str
    solve_us: float
    parked: dict[str, str] = field(default_factory=dict)
    """The reason for each parked user, by id."""
    unknown: list[str] = field(default_factory=list)
    digest: bytes = b""
    """Of its report."""
