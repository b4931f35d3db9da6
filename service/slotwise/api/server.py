"""Running the application under uvicorn."""

import ctypes
import logging
import platform
import socket
import ssl
import sys

import uvicorn

from slotwise.api.app import Application
from slotwise.api.lane.listener import Lane
from slotwise.api.listeners import bound_to, listen, within_open_files
from slotwise.errors import InvalidInput
from slotwise.policies.catalogue import load_policy
from slotwise.runtime.logs import configure_logs
from slotwise.runtime.service import Service
from slotwise.runtime.settings import Settings, is_loopback
from slotwise.wire.lane import parse_address

_log = logging.getLogger(__name__)
_GIL_TURN_S = 0.0002  # Python's 5 ms would let any busy thread make a slot miss several deadlines.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_DRAIN_S = 10
_KEEP_ALIVE_S = 75  # Longer than a proxy's usual 60 s, so that the proxy is the one to close.


class _Server(uvicorn.Server):
    """The lane opens after the application has started, and closes before its last checkpoint."""

    def __init__(self, config: uvicorn.Config, lane: Lane | None) -> None:
        super().__init__(config)
        self._lane = lane

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self._lane:
            await self._lane.open(self.config.ssl)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        if self._lane:
            await self._lane.close(_DRAIN_S)
        await super().shutdown(sockets)


def serve(settings: Settings) -> None:
    address = (settings.host, settings.port)
    lane_address = None if settings.lane is None else parse_address(settings.lane)
    _check_guarded(settings, "--host", settings.host)
    if isinstance(lane_address, tuple):
        _check_guarded(settings, "--lane", lane_address[0])
    configure_logs(settings.log_level)
    for place in settings.policy.split(",") if settings.policy else ():
        load_policy(place.strip())
    listener, service = listen(address), Service(within_open_files(settings))
    config = _configure(Application(service), settings)
    places, lane = (
        {"url": f"{'https' if settings.tls_cert else 'http'}://{bound_to(listener, address)}"},
        None,
    )
    if lane_address:
        lane_listener = listen(lane_address)
        places["lane"], lane = bound_to(lane_listener, lane_address), Lane(service, lane_listener)
    _log.info("listening", extra=places)
    sys.setswitchinterval(_GIL_TURN_S)
    keep_freed_memory()
    _Server(config, lane).run([listener])


def _check_guarded(settings: Settings, flag: str, host: str) -> None:
    if not (is_loopback(host) or settings.api_key or settings.allow_no_key):
        raise InvalidInput(
            f"{flag} {host} is open to the network: set SLOTWISE_API_KEY, or pass --allow-no-key"
        )


def _configure(application: Application, settings: Settings) -> uvicorn.Config:
    config = uvicorn.Config(
        application,
        http="httptools",
        ws="websockets-sansio",
        ws_max_size=settings.max_body_bytes,
        ws_per_message_deflate=False,  # Deflating a slot takes many times longer than scheduling it.
        lifespan="on",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_S,
        timeout_graceful_shutdown=_DRAIN_S,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
        ssl_ca_certs=settings.tls_client_ca and str(settings.tls_client_ca),
        ssl_cert_reqs=ssl.CERT_REQUIRED if settings.tls_client_ca else ssl.CERT_NONE,
    )
    try:
        config.load()
    except OSError as error:
        raise InvalidInput(f"the TLS files cannot be loaded: {error}") from None
    return config


def keep_freed_memory() -> None:
    """Have glibc reuse a slot's arrays. By default it unmaps them, and each slot faults its pages in anew."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 2**25)
        mallopt(_M_TRIM_THRESHOLD, 2**26)
