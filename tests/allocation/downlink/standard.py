"""Grants as a base station would check them, written from the standard and sharing only its tables."""

import math
import re
from fractions import Fraction

import numpy as np

from slotwise.radio import nr
from slotwise.radio.cqi import MCS_TABLES
from slotwise.radio.lte import LteGrid

SMALL = nr.SMALL_SIZES.tolist()
POWER_RANGE_DB = {"QPSK": (-6, 3), "16QAM": (-3, 3), "64QAM": (0, 0), "256QAM": (0, 0)}


def floor_log2(value):
    return int(value).bit_length() - 1


# TS 38.211 Table 7.4.1.1.2-3: by additional position, the DM-RS symbols of a PDSCH that ends at symbol 0 to 14.
DMRS_SYMBOLS = ["111111111111111", "111111112222222", "111111112233333", "111111112233444"]


def dmrs_res(grid, layers, symbols):
    if grid.dmrs is None:
        return 12 if grid.dmrs_res is None else grid.dmrs_res
    first = 14 - grid.data_symbols if grid.first_symbol is None else grid.first_symbol
    count = int(DMRS_SYMBOLS[grid.dmrs.additional_position][first + (symbols or grid.data_symbols)])
    return count * max(grid.dmrs.cdm_groups or 1, 1 + (layers > 2)) * {1: 6, 2: 4}[grid.dmrs.type]


def nr_elements(grid, layers, symbols):
    return 12 * (symbols or grid.data_symbols) - dmrs_res(grid, layers, symbols) - (grid.overhead_res or 0)


def code_rate(carrier, grant, symbols=None):
    """With every CRC. For LTE from rank 2 it is the mean of the codewords' rates."""
    grid, table = carrier.grid, MCS_TABLES[carrier.cqi_table]
    if isinstance(grid, LteGrid):
        control, ports = grid.control_symbols or 1 + (grid.prbs <= 10), grid.ports or 2
        elements = 12 * (14 - control) - {1: 6, 2: 12, 4: 16 + 4 * (control == 1)}[ports]
        crcs = 24 * min(grant.layers, 2) + 24 * (grant.bits // 6144)
    else:
        elements = nr_elements(grid, grant.layers, symbols)
        longest = 3840 if table.code_rate[grant.mcs + 1] <= 0.25 else 8448
        parts = math.ceil((grant.bits + 24) / (longest - 24)) if grant.bits + 24 > longest else 0
        crcs = 16 if grant.bits <= 3824 else 24 + 24 * parts
    return (grant.bits + crcs) / (elements * grant.prbs * grant.layers * table.order[grant.mcs + 1])


def block_bits(carrier, mcs, prbs, layers=1, symbols=None):
    """TS 38.214 5.1.3.2 in exact fractions. LTE's sizes are a table, which has its own test."""
    grid, table = carrier.grid, MCS_TABLES[carrier.cqi_table]
    if isinstance(grid, LteGrid):
        return grid.block_sizes(carrier.cqi_table, 0)[layers - 1, prbs - 1, mcs]
    rate = Fraction(table.code_rate[mcs + 1])
    info = min(156, nr_elements(grid, layers, symbols)) * prbs * layers * rate * int(table.order[mcs + 1])
    if info <= 3824:
        step = 2 ** max(3, floor_log2(info) - 6)
        return next(size for size in SMALL if size >= info // step * step)
    step = 2 ** (floor_log2(info - 24) - 5)
    info = max(3840, step * math.floor((info - 24) / step + Fraction(1, 2)))
    blocks = (
        math.ceil((info + 24) / 3816) if rate <= 0.25 else math.ceil((info + 24) / 8424) if info > 8424 else 1
    )
    return 8 * blocks * math.ceil(Fraction(info + 24, 8 * blocks)) - 24


def check_signallable(carrier, grants, power_w, *, rank, symbols=None, reserved_prbs=()):
    """Users' ids are their rows."""
    widths = np.array(carrier.widths or [1] * carrier.subcarriers)
    taken = np.zeros(widths.sum(), int)
    for first, count in reserved_prbs:
        taken[first : first + count] = 1
    is_lte = isinstance(carrier.grid, LteGrid)
    assert len(grants) <= (carrier.max_grants or math.inf)
    assert sum(grant.aggregation_level for grant in grants) <= (carrier.cces or math.inf)
    assert power_w.sum() <= carrier.power_w * np.mean(taken == 0) * (1 + 1e-9)
    for grant in grants:
        units = np.array(list(grant.bitmap)) == "1"
        prbs = np.flatnonzero(np.repeat(units, widths))
        taken[prbs] += 1
        assert carrier.widths or re.fullmatch("0*1+0*", grant.bitmap)
        assert (grant.first_prb, grant.prbs, grant.layers) == (prbs[0], len(prbs), rank[int(grant.user)])
        assert grant.bits == block_bits(carrier, grant.mcs, grant.prbs, grant.layers, symbols) > 0
        assert grant.aggregation_level in (1, 2, 4, 8, 16)[: 4 if is_lte else 5]
        assert grant.dmrs_res == (None if is_lte else dmrs_res(carrier.grid, grant.layers, symbols))
        assert code_rate(carrier, grant, symbols) <= (0.93 if is_lte else 0.95)
        fixed = carrier.equal_power or (is_lte and grant.modulation != "QPSK")
        low, high = (0, 0) if fixed else POWER_RANGE_DB[grant.modulation]
        assert low <= grant.power_offset_db <= high
        offsets_db = 10 * np.log10(power_w[units] / widths[units] * widths.sum() / carrier.power_w)
        assert np.allclose(offsets_db, grant.power_offset_db, atol=1e-5)
    assert taken.max() <= 1
