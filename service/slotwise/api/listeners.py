"""Listening sockets, and the limit on open files."""

import logging
import socket
import sys
from contextlib import suppress
from pathlib import Path

from slotwise.errors import InvalidInput
from slotwise.runtime.settings import Settings
from slotwise.wire.lane import Address, address_text

_log = logging.getLogger(__name__)
_FEWEST_SPARE_FILES, _SPARE_FILES = 256, 4096  # For HTTP, new lane connections, the store and workers.


def within_open_files(settings: Settings) -> Settings:
    """Raise the limit on open files so that `max_streams` can be reached, or else lower `max_streams`."""
    if sys.platform == "win32":
        return settings
    import resource

    wanted = settings.max_streams + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return settings
    with suppress(ValueError, OSError):
        raised = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
        soft = raised
    most = max(soft - _FEWEST_SPARE_FILES, soft // 4)
    if most >= settings.max_streams:
        return settings
    _log.warning("max_streams is lowered to fit `ulimit -n`", extra={"max_streams": most, "open_files": soft})
    return settings.model_copy(update={"max_streams": most})


def listen(address: Address) -> socket.socket:
    try:
        return _listen_at_path(address) if isinstance(address, str) else _listen_at_port(*address)
    except OSError as error:
        raise InvalidInput(f"cannot listen on {address_text(address)}: {error.strerror or error}") from None


def bound_to(listener: socket.socket, asked: Address) -> str:
    """The address, with the port that was chosen in place of 0."""
    return address_text(asked if isinstance(asked, str) else (asked[0], listener.getsockname()[1]))


def _listen_at_port(host: str, port: int) -> socket.socket:
    listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)  # Detects a peer that has vanished.
    return listener


def _listen_at_path(path: str) -> socket.socket:
    """A socket file that a killed service left is replaced. One in use, or any other file, is not."""
    if not hasattr(socket, "AF_UNIX"):
        raise OSError("this system has no Unix sockets")
    if Path(path).is_socket():
        with socket.socket(socket.AF_UNIX) as probe:
            probe.setblocking(False)
            try:
                probe.connect(path)
            except ConnectionRefusedError:
                Path(path).unlink()
    return socket.create_server(path, family=socket.AF_UNIX)
