"""The sheets of an .xlsx workbook, as lines of text with tabs between the cells."""

import io
import re
import zipfile
from datetime import timedelta

from slotwise.errors import InvalidInput
from slotwise.files.arrays import damage_refused
from slotwise.files.logs.text import plain_text

_MOST_BYTES = 2**29
_MOST_CELLS = 2**25
_COLUMNS = re.compile(rb"""\br\s*=\s*["']([A-Za-z]+)\d""")
_ROWS = re.compile(rb"""\br\s*=\s*["'][A-Za-z]*(\d{1,12})""")


def sheets_in(data: bytes) -> dict[str, list[str]] | None:
    """The sheets by name, each with a line for each row. None if the file is not a workbook."""
    if not data.startswith(b"PK\x03\x04"):
        return None
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    with damage_refused("a workbook"):
        _check_size(zipfile.ZipFile(io.BytesIO(data)))
        try:
            book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            sheets = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
            rows = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in sheets}
        except CalamineError as error:
            raise ValueError(error) from None
    return {name: [plain_text("\t".join(map(_text, row))) for row in rows[name]] for name in sheets}


def _check_size(archive: zipfile.ZipFile) -> None:
    """Refuse a huge workbook. A sheet is held as a full grid, so a single distant cell makes it huge."""
    if "xl/workbook.xml" not in archive.namelist():
        raise InvalidInput("the archive is no .xlsx workbook and holds no NumPy array; unpack the log in it")
    if (size := sum(member.file_size for member in archive.infolist())) > _MOST_BYTES:
        raise InvalidInput(f"expected at most {_MOST_BYTES} bytes when unpacked, got {size}; save it as CSV")
    cells = 0
    for member in archive.infolist():
        if b"sheetData" in (content := archive.read(member)):
            columns = [_column_number(letters) for letters in set(_COLUMNS.findall(content))]
            rows = max((int(found[1]) for found in _ROWS.finditer(content)), default=0)
            cells += max(columns, default=0) * rows
    if cells > _MOST_CELLS:
        raise InvalidInput(
            f"expected at most {_MOST_CELLS} cells, empty ones too, got {cells}; save it as CSV"
        )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[:8].upper()[::-1]))


def _text(cell: object) -> str:
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return " ".join(str(cell).replace('"', "'").split())
