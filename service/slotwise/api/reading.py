"""Reading a request: its media types, its path and query, and its body, off the event loop if that is large."""

import asyncio
from functools import lru_cache
from typing import TypeVar

from pydantic import ValidationError
from starlette.datastructures import QueryParams
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope

from slotwise.cells.report import Report
from slotwise.errors import InvalidInput, TooLarge
from slotwise.runtime.service import Service
from slotwise.validation import explain
from slotwise.wire.base import Message
from slotwise.wire.codec import JSON, MSGPACK, read_report, read_request
from slotwise.wire.slots import AllocateRequest

_M = TypeVar("_M", bound=Message)
# Decoding holds the GIL, so a body that would take longer than a few slots goes to a worker process.
MOST_INLINE_BYTES = 2**20
_MOST_INLINE_OTHER_BYTES = 2**13  # Users and tables take far longer to decode than a slot's arrays.
_MEDIA_TYPES = {
    JSON: JSON,
    "": JSON,
    "application/x-www-form-urlencoded": JSON,  # What `curl -d` says unless it is told otherwise.
    MSGPACK: MSGPACK,
    "application/x-msgpack": MSGPACK,
    "application/vnd.msgpack": MSGPACK,
}


def read_head(scope: Scope, takes_query: bool = False) -> tuple[str, str, int]:
    """The media types of the request and of its reply, and the declared length of its body."""
    headers = dict(scope["headers"])
    sent_type, reply_type = _media_types(headers.get(b"content-type", b""), headers.get(b"accept", b""))
    if scope["query_string"] and not takes_query:
        read_query(Message, scope)
    declared = headers.get(b"content-length", b"")
    return sent_type, reply_type, int(declared) if declared.isdigit() else 0


async def slot_report(service: Service, data: bytes | str, media_type: str, cell_id: str) -> Report:
    if len(data) > MOST_INLINE_BYTES:
        return await service.solvers.in_decoder(
            read_report, data, media_type, service.limits, cell_id=cell_id
        )
    return read_report(data, media_type, service.limits)


async def read_message(
    service: Service, model: type[_M], data: bytes | str, media_type: str, cell_id: str | None
) -> _M:
    if len(data) > MOST_INLINE_BYTES:
        job = (model, data, media_type, service.limits)
        return await service.solvers.in_decoder(read_request, *job, cell_id=cell_id)
    if len(data) > _MOST_INLINE_OTHER_BYTES and model is not AllocateRequest:
        return await asyncio.to_thread(read_request, model, data, media_type, service.limits)
    return read_request(model, data, media_type, service.limits)


@lru_cache(maxsize=64)
def _media_types(content_type: bytes, accept: bytes) -> tuple[str, str]:
    """The request's type and the reply's: the same, unless Accept prefers another that is supported."""
    given = content_type.decode("latin-1").partition(";")[0].strip().lower()
    if given not in _MEDIA_TYPES:
        raise InvalidInput(
            f"Content-Type: expected {JSON} or {MSGPACK}, got {given!r}", "unsupported_media_type"
        )
    sent_type = _MEDIA_TYPES[given]
    best, best_quality = sent_type, 0.0
    for offer in accept.decode("latin-1").lower().replace(" ", "").split(","):
        name, _, quality = offer.partition(";q=")
        value = float(quality) if quality.replace(".", "", 1).isdecimal() else 1.0
        if name and name in _MEDIA_TYPES and value > best_quality:
            best, best_quality = _MEDIA_TYPES[name], value
    return sent_type, best


async def read_body(receive: Receive, size: int, most_bytes: int) -> bytes:
    chunks, received, more = [], 0, True
    while more and max(size, received) <= most_bytes:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        chunks.append(message.get("body", b""))
        received, more = received + len(chunks[-1]), message.get("more_body", False)
    if max(size, received) > most_bytes:
        raise TooLarge(f"body: expected at most {most_bytes} bytes (SLOTWISE_MAX_BODY_BYTES), got more")
    return b"".join(chunks)


def read_query(model: type[_M], scope: Scope) -> _M:
    parameters = QueryParams(scope["query_string"])
    try:
        return model.model_validate(dict(parameters), strict=False)
    except ValidationError as error:
        raise InvalidInput(explain(error, dict(parameters), under="query")) from None
