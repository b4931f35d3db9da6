"""Finds a log's layout, and reads its bytes as a sheet."""

from dataclasses import replace

from slotwise.errors import InvalidInput
from slotwise.files.logs import names
from slotwise.files.logs.cells import number_in
from slotwise.files.logs.messages import printed_sheet
from slotwise.files.logs.records import json_sheet
from slotwise.files.logs.sheet import Sheet
from slotwise.files.logs.table import bare_sheet, find_sheet
from slotwise.files.logs.text import lines_of
from slotwise.files.logs.tools import NO_TOOL, TOOLS, Tool
from slotwise.files.logs.workbook import sheets_in
from slotwise.files.reading import Reading


def sheet_of(data: bytes, reading: Reading) -> Sheet:
    if (book := sheets_in(data)) is not None:
        return _of_workbook(book, reading)
    reading.refuse("to a workbook", "sheet")
    text = lines_of(data)

    def asked(name: str) -> bool:
        return any(names.is_same(name, each) for each in (reading.column, reading.time_column) if each)

    return json_sheet(text, asked) or printed_sheet(text) or _table(text, reading)


def _of_workbook(book: dict[str, list[str]], reading: Reading) -> Sheet:
    if reading.sheet is not None:
        if reading.sheet not in book:
            raise InvalidInput(f"--sheet: expected one of {list(book)}, got {reading.sheet!r}")
        return _table(book[reading.sheet], reading)
    filled = [name for name, text in book.items() if any(map(str.strip, text))]
    logs = [name for name in filled if len(filled) == 1 or _is_log(book[name], reading.column)]
    if len(logs) != 1:
        found = f"the sheets {logs} each have" if logs else f"none of the sheets {list(book)} has"
        raise InvalidInput(f"{found} a column of SINR, SNR, CQI or RSRP; choose one with --sheet")
    sheet = _table(book[logs[0]], reading)
    return replace(sheet, notes=[f"the sheet is {logs[0]!r} (--sheet)"] * (len(book) > 1))


def _is_log(text: list[str], column: str | None) -> bool:
    try:
        sheet = _named_table(text, column)
    except InvalidInput:
        return True  # It is a log with a fault, which is reported if this sheet is chosen.
    return sheet is not None and bool(sheet.rows)


def _named_table(text: list[str], column: str | None) -> Sheet | None:
    def wanted(name: str) -> bool:
        named = column is not None and not column.isdecimal() and names.is_same(name, column)
        return named or names.is_measure(name, doubtful=False)

    def possible(name: str) -> bool:  # A title may match too, so the rows must confirm it.
        return names.quantity_of(name) is not None

    sheet = find_sheet(text, wanted)
    if sheet is None and (sheet := find_sheet(text, possible, least_fit=0.5)) and len(sheet.names) < 2:
        return None
    return sheet


def _table(text: list[str], reading: Reading) -> Sheet:
    if (sheet := _named_table(text, reading.column)) is None:
        sheet = _unnamed_table(text, reading)
    return replace(sheet, tool=next((tool for tool in TOOLS if _wrote(tool, sheet)), NO_TOOL))


def _wrote(tool: Tool, sheet: Sheet) -> bool:
    present = [names.plain(name) for name in sheet.names]
    if tool.console or not tool.marks or not set(present).issuperset(tool.marks):
        return False
    if tool.watts is None:
        return True
    powers = [number_in(cell) or 0 for cell in sheet.column(present.index(tool.watts))[:100]]
    return any(0 < power < 1 for power in powers) and not any(power < 0 for power in powers)


def _unnamed_table(text: list[str], reading: Reading) -> Sheet:
    sheet, above = bare_sheet(text)
    column = reading.column
    if column is not None and column.isdecimal():
        return sheet
    is_header = above and (len(sheet.names) > 1 or (reading.quantity is None and " " not in above))
    if is_header or column is not None:
        sought = "SINR, SNR, CQI or RSRP" if column is None else repr(column)
        found = f"the header is {above[:300]!r}" if above else "the file has no header"
        raise InvalidInput(f"found no column named {sought}: {found}; choose with --column and --quantity")
    if len(sheet.names) > 1:
        raise InvalidInput(
            f"line {sheet.lines[0]} has {len(sheet.names)} cells, or a decimal comma, and no header says "
            "which; add a header, or choose a column with --column NUMBER"
        )
    return sheet
