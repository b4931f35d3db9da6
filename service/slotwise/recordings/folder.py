"""A service's recordings: a file for each of its cells, in one folder."""

import os
import re
from datetime import UTC, datetime
from pathlib import Path

from xxhash import xxh64_hexdigest

from slotwise import wire
from slotwise.cells.cell import Cell
from slotwise.errors import InvalidInput
from slotwise.recordings.file import RecordingFile
from slotwise.recordings.recorder import Recorder
from slotwise.recordings.writer import Writer


class RecordingFolder:
    def __init__(self, folder: Path, most_bytes: int) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InvalidInput(f"--record: expected a folder, but {folder}: {error.strerror}") from None
        if not os.access(folder, os.W_OK | os.X_OK):
            raise InvalidInput(f"--record: the folder {folder} cannot be written to")
        self._folder, self._most_bytes = folder.resolve(), most_bytes
        self._recorders: dict[str, Recorder] = {}
        self.writer = Writer()

    def record(self, cell: Cell, spec: wire.Cell) -> None:
        """A cell that takes the place of one with its id, as after a reset, goes on in the same file."""
        if recorder := self._recorders.get(spec.id):
            recorder.follow(cell, spec)
        else:
            file = RecordingFile(self._folder / file_name(spec.id), self._most_bytes)
            self._recorders[spec.id] = Recorder(file, self.writer, cell, spec)

    def forget(self, cell_id: str) -> None:
        """The cell has been deleted, or has gone to another replica."""
        if recorder := self._recorders.pop(cell_id, None):
            recorder.stop()

    def close(self) -> None:
        for cell_id in list(self._recorders):
            self.forget(cell_id)
        self.writer.close()


def file_name(cell_id: str) -> str:
    """Only the id's plain letters and digits are shown. The rest of the name sets it apart from any other file."""
    shown = re.sub(r"[^A-Za-z0-9]+", "-", cell_id)[:40].strip("-") or "cell"
    began = datetime.now(UTC).strftime("%Y%m%dT%H%M%S.%fZ")
    return f"{shown}-{xxh64_hexdigest(cell_id.encode())[:8]}-{began}.slots"
