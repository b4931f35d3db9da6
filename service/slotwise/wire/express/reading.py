"""A slot's MessagePack as numbers. No range is checked here."""

from typing import NamedTuple

import numpy as np

from slotwise.cells.report import PER_USER
from slotwise.numeric import Floats, Ints, compiled, inner
from slotwise.radio.channel import scale_into
from slotwise.wire.express.cursor import (
    BINARY,
    LIST,
    MAP,
    TRUTH,
    WHOLE,
    Bytes,
    Cursor,
    Texts,
    find,
    spoil,
    take,
    texts_of,
)

_FIELDS = texts_of([*PER_USER, "slot", "users", "channel", "feedback", "reserved_prbs"])
_SLOT, _USERS, _CHANNEL, _FEEDBACK, _RESERVED = range(len(PER_USER), len(PER_USER) + 5)
_REQUIRED = 1 << _SLOT | 1 << _USERS | 1 << _CHANNEL
_QUANTITIES = texts_of(["sinr", "cqi"])  # NumPy turns dB into SINRs faster than compiled code does.
_OF_ARRAY, _DTYPES = texts_of(["dtype", "shape", "data"]), texts_of(["u1", "f4", "i4", "f8"])
_ITEM_BYTES, SINGLES = (1, 4, 4, 8), 1
_OF_WORD = texts_of(["user", "slot", "ack"])
_MOST_ITEMS = 1024  # Of a list. Looking an id up can take a step for each of the cell's users.


class Array(NamedTuple):
    """In the frame's own memory. A flat one is a column."""

    dtype: int
    rows: int
    columns: int
    data: Bytes


class Frame(NamedTuple):
    """All but `is_read` is meaningless unless that is true."""

    is_read: bool
    number: int
    columns: Ints
    is_cqi: bool
    channel: Array
    per_user: list[Floats]
    """In the order of `PER_USER`, and empty where not sent."""
    words: Ints
    """A row each: the user's column, the slot, and 1 for an ACK."""
    runs: Ints


@compiled
def read_frame(data: Bytes, ids: Texts) -> Frame:
    cursor, seen, number, is_cqi = Cursor(data, np.zeros(1, np.int64)), 0, 0, False
    columns, channel, per_user = np.empty(0, np.int64), Array(0, 0, 0, data[:0]), [np.empty(0)] * _SLOT
    words = runs = np.empty((0, 0), np.int64)
    for _ in range(take(cursor, MAP)):
        field = find(cursor, _FIELDS, 0)
        if seen >> field & 1:
            spoil(cursor)
            break
        seen |= 1 << field
        if field == _SLOT:
            number = take(cursor, WHOLE)
        elif field == _USERS:
            columns = np.empty(_take_count(cursor, 0, _MOST_ITEMS), np.int64)
            for row in range(len(columns)):
                columns[row] = find(cursor, ids, columns[row - 1] + 1 if row else 0)
        elif field == _FEEDBACK:
            words = np.empty((_take_count(cursor, 0, _MOST_ITEMS), 3), np.int64)
            for row in range(len(words)):
                _take_word(cursor, ids, words[row])
        elif field == _RESERVED:
            runs = np.empty((_take_count(cursor, 0, _MOST_ITEMS), 2), np.int64)
            for row in range(len(runs)):
                _take_count(cursor, 2, 2)
                runs[row, 0], runs[row, 1] = take(cursor, WHOLE), take(cursor, WHOLE)
        elif field == _CHANNEL:
            if take(cursor, MAP) != 1:
                spoil(cursor)
            is_cqi = find(cursor, _QUANTITIES, 0) == 1
            channel = _take_array(cursor)
        else:
            values = floats_of(_take_array(cursor), 1.0)[0]
            per_user[field] = values.reshape(-1)
            if values.shape[1] != 1:
                spoil(cursor)
    is_read = cursor.at[0] == len(data) and seen & _REQUIRED == _REQUIRED
    return Frame(is_read, number, columns, is_cqi, channel, per_user, words, runs)


@inner
def _take_count(cursor: Cursor, least: int, most: int) -> int:
    count = take(cursor, LIST)
    return count if least <= count <= most else spoil(cursor)


@inner
def _take_word(cursor: Cursor, ids: Texts, word: Ints) -> None:
    seen = 0
    for place in range(3 if take(cursor, MAP) == 3 else 0):
        field = find(cursor, _OF_WORD, place)
        word[field] = take(cursor, WHOLE if field == 1 else TRUTH) if field else find(cursor, ids, 0)
        seen |= 1 << field
    if seen != 0b111:
        spoil(cursor)


@compiled
def _take_array(cursor: Cursor) -> Array:
    """A packed one that is not empty."""
    seen = dtype = rows = start = size = 0
    columns = 1
    for place in range(3 if take(cursor, MAP) == 3 else 0):
        field = find(cursor, _OF_ARRAY, place)
        seen |= 1 << field
        if field == 0:
            dtype = find(cursor, _DTYPES, 0)
        elif field == 1:
            sides, rows = _take_count(cursor, 1, 2), take(cursor, WHOLE)
            columns = take(cursor, WHOLE) if sides == 2 else 1
        else:
            size = take(cursor, BINARY)
            start, cursor.at[0] = cursor.at[0], cursor.at[0] + size
    fits = 0 < rows <= size and 0 < columns <= size and rows * columns * _ITEM_BYTES[dtype] == size
    if seen != 0b111 or not fits:
        return Array(0, spoil(cursor), 0, cursor.data[:0])
    return Array(dtype, rows, columns, cursor.data[start : start + size])


@compiled
def floats_of(array: Array, scale: float) -> tuple[Floats, bool]:
    """Scaled; and whether it is all fit for linear SINRs."""
    values, given = np.empty((array.rows, array.columns)), array.data
    if array.dtype == 0:
        return values, scale_into(given, values, scale)
    if array.dtype == SINGLES:
        return values, scale_into(given.view(np.float32), values, scale)
    if array.dtype == 2:
        return values, scale_into(given.view(np.int32), values, scale)
    return values, scale_into(given.view(np.float64), values, scale)
