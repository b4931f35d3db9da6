"""The in-process transport: a private service inside this process, which opens no
socket and stores nothing.
"""

import asyncio
import threading
from collections.abc import Coroutine
from typing import Any, TypeVar

import httpx

from slotwise import wire
from slotwise.api.app import Application
from slotwise.api.problems import problem_of
from slotwise.errors import SlotwiseError
from slotwise.runtime.service import Service
from slotwise.runtime.settings import Settings
from slotwise.wire.base import Message
from slotwise.wire.codec import MSGPACK
from slotwise_client.sdk.errors import error_of
from slotwise_client.sdk.transport import Transport, read_body, written

_T = TypeVar("_T")


class InProcess(Transport):
    def __init__(self) -> None:
        # Ignore the SLOTWISE_* variables, which are meant for a real server. "sqlite://" is an in-memory
        # store.
        self._service = Service(Settings.model_construct(store="sqlite://"), processes=False)
        self._http = httpx.AsyncClient(
            transport=httpx.ASGITransport(Application(self._service)),
            base_url="http://localhost",
            headers={"Content-Type": MSGPACK},
        )
        # The loop has its own thread, so this works inside a notebook's running loop too.
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def _run(self, work: Coroutine[Any, Any, _T]) -> _T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def send(self, method: str, path: str, body: Message | None = None, *, repeatable: bool = True) -> Any:
        content = None if body is None else written(body, MSGPACK)
        response = self._run(self._http.request(method, path, content=content))
        return read_body(response.status_code, response.content, response.headers.get("content-type", ""))

    def slot(self, cell_id: str, request: wire.SlotRequest) -> wire.Allocation:
        """Call the cell directly on the caller's thread, without HTTP, because
        studies send millions of slots.
        """
        live = self._service.cells.live.get(cell_id)
        if live is None:
            return super().slot(cell_id, request)
        try:
            return wire.Allocation.from_outcome(live.cell.apply(request.resolve()))
        except SlotwiseError as error:
            raise error_of(problem_of(error)) from None

    def close(self) -> None:
        if not self._loop.is_closed():
            self._run(self._service.close())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()
