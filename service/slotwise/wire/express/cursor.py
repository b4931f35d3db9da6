"""As much of MessagePack as a slot needs, for compiled code."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwise.numeric import Ints, inner

Bytes = NDArray[np.uint8]
Kind = tuple[int, int, int, int, int]
"""The marker of 0 and how many numbers fit in one; the first longer marker, its bytes, and how many there are."""
WHOLE, TEXT, BINARY = (0x00, 128, 0xCC, 1, 4), (0xA0, 32, 0xD9, 1, 3), (0x00, 0, 0xC4, 1, 3)
LIST, MAP, TRUTH = (0x90, 16, 0xDC, 2, 2), (0x80, 16, 0xDE, 2, 2), (0xC2, 2, 0, 0, 0)
NIL, _FLOAT = 0xC0, 0xCB
Texts = tuple[Bytes, Ints, Ints]
"""Their UTF-8 in a row; where each begins, and the last ends; and the number that each spells, or −1."""
_DECIMAL = re.compile("0|[1-9][0-9]{0,17}")


class Cursor(NamedTuple):
    data: Bytes
    at: Ints
    """One number. In reading, it is past the end once anything was not as expected, and all further reads give 0."""


def texts_of(texts: Iterable[str]) -> Texts:
    texts = list(texts)
    encoded = [each.encode() for each in texts]
    starts = np.cumsum([0, *map(len, encoded)])
    numbers = np.array([int(each) if _DECIMAL.fullmatch(each) else -1 for each in texts], np.int64)
    starts.setflags(write=False)  # As constants are, so that each step is compiled once.
    numbers.setflags(write=False)
    return np.frombuffer(b"".join(encoded), np.uint8), starts, numbers


@inner
def spoil(cursor: Cursor) -> int:
    cursor.at[0] = len(cursor.data) + 1
    return 0


@inner
def take(cursor: Cursor, kind: Kind) -> int:
    """A number that is not negative, or the length of what follows, which is no more than the bytes left."""
    (first, short, first_long, size, longs), data, at = kind, cursor.data, cursor.at[0] + 1
    if at > len(data):
        return spoil(cursor)
    marker = np.int64(data[at - 1])
    number = marker - first
    if not 0 <= number < short:
        if not 0 <= marker - first_long < longs:
            return spoil(cursor)
        number, end = np.int64(0), at + (size << (marker - first_long))
        for place in range(at, min(end, len(data))):
            number = number << 8 | data[place]
        at = end
    cursor.at[0] = at
    most = 2**63 - 1 if first == TRUTH[0] or first_long == WHOLE[2] else len(data) - at
    return int(number) if at <= len(data) and 0 <= number <= most else spoil(cursor)


@inner
def find(cursor: Cursor, texts: Texts, likeliest: int) -> int:
    """Which of the texts comes next, as itself or as the number that it spells. There must be at least one."""
    (letters, starts, numbers), data = texts, cursor.data
    marker = data[min(cursor.at[0], len(data) - 1)]
    as_text = 0xA0 <= marker < 0xC0 or marker >= 0xD9
    number = take(cursor, TEXT if as_text else WHOLE)
    at = cursor.at[0]
    cursor.at[0] = at + number * as_text
    for step in range(likeliest, likeliest + len(numbers) * (at <= len(data))):
        index = step - len(numbers) * (step >= len(numbers))
        if as_text:
            if starts[index + 1] - starts[index] == number and _same(
                letters, starts[index], data, at, number
            ):
                return index
        elif numbers[index] == number:
            return index
    return spoil(cursor)


@inner
def _same(one: Bytes, start: int, other: Bytes, at: int, length: int) -> bool:
    """From the end, where ids tend to differ."""
    for place in range(length - 1, -1, -1):  # noqa: SIM110
        if one[start + place] != other[at + place]:
            return False
    return True


@inner
def put_marked(cursor: Cursor, marker: int, number: int, size: int) -> None:
    """The caller has made room, as for all that is put."""
    data, at = cursor.data, cursor.at[0]
    data[at] = marker
    for place in range(size):
        data[at + size - place] = number >> 8 * place & 0xFF
    cursor.at[0] = at + size + 1


@inner
def put(cursor: Cursor, kind: Kind, number: int) -> None:
    """A number that is not negative, or a length, in its shortest form."""
    first, short, marker, size, _ = kind
    if number < short:
        marker, size = first + number, 0
    while 0 < size < 8 and number >> 8 * size:
        marker, size = marker + 1, 2 * size
    put_marked(cursor, marker, number, size)


@inner
def put_float(cursor: Cursor, number: float) -> None:
    put_marked(cursor, _FLOAT, int(np.float64(number).view(np.int64)), 8)


@inner
def put_bytes(cursor: Cursor, kind: Kind, source: Bytes) -> None:
    put(cursor, kind, len(source))
    target = cursor.data[cursor.at[0] :]
    for place in range(len(source)):
        target[place] = source[place]
    cursor.at[0] += len(source)


@inner
def put_text(cursor: Cursor, texts: Texts, index: int) -> None:
    put_bytes(cursor, TEXT, texts[0][texts[1][index] : texts[1][index + 1]])
