"""Running the application under uvicorn."""

import ctypes
import logging
import platform
import socket
import ssl
import sys

import uvicorn

from slotwise.api.app import Application
from slotwise.errors import InvalidInput
from slotwise.runtime.logs import configure_logs
from slotwise.runtime.service import Service
from slotwise.runtime.settings import Settings, is_loopback

_log = logging.getLogger(__name__)
_GIL_TURN_S = 0.0002  # Python's 5 ms would let any busy thread make a slot miss several deadlines.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_DRAIN_S = 10
_KEEP_ALIVE_S = 75  # Longer than a proxy's usual 60 s, so that the proxy is the one to close.


def serve(settings: Settings) -> None:
    if not (is_loopback(settings.host) or settings.api_key or settings.allow_no_key):
        raise InvalidInput(
            f"--host {settings.host} is open to the network: set SLOTWISE_API_KEY, or pass --allow-no-key"
        )
    configure_logs(settings.log_level)
    listener = _listen(settings.host, settings.port)
    config = uvicorn.Config(
        Application(Service(settings)),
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
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    url = f"{'https' if settings.tls_cert else 'http'}://{host}:{listener.getsockname()[1]}"
    _log.info("listening", extra={"url": url})
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    sys.setswitchinterval(_GIL_TURN_S)
    keep_freed_memory()
    uvicorn.Server(config).run([listener])


def keep_freed_memory() -> None:
    """Have glibc reuse a slot's arrays. By default it unmaps them, and each slot faults its pages in anew."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 2**25)
        mallopt(_M_TRIM_THRESHOLD, 2**26)


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InvalidInput(f"cannot listen on {host}:{port}: {error.strerror}") from None
