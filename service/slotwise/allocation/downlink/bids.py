"""One pass over the channel: each subcarrier goes to the highest bid at given prices.

With g a user's SINR, w its rate price and μ the power price, the bid is
Φ = w (ln(w g / μ) − 1) + μ / g where w g > μ, and nothing elsewhere.
"""

import math
from typing import NamedTuple

import numpy as np

from slotwise.numeric import Floats, Owners, Singles, compiled, copy_into, inlined, vectorised

_F = np.float32
_SQRT_HALF_BITS = 0x3F3504F3
_MANTISSA_BITS = 23
_LEAST_BITS, _MOST_BITS = _F(1e-30).view(np.int32), _F(1e30).view(np.int32)  # In the floats' order.


class Prepared(NamedTuple):
    """A slot's SINRs with what every pass needs of them. It serves any number of price vectors."""

    sinr: Floats
    log: Singles
    inverse: Singles


@vectorised
def prepare(sinr: Floats) -> Prepared:
    """Take ln g and 1 / g in float32, with g held between 1e-30 and 1e30."""
    size = sinr.size
    source = sinr.reshape(size)
    log, inverse = np.empty(size, np.float32), np.empty(size, np.float32)
    copy_into(source, log)  # A loop of its own, since float64 would halve the next one's vectors.
    for i in range(size):
        log[i], inverse[i] = _log_and_inverse(_F(log[i]))
    return Prepared(sinr, log.reshape(sinr.shape), inverse.reshape(sinr.shape))


@inlined
def _log_and_inverse(g: np.float32) -> tuple[np.float32, np.float32]:
    bits = np.int32(min(max(_F(g).view(np.int32), _LEAST_BITS), _MOST_BITS))
    # g = 2^e · m with m within √2 of 1, and ln m = 2 atanh((m − 1) / (m + 1)) by its series.
    exponent = np.int32(np.int32(bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS)
    m = np.int32(bits - np.int32(exponent << _MANTISSA_BITS)).view(np.float32)
    s = (m - _F(1)) / (m + _F(1))
    z = s * s
    series = s * (_F(2) + z * (_F(2 / 3) + z * (_F(2 / 5) + z * _F(2 / 7))))
    return _F(exponent) * _F(math.log(2)) + series, _F(1) / np.int32(bits).view(np.float32)


@vectorised
def bid_fast(channel: Prepared, prices: Floats, power_price: float, owner: Owners, best: Singles) -> None:
    """Write each subcarrier's highest bidder (−1 for none) and bid. Prices should be near 1 or below."""
    log, inverse = channel.log, channel.inverse
    users, count = log.shape
    for n in range(count):
        owner[n], best[n] = -1, 0
    mu = _F(power_price)
    for k in range(users):
        if prices[k] > 0:
            user, w = np.int32(k), _F(prices[k])
            offset = _F(prices[k] * (math.log(prices[k] / power_price) - 1))
            for n in range(count):
                cost = mu * inverse[k, n]
                bid, held = (w * log[k, n] + offset + cost) * _F(cost < w), best[n]
                # Users come in rising order, so the owner is a maximum too.
                owner[n] = max(owner[n], np.int32(user | -np.int32(not bid > held)))
                best[n] = max(held, bid)


@compiled
def bid_exact(sinr: Floats, prices: Floats, power_price: float, owner: Owners, best: Floats) -> None:
    """`bid_fast` in float64, right even where bids are too small for float32 to tell apart."""
    users, count = sinr.shape
    for n in range(count):
        owner[n], best[n] = -1, 0
    for k in range(users):
        w = prices[k]
        for n in range(count):
            snr = w * sinr[k, n] / power_price - 1
            if snr > 0 and w * snr * snr >= best[n]:  # A bid is at most w · snr² / 2.
                small = snr < 1e-4
                bid = w * (snr * snr * (0.5 - snr / 1.5) if small else math.log1p(snr) - snr / (1 + snr))
                if bid > best[n]:
                    owner[n], best[n] = k, bid


@compiled
def dual_value(sinr: Floats, prices: Floats, power_price: float, width: Floats, budget: float) -> float:
    """A true bound on Σ prices · width · ln(1 + sinr · density), for any positive power price."""
    owner, best = np.empty(len(width), np.int32), np.empty(len(width))
    bid_exact(sinr, prices, power_price, owner, best)
    total = power_price * budget
    for n in range(len(width)):
        total += width[n] * best[n]
    return total * (1 + 1e-12)
