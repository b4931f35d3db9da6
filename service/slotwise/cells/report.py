"""What a base station says of one slot, and what it is answered."""

from collections.abc import Iterable, Sequence
from operator import attrgetter
from time import perf_counter
from typing import Annotated, Any, Protocol

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray
from xxhash import xxh3_128

from slotwise.allocation.grants import Grant
from slotwise.allocation.slot import Allocation
from slotwise.radio.channel import Quantity

LAST_SLOT = 2**53
MOST_KEPT_ENTRIES = 2**15  # Of a slot's channel, once it is answered.
SAMPLE_SLOTS = 16  # One channel in so many is kept, since a slot is quicker in the memory of the one before.
PER_USER = ("mean_sinr_db", "demand_bps", "backlog_bytes", "delivered_bits", "head_delay_s", "rank")
per_user_of = attrgetter(*PER_USER)
_Values = NDArray[Any] | None


class Word(Struct, forbid_unknown_fields=True, gc=False):
    """Feedback on the grant of one slot."""

    user: str | int
    slot: Annotated[int, Meta(ge=0, le=LAST_SLOT)]
    ack: bool


class Report(Struct, eq=False, gc=False):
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
    feedback: Sequence[Word] | None = None
    quantity: Quantity = "sinr"
    final: bool = False
    """Nobody will write to it or to its arrays, so a cell can keep it without a copy."""

    def digest(self) -> bytes:
        """Of the numbers as sent, never of any computed from them, so it is the same on every processor."""
        words = [(str(word.user), word.slot, word.ack) for word in self.feedback or ()]
        reserved = [list(run) for run in self.reserved_prbs or ()]
        digest = xxh3_128(
            ascii((self.number, self.ids, self.quantity, self.symbols, reserved, words)).encode()
        )
        for name in ("channel", *PER_USER):
            if (values := getattr(self, name)) is not None and len(values):
                digest.update(name.encode())
                digest.update(np.ascontiguousarray(values, "<f8").reshape(-1).data)
        return digest.digest()


class Outcome(Struct, eq=False, gc=False):
    """A slot's answer, whole: it stays the same whatever the cell is changed to."""

    number: int | None
    ids: list[str]
    allocation: Allocation
    grants: Iterable[Grant] | None
    policy: str
    solve_us: float
    parked: dict[str, str] = {}
    """The reason for each parked user, by id."""
    unknown: list[str] = []
    digest: bytes = b""
    """Of its report."""


class Latest(Protocol):
    """A cell's last slot, in any form that can give these."""

    @property
    def outcome(self) -> Outcome: ...

    @property
    def report(self) -> Report | None:
        """Kept in place of the outcome's `digest`, which is seldom needed, unless it is large."""


class Answered(Struct, gc=False):
    outcome: Outcome
    report: Report | None = None


def digest_of(latest: Latest) -> bytes:
    return report.digest() if (report := latest.report) else latest.outcome.digest


def microseconds_since(started: float) -> float:
    return (perf_counter() - started) // 1e-7 / 10
