"""Listening sockets."""

import socket
from pathlib import Path

from slotwise.errors import InvalidInput
from slotwise.wire.lane import Address, address_text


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
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)  # Frees the place of a peer that vanished.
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
