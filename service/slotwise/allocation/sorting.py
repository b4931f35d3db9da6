"""A small sort for compiled code. Numba's own takes many seconds to compile."""

import numpy as np

from slotwise.numeric import Ints, inlined


@inlined
def falling_key(value: float, index: int) -> int:
    """A key that sorts higher values first, and holds the index in its low 32 bits."""
    return int(((0x7FFFFFFF - np.int64(np.float32(value).view(np.int32))) << 32) | index)


@inlined
def sort_indices(keys: Ints, count: int) -> None:
    """Sort the first `count` keys by Shell's method, and leave only their indices."""
    gap = count
    while gap > 1:
        gap = gap * 3 // 10 if gap > 12 else 1
        for start in range(gap, count):
            key, place = keys[start], start
            while place >= gap and keys[place - gap] > key:
                keys[place] = keys[place - gap]
                place -= gap
            keys[place] = key
    for place in range(count):
        keys[place] &= 0xFFFFFFFF
