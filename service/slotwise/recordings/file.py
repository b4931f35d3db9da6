"""A recording on disk. Only the writer's thread touches it."""

import os
import shutil
from contextlib import suppress
from io import FileIO
from pathlib import Path

from slotwise.errors import InvalidInput
from slotwise.recordings.frames import HEADER, MAGIC

LEAST_BYTES, USUAL_BYTES = 2**16, 2**28
"""Of the limit on a file's size."""


def make_way_for(path: Path) -> None:
    """Check where a recording is to go. An earlier one is renamed to end in `.1`, and no other file is touched."""
    if path.is_dir() or not path.parent.is_dir():
        raise InvalidInput(f"record: expected a file in a folder that exists, got {path}")
    if _holds_anything(path):
        earlier = path.with_name(f"{path.name}.1")
        for each in filter(_holds_anything, (path, earlier)):
            with each.open("rb") as file:
                if file.read(len(MAGIC)) != MAGIC:
                    raise InvalidInput(f"record: {each} is not a recording, and would be overwritten")
        path.replace(earlier)


def _holds_anything(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


class RecordingFile:
    """It always ends with a whole frame, unless the process dies during a write."""

    def __init__(self, path: Path, most_bytes: int) -> None:
        self.path, self.most_bytes = path, most_bytes
        self.failures = 0
        """How often a write has failed. Nothing more can be written then, until the next `Start`."""
        self.needs_start = True
        self._file: FileIO | None = None
        self._identity: os.stat_result | None = None
        self._size = 0
        self._starts: list[int] = []
        """Where its `Start` frames are."""

    def append(self, frames: bytes, *, starts: bool) -> None:
        """`starts` says that the first frame is a `Start`. After an `OSError`, none of the frames is in the file."""
        if self._identity and self.path.exists() and not os.path.samestat(self._identity, self.path.stat()):
            raise FileExistsError("another file has taken its place")
        if self._size and not self.path.exists():  # Someone has taken the file away, so a new one begins.
            self.close()
            self._size, self._starts, self._identity = 0, [], None
            if not starts:
                raise FileNotFoundError("it was removed")
        if self._size + len(frames) > self.most_bytes and self.path.is_file():
            self._drop_oldest([*self._starts, self._size] if starts else self._starts, len(frames))
        file = self._file = self._file or FileIO(self.path, "a")
        self._identity = os.fstat(file.fileno())
        data = frames if self._size else HEADER + frames
        try:
            written = 0
            while written < len(data):
                written += file.write(memoryview(data)[written:])
        except OSError:
            with suppress(OSError):
                file.truncate(self._size)
            raise
        self._size += len(data)
        if starts:
            self._starts.append(self._size - len(frames))

    def close(self) -> None:
        """The next write opens it again."""
        file, self._file = self._file, None
        if file is not None:
            with suppress(OSError):
                file.close()

    def _drop_oldest(self, starts: list[int], coming: int) -> None:
        """Keep what follows the earliest `Start` that leaves a quarter of the limit free, or else the latest."""
        fitting = (start for start in starts if self._size + coming - start <= 0.75 * self.most_bytes)
        if not starts or (kept := next(fitting, starts[-1])) <= len(HEADER):
            return
        shorter = self.path.with_name(f".{self.path.name}.{os.getpid()}.part")
        try:
            with self.path.open("rb") as old, shorter.open("wb") as new:
                new.write(HEADER)
                old.seek(kept)
                shutil.copyfileobj(old, new, 2**22)
            shutil.copymode(self.path, shorter)
            self.close()
            self._identity = shorter.replace(self.path).stat()
        finally:
            shorter.unlink(missing_ok=True)
        dropped = kept - len(HEADER)
        self._size, self._starts = (
            self._size - dropped,
            [each - dropped for each in self._starts if each >= kept],
        )
