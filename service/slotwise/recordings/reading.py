"""Reading a recording's frames, up to its end or to a tear."""

import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import msgspec
from msgspec import Raw
from xxhash import xxh32_intdigest

from slotwise import wire
from slotwise.errors import InvalidInput
from slotwise.pricing import RateTable
from slotwise.recordings.frames import FORMAT, FRAME_HEAD, MAGIC, Frame, Slot, Start, decode_frame
from slotwise.wire.codec import MSGPACK, decode
from slotwise.wire.tables import Table


class Recording:
    """Iterate it once. Its counts are complete when that has ended."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.earlier_events = 0
        """Those before the file's beginning, which its size limit has cut off."""
        self.gaps = self.lost_events = 0
        self.torn_at: int | None = None
        """The offset of the first byte that is not part of a whole frame."""

    def __iter__(self) -> Iterator[Frame]:
        events = None
        with self.path.open("rb") as file:
            self._check_header(file.readline(len(MAGIC) + 10))
            for frame in self._frames(file):
                if not isinstance(frame, Start):
                    if events is None:
                        raise InvalidInput(f"{self.path}: the recording does not begin with a checkpoint")
                    events += 1
                elif events is None:
                    events = self.earlier_events = frame.events
                elif frame.events > events:
                    self.gaps, self.lost_events = self.gaps + 1, self.lost_events + frame.events - events
                    events = frame.events
                yield frame

    def _check_header(self, line: bytes) -> None:
        version = line.removeprefix(MAGIC).strip()
        if not line.startswith(MAGIC) or not version.isdigit():
            raise InvalidInput(f"{self.path} is not a Slotwise recording", "not_a_recording")
        if int(version) > FORMAT:
            raise InvalidInput(
                f"{self.path} is a recording of format {int(version)}, which needs a later release of Slotwise",
                "unsupported",
            )

    def _frames(self, file: BinaryIO) -> Iterator[Frame]:
        size = os.fstat(file.fileno()).st_size
        while (offset := file.tell()) < size:
            length, checksum = FRAME_HEAD.unpack(file.read(FRAME_HEAD.size).ljust(FRAME_HEAD.size, b"\xff"))
            if file.tell() + length > size or xxh32_intdigest(body := file.read(length)) != checksum:
                self.torn_at = offset
                return
            try:
                yield decode_frame(body)
            except msgspec.DecodeError as error:
                raise InvalidInput(
                    f"{self.path}: the frame at byte {offset} cannot be read: {error}"
                ) from None


def cell_of(message: Raw) -> wire.Cell:
    return wire.Cell.parse(decode(bytes(message), MSGPACK))


def table_of(message: Raw) -> RateTable | None:
    document = decode(bytes(message), MSGPACK)
    return None if document is None else Table.parse(document).resolve()


def checkpoint_of(frame: Start) -> bytes:
    try:
        return zlib.decompress(frame.checkpoint)
    except zlib.error as error:
        raise InvalidInput(f"the checkpoint cannot be read: {error}", "unreadable") from None


def slot_of(frame: Slot) -> tuple[wire.SlotRequest, wire.Allocation]:
    request, reply = (decode(bytes(each), MSGPACK) for each in (frame.request, frame.reply))
    return wire.SlotRequest.parse(request), wire.Allocation.parse(reply)
