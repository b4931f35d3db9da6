"""Whether a transport block decodes: a smooth model of an LDPC or turbo code on Gray-mapped QAM.

A block's effective SINR is that of the flat channel with the same mean mutual information. A code block's
BLER is a normal curve in dB. It is 50% at `_LOSS_DB` above the SINR at which that information equals the
code's rate, and its standard deviation is `_WIDTH_DB` / √bits.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from slotwise.numeric import Floats, Ints, Singles, compiled

_LOSS_DB = 0.6
_WIDTH_DB = 10.0
"""The standard deviation of the BLER curve, times the square root of a code block's bits."""
_USUAL_BLER = 0.1
_CODE_BLOCK_BITS = 8448
_LOWEST_DB, _STEP_DB = -40.0, 0.5
_GRID_DB = _LOWEST_DB + _STEP_DB * np.arange(161)
_ORDERS = (2, 4, 6, 8)


@cache
def information() -> Floats:
    """The mutual information of a bit-wise receiver, in bits per symbol: QPSK to
    256QAM × the SINRs of `_GRID_DB`.
    """
    noise, weights = np.polynomial.hermite_e.hermegauss(20)
    rows = []
    for order in _ORDERS:  # A square QAM is two independent PAMs, so work out one and double it.
        index = np.arange(2 ** (order // 2))
        levels = (index - index.mean()) / index.std() * 10 ** (_GRID_DB[:, None] / 20)
        apart = levels[:, :, None, None] - levels[:, None, None, :] + noise[:, None]
        likelihood = np.exp(-(apart**2) / 2)  # SINR × sent × noise × candidate.
        gray, lost = index ^ (index >> 1), np.zeros(len(_GRID_DB))
        for bit in range(order // 2):
            agrees = ((gray[:, None] ^ gray) >> bit & 1 == 0)[:, None, :]
            odds = likelihood.sum(axis=3) / (likelihood * agrees).sum(axis=3)
            lost += np.log2(odds).mean(axis=1) @ weights / weights.sum()
        # A slight slope after saturation lets the curve be inverted everywhere.
        rows.append(order - 2 * lost + 1e-9 * np.arange(len(_GRID_DB)))
    return np.array(rows)


def midpoint_db(order: int, code_rate: ArrayLike) -> Floats:
    """The SINR at which half the code blocks fail. `order` is the bits per symbol."""
    return np.asarray(
        np.interp(np.multiply(order, code_rate), information()[_ORDERS.index(order)], _GRID_DB + _LOSS_DB)
    )


def threshold_db(order: int, code_rate: float, bits: float) -> float:
    """The SINR at which a tenth of the code blocks of `bits` fail."""
    return float(midpoint_db(order, code_rate) - ndtri(_USUAL_BLER) * _WIDTH_DB / math.sqrt(bits))


@compiled
def effective_sinr(
    sinr: Singles, block: Ints, gain: Floats, prbs: Floats, row: Ints, order: Ints, curves: Floats
) -> Floats:
    """Each transport block's effective SINR, linear.

    `sinr` is users × units. For each unit, `block` is the block that it carries (−1 for none), `gain` the
    factor on its SINR and `prbs` its width. For each block, `row` is its user and `order` its bits per
    symbol. `curves` is `information()`.
    """
    bits, width = np.zeros(len(row)), np.zeros(len(row))
    last = curves.shape[1] - 1
    for unit in range(len(block)):
        each = block[unit]
        if each >= 0:
            level_db = 10 * math.log10(sinr[row[each], unit] * gain[unit] + 1e-30)
            place = min(max((level_db - _LOWEST_DB) / _STEP_DB, 0.0), last - 1e-9)
            curve, below = curves[order[each] // 2 - 1], int(place)
            bits[each] += prbs[unit] * (curve[below] + (place - below) * (curve[below + 1] - curve[below]))
            width[each] += prbs[unit]
    for each in range(len(row)):
        curve, mean, below, above = curves[order[each] // 2 - 1], bits[each] / width[each], 0, last
        while above - below > 1:
            middle = (below + above) // 2
            below, above = (middle, above) if curve[middle] <= mean else (below, middle)
        place = below + (mean - curve[below]) / (curve[above] - curve[below])
        bits[each] = 10 ** ((_LOWEST_DB + _STEP_DB * place) / 10)
    return bits


@compiled
def block_errors(sinr: Floats, midpoint_db: Floats, bits: Floats) -> Floats:
    """The probability that each transport block fails, which it does if any of its code blocks fails."""
    chance = np.empty(len(bits))
    for each in range(len(bits)):
        code_blocks = math.ceil(bits[each] / _CODE_BLOCK_BITS)
        above_db = 10 * math.log10(sinr[each]) - midpoint_db[each]
        deviations = above_db * math.sqrt(bits[each] / code_blocks) / _WIDTH_DB
        chance[each] = 1 - (math.erfc(-deviations / math.sqrt(2)) / 2) ** code_blocks
    return chance
