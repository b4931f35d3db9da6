"""Logs that a running program printed: a table among other messages, or sentences."""

import re

from slotwise.files.logs.cells import number_in
from slotwise.files.logs.names import is_measure
from slotwise.files.logs.sheet import Sheet
from slotwise.files.logs.tools import TOOLS, Tool

_OTHER = "lines of other text"


def printed_sheet(text: list[str]) -> Sheet | None:
    """The sheet in a program's console output. None unless one of the known tools printed it."""
    for tool in TOOLS:
        sheet = _console(text, tool) if tool.console else _sentences(text, tool) if tool.phrases else None
        if sheet is not None:
            return sheet
    return None


def _console(text: list[str], tool: Tool) -> Sheet | None:
    def cells(line: str) -> list[str]:
        return line.replace("|", " ").split()

    def is_header(line: str) -> bool:
        return tool.marks[0] in line and set(cells(line)).issuperset(tool.marks)

    if (header := next(filter(is_header, text), None)) is None:
        return None
    sheet = Sheet(cells(header), tool=tool)
    measures = [index for index, name in enumerate(sheet.names) if is_measure(name)]
    for number, line in enumerate(text, 1):
        row = cells(line)
        fits = len(row) == len(sheet.names) and line.count("|") == header.count("|")
        if fits and any(number_in(row[index]) is not None for index in measures):
            sheet.lines.append(number)
            sheet.rows.append(row)
        elif row and row != sheet.names and "----" not in line:
            sheet.left_out[_OTHER] += 1
    return sheet


def _sentences(text: list[str], tool: Tool) -> Sheet | None:
    sheet = Sheet([name for name, _ in tool.phrases], tool=tool, sparse=True)
    subject, *patterns = (re.compile(pattern) for _, pattern in tool.phrases)
    for number, line in enumerate(text, 1):
        if whose := subject.search(line):
            row = [found[1].replace(".-", ".") if (found := each.search(line)) else "" for each in patterns]
            if any(row):
                sheet.lines.append(number)
                sheet.rows.append([whose[1], *row])
                continue
        sheet.left_out[_OTHER] += bool(line.strip())
    return sheet if len(sheet.rows) > 1 else None  # A single match may be a title.
