"""Transport block sizes. NR's follow TS 38.214 5.1.3.2 in integers, independently of the scheduler's code."""

from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from slotwise import wire
from slotwise.numeric import Floats, Ints
from slotwise.radio.cqi import MCS_TABLES
from slotwise.radio.lte import LteGrid
from slotwise.radio.nr import SMALL_SIZES
from slotwise_client.emulator.phy.decoding import midpoint_db

# The resource elements of a PRB that are left after two control symbols and two antenna ports' reference
# signals.
_LTE_ELEMENTS = 132
_CRC_BITS = 24
_PARTS = 2048  # Every code rate is a multiple of 1 / 2048.
_SMALL: list[int] = SMALL_SIZES.tolist()


class Formats(NamedTuple):
    """The transport formats of a slot.

    `bits` and `midpoint_db` are indexed by [layers − 1, PRBs − 1, MCS].
    """

    order: Ints
    """The bits per symbol of each MCS."""
    bits: Ints
    midpoint_db: Floats


def formats_of(carrier: wire.Carrier, symbols: int | None = None) -> Formats:
    """The formats of a full downlink slot or, if `symbols` is given, of a special
    slot with that many symbols.
    """
    nr, prbs = carrier.nr, int(carrier.resolve().total_width)
    if nr is None:
        return _formats(carrier.cqi_table, prbs, None)
    taken = (12 if nr.dmrs_res is None else nr.dmrs_res) + (nr.overhead_res or 0)
    return _formats(carrier.cqi_table, prbs, min(12 * (symbols or nr.data_symbols) - taken, 156))


@lru_cache(maxsize=64)
def _formats(table: int, prbs: int, nr_elements: int | None) -> Formats:
    orders, code_rate = MCS_TABLES[table].order[1:], np.array(MCS_TABLES[table].code_rate[1:])
    coded_per_element = np.outer(range(1, 5), range(1, prbs + 1))[:, :, None] * orders
    if nr_elements is None:
        bits = LteGrid(prbs).block_sizes(table, LteGrid.data_symbols)
        code_rate = (bits + _CRC_BITS) / (_LTE_ELEMENTS * coded_per_element)
    else:
        code_rate = np.broadcast_to(code_rate, coded_per_element.shape)
        sizes = map(_nr_bits, (nr_elements * coded_per_element).ravel().tolist(), code_rate.ravel().tolist())
        bits = np.reshape(list(sizes), code_rate.shape)
    midpoints = [midpoint_db(order, code_rate[..., mcs]) for mcs, order in enumerate(orders)]
    return Formats(orders, np.ascontiguousarray(bits, np.int64), np.stack(midpoints, axis=-1))


def _nr_bits(coded_bits: int, code_rate: float) -> int:
    parts = coded_bits * round(code_rate * _PARTS)
    if parts <= 3824 * _PARTS:
        info = parts // _PARTS
        shift = max(3, info.bit_length() - 7)
        return _SMALL[bisect_left(_SMALL, info >> shift << shift)]
    parts -= _CRC_BITS * _PARTS
    step = 1 << (parts // _PARTS).bit_length() - 6
    with_crc = max(3840, (2 * parts + step * _PARTS) // (2 * step * _PARTS) * step) + _CRC_BITS
    longest = 3840 if code_rate <= 0.25 else 8448
    blocks = 1 if with_crc <= longest else -(-with_crc // (longest - _CRC_BITS))
    return 8 * blocks * -(-with_crc // (8 * blocks)) - _CRC_BITS
