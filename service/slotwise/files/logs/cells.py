"""Reads the text of a table's cell as a number."""

import math
import re
from collections.abc import Sequence

from slotwise.errors import InvalidInput

_BLANKS = {"", "-", "--", "---", "?", ".", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none"}
_BLANKS |= {"nil", "\\n", "missing", "unknown", "invalid", "inf", "+inf", "-inf", "infinity", "-infinity"}
_BLANKS |= {"not available", "unavailable", "not supported", "undefined", "no service", "nat", "<missing>"}
SPREADSHEET_ERRORS = ("#n/a", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!")
_BLANKS |= set(SPREADSHEET_ERRORS)
_NUMBER = re.compile(r"'?([+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:e[+-]?[0-9]+)?) ?(?:dbm?)?", re.I)
_GROUPED = re.compile(r"[+-]?[0-9]{1,3}([., '’])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")


def number_in(cell: str) -> float | None:
    """The number, whose decimal mark is "." or ",". NaN for a blank or a word for one, else None."""
    if match := _NUMBER.fullmatch(cell):
        return float(match[1].replace(",", "."))
    if match := _GROUPED.fullmatch(cell):  # Not a decimal mark, or the pattern above would have taken it.
        return float(cell.replace(match[1], "").replace(",", "."))
    return math.nan if cell.casefold() in _BLANKS else None


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANKS


def numbers_in(cells: Sequence[str], lines: Sequence[int], name: str) -> list[float]:
    known = {cell: number_in(cell) for cell in set(cells)}
    numbers = []
    for line, cell in zip(lines, cells, strict=True):
        if (number := known[cell]) is None:
            raise InvalidInput(f"line {line}: expected a number or a blank in {name}, got {cell[:40]!r}")
        numbers.append(number)
    return numbers
