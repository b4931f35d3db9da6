"""The lane's listener, and polling while slots flow."""

import asyncio
import os
import socket
import ssl
from functools import partial
from pathlib import Path

from slotwise.api.access import Access
from slotwise.api.lane.peer import LaneState, Peer
from slotwise.runtime.service import Service

_SPIN_S = 0.1  # How long polling goes on after a slot. It is longer than any gap in a TDD pattern.
# Unless the polling loop yields its core, a client on the same core waits for milliseconds.
_yield_core = getattr(os, "sched_yield", lambda: None)


class _Spinner:
    """Keeps a callback ready, so that the event loop never sleeps and no slot waits for a core to wake."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._until: float | None = None

    def keep_on(self) -> None:
        if self._until is None:
            self._loop.call_soon(self._turn)
        self._until = self._loop.time() + _SPIN_S

    def _turn(self) -> None:
        if self._until is not None and self._loop.time() < self._until:
            _yield_core()
            self._loop.call_soon(self._turn)
        else:
            self._until = None


class Lane:
    def __init__(self, service: Service, listener: socket.socket) -> None:
        self._service, self._listener = service, listener
        self._path = None if isinstance(name := listener.getsockname(), tuple) else Path(name)

    async def open(self, tls: ssl.SSLContext | None) -> None:
        """A TCP lane speaks TLS whenever the service does."""
        settings, loop = self._service.settings, asyncio.get_running_loop()
        on_slot = _Spinner().keep_on if settings.spin else lambda: None
        self._state = LaneState(self._service, Access(settings), on_slot)
        peer = partial(Peer, self._state)
        if self._path:
            self._server = await loop.create_unix_server(peer, sock=self._listener)
        else:
            timeout_s = settings.lane_timeout_s if tls else None
            self._server = await loop.create_server(
                peer, sock=self._listener, ssl=tls, ssl_handshake_timeout=timeout_s, backlog=socket.SOMAXCONN
            )

    async def close(self, timeout_s: float) -> None:
        self._server.close()
        if self._path:
            self._path.unlink(missing_ok=True)
        if self._state.peers:
            await asyncio.wait(
                [asyncio.create_task(peer.stop()) for peer in self._state.peers], timeout=timeout_s
            )
