"""A log's cells, whatever kind of file they came from."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from slotwise.files.logs.tools import NO_TOOL, Tool


@dataclass
class Sheet:
    names: list[str]
    """The columns' names. Without a header they are the columns' numbers, from "1"."""
    has_header: bool = True
    lines: list[int] = field(default_factory=list)
    """Each row's line in the file, from 1."""
    rows: list[Sequence[str]] = field(default_factory=list)
    units: Sequence[str] = ()
    """The row of units under the header, if there is one."""
    tool: Tool = NO_TOOL
    sparse: bool = False
    """Whether the rows are of several kinds, so that an empty cell is not a missing value."""
    left_out: Counter[str] = field(default_factory=Counter)
    """The number of lines that were skipped, for each reason."""
    notes: list[str] = field(default_factory=list)

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]

    def heading(self, index: int) -> str:
        """The name, with the unit that is written under it."""
        return " ".join([self.names[index], *self.units[index : index + 1]])

    def label(self, index: int) -> str:
        return f"column {self.names[index]!r}" if self.has_header else f"column {index + 1}"

    def keep(self, wanted: Sequence[object]) -> None:
        """Keep only the rows for which `wanted` is true."""
        self.lines = [line for line, kept in zip(self.lines, wanted, strict=True) if kept]
        self.rows = [row for row, kept in zip(self.rows, wanted, strict=True) if kept]
