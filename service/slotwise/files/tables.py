"""Loads rate-price tables: those shipped with the package, and those in a folder."""

from functools import cache
from pathlib import Path

from slotwise.errors import InvalidInput
from slotwise.files.documents import read_message
from slotwise.pricing.spec import SHIPPED
from slotwise.wire.tables import Table


def read_folder(folder: Path) -> dict[str, Table]:
    if not folder.is_dir():
        raise InvalidInput(f"tables: {folder} is not a folder")
    tables: dict[str, Table] = {}
    for path in sorted(path for path in folder.iterdir() if path.suffix.lower() == ".json"):
        table = read_message(path, Table)
        if tables.setdefault(table.id, table) is not table:
            raise InvalidInput(f"{path}: another file in the folder also holds a table {table.id!r}")
    return tables


@cache
def shipped() -> dict[str, Table]:
    return read_folder(SHIPPED)
