"""Lines of text as a header and rows: which separator, which line is the header, which lines are not data."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from slotwise.errors import InvalidInput
from slotwise.files.logs.cells import SPREADSHEET_ERRORS, is_blank, number_in

_SEPARATORS = ("\t", ";", ",", "|", " ")
_SNIFFED_LINES = 200
_SNIFFED_ROWS = 30
_FILLER = re.compile(r'[\s,;|"]*|\s*(#|//|```).*|"?sep=."?\s*|[\s|+:]*([-=]{4,}[\s|+:]*)+', re.I)
# Between spaces, a quoted text, a date with its time and a name with its "(unit)" each stay one cell.
_WORD = re.compile(r'"[^"]*"|\d+[-./]\d+[-./]\d+ \d+:\S+(?: [AP]M\b)?|\S+(?: [(\[]\S*[)\]])?')
_UNIT = re.compile(r"[(\[]?(dbm?|[mμun]?s)[)\]]?", re.I)
_TOTALS = ("total", "totals", "sum", "mean", "average")

_Line = tuple[int, str]


@dataclass(frozen=True)
class Sheet:
    names: list[str]
    """Without a header, the columns' numbers from "1"."""
    has_header: bool
    lines: list[int]
    """Each row's line in the file, from 1."""
    rows: list[list[str]]

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]


def find_sheet(text: list[str], wanted: Callable[[str], bool]) -> Sheet | None:
    """The table under the line that names a wanted column, split so that most rows agree with that line."""
    head = list(islice(((n, line) for n, line in enumerate(text, 1) if line.strip()), _SNIFFED_LINES))
    best: tuple[tuple[float, int], int, str, list[str]] | None = None
    for separator in _SEPARATORS:
        split = [(number, _split(line, separator)) for number, line in _content(head)]
        for number, line in head:
            names = _split(line.lstrip("#/ "), separator)
            if columns := [index for index, name in enumerate(names) if wanted(name)]:
                below = [row for at, row in split if at > number and row != names][:_SNIFFED_ROWS]
                fit = (_agreement(names, columns, below, separator), len(names))
                if best is None or fit > best[0]:
                    best = fit, number, separator, names
                if _agreement(names, columns, [row for row in below if not _is_units(row)][:1], separator):
                    break  # Data has begun, and a later header must not hide it.
    if best is None or (best[0][0] == 0 and best[2] == " "):  # The latter is a title with the word in it.
        return None
    _, header_line, separator, names = best
    return _read_rows(names, True, list(enumerate(text, 1))[header_line:], separator)


def bare_sheet(text: list[str]) -> tuple[Sheet, str]:
    """The table of a file with no header that we know, and the last line above it."""
    content = list(_content(list(enumerate(text, 1))))
    if not content:
        raise InvalidInput("the file holds no data")
    last = [line.strip(" \t,;") for _, line in content[-_SNIFFED_ROWS:]]
    # With one number a line, a comma in some lines but not in all can only be a decimal mark.
    numbers = [line for line in last if number_in(line.strip('"')) is not None]
    single = len(numbers) > len(last) / 2 and not all("," in line and '"' not in line for line in numbers)
    separator = "\t" if single else next((mark for mark in _SEPARATORS if mark in last[-1]), "\t")
    width = len(_split(last[-1], separator))
    for start, (_, line) in enumerate(content):
        row = _split(line, separator)
        if len(row) >= width and any(cell and number_in(cell) is not None for cell in row):
            above = content[start - 1][1].strip(' \t,;"') if start else ""
            names = [str(index + 1) for index in range(max(width, len(row)))]
            return _read_rows(names, False, content[start:], separator), above
    raise InvalidInput(f"found no numbers; line {content[0][0]} is {content[0][1][:60]!r}")


def _content(lines: list[_Line]) -> Iterator[_Line]:
    return (
        (n, line)
        for n, line in lines
        if line.lower().startswith(SPREADSHEET_ERRORS) or not _FILLER.fullmatch(line)
    )


def _records(lines: list[_Line], separator: str) -> Iterator[_Line]:
    """The lines, with those that a quoted cell runs over joined."""
    opening, rest = re.compile(f'(^|{re.escape(separator)})"([^"]|"")*$'), iter(lines)
    for number, line in rest:
        if line.count('"') % 2 and opening.search(line):
            parts = [line]
            for _, more in rest:
                parts.append(more)
                if more.count('"') % 2:
                    break
            else:
                raise InvalidInput(f"line {number}: a quote is opened and never closed")
            line = " ".join(parts)
        yield number, line


def _split(line: str, separator: str) -> list[str]:
    """The cells, without the empty ones at the end."""
    if separator == " ":
        cells = [word.strip('"') for word in _WORD.findall(line)]
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) == 1:  # A lone column, saved with another separator's empty cells after it.
        cells[0] = cells[0].rstrip(",;")
    return cells


def _agreement(names: list[str], columns: list[int], rows: list[list[str]], separator: str) -> float:
    """The share of rows that fit under these names and have a number or a blank in a wanted column."""
    least = len(names) if separator == " " else min(len(names), 2)
    fitting = sum(
        least <= len(row) <= len(names)
        and any(index >= len(row) or number_in(row[index]) is not None for index in columns)
        for row in rows
    )
    return fitting / max(len(rows), 1)


def _read_rows(names: list[str], has_header: bool, lines: list[_Line], separator: str) -> Sheet:
    sheet, content = Sheet(names, has_header, [], []), list(_content(list(_records(lines, separator))))
    for number, line in content:
        row = _split(line, separator)
        if has_header and (row == names or _is_total(row) or (not sheet.rows and _is_units(row))):
            continue
        if len(row) > len(names):
            hint = "; with decimal commas, separate the cells by ';'" if separator == "," else ""
            raise InvalidInput(f"line {number}: expected at most {len(names)} cells, got {len(row)}{hint}")
        if separator == " " and len(row) < len(names):
            if number != content[-1][0]:
                raise InvalidInput(
                    f"line {number}: expected {len(names)} cells, got {len(row)}; "
                    "between spaces, nothing shows which is missing: write '-' for it"
                )
            row = []  # The log was cut short.
        sheet.lines.append(number)
        sheet.rows.append(row)
    return sheet


def _is_units(row: list[str]) -> bool:
    numeric = any(number_in(cell) is not None and not is_blank(cell) for cell in row)
    return not numeric and (row[:1] == [""] or any(_UNIT.fullmatch(cell) for cell in row))


def _is_total(row: list[str]) -> bool:
    return bool(row) and row[0].casefold().rstrip(":") in _TOTALS
