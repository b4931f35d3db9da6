"""A log's bytes as lines of text."""

import re
import unicodedata

from slotwise.errors import InvalidInput
from slotwise.files.documents import unicode_text

_SNIFFED_BYTES = 200_000
_OTHER_FILES = {
    b"\xd0\xcf\x11\xe0": "an old or locked workbook; save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it",
}
_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_PLAIN = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{EM DASH}": "-", "\ufeff": None, "\u200b": None}
    | {"\N{LEFT DOUBLE QUOTATION MARK}": '"', "\N{RIGHT DOUBLE QUOTATION MARK}": '"'}
)


def lines_of(data: bytes) -> list[str]:
    for mark, kind in _OTHER_FILES.items():
        if data.startswith(mark):
            raise InvalidInput(f"expected a text log, but the file is {kind}", "unreadable")
    try:
        text = unicode_text(data)
    except UnicodeDecodeError:
        text = data.decode(_code_page(data), errors="replace").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\0\x1a")  # A power cut can leave zeros, and DOS ends a file with \x1a.
    if "\0" in text:
        raise InvalidInput("expected a text log, but the file is binary", "unreadable")
    return plain_text(_COLOURS.sub("", text)).split("\n")


def plain_text(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_PLAIN)


def _code_page(data: bytes) -> str:
    """A guess is safe here: the numbers and the names that matter are ASCII in every code page."""
    from charset_normalizer import from_bytes

    matches = from_bytes(data[:_SNIFFED_BYTES])
    best = matches.best()
    if best is None or any("cp1252" in match.could_be_from_charset for match in matches):
        return "cp1252"
    return best.encoding
