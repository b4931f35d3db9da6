"""A well-formed slot in MessagePack and its reply, read and written in a fraction of their models' time.

Nothing is refused here. Whatever does not fit is left to the model, which repairs it or says what is wrong.
A test holds the two to the same results.
"""

from dataclasses import fields
from functools import lru_cache
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct
from numpy.typing import NDArray

from slotwise.cells.report import LAST_SLOT, Outcome, Report, Word
from slotwise.radio.channel import Quantity
from slotwise.wire.arrays import Packed, pack, to_array, unpack
from slotwise.wire.slots import MOST_RUNS, MOST_SYMBOLS, MOST_WORDS, Allocation, Grant, reply_values

_MOST_ID_BYTES = 2**13
_Run = Annotated[list[int], Meta(min_length=2, max_length=2)]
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
    feedback: Annotated[list[Word], Meta(max_length=MOST_WORDS)] | None = None


_Grant = msgspec.defstruct("_Grant", [(field.name, Any, None) for field in fields(Grant)], gc=False)
_Reply = msgspec.defstruct(
    "_Reply", [(name, Any, None) for name in Allocation.model_fields], omit_defaults=True, gc=False
)
_decode = msgspec.msgpack.Decoder(_Slot).decode
_encode = msgspec.msgpack.Encoder(enc_hook=pack).encode


@lru_cache(maxsize=256)  # Most slots name the same users as the slot before.
def _ids(encoded: bytes) -> list[str]:
    return [str(each) for each in msgspec.msgpack.decode(encoded, type=list[str | int])]


def _array(given: _Array) -> NDArray[Any]:
    return unpack(given) if type(given) is Packed else to_array(given)


def read_slot(data: bytes) -> Report | None:
    """None unless it is well formed. Its `ids` are shared with other reports, and must not be changed."""
    try:
        slot = _decode(data)
        if len(slot.users) > _MOST_ID_BYTES:
            return None
        quantity, channel = slot.channel.popitem()
        return Report(
            slot.slot,
            _ids(bytes(slot.users)),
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
            True,
        )
    except (ValueError, TypeError, OverflowError, RecursionError, msgspec.DecodeError):
        return None


def write_reply(outcome: Outcome) -> bytes:
    return _encode(_Reply(*reply_values(outcome, _Grant)))
