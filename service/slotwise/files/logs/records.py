"""Logs in JSON: a document a line, documents one after another, or one document."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from slotwise.errors import InvalidInput
from slotwise.files.logs import names
from slotwise.files.logs.sheet import Sheet

_OPENING = re.compile(r'^(?=\{\s*"|\[\s*\{)', re.MULTILINE)
_BETWEEN = re.compile(r"[\s,\]]*")
_LONGEST_PREAMBLE = 20_000
_MOST_FIELDS = 256
_UNKNOWN = None
"""Begins the path of a field that is neither a measurement, nor a time or an id by its name."""
_Record = dict[tuple[Any, ...], Any]
"""Values by their JSON path. Times and ids are stored by key alone, so an inner one replaces an outer."""


def json_sheet(text: list[str], asked: Callable[[str], bool]) -> Sheet | None:
    """A row for each object with a measurement, with the time and the ids of the objects around it."""
    whole = "\n".join(text).lstrip(" ")
    if not _OPENING.search(whole, 0, _LONGEST_PREAMBLE):
        return None
    sheet, records = Sheet([], sparse=True), []
    finder = _Finder(asked)
    for line, document in _documents(whole, sheet.left_out):
        try:
            found = list(finder.records(document, (), {}))
        except RecursionError:
            raise InvalidInput(f"line {line}: nested too deeply") from None
        sheet.left_out["JSON documents with no measurement"] += not found
        sheet.lines += [line] * len(found)
        records += found
    fields = list(dict.fromkeys(path for record in records for path in record))
    paths = [path for path in fields if path[0] is not _UNKNOWN]
    if not paths and not whole.rstrip().endswith(("}", "]")):
        return None  # A table, under a line of JSON.
    if not 0 < len(paths) <= _MOST_FIELDS:
        raise InvalidInput(
            f"expected JSON objects with a field named SINR, SNR, CQI or RSRP, got {len(paths) or 'no'} such "
            "fields; choose with --column and --quantity"
        )
    shared = Counter(path[-1] for path in paths)
    sheet.names = [".".join(path[-2:]) if shared[path[-1]] > 1 else path[-1] for path in paths]
    # A field of an unknown name may still hold the time or the user, so it becomes a column after the others.
    unknown = [path for path in fields if path[0] is _UNKNOWN and path[-1] not in shared][:_MOST_FIELDS]
    sheet.names += [path[-1] for path in unknown]
    paths += unknown
    sheet.rows = [[str(record.get(path, "")) for path in paths] for record in records]
    return sheet


def _documents(whole: str, left_out: Counter[str]) -> Iterator[tuple[int, Any]]:
    """Each document with its line number. Where there are several, each must start in the first column."""
    decoder = json.JSONDecoder(parse_int=str, parse_float=str)
    try:
        yield 1, decoder.decode(whole)
        return
    except (ValueError, RecursionError):
        preamble, *parts = _OPENING.split(whole)
    line = 1 + preamble.count("\n")
    for part in parts:
        end = 0
        try:
            while end < len(part):
                document, end = decoder.raw_decode(part, end)
                yield line, document
                end = _BETWEEN.match(part, end).end()  # type: ignore[union-attr]
        except (ValueError, RecursionError):
            left_out["stretches that are not JSON"] += 1
        line += part.count("\n")


class _Finder:
    def __init__(self, asked: Callable[[str], bool]) -> None:
        self._is_sample = cache(lambda key: asked(key) or names.quantity_of(key) is not None)
        self._is_context = cache(names.is_context)
        self._is_elsewhere = cache(lambda key: not names.is_measure(f"{key} cqi"[-100:]))

    def records(self, node: Any, path: tuple[str, ...], around: _Record) -> Iterator[_Record]:
        if isinstance(node, list):
            for item in node:
                yield from self.records(item, path, around)
        if not isinstance(node, dict):
            return
        inner = {key: value for key, value in node.items() if isinstance(value, dict | list)}
        lists = {key: value for key, value in inner.items() if _is_column(value)}
        plain = {key: value for key, value in node.items() if key not in inner}
        around = around | {
            (key,) if self._is_context(key) else (_UNKNOWN, key): value
            for key, value in plain.items()
            if self._is_context(key) or not self._is_sample(key)
        }
        if own := {(*path, key): value for key, value in plain.items() if self._is_sample(key)}:
            yield around | own
        elif lengths := {len(value) for key, value in lists.items() if self._is_sample(key)}:
            columns = {key: value for key, value in lists.items() if len(value) == max(lengths)}
            for row in zip(*columns.values(), strict=True):
                yield from self.records(dict(zip(columns, row, strict=True)), path, around)
        for key, value in inner.items():
            if key not in lists and not self._is_elsewhere(key):  # Not neighbours, nor the uplink.
                yield from self.records(value, (*path, key), around)


def _is_column(value: object) -> bool:
    return isinstance(value, list) and not any(isinstance(item, dict | list) for item in value)
