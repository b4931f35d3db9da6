"""The ASGI application: it checks access and the request's form, and then routes it."""

import asyncio
import gc
import logging
import pkgutil
import re
import signal
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from http import HTTPStatus
from importlib import import_module
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, WebSocket
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.types import Message, Receive, Scope, Send

from slotwise.api import routes
from slotwise.api.access import Access
from slotwise.api.misreading import path_refusal, upgrade_refusal
from slotwise.api.openapi import DESCRIPTION, completed
from slotwise.api.problems import problem, respond
from slotwise.api.route import wire_handler
from slotwise.api.routes import cells, slots
from slotwise.runtime.service import Service

_log = logging.getLogger(__name__)
_CELL_PATH = re.compile(r"/v1/cells/([^/]+)/(.+)")
_DIRECT = {
    ("GET", "slots/last"): ("get_last_slot", wire_handler(slots.get_last_slot)),
    ("GET", "stats"): ("get_stats", wire_handler(cells.get_stats)),
}
"""These are polled while slots flow, so they skip FastAPI's router, which takes longer than a slot."""


def build_routes(**options: Any) -> FastAPI:
    app: FastAPI = FastAPIOffline(
        title="Slotwise",
        version=version("slotwise"),
        description=DESCRIPTION,
        redoc_url=None,
        swagger_ui_parameters={"tryItOutEnabled": True},
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={HTTPException: _no_such_route},
        **options,
    )
    for module in pkgutil.iter_modules(routes.__path__, f"{routes.__name__}."):
        app.include_router(import_module(module.name).router)
    generated = app.openapi
    app.openapi = lambda: app.openapi_schema or completed(generated())  # type: ignore[method-assign]
    return app


async def _no_such_route(request: Request, error: HTTPException) -> Response:
    code = HTTPStatus(error.status_code).name.lower()
    response = respond(
        problem(error.status_code, code, f"{request.method} {request.scope['path']}: {error.detail}")
    )
    response.headers.update(error.headers or {})
    return response


class Application:
    def __init__(self, service: Service) -> None:
        self.service = service
        self.access = Access(service.settings)
        self._routes = build_routes(lifespan=self._lifespan)

    @asynccontextmanager
    async def _lifespan(self, _: FastAPI) -> AsyncIterator[None]:
        warming = asyncio.create_task(self._warm())
        yield
        warming.cancel()
        await self.service.close()

    async def _warm(self) -> None:
        try:
            await self.service.warm()
        except Exception:
            _log.exception("stopping: the kernels could not be compiled")
            signal.raise_signal(signal.SIGTERM)
            return
        # Objects made at start are never freed. A full collection over them would stall slots for 0.1 s.
        gc.collect()
        gc.freeze()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope["slotwise"] = self.service
        if scope["type"] == "lifespan":
            await self._routes(scope, receive, send)
            return
        refusal = self.access.refusal(scope) or upgrade_refusal(scope) or path_refusal(scope)
        found = None if refusal else _CELL_PATH.fullmatch(scope["path"])
        if found and found[2] == "slots" and scope.get("method") == "POST":
            status = await slots.post_slot_directly(self.service, found[1], scope, receive, send)
            self.service.metrics.request_answered("post_slot", status)
        elif found and found[2] == "stream" and scope["type"] == "websocket":
            await slots.stream(WebSocket(scope, receive, send), found[1])
        elif found and (direct := _DIRECT.get((scope.get("method", ""), found[2]))):
            name, handler = direct
            scope["path_params"] = {"cell_id": found[1]}
            response = await handler(Request(scope, receive))
            await response(scope, receive, send)
            self.service.metrics.request_answered(name, response.status_code)
        else:
            app = self._routes if refusal is None else respond(refusal)
            await app(scope, receive, partial(self._send_and_count, scope, send))

    async def _send_and_count(self, scope: Scope, send: Send, message: Message) -> None:
        if message["type"] == "http.response.start":
            route = scope.get("route")
            self.service.metrics.request_answered(route.name if route else "none", message["status"])
        await send(message)
