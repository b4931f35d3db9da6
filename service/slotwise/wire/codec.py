"""Bytes to messages and back, as JSON or MessagePack."""

import base64
import json
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np
import orjson
from pydantic import BaseModel

from slotwise.cells.report import LAST_SLOT, Outcome, Report
from slotwise.errors import InvalidInput
from slotwise.validation import half_a_pair
from slotwise.wire.arrays import pack
from slotwise.wire.base import Message, Reply
from slotwise.wire.limits import Limits
from slotwise.wire.repair import check_lengths
from slotwise.wire.slot_codec import SlotCodec, slot_document
from slotwise.wire.slots import SlotRequest

JSON = "application/json"
MSGPACK = "application/msgpack"
PROBLEM = "application/problem+json"

SLOT_CODECS = {JSON: SlotCodec(msgspec.json, np.ndarray.tolist), MSGPACK: SlotCodec(msgspec.msgpack, pack)}

_M = TypeVar("_M", bound=Message)


def encode(message: object, media_type: str = JSON) -> bytes:
    """Arrays become lists in JSON and packed arrays in MessagePack. Fields that are None are left out."""
    if media_type == MSGPACK:
        return _encode_msgpack(message)
    data = orjson.dumps(message, default=_plain_json, option=orjson.OPT_SERIALIZE_NUMPY)
    if not isinstance(message, Reply) and b"null" in data:  # Perhaps an infinity, which only packing keeps.
        return orjson.dumps(message, default=_exact_json)
    return data


def decode(data: bytes | str, media_type: str = JSON) -> Any:
    try:
        if media_type == MSGPACK and not isinstance(data, str):
            return _decode_msgpack(data)
        try:
            return orjson.loads(data)
        except orjson.JSONDecodeError:
            # The standard parser takes NaN and Infinity, so that validation can name the field they are in.
            document = json.loads(data)
        json.dumps(document, ensure_ascii=False).encode()  # It also takes what no reply could repeat.
        return document
    except UnicodeEncodeError as error:
        around = error.object[max(error.start - 20, 0) : error.end]
        raise InvalidInput(f"body: {half_a_pair(around)}") from None
    except RecursionError:
        raise InvalidInput("body: nested too deeply", "too_deep") from None
    except (ValueError, TypeError, OverflowError, msgspec.DecodeError) as error:
        language = "MessagePack" if media_type == MSGPACK else "JSON"
        raise InvalidInput(f"body: expected {language}: {error}", "malformed") from None


def read_request(model: type[_M], data: bytes | str, media_type: str, limits: Limits) -> _M:
    """Decode, validate and hold to the limits."""
    document = decode(data, media_type)
    if isinstance(document, dict) and isinstance(users := document.get("users"), list):
        row = users[0] if len(users) == 1 and isinstance(users[0], list) else users  # As 1 × N.
        limits.check("users", len(row), model.users_limit)
    check_lengths(model, document)
    try:
        message = model.parse(document)
    except InvalidInput:
        # No valid message is deep, so only a refused one needs the walk.
        if _deeper_than(document, limits.max_depth):
            raise InvalidInput(f"body: expected nesting of at most {limits.max_depth}", "too_deep") from None
        raise
    message.check(limits)
    return message


def read_report(data: bytes | str, media_type: str, limits: Limits) -> Report:
    """`read_request` for a cell's slot."""
    if report := SLOT_CODECS[media_type].read(data):
        limits.check("users", len(report.ids), SlotRequest.users_limit)
        return report
    return read_request(SlotRequest, data, media_type, limits).resolve()


def encode_report(report: Report) -> bytes:
    return _encode_msgpack(slot_document(report))


def encode_outcome(outcome: Outcome, media_type: str) -> bytes:
    return SLOT_CODECS[media_type].write(outcome)


class _Numbered(msgspec.Struct):
    slot: Annotated[float, msgspec.Meta(ge=0, le=LAST_SLOT, multiple_of=1)]


def slot_number(data: bytes | str, media_type: str) -> int | None:
    """The `slot` of a message that may be wrong in any other way. The rest is skipped, not built."""
    try:
        if media_type == MSGPACK and not isinstance(data, str):
            return int(msgspec.msgpack.decode(data, type=_Numbered).slot)
        return int(msgspec.json.decode(data, type=_Numbered).slot)
    except (ValueError, RecursionError, msgspec.DecodeError):
        return None


def _deeper_than(document: object, depth: int) -> bool:
    level = [document]
    for _ in range(depth + 1):
        containers = [node for node in level if isinstance(node, dict | list)]
        level = [
            child for node in containers for child in (node.values() if isinstance(node, dict) else node)
        ]
    return bool(containers)


def _fields(value: object) -> Any:
    if isinstance(value, BaseModel):
        extra = value.model_extra or ()
        return {name: field for name, field in value if field is not None or name in extra}
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"cannot encode {type(value).__name__}")


def _plain_json(value: object) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else _fields(value)


def _exact_json(value: object) -> Any:
    if isinstance(value, np.ndarray) and not np.isfinite(value).all():
        packed = pack(value)
        return packed | {"data": base64.b64encode(packed["data"]).decode()}
    return _plain_json(value)


def _plain_msgpack(value: object) -> Any:
    return pack(value) if isinstance(value, np.ndarray) else _fields(value)


_encode_msgpack = msgspec.msgpack.Encoder(enc_hook=_plain_msgpack).encode
_decode_msgpack = msgspec.msgpack.Decoder().decode
