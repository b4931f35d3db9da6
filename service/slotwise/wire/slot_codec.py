"""A cell's slot and its reply as bytes, in JSON or MessagePack, read and written by msgspec.

Nothing is refused here. A slot that does not fit is left to the `SlotRequest` model, which repairs it or says
what is wrong. A test holds the two to the same results.
"""

from collections.abc import Callable
from dataclasses import fields
from functools import lru_cache
from types import ModuleType
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct
from numpy.typing import NDArray

from slotwise.cells.report import LAST_SLOT, HarqFeedback, Outcome, Report
from slotwise.radio.channel import Quantity
from slotwise.wire.arrays import Packed, to_array, unpack
from slotwise.wire.slots import (
    MOST_FEEDBACK,
    MOST_GRANTS,
    MOST_RUNS,
    MOST_SYMBOLS,
    Allocation,
    Grant,
    reply_values,
)

_MOST_ID_BYTES = 2**14
_Run = Annotated[list[int], Meta(min_length=2, max_length=2)]
_Budget = Annotated[int, Meta(ge=0, le=MOST_GRANTS)]
_Array = Packed | list[Any]


class _Slot(Struct, kw_only=True, forbid_unknown_fields=True, gc=False):
    slot: Annotated[int, Meta(ge=0, le=LAST_SLOT)]
    users: msgspec.Raw
    channel: Annotated[dict[Quantity, _Array], Meta(min_length=1, max_length=1)]
    mean_sinr_db: _Array | None = None
    demand_bps: _Array | None = None
    backlog_bytes: _Array | None = None
    delivered_bits: _Array | None = None
    head_delay_s: _Array | None = None
    rank: _Array | None = None
    symbols: Annotated[int, Meta(ge=1, le=MOST_SYMBOLS)] | None = None
    reserved_prbs: Annotated[list[_Run], Meta(max_length=MOST_RUNS)] | None = None
    feedback: Annotated[list[HarqFeedback], Meta(max_length=MOST_FEEDBACK)] | None = None
    max_grants: _Budget | None = None
    cces: _Budget | None = None
    discarded_bytes: _Array | None = None
    head_frame_bytes: _Array | None = None
    headroom_db: _Array | None = None


_OPTIONAL = [field.name for field in msgspec.structs.fields(_Slot) if not field.required]
_Grant = msgspec.defstruct("_Grant", [(field.name, Any, None) for field in fields(Grant)], gc=False)
_Reply = msgspec.defstruct(
    "_Reply", [(name, Any, None) for name in Allocation.model_fields], omit_defaults=True, gc=False
)


class SlotCodec:
    """`language` is `msgspec.json` or `msgspec.msgpack`, and `write_array` gives what stands for an array in it."""

    def __init__(self, language: ModuleType, write_array: Callable[[NDArray[Any]], object]) -> None:
        self._decode = language.Decoder(_Slot).decode
        self._decode_ids = language.Decoder(list[str | int]).decode
        self._encode = language.Encoder(enc_hook=write_array).encode
        # Most slots name the same users as the last.
        self._remembered_ids = lru_cache(maxsize=256)(self._ids)

    def _ids(self, encoded: bytes) -> list[str]:
        return [str(each) for each in self._decode_ids(encoded)]

    def read(self, data: bytes | str) -> Report | None:
        """None unless it is well formed. Its `ids` are shared with other reports, and must not be changed."""
        try:
            slot = self._decode(data)
            if len(slot.users) > _MOST_ID_BYTES:
                return None
            quantity, channel = slot.channel.popitem()
            return Report(
                slot.slot,
                self._remembered_ids(bytes(slot.users)),
                _array(channel),
                None if slot.mean_sinr_db is None else _array(slot.mean_sinr_db),
                None if slot.demand_bps is None else _array(slot.demand_bps),
                None if slot.backlog_bytes is None else _array(slot.backlog_bytes),
                None if slot.delivered_bits is None else _array(slot.delivered_bits),
                None if slot.head_delay_s is None else _array(slot.head_delay_s),
                None if slot.rank is None else _array(slot.rank),
                slot.symbols,
                slot.reserved_prbs,
                slot.feedback,
                quantity,
                slot.max_grants,
                slot.cces,
                None if slot.discarded_bytes is None else _array(slot.discarded_bytes),
                None if slot.head_frame_bytes is None else _array(slot.head_frame_bytes),
                None if slot.headroom_db is None else _array(slot.headroom_db),
                final=True,
            )
        except (ValueError, TypeError, OverflowError, RecursionError, msgspec.DecodeError):
            return None

    def write(self, outcome: Outcome) -> bytes:
        reply: bytes = self._encode(_Reply(*reply_values(outcome, _Grant)))
        return reply


def slot_document(report: Report) -> dict[str, Any]:
    """The slot that `SlotCodec.read` would make this report of."""
    given = {name: value for name in _OPTIONAL if (value := getattr(report, name)) is not None}
    return {"slot": report.number, "users": report.ids, "channel": {report.quantity: report.channel}} | given


def _array(given: _Array) -> NDArray[Any]:
    return unpack(given) if type(given) is Packed else to_array(given)
