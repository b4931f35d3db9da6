"""The outage function: the distribution of a sum of subchannel rates, by FFT convolution on a lattice.

Three things keep a small lattice accurate. Rates above the need cannot be part of an outage, so the lattice
stops there. The distribution is tilted exponentially until the need is near its centre, so that the FFT's
rounding is small even deep in the tail. And Richardson extrapolation cancels the error of order step².
"""

import math

import numpy as np

from slotwise.errors import InvalidInput
from slotwise.network.fading import hazard, highest_rate
from slotwise.network.model import Indices, Links
from slotwise.numeric import Floats

_FEWEST_BINS, _MOST_BINS = 64, 2**20
_BINS_PER_SUBCHANNEL = 8
_BINS_PER_NAT = 3
_DAMPING = 6.0  # What wraps around the FFT is weighted by exp(−2 × this).
_BATCH_BINS = 2**16
_CERTAIN = 6.0  # The score of an outage of 1 − 10⁻⁹.
_WORK_PER_BIN, _WORK_PER_CALL, _UNEVEN_FACTOR = 100, 250_000, 8


class OutOfWork(InvalidInput):
    """A solve would take more work than it is allowed."""

    code = "over_limit"


class ExactGenie:
    """Outage scores from the closed form. `most_work` bounds all its calls together, in lattice operations."""

    def __init__(self, most_work: float = math.inf) -> None:
        self._most_work = most_work
        self.work = 0.0

    def __call__(self, links: Links, counts: Indices) -> Floats:
        bins = _bins(links, counts)
        self.work += self.afford(links, counts)
        scores = np.full(len(counts), _CERTAIN)
        for size in np.unique(bins[bins > 0]):
            rows = np.flatnonzero(bins == size)
            for batch in np.array_split(rows, min(len(rows), math.ceil(len(rows) * size / _BATCH_BINS))):
                scores[batch] = _scores(links[batch], counts[batch], int(size))
        certain = scores >= _CERTAIN
        if certain.any():  # A search still needs to rank the links whose outage is certain.
            shortfall = links.need / (counts * np.log1p(links.mean_sinr))
            scores[certain] = _CERTAIN + np.log1p(shortfall[certain])
        return scores

    def afford(self, links: Links, counts: Indices, calls: int = 1) -> float:
        """The work of `calls` calls with these links. Raises `OutOfWork` if less than that is left."""
        bins = _bins(links, counts)
        per_bin = _WORK_PER_BIN + links.interference.shape[1] * (_UNEVEN_FACTOR if links.spectra else 1)
        work = calls * float(bins.sum() * per_bin + _WORK_PER_CALL)
        if bins.max(initial=0) > _MOST_BINS:
            raise OutOfWork(
                f"subchannels: a user's outage needs a lattice of {bins.max()} points, over the limit of "
                f"{_MOST_BINS}; use fewer subchannels"
            )
        if self.work + work > self._most_work:
            raise OutOfWork(
                f"method: needs {self.work + work:.2g} lattice operations or more, over the limit of "
                f"{self._most_work:.2g}; use power_first, or fewer cells, users or subchannels"
            )
        return work


def _bins(links: Links, counts: Indices) -> Indices:
    """Each link's lattice size: a power of two, or 0 where outage is certain.

    The size does not otherwise depend on power, so that a score is a smooth function of the powers.
    """
    possible = links.need < counts * highest_rate(links)
    wanted = np.maximum(_BINS_PER_SUBCHANNEL * counts, _BINS_PER_NAT * links.need * possible)
    return np.asarray(possible * np.exp2(np.ceil(np.log2(np.maximum(wanted, _FEWEST_BINS)))), dtype=np.intp)


def _scores(links: Links, counts: Indices, bins: int) -> Floats:
    step, highest = links.need / bins, highest_rate(links)
    used = 2 * math.ceil(min(bins, (highest / step).max()) / 2)
    edges = np.minimum(step[:, None] * np.arange(used + 1), highest[:, None])
    hazards = np.minimum(hazard(links, np.expm1(edges)), 700)
    fine = np.exp(-hazards[:, :-1]) * -np.expm1(np.minimum(hazards[:, :-1] - hazards[:, 1:], 0))
    fine[:, 0] = np.maximum(fine[:, 0], 1e-300)
    coarse = fine[:, ::2] + fine[:, 1::2]
    tilt = _saddle(coarse, bins / 2 / counts - 0.5, 2 * step, bins) + 2 * _DAMPING / bins
    on_fine, on_coarse = _score(fine, counts, tilt / 2, bins), _score(coarse, counts, tilt, bins // 2)
    return np.where(np.maximum(on_fine, on_coarse) < _CERTAIN, on_fine + (on_fine - on_coarse) / 3, on_fine)


def _saddle(masses: Floats, target: Floats, step: Floats, bins: int) -> Floats:
    """The tilt a ≥ 0 at which masses · exp(−a · index) has its mean at `target`, roughly.

    The SINR's density falls, so the rate's grows no faster than exp(rate): that bounds the tilt.
    """
    index = np.arange(masses.shape[1], dtype=float)
    excess = masses / masses.max(axis=1, keepdims=True) * (index - target[:, None])
    tilt, width = np.zeros(len(masses)), 1 / target + step
    for _ in range(bins.bit_length() // 2 + 2):
        width = width / 2
        tilt += width * (np.vecdot(excess, np.exp(np.outer(-tilt - width, index))) > 0)
    return np.asarray(tilt + width * (tilt > 0) / 2)


def _score(masses: Floats, counts: Indices, tilt: Floats, bins: int) -> Floats:
    """Φ⁻¹ of the probability that `counts` draws, each at the middle of its bin, sum to less than `bins`."""
    from scipy.special import ndtri_exp

    index = np.arange(bins)
    tilted = masses * np.exp(np.outer(-tilt, index[: masses.shape[1]]))
    total = tilted.sum(axis=1)
    spectrum = np.fft.rfft(tilted / total[:, None], 2 * bins) ** counts[:, None]
    distribution = np.fft.irfft(spectrum)[:, :bins]

    room = (bins - counts / 2)[:, None] - index
    # Weights of a fourth-order rule for the integral up to the need, whether it falls on a point or between two.
    weights = np.interp(
        room, [-1.5, -1, -0.5, 0, 0.5, 1, 1.5], [0, -1 / 24, 1 / 24, 0.5, 23 / 24, 25 / 24, 1]
    )
    weights = np.where(counts[:, None] > 2, weights, np.clip(room + 0.5, 0, 1))
    below = np.vecdot(distribution * weights, np.exp(-tilt[:, None] * np.maximum(room, -2)))
    log_outage = counts * np.log(total) + tilt * room[:, 0] + np.log(np.maximum(below, 1e-300))
    return np.asarray(ndtri_exp(np.minimum(log_outage, -1e-12)))
