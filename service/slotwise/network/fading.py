"""The distribution of one subchannel's SINR and rate under independent Rayleigh fading of all signals."""

import math

import numpy as np

from slotwise.network.model import Links
from slotwise.numeric import Floats

_BLOCK = 2**16  # This many numbers are worked on at a time, so that they stay in the CPU's cache.
_FIRST_ORDER_BELOW = 1e-7
_QUADRATURE_STEP = 0.5


def hazard(links: Links, sinr: Floats) -> Floats:
    """−ln P(SINR > x) = x · noise + Σ ln(1 + x · interference) for each x of `sinr`, (links, points)."""
    with np.errstate(over="ignore"):
        first_order = sinr * links.interference.sum(axis=1)[:, None]
        product = _uneven_product(links, sinr) if links.spectra else _flat_product(links.interference, sinr)
        # The product would round a tiny hazard to 0, and small outages depend on tiny hazards.
        return (
            np.where(first_order < _FIRST_ORDER_BELOW, first_order, np.log(product))
            + sinr * links.noise[:, None]
        )


def _flat_product(interference: Floats, sinr: Floats) -> Floats:
    product = np.empty_like(sinr)
    rows = max(1, _BLOCK // (interference.shape[1] * sinr.shape[1]))
    for start in range(0, len(sinr), rows):
        block = slice(start, start + rows)
        factors = interference[block, :, None] * sinr[block, None, :]
        factors += 1
        factors.prod(axis=1, out=product[block])
    return product


def _uneven_product(links: Links, sinr: Floats) -> Floats:
    product, log_sinr = np.ones_like(sinr), np.log(np.maximum(sinr, 1e-300))
    for cell, interference in enumerate(links.interference.T[:, :, None]):
        level: Floats | float = 1.0
        if cell in links.spectra:
            log_strength = log_sinr + np.log(np.maximum(interference, 1e-300))
            level = np.interp(log_strength, *links.spectra[cell].effective_levels)
        product *= 1 + sinr * interference * level
    return product


def highest_rate(links: Links) -> Floats:
    """The rate, in nats, that a subchannel exceeds with a probability under e⁻⁴⁰."""
    return np.log1p(40 / links.noise)


def rate_moments(links: Links) -> tuple[Floats, Floats]:
    """The mean and deviation of ln(1 + SINR), by the trapezoid rule in ln SINR, which converges geometrically."""
    log_mean = np.log(links.mean_sinr)
    low = np.minimum(log_mean, 0) - 20
    high = np.minimum(np.log(40 / links.noise), np.maximum(log_mean, 0) + 30)
    points = math.ceil((high - low).max() / _QUADRATURE_STEP) + 1
    sinr = np.exp(np.linspace(low, high, points, axis=1))
    weights = np.exp(-hazard(links, sinr)) * (sinr / (1 + sinr)) * ((high - low) / (points - 1))[:, None]
    mean = weights.sum(axis=1)
    return mean, np.sqrt(np.maximum(2 * (weights * np.log1p(sinr)).sum(axis=1) - mean**2, 0))
