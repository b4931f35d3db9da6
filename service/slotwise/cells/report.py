"""What a base station says of one slot, and what it is answered."""

from collections.abc import Iterable, Sequence
from copy import copy
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray
from xxhash import xxh3_128

from slotwise.allocation.grants import Grant
from slotwise.allocation.slot import Allocation
from slotwise.radio.channel import Quantity

LAST_SLOT = 2**53
MOST_KEPT_ENTRIES = 2**15  # A cell keeps at most this many values of a slot's channel.
_ARRAYS = (
    *("channel", "mean_sinr_db", "demand_bps", "backlog_bytes", "delivered_bits", "head_delay_s", "rank"),
    *("discarded_bytes", "head_frame_bytes", "headroom_db"),
)
_Values = NDArray[Any] | None


class HarqFeedback(Struct, forbid_unknown_fields=True, gc=False):
    """Feedback on the grant of one slot."""

    user: str | int
    slot: Annotated[int, Meta(ge=0, le=LAST_SLOT)]
    ack: bool


class Report(Struct, eq=False, gc=False):
    """As it was sent: the cell checks the values. Arrays have a row for each of `ids`, or of their flows."""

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
    feedback: Sequence[HarqFeedback] | None = None
    quantity: Quantity = "sinr"
    max_grants: int | None = None
    cces: int | None = None
    discarded_bytes: _Values = None
    head_frame_bytes: _Values = None
    headroom_db: _Values = None
    final: bool = False
    """Nobody will write to it or to its arrays, so a cell can keep it without a copy."""

    def digest(self) -> bytes:
        """It covers the numbers as sent and none computed from them, so it is the same on every processor."""
        feedback = [(str(each.user), each.slot, each.ack) for each in self.feedback or ()]
        reserved = [list(run) for run in self.reserved_prbs or ()]
        digest = xxh3_128(
            ascii((self.number, self.ids, self.quantity, self.symbols, reserved, feedback)).encode()
        )
        for name in ("max_grants", "cces"):
            if (most := getattr(self, name)) is not None:
                digest.update(f"{name} {most}".encode())
        for name in _ARRAYS:
            if (values := getattr(self, name)) is not None and values.size:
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
    """The reason for each parked flow, by its label."""
    unknown: list[str] = []
    flow_rate_bps: NDArray[np.float64] | None = None
    drop: list[dict[str, str | None]] = []
    digest: bytes = b""
    """That of its report."""


class Answered(Struct, gc=False):
    """A cell's last slot, kept so that a retry gets the same outcome."""

    outcome: Outcome
    report: Report | None = None
    """Kept in place of the outcome's `digest`, which is seldom needed, unless the report is large."""

    @classmethod
    def of(cls, report: Report, outcome: Outcome) -> "Answered":
        if report.channel.size > MOST_KEPT_ENTRIES:
            outcome.digest = report.digest()
            return cls(outcome)
        if not report.final:
            report = copy(report)
            for name in _ARRAYS:
                if (given := getattr(report, name)) is not None and given.flags.writeable:
                    setattr(report, name, given.copy())
        return cls(outcome, report)

    def digest(self) -> bytes:
        return self.outcome.digest if self.report is None else self.report.digest()
