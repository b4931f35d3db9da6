"""Reads text in any Unicode encoding, and requests and tables in JSON or MessagePack."""

import codecs
from pathlib import Path
from typing import TypeVar

from slotwise.errors import InvalidInput
from slotwise.wire.base import Message
from slotwise.wire.codec import JSON, MSGPACK, decode

_M = TypeVar("_M", bound=Message)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOS_END_OF_FILE = "\x1a"


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InvalidInput(f"{path}: cannot be read: {error.strerror}", "unreadable") from None


def unicode_text(data: bytes) -> str:
    """Decode UTF-8, -16 or -32, marked or not, with line ends as "\\n". Raises `UnicodeDecodeError` otherwise."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:200]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    text = data.decode(encoding).lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    """Read a Unicode file. A legacy code page is refused, since nothing in the file says which one it is."""
    data = read_bytes(path)
    try:
        return unicode_text(data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InvalidInput(
            f"{path}: line {line} is not Unicode text (byte 0x{data[error.start]:02x}); save the file as UTF-8",
            "unreadable",
        ) from None


def read_message(path: Path, model: type[_M]) -> _M:
    """A JSON file, or MessagePack if its name ends in .msgpack."""
    packed = path.suffix.lower() == ".msgpack"
    data = read_bytes(path) if packed else read_text(path)
    try:
        return model.parse(decode(data, MSGPACK if packed else JSON))
    except InvalidInput as error:
        raise InvalidInput(f"{path}: {str(error).removeprefix('body: ')}", error.code) from None
