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


def block_bits(carrier, mcs, prbs, layers=1, symbols=None):
    """TS 38.214 5.1.3.2 in exact fractions. LTE's sizes are a table, which has its own test."""
    grid, table = carrier.grid, MCS_TABLES[carrier.cqi_table]
    if isinstance(grid, LteGrid):
        return grid.block_sizes(carrier.cqi_table, 0)[layers - 1, prbs - 1, mcs]
    taken = (12 if grid.dmrs_res is None else grid.dmrs_res) + (grid.overhead_res or 0)
    rate = Fraction(table.code_rate[mcs + 1])
    info = (
        min(156, 12 * (symbols or grid.data_symbols) - taken)
        * prbs
        * layers
        * rate
        * int(table.order[mcs + 1])
    )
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
    assert len(grants) <= (carrier.max_grants or math.inf)
    assert power_w.sum() <= carrier.power_w * np.mean(taken == 0) * (1 + 1e-9)
    for grant in grants:
        units = np.array(list(grant.bitmap)) == "1"
        prbs = np.flatnonzero(np.repeat(units, widths))
        taken[prbs] += 1
        assert carrier.widths or re.fullmatch("0*1+0*", grant.bitmap)
        assert (grant.first_prb, grant.prbs, grant.layers) == (prbs[0], len(prbs), rank[int(grant.user)])
        assert grant.bits == block_bits(carrier, grant.mcs, grant.prbs, grant.layers, symbols) > 0
        low, high = (0, 0) if carrier.equal_power else POWER_RANGE_DB[grant.modulation]
        assert low <= grant.power_offset_db <= high
        offsets_db = 10 * np.log10(power_w[units] / widths[units] * widths.sum() / carrier.power_w)
        assert np.allclose(offsets_db, grant.power_offset_db, atol=1e-5)
    assert taken.max() <= 1
