"""The lane on the wire: its address, its frames and its first message."""

import struct
from urllib.parse import urlsplit

from pydantic import Field

from slotwise.errors import InvalidInput
from slotwise.wire.base import Message, Name, Problem

LENGTH = struct.Struct("<I")
"""A frame is this, and then that many bytes of MessagePack."""
Address = tuple[str, int] | str
"""A host and a port, or the path of a Unix socket."""


class Hello(Message):
    """The first frame. It is answered by `{"cell": id}` or by a problem."""

    cell: Name
    api_key: str | None = Field(None, repr=False)


class SlotProblem(Problem):
    """The answer to a frame of the stream or the lane that is refused."""

    slot: int | None = None
    """The frame's slot number, unless that could not be read, or the frame is both invalid and over 1 MiB."""


def framed(payload: bytes) -> bytes:
    return LENGTH.pack(len(payload)) + payload


def parse_address(text: str) -> Address:
    if isinstance(text, str) and text.isprintable():
        if text.startswith("unix:"):
            if path := text.removeprefix("unix:"):
                return path
        elif found := _host_and_port(text):
            return found
    raise InvalidInput(f"lane: expected HOST:PORT or unix:PATH, got {text!r}")


def _host_and_port(text: str) -> tuple[str, int] | None:
    try:
        parts = urlsplit(f"//{text}")
        if parts.netloc == text and text.isascii() and not set(text) & set("@ ") and parts.hostname:
            return None if parts.port is None else (parts.hostname, parts.port)
    except ValueError:
        pass
    return None


def address_text(address: Address) -> str:
    if isinstance(address, str):
        return f"unix:{address}"
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
