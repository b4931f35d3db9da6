"""The routes' common handling: JSON or MessagePack in, the same out, and errors as problem+json.

An endpoint declares what it needs by name: `service`, `body`, `query`, and the path's parameters. FastAPI
documents it from those annotations, but the decoding and encoding here take the place of its own, which
know neither MessagePack nor NumPy and cost several kernel calls' time.

An `async def` endpoint runs on the event loop. A plain `def` takes only `body`, and runs in a worker process.
Work that changes nothing is stopped if its caller leaves: a plain `def`, or one marked `abandonable`.
"""

import asyncio
import inspect
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, TypeVar, get_args, get_type_hints

from fastapi import APIRouter, Depends
from fastapi.routing import APIRoute
from starlette.requests import ClientDisconnect, HTTPConnection, Request
from starlette.responses import Response

from slotwise.api.problems import problem_of, respond
from slotwise.api.reading import read_body, read_head, read_message, read_query
from slotwise.runtime.service import Service
from slotwise.wire.base import Message, Problem
from slotwise.wire.codec import encode, read_request
from slotwise.wire.limits import Limits

Handler = Callable[[Request], Coroutine[Any, Any, Response]]
_Endpoint = TypeVar("_Endpoint", bound=Callable[..., Any])
_T = TypeVar("_T")
_INLINE_BYTES: dict[object, int] = {}
_ABANDONABLE: set[object] = set()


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


class _WireRoute(APIRoute):
    def get_route_handler(self) -> Handler:
        return wire_handler(self.endpoint, self.status_code or 200)


def wire_handler(endpoint: Callable[..., Any], status: int = 200) -> Handler:
    hints = get_type_hints(endpoint, include_extras=True)
    body, in_worker = hints.get("body"), not inspect.iscoroutinefunction(endpoint)
    query = get_args(hints["query"])[0] if "query" in hints else None

    async def answer(request: Request) -> Response:
        service, arguments = service_of(request), dict(request.path_params)
        sent_type, reply_type, size = read_head(request.scope, query is not None)
        if query is not None:
            arguments["query"] = read_query(query, request.scope)
        if "service" in hints:
            arguments["service"] = service
        if body is not None:
            data = await read_body(request.receive, size, service.limits.max_body_bytes)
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
