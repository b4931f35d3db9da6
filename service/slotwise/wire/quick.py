"""A well-formed slot in MessagePack, read in a fraction of the time that its model takes.

Nothing is refused here. Whatever does not fit is left to the model, which repairs it or says what is wrong.
A test holds the two to the same result.
"""

from functools import lru_cache
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from slotwise.radio.channel import Quantity
from slotwise.wire.arrays import Packed, to_array, unpack
from slotwise.wire.radio import Channel
from slotwise.wire.slots import LAST_SLOT, MOST_RUNS, MOST_SYMBOLS, MOST_WORDS, SlotRequest

_MOST_ID_BYTES = 2**13
_Number = Annotated[int, Meta(ge=0, le=LAST_SLOT)]
_Run = Annotated[list[int], Meta(min_length=2, max_length=2)]
_Array = Packed | list[Any]


class _Word(Struct, forbid_unknown_fields=True, gc=False):
    user: str | int
    slot: _Number
    ack: bool


class _Slot(Struct, kw_only=True, forbid_unknown_fields=True, gc=False):
    channel: Annotated[dict[Quantity, _Array], Meta(min_length=1, max_length=1)]
    backlog_bytes: _Array | None = None
    rank: _Array | None = None
    symbols: Annotated[int, Meta(ge=1, le=MOST_SYMBOLS)] | None = None
    reserved_prbs: Annotated[list[_Run], Meta(max_length=MOST_RUNS)] | None = None
    slot: _Number
    users: msgspec.Raw
    mean_sinr_db: _Array | None = None
    demand_bps: _Array | None = None
    delivered_bits: _Array | None = None
    head_delay_s: _Array | None = None
    feedback: Annotated[list[_Word], Meta(max_length=MOST_WORDS)] | None = None


_ARRAYS = [field.name for field in msgspec.structs.fields(_Slot) if field.type == _Array | None]
_NO_CHANNEL = dict.fromkeys(Channel.model_fields)
_decode = msgspec.msgpack.Decoder(_Slot).decode


@lru_cache(maxsize=256)  # Most slots name the same users as the slot before.
def _ids(encoded: bytes) -> list[str]:
    return [str(each) for each in msgspec.msgpack.decode(encoded, type=list[str | int])]


def read_slot(data: bytes) -> SlotRequest | None:
    """None unless it is well formed. Its `users` are shared with other requests, and must not be changed."""
    try:
        slot = _decode(data)
        if len(slot.users) > _MOST_ID_BYTES:
            return None
        values, channel = msgspec.structs.asdict(slot), _NO_CHANNEL.copy()
        quantity, given = slot.channel.popitem()
        channel[quantity] = unpack(given) if type(given) is Packed else to_array(given)
        for name in _ARRAYS:
            if (given := values[name]) is not None:
                values[name] = unpack(given) if type(given) is Packed else to_array(given)
        values["users"], values["channel"] = _ids(bytes(slot.users)), Channel.unchecked(channel)
    except (ValueError, TypeError, OverflowError, RecursionError, msgspec.DecodeError):
        return None
    if slot.feedback:
        values["feedback"] = msgspec.to_builtins(slot.feedback)
    return SlotRequest.unchecked(values)
