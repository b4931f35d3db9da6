"""An allocation as the MessagePack that `wire.quick` writes."""

from dataclasses import fields
from typing import Any

import numpy as np

from slotwise.allocation.grants import MODELLED, Grant
from slotwise.cells.records import Fields
from slotwise.numeric import Floats, Ints, compiled, inner
from slotwise.policies.adaptive.policy import Adaptive
from slotwise.wire.express.cursor import (
    BINARY,
    LIST,
    MAP,
    NIL,
    TEXT,
    WHOLE,
    Bytes,
    Cursor,
    Texts,
    put,
    put_bytes,
    put_float,
    put_marked,
    put_text,
    texts_of,
)

_KEYS = texts_of("slot users owner power_w rate_bps utility power_price policy solve_us grants".split())  # noqa: SIM905
_SLOT, _USERS, _OWNER, _POWER, _RATE, _UTILITY, _POWER_PRICE, _POLICY, _SOLVE, _GRANTS = range(10)
_OTHERS = texts_of(["dtype", "shape", "data", "i4", "f8", Adaptive.name])
_DTYPE, _SHAPE, _DATA, _I4, _F8, _NAME = range(6)
_OF_GRANT = texts_of(field.name for field in fields(Grant))
_GRANT_BYTES = 256  # The most for one, without its id and its bitmap. The reply's own keys need no more.
_HEAD_BYTES = 9  # The most for a number or a length.


@compiled
def write_reply(
    number: int, columns: Ints, found: Fields, served: Any, ids: Texts, levels: Fields, more: bool
) -> tuple[Bytes, int]:
    """With `more`, the caller adds one field. Also gives where the 8 bytes of `solve_us` go."""
    owner, power_w, rate_bps, utility, power_price, _ = found
    room = 2 * (_GRANT_BYTES + len(ids[0]) + _HEAD_BYTES * (len(columns) + len(owner)))
    if served is not None:
        rows, bitmaps = served
        room += bitmaps.size + len(rows) * _GRANT_BYTES
    cursor = Cursor(np.empty(room, np.uint8), np.zeros(1, np.int64))
    put_marked(cursor, MAP[2], _GRANTS + (served is not None) + more, 2)  # In two bytes, as `quick` has it.
    put_text(cursor, _KEYS, _SLOT)
    put(cursor, WHOLE, number)
    put_text(cursor, _KEYS, _USERS)
    put(cursor, LIST, len(columns))
    for column in columns:
        put_text(cursor, ids, column)
    _put_array(cursor, _OWNER, _I4, len(owner), owner.view(np.uint8))
    _put_array(cursor, _POWER, _F8, len(power_w), power_w.view(np.uint8))
    _put_array(cursor, _RATE, _F8, len(rate_bps), rate_bps.view(np.uint8))
    put_text(cursor, _KEYS, _UTILITY)
    put_float(cursor, utility)
    put_text(cursor, _KEYS, _POWER_PRICE)
    put_float(cursor, power_price)
    put_text(cursor, _KEYS, _POLICY)
    put_text(cursor, _OTHERS, _NAME)
    put_text(cursor, _KEYS, _SOLVE)
    put_float(cursor, 0.0)
    solve_at = cursor.at[0] - 8
    if served is not None:
        rows, bitmaps = served
        put_text(cursor, _KEYS, _GRANTS)
        put(cursor, LIST, len(rows))
        for place in range(len(rows)):
            _put_grant(cursor, ids, columns[rows[place, 0]], rows[place], bitmaps[place, :-1], *levels)
    return cursor.data[: cursor.at[0]], solve_at


@inner
def _put_array(cursor: Cursor, key: int, dtype: int, length: int, data: Bytes) -> None:
    put_text(cursor, _KEYS, key)
    put(cursor, MAP, 3)
    put_text(cursor, _OTHERS, _DTYPE)
    put_text(cursor, _OTHERS, dtype)
    put_text(cursor, _OTHERS, _SHAPE)
    put(cursor, LIST, 1)
    put(cursor, WHOLE, length)
    put_text(cursor, _OTHERS, _DATA)
    put_bytes(cursor, BINARY, data)


@inner
def _put_grant(
    cursor: Cursor, ids: Texts, column: int, row: Ints, bitmap: Bytes, modulations: Texts, code_rates: Floats
) -> None:
    """`row` is one of those that `allocation.grants.listed` gives."""
    level, count = row[1] if len(row) == MODELLED else row[3] + 1, len(_OF_GRANT[2])
    put(cursor, MAP, count)
    for field in range(count):
        put_text(cursor, _OF_GRANT, field)
        if field == 0:
            put_text(cursor, ids, column)
        elif field == 1:
            put_bytes(cursor, TEXT, bitmap)
        elif field == 2:
            put(cursor, WHOLE, row[1])
        elif field == 3:
            put_text(cursor, modulations, level)
        elif field == 4:
            put_float(cursor, code_rates[level])
        elif field - 3 >= len(row):
            put_marked(cursor, NIL, 0, 0)
        elif field < count - 1:
            put(cursor, WHOLE, row[field - 3])
        else:
            put_float(cursor, row[field - 3] / 1e6)
