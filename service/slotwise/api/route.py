"""Routes that speak the wire: JSON or MessagePack in, the same out, and errors as problem+json.

An endpoint declares what it needs by name: `service`, `body`, `query`, and the path's parameters. FastAPI
documents it from those annotations, but the decoding and encoding here take the place of its own, which
know neither MessagePack nor NumPy and cost several kernel calls' time.

An `async def` endpoint runs on the event loop. A plain `def` takes only `body`, and runs in a worker process.
Work that changes nothing is stopped if its caller leaves: a plain `def`, or one marked `abandonable`.
"""

import asyncio
import inspect
from collections.abc import Callable, Coroutine
from functools import lru_cache
from typing import Annotated, Any, TypeVar, get_args, get_type_hints
from urllib.parse import unquote_to_bytes

from fastapi import APIRouter, Depends
from fastapi.routing import APIRoute
from pydantic import ValidationError
from starlette.datastructures import QueryParams
from starlette.requests import ClientDisconnect, HTTPConnection, Request
from starlette.responses import Response

from slotwise.api.problems import problem_of, respond
from slotwise.errors import InvalidInput, TooLarge
from slotwise.runtime.service import Service
from slotwise.validation import explain
from slotwise.wire.base import Message, Problem
from slotwise.wire.codec import JSON, MSGPACK, encode, read_request
from slotwise.wire.limits import Limits
from slotwise.wire.slots import AllocateRequest, SlotRequest

Handler = Callable[[Request], Coroutine[Any, Any, Response]]
_M = TypeVar("_M", bound=Message)
_Endpoint = TypeVar("_Endpoint", bound=Callable[..., Any])
_T = TypeVar("_T")
# Decoding holds the GIL, so a body that would take longer than a few slots goes to a worker process.
MOST_INLINE_BYTES = 2**20
_MOST_INLINE_OTHER_BYTES = 2**13  # Of users or tables, which take far longer to read than a slot's arrays.
_INLINE_BYTES: dict[object, int] = {}
_ABANDONABLE: set[object] = set()
_MEDIA_TYPES = {
    JSON: JSON,
    "": JSON,
    "application/x-www-form-urlencoded": JSON,  # What `curl -d` says unless it is told otherwise.
    MSGPACK: MSGPACK,
    "application/x-msgpack": MSGPACK,
    "application/vnd.msgpack": MSGPACK,
}


def service_of(connection: HTTPConnection) -> Service:
    service: Service = connection.scope["slotwise"]
    return service


TheService = Annotated[Service, Depends(service_of)]


def wire_router(tag: str, prefix: str = "") -> APIRouter:
    refusals: dict[int | str, dict[str, Any]] = {
        "4XX": {"model": Problem, "description": "Refused. Nothing has changed."},
        "5XX": {"model": Problem, "description": "The service or a policy failed, or the store is down."},
    }
    return APIRouter(prefix=prefix, tags=[tag], route_class=_WireRoute, responses=refusals)


def inline_up_to(body_bytes: int) -> Callable[[_Endpoint], _Endpoint]:
    """Let a plain `def` endpoint answer on the event loop when the body is at most this long."""

    def mark(endpoint: _Endpoint) -> _Endpoint:
        _INLINE_BYTES[endpoint] = body_bytes
        return endpoint

    return mark


def abandonable(endpoint: _Endpoint) -> _Endpoint:
    """Let an `async def` endpoint be cancelled if its caller leaves."""
    _ABANDONABLE.add(endpoint)
    return endpoint


async def _while_wanted(request: Request, work: Coroutine[Any, Any, _T]) -> _T:
    async def cancel_if_left() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass
        task.cancel()

    task, watch = asyncio.create_task(work), asyncio.create_task(cancel_if_left())
    try:
        return await task
    except asyncio.CancelledError:
        if watch.done():
            raise ClientDisconnect from None
        raise
    finally:
        watch.cancel()


async def read_message(
    service: Service, model: type[_M], data: bytes | str, media_type: str, cell_id: str | None
) -> _M:
    if len(data) > MOST_INLINE_BYTES:
        job = (model, data, media_type, service.limits)
        return await service.solvers.in_decoder(read_request, *job, cell_id=cell_id)
    if len(data) > _MOST_INLINE_OTHER_BYTES and model not in (SlotRequest, AllocateRequest):
        return await asyncio.to_thread(read_request, model, data, media_type, service.limits)
    return read_request(model, data, media_type, service.limits)


class _WireRoute(APIRoute):
    def get_route_handler(self) -> Handler:
        return wire_handler(self.endpoint, self.status_code or 200)


def wire_handler(endpoint: Callable[..., Any], status: int = 200) -> Handler:
    hints = get_type_hints(endpoint, include_extras=True)
    body, in_worker = hints.get("body"), not inspect.iscoroutinefunction(endpoint)
    query = get_args(hints["query"])[0] if "query" in hints else None

    async def answer(request: Request) -> Response:
        service, headers = service_of(request), dict(request.scope["headers"])
        sent_type, reply_type = _media_types(headers.get(b"content-type", b""), headers.get(b"accept", b""))
        arguments = dict(request.path_params)
        if "\ufffd" in request.scope["path"]:
            _check_escapes(request.scope["raw_path"])
        if query is not None:
            arguments["query"] = _read_query(query, request.query_params)
        elif request.scope["query_string"]:
            _read_query(Message, request.query_params)
        if "service" in hints:
            arguments["service"] = service
        if body is not None:
            data = await _read_body(
                request, headers.get(b"content-length", b""), service.limits.max_body_bytes
            )
            if in_worker:
                job = (endpoint, body, data, sent_type, reply_type, service.limits)
                if len(data) <= _INLINE_BYTES.get(endpoint, 0):
                    content = _answer(*job)
                else:
                    content = await _while_wanted(request, service.solvers.in_process(_answer, *job))
                return Response(content, status, None, reply_type)
            arguments["body"] = await read_message(service, body, data, sent_type, arguments.get("cell_id"))
        work = endpoint(**arguments)
        reply = await (_while_wanted(request, work) if endpoint in _ABANDONABLE else work)
        if reply is None:
            return Response(status_code=status)
        return Response(encode(reply, reply_type), status, None, reply_type)

    async def handle(request: Request) -> Response:
        try:
            return await answer(request)
        except ClientDisconnect:
            return Response(status_code=400)
        except Exception as error:
            return respond(problem_of(error))

    return handle


def _answer(
    endpoint: Callable[[Any], Message],
    model: type[Message],
    data: bytes,
    sent_type: str,
    reply_type: str,
    limits: Limits,
) -> bytes:
    return encode(endpoint(read_request(model, data, sent_type, limits)), reply_type)


@lru_cache(maxsize=64)
def _media_types(content_type: bytes, accept: bytes) -> tuple[str, str]:
    """The request's type and the reply's: the same, unless Accept prefers one that we speak."""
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


async def _read_body(request: Request, declared: bytes, most_bytes: int) -> bytes:
    size = int(declared) if declared.isdigit() else 0
    chunks, received, more = [], 0, True
    while more and max(size, received) <= most_bytes:
        message = await request.receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        chunks.append(message.get("body", b""))
        received, more = received + len(chunks[-1]), message.get("more_body", False)
    if max(size, received) > most_bytes:
        raise TooLarge(f"body: expected at most {most_bytes} bytes (SLOTWISE_MAX_BODY_BYTES), got more")
    return b"".join(chunks)


def _check_escapes(raw_path: bytes) -> None:
    """The server puts one mark for any bytes that are not UTF-8, which would make different ids the same."""
    try:
        unquote_to_bytes(raw_path).decode()
    except UnicodeDecodeError:
        raise InvalidInput(f"path: expected ids in UTF-8, got {raw_path[:200].decode('latin-1')!r}") from None


def _read_query(model: type[_M], parameters: QueryParams) -> _M:
    try:
        return model.model_validate(dict(parameters), strict=False)
    except ValidationError as error:
        raise InvalidInput(explain(error, dict(parameters), under="query")) from None
