"""The recording's format, which docs/recordings.md describes. Every later release has to read it."""

import struct

import msgspec
from msgspec import Raw, Struct
from xxhash import xxh32_intdigest

MAGIC, FORMAT = b"slotwise recording ", 1
HEADER = b"%b%d\n" % (MAGIC, FORMAT)
FRAME_HEAD = struct.Struct("<II")
"""The length of a frame's body, and its XXH32."""
NIL = Raw(b"\xc0")


class _Frame(Struct, tag_field="kind", tag=str.lower, gc=False):
    """A `Raw` field is one of the API's messages, in MessagePack."""


class Start(_Frame):
    """All that is needed to go on from here."""

    events: int
    """How many events came before it. If the file has fewer since the last `Start`, the rest were lost."""
    cell: Raw
    table: Raw
    checkpoint: bytes
    """Compressed with zlib."""
    after_crash: bool


class Slot(_Frame):
    request: Raw
    reply: Raw


class Settings(_Frame):
    cell: Raw
    table: Raw
    same_table: bool
    """The cell keeps its table, which is then not written again."""


class Table(_Frame):
    table: Raw


class Reset(_Frame):
    pass


Frame = Start | Slot | Settings | Table | Reset
_encode = msgspec.msgpack.Encoder().encode
decode_frame = msgspec.msgpack.Decoder(Frame).decode


def framed(frame: Frame) -> bytes:
    body = _encode(frame)
    return FRAME_HEAD.pack(len(body), xxh32_intdigest(body)) + body
