"""Lines of text as a header and rows: which separator, which line is the header, which lines are not data."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from slotwise.errors import InvalidInput
from slotwise.files.logs.cells import SPREADSHEET_ERRORS, is_blank, number_in
from slotwise.files.logs.names import is_measure
from slotwise.files.logs.sheet import Sheet

_SEPARATORS = ("\t", ";", ",", "|", " ")
_SNIFFED_LINES = 200
_SNIFFED_ROWS = 30
_MOST_JOINED_COLUMNS = 200
_FILLER = re.compile(r'[\s,;|"]*|\s*(#|%|//|```).*|"?sep=."?\s*|(?=.*[-=]{4})[\s|+:=-]*', re.I)
# Between spaces, a quoted text, a date with its time and a name with its "(unit)" each stay one cell.
_WORD = re.compile(r'"[^"]*"|\d{1,4}[-./]\d\d?[-./]\d{1,4} \d+:\S+(?: [AP]M\b)?|\S+(?: [(\[]\S*[)\]])?')
_UNIT = re.compile(r"[(\[]?(dbm?|[mμun]?s)[)\]]?", re.I)
_SUMMARY = re.compile(
    r"(totals?|sum|summary|statistics|mean|average|avg|median|min(imum)?|max(imum)?|variance|(sample )?count"
    r"|(number of )?samples|st(an)?d(ard)?\.? ?(dev(iation)?)?)\.?( value)?:?",
    re.I,
)
_DATUM = re.compile(r"[-+.']?\d.*|[0-9a-f]+", re.I)

_Line = tuple[int, str]


def find_sheet(text: list[str], wanted: Callable[[str], bool], least_fit: float = 0.0) -> Sheet | None:
    """The table under the line that names a wanted column, split so that most rows agree with that line."""
    head = list(islice(((n, line) for n, line in enumerate(text, 1) if line.strip()), _SNIFFED_LINES))
    best: tuple[tuple[float, int], int, str, list[str]] | None = None
    for separator in _SEPARATORS:
        split = [(number, _split(line, separator)) for number, line in _content(head)]
        seen = []
        for number, line in head:
            names = _names(line, separator)
            if names not in seen and (columns := [at for at, name in enumerate(names) if wanted(name)]):
                seen.append(names)
                below = [row for at, row in split if at > number and row != names][:_SNIFFED_ROWS]
                fit = (_agreement(names, columns, below, separator), len(names))
                if best is None or fit > best[0]:
                    best = fit, number, separator, names
                first = [row for row in below if not _is_units(row)][:1]
                if fit[0] > 0.5 or _agreement(names, columns, first, separator):
                    break  # Data has begun, and a later header must not hide it.
    if best is None or best[0][0] < least_fit or (best[0][0] == 0 and best[2] == " "):
        return None  # At most a title with the word in it.
    _, header_line, separator, names = best
    return _read_rows(Sheet(names), list(enumerate(text, 1))[header_line:], separator)


def bare_sheet(text: list[str]) -> tuple[Sheet, str]:
    """The table of a file with no header that we know, and the last line above it, which may be its header."""
    content = list(_content(list(enumerate(text, 1))))
    if not content:
        raise InvalidInput("the file holds no data")
    last = [line.strip(" \t,;") for _, line in content[-_SNIFFED_ROWS:]]
    # With one number a line, a comma in some lines but not in all can only be a decimal mark.
    numbers = [line for line in last if number_in(line.strip('"')) is not None]
    single = len(numbers) > len(last) / 2 and not all("," in line and '"' not in line for line in numbers)
    marks = (mark for mark in _SEPARATORS if sum(mark in line for line in last) >= len(last) / 2)
    separator = "\t" if single else next(marks, "\t")
    rows = [_split(line, separator) for _, line in content]
    width = max(map(len, rows[-min(_SNIFFED_ROWS, (len(rows) + 1) // 2) :]))
    start = next((at for at, row in enumerate(rows) if len(row) >= width and _is_data(row)), None)
    if start is None:
        raise InvalidInput(f"found no table of numbers; line {content[0][0]} is {content[0][1][:60]!r}")
    while start and separator != " " and separator in content[start - 1][1]:
        if not (_is_data(rows[start - 1]) or re.match(r"\d", content[start - 1][1])):
            break
        start -= 1  # A row whose last cells are empty.
    above = content[start - 1][1].strip(' \t,;"') if start else ""
    header = rows[start - 1] if start else []
    if (
        len(header) >= max(width, 2)
        and not _has_number(header)
        and (separator != " " or len(header) == width)
    ):
        return _read_rows(Sheet(header), content[start:], separator), above
    names = [str(index + 1) for index in range(max(width, len(rows[start])))]
    return _read_rows(Sheet(names, has_header=False), content[start:], separator), above


def _content(lines: list[_Line]) -> Iterator[_Line]:
    return (
        (n, line)
        for n, line in lines
        if not _FILLER.fullmatch(line) or line.lower().startswith(SPREADSHEET_ERRORS)
    )


def _records(lines: list[_Line], separator: str) -> Iterator[_Line]:
    """The lines, with those that a quoted cell runs over joined."""
    rest = iter(lines)
    for number, line in rest:
        if line.count('"') % 2 and line.replace('""', "").rpartition('"')[0][-1:] in ("", separator):
            parts = [line]
            for _, more in rest:
                parts.append(more)
                if more.count('"') % 2:
                    break
            else:
                raise InvalidInput(f"line {number}: a quote is opened and never closed")
            line = " ".join(parts)
        yield number, line


def _names(line: str, separator: str) -> list[str]:
    return _split(line.lstrip("#%/ "), separator)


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


def _aligned(row: list[str], width: int, separator: str) -> list[str]:
    """The row without its doubled tabs, if those alone keep it from fitting the header."""
    doubled = separator == "\t" and 0 < len(row) - width == row.count("")
    return [cell for cell in row if cell] if doubled else row


def _agreement(names: list[str], columns: list[int], rows: list[list[str]], separator: str) -> float:
    """The share of rows that fit under these names and have a number or a blank in a wanted column."""
    least = len(names) if separator == " " else min(len(names), 2)
    fitting = sum(
        least <= len(row) <= len(names)
        and any(index >= len(row) or number_in(row[index]) is not None for index in columns)
        for row in (_aligned(row, len(names), separator) for row in rows)
    )
    return fitting / max(len(rows), 1)


def _read_rows(sheet: Sheet, lines: list[_Line], separator: str) -> Sheet:
    content = list(_content(list(_records(lines, separator))))
    footer = _footer_length(content, separator) if sheet.has_header else 0
    sheet.left_out["lines of a footer"] += footer
    del content[len(content) - footer :]
    header, places = list(sheet.names), None
    measures = set(filter(is_measure, header))
    for number, line in content:
        row = _aligned(_split(line, separator), len(header), separator)
        if not sheet.has_header:
            pass
        elif row == header or (len(row) > 1 and not measures.isdisjoint(row) and not _has_number(row)):
            if row != header:  # Two logs were joined, and their columns differ.
                if len(sheet.names) > len(row) + _MOST_JOINED_COLUMNS:
                    raise InvalidInput(f"line {number}: too many headers that differ; split the file at them")
                sheet.names += [name for name in dict.fromkeys(row) if name not in sheet.names]
                header, places = row, [row.index(name) if name in row else len(row) for name in sheet.names]
            sheet.left_out["repeated headers"] += 1
            continue
        elif row == sheet.units or (not sheet.rows and _is_units(row)):
            sheet.units = row
            continue
        elif _is_summary(row):
            sheet.left_out["rows of totals"] += 1
            continue
        elif len(header) > 1 and separator not in line and not _DATUM.fullmatch(line.strip()):
            sheet.left_out["lines of other text"] += 1
            continue
        if len(row) > len(header):
            hint = "; with decimal commas, separate the cells by ';'" if separator == "," else ""
            raise InvalidInput(f"line {number}: expected at most {len(header)} cells, got {len(row)}{hint}")
        if separator == " " and len(row) < len(header):
            if number != content[-1][0]:
                raise InvalidInput(
                    f"line {number}: expected {len(header)} cells, got {len(row)}; "
                    "between spaces, nothing shows which is missing: write '-' for it"
                )
            row = []  # The log was cut short.
        sheet.lines.append(number)
        sheet.rows.append(row if places is None else [row[at] if at < len(row) else "" for at in places])
    return sheet


def _footer_length(content: list[_Line], separator: str) -> int:
    """The footer is a block after a gap with a summary's words in it, or last lines that are not data."""
    numbers = [number for number, _ in content[-_SNIFFED_ROWS - 1 :]]
    rows = [_split(line, separator) for _, line in content[-_SNIFFED_ROWS - 1 :]]
    gaps = [at for at in range(1, len(rows)) if numbers[at] > numbers[at - 1] + 1]
    words = [{cell.lower() for cell in row if _SUMMARY.fullmatch(cell)} for row in rows]
    for at in reversed(gaps):  # Two words, since "Average" alone may be a grade of signal.
        if not any(words[:at]) and any(words[at : at + 2]) and len(set().union(*words[at:])) > 1:
            return len(rows) - at
    firsts, length = [next(filter(None, row), "") for row in rows], 0
    for at in range(len(rows) - 1, 0, -1):
        if is_blank(firsts[at]) or _DATUM.fullmatch(firsts[at]):
            break
        if _is_summary(rows[at]) or (at in gaps and _DATUM.fullmatch(firsts[at - 1]) and len(rows[0]) > 1):
            length = len(rows) - at
    return length


def _has_number(row: Sequence[str]) -> bool:
    return any(number_in(cell) is not None and not is_blank(cell) for cell in row)


def _is_data(row: Sequence[str]) -> bool:
    return any(cell and number_in(cell) is not None for cell in row)


def _is_units(row: list[str]) -> bool:
    return not _has_number(row) and (row[:1] == [""] or any(_UNIT.fullmatch(cell) for cell in row))


def _is_summary(row: list[str]) -> bool:
    return bool(_SUMMARY.fullmatch(next(filter(None, row), "")))
