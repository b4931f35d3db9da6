"""Transport block sizes and their effective code rates, worked out independently of the scheduler's code.

NR's sizes follow TS 38.214 5.1.3.2 in integers. LTE's are the standard's tables.
"""

from bisect import bisect_left
from functools import lru_cache

import numpy as np

from slotwise import wire
from slotwise.numeric import Floats, Ints
from slotwise.radio.cqi import MCS_TABLES, PRECODED_MCS_TABLES, Levels
from slotwise.radio.lte import LteGrid
from slotwise.radio.nr import SMALL_SIZES
from slotwise.wire.carriers import Lte
from slotwise_client.emulator.phy.decoding import midpoint_db
from slotwise_client.emulator.phy.grant_faults import Formats

_CRC_BITS = 24
_PARTS = 2048  # Every code rate is a multiple of 1 / 2048.
_SMALL: list[int] = SMALL_SIZES.tolist()
_RANKS = (1, 2, 3, 4)
_LTE_UPLINK_ELEMENTS = 144
_NR_CODE_RATE, _LTE_CODE_RATE = 0.95, 0.93  # TS 38.214 5.1.3 and TS 36.213 7.1.7.


def formats_of(carrier: wire.Carrier, symbols: int | None = None) -> Formats:
    """The formats of a full slot or, if `symbols` is given, of a special
    slot with that many symbols.
    """
    nr, prbs = carrier.nr, int(carrier.resolve().total_width)
    if nr is None:
        assert carrier.lte is not None
        if carrier.direction == "uplink":
            return _lte_uplink_formats(prbs)
        return _lte_formats(carrier.cqi_table, prbs, _lte_elements(carrier.lte))
    symbols = symbols or nr.data_symbols
    dmrs_res = tuple(_dmrs_res(nr, symbols, layers) for layers in _RANKS)
    table = (PRECODED_MCS_TABLES if nr.transform_precoding else MCS_TABLES)[carrier.cqi_table]
    return _nr_formats(table, prbs, 12 * symbols - (nr.overhead_res or 0), dmrs_res)


def _dmrs_res(nr: wire.Nr, symbols: int, layers: int) -> int:
    """TS 38.211 7.4.1.1.2, for mapping type A with single-symbol DM-RS."""
    if nr.dmrs is None:
        return 12 if nr.dmrs_res is None else nr.dmrs_res
    end = symbols + (14 - nr.data_symbols if nr.first_symbol is None else nr.first_symbol)
    additional = min(nr.dmrs.additional_position, (end >= 8) + (end >= 10) + (end >= 12))
    cdm_groups = max(nr.dmrs.cdm_groups or 1, 2 if layers > 2 or nr.transform_precoding else 1)
    return (1 + additional) * cdm_groups * (6 if nr.dmrs.type == 1 else 4)


def _lte_elements(lte: Lte) -> int:
    """The resource elements of a PRB that the control region and the cell's reference signals leave."""
    control_symbols = lte.control_symbols or (2 if lte.prbs <= 10 else 1)
    # Each port has two elements in each of its symbols.
    port_symbols = [(0, 4, 7, 11), (0, 4, 7, 11), (1, 8), (1, 8)][: lte.ports or 2]
    reference = sum(2 for symbols in port_symbols for symbol in symbols if symbol >= control_symbols)
    return 12 * (14 - control_symbols) - reference


@lru_cache(maxsize=64)
def _nr_formats(table: Levels, prbs: int, prb_elements: int, dmrs_res: tuple[int, ...]) -> Formats:
    orders, coded_per_element = _coded_per_element(table, prbs)
    nominal = np.broadcast_to(table.code_rate[1:], coded_per_element.shape)
    elements = (prb_elements - np.array(dmrs_res))[:, None, None]
    counted = elements.clip(1, 156) * coded_per_element
    sizes = map(_nr_bits, counted.ravel().tolist(), nominal.ravel().tolist())
    bits = np.reshape(list(sizes), nominal.shape) * (elements > 0)
    with_crcs = _with_crcs(bits + np.where(bits > 3824, _CRC_BITS, 16), np.where(nominal > 0.25, 8448, 3840))
    code_rate = with_crcs / (elements.clip(1) * coded_per_element)
    return Formats(orders, bits, _midpoints_db(orders, nominal), code_rate, _NR_CODE_RATE, np.array(dmrs_res))


@lru_cache(maxsize=64)
def _lte_formats(table: int, prbs: int, elements: int) -> Formats:
    orders, coded_per_element = _coded_per_element(MCS_TABLES[table], prbs)
    bits = np.ascontiguousarray(LteGrid(prbs).block_sizes(table, LteGrid.data_symbols), np.int64)
    coded = elements * coded_per_element
    # A codeword has one layer or two. Rank 2 has two of the first kind, rank 3 one of each, and rank 4 two
    # of the second.
    single = _with_crcs(bits[0] + _CRC_BITS, 6144) / coded[0]
    double = _with_crcs(bits[3] // 2 + _CRC_BITS, 6144) / coded[1]
    code_rate = np.array([single, single, np.maximum(single, double), double])
    midpoints_db = _midpoints_db(orders, (bits + _CRC_BITS) / coded)
    return Formats(orders, bits, midpoints_db, code_rate, _LTE_CODE_RATE, np.zeros(0, np.int64))


@lru_cache(maxsize=64)
def _lte_uplink_formats(prbs: int) -> Formats:
    """TS 36.213 Table 8.6.1-1. The rows of sizes are the downlink's, whose MCSs repeat rows 9 and 15."""
    mcs = np.arange(29)
    step = (mcs > 10).astype(np.int64) + (mcs > 20)
    orders, row = 2 + 2 * step, mcs - step
    downlink = LteGrid(prbs).block_sizes(1, LteGrid.data_symbols)
    bits = np.ascontiguousarray(downlink[:1, :, row + (row > 9) + (row > 15)], np.int64)
    coded = _LTE_UPLINK_ELEMENTS * np.outer(range(1, prbs + 1), orders)
    midpoints_db = _midpoints_db(orders, (bits + _CRC_BITS) / coded)
    code_rate = _with_crcs(bits + _CRC_BITS, 6144) / coded
    return Formats(orders, bits, midpoints_db, code_rate, _LTE_CODE_RATE, np.zeros(0, np.int64))


def _coded_per_element(table: Levels, prbs: int) -> tuple[Ints, Ints]:
    """Each MCS's modulation order, and layers × PRBs × order for each format."""
    orders = table.order[1:]
    return orders, np.outer(_RANKS, range(1, prbs + 1))[:, :, None] * orders


def _midpoints_db(orders: Ints, code_rate: Floats) -> Floats:
    return np.stack([midpoint_db(order, code_rate[..., mcs]) for mcs, order in enumerate(orders)], axis=-1)


def _with_crcs(bits: Ints, longest: Ints | int) -> Ints:
    """Add a CRC for each code block, where the bits do not fit in one code block of `longest`."""
    return bits + _CRC_BITS * (bits > longest) * -(-bits // (longest - _CRC_BITS))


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
