"""A cell's recent slots on the wire."""

from typing import TYPE_CHECKING, Any

from pydantic import Field

from slotwise.allocation.reasons import Reason
from slotwise.wire.base import Message, Reply, UserId
from slotwise.wire.slots import SlotNumber

if TYPE_CHECKING:
    import pandas


class SlotRange(Message):
    first: SlotNumber | None = None
    """The first slot's number."""
    last: SlotNumber | None = None
    """The last slot's number. The default is the latest."""


class HistoryQuery(SlotRange):
    flow: UserId | None = None
    """One of the user's flows. The default is all of them."""


class _Slots(Reply):
    first: int | None = None
    """The first slot that is here. It is left out if there are none."""
    last: int | None = None
    """The last slot that is here."""
    note: str | None = None
    """Says what the history holds, if the range that was asked for reaches outside it."""
    slot_s: float
    """A slot's length in seconds."""
    slot: list[int] = Field(repr=False)
    """Each row's slot. A number that the base station skipped has no row."""


class Why(Reply):
    """One flow's reasons, in words."""

    flow: str | None = None
    """Its id. It is left out for a user that declares none."""
    text: str
    """Such as "outbid in 58 of 61 slots, by ue-3 and ue-9; served in 3"."""


class UserHistory(_Slots):
    """What happened to a user: columns with a row for each slot and flow. Null stands for what is not known."""

    user: str
    """The user's id."""
    why: list[Why]
    """One for each flow."""
    flow: list[str | None]
    """The flow's id, or null for a user that declares none."""
    reason: list[Reason]
    """`served`, or why it got nothing."""
    backlog_bytes: list[float | None]
    """At the start of the slot. Null for a full buffer."""
    head_delay_s: list[float | None]
    """The age of its oldest byte, as sent or as estimated."""
    demand_bps: list[float | None]
    """In that slot, in bit/s. 0 for a flow with none."""
    sinr_db: list[float | None]
    """The mean of its user's report over the band, before link adaptation."""
    price: list[float | None]
    """Of one bit/s, if the policy shows prices."""
    rate_bps: list[float | None]
    """What it was granted, in bit/s: never more than its backlog filled."""
    prbs: list[int]
    """The PRBs or subcarriers of the grant that it had a part of."""
    mcs: list[int | None]
    """That grant's, under the `mcs` link."""
    bits: list[int]
    """The size of the grant, or for a declared flow its own part of it."""
    ack: list[bool | None]
    """The first feedback on the grant."""
    delivered: list[bool | None]
    """The latest feedback on it, which counts retransmissions too."""

    def to_frame(self) -> "pandas.DataFrame":
        """The columns as a pandas data frame."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install 'slotwise[pandas]'") from None
        columns: dict[str, Any] = {
            name: pandas.array(getattr(self, name), kind) for name, kind in _COLUMNS.items()
        }
        return pandas.DataFrame(columns)


_COLUMNS = (
    {"slot": "int64", "flow": "string", "reason": "string"}
    | dict.fromkeys(
        ("backlog_bytes", "head_delay_s", "demand_bps", "sinr_db", "price", "rate_bps"), "float64"
    )
    | {"prbs": "int64", "mcs": "Int64", "bits": "int64", "ack": "boolean", "delivered": "boolean"}
)


class CellHistory(_Slots):
    """Who had which blocks: columns with a row for each slot."""

    users: list[str]
    """The ids of all who were in the cell in these slots."""
    owner: list[list[int]]
    """For each of the carrier's units, an index into `users`, or -1 for unused."""
    load: list[float]
    """The share of the usable PRBs or subcarriers that were granted."""
