"""Transport block sizes, worked out apart from the scheduler's: NR's by TS 38.214 5.1.3.2, in whole numbers."""

from bisect import bisect_left
from typing import NamedTuple

from slotwise import wire
from slotwise.radio.cqi import MCS_TABLES
from slotwise.radio.lte import LteGrid
from slotwise.radio.nr import SMALL_SIZES

_LTE_ELEMENTS = 132  # Of a PRB, after two symbols of control and two antenna ports' reference signals.
_CRC_BITS = 24
_PARTS = 2048  # Every code rate is a whole number of these.
_SMALL: list[int] = SMALL_SIZES.tolist()


class Format(NamedTuple):
    order: int
    """Bits a symbol."""
    code_rate: float
    bits: int


class Sizes:
    def __init__(self, carrier: wire.Carrier) -> None:
        self._nr, table = carrier.nr, MCS_TABLES[carrier.cqi_table]
        self._orders: list[int] = table.order[1:].tolist()
        self._code_rates = table.code_rate[1:]
        self.levels = len(self._orders)
        self.symbols = 14 if carrier.nr is None else carrier.nr.data_symbols
        """Of a whole downlink slot."""
        if carrier.lte is not None:
            self._lte_bits = LteGrid(carrier.lte.prbs).block_sizes(carrier.cqi_table, self.symbols)

    def of(self, mcs: int, prbs: int, symbols: int, layers: int) -> Format:
        nr, order, code_rate = self._nr, self._orders[mcs], self._code_rates[mcs]
        if nr is None:
            bits = int(self._lte_bits[layers - 1, prbs - 1, mcs])
            return Format(order, (bits + _CRC_BITS) / (_LTE_ELEMENTS * prbs * layers * order), bits)
        elements = 12 * symbols - (12 if nr.dmrs_res is None else nr.dmrs_res) - (nr.overhead_res or 0)
        return Format(order, code_rate, nr_bits(min(elements, 156) * prbs * layers * order, code_rate))


def nr_bits(coded_bits: int, code_rate: float) -> int:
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
