"""The paper's Genie, which gives each link's outage: in closed form, or by Monte Carlo as a check."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slotwise.errors import InvalidInput
from slotwise.network.convolution import ExactGenie
from slotwise.network.model import Indices, Links, Network, quantities
from slotwise.numeric import Floats


class Genie(Protocol):
    def __call__(self, links: Links, counts: Indices) -> Floats:
        """Each link's score with that many subchannels: Φ⁻¹(outage).

        Unlike outage it does not underflow, and it is nearly linear in the logarithms of the powers.
        """


class MonteCarloGenie:
    """Counts outages over `hops` draws, so the standard error is at most 0.5 / √hops.

    Every call and link reuses one set of fades, which keeps outage monotonic in power and subchannels.
    It holds 4 × hops × (cells + 1) bytes for each subchannel of the widest link.
    """

    def __init__(self, hops: int, seed: int = 0) -> None:
        if hops < 1:
            raise InvalidInput(f"hops: expected at least 1, got {hops}")
        self._hops, self._seed = hops, seed
        self._drawn: dict[tuple[int, int], NDArray[np.float32]] = {}

    def __call__(self, links: Links, counts: Indices) -> Floats:
        from scipy.special import ndtri

        interference, noise = links.interference.astype(np.float32), links.noise.astype(np.float32)
        rates = np.zeros((len(counts), self._hops), np.float32)
        for subchannel in range(counts.max(initial=0)):
            fades = self._fades(subchannel, links)
            for row in np.flatnonzero(counts > subchannel):
                rates[row] += np.log(1 + fades[-1] / (interference[row] @ fades[:-1] + noise[row]))
        outages = (rates < links.need[:, None]).sum(axis=1)
        return np.asarray(ndtri(np.clip(outages, 0.25, self._hops - 0.25) / self._hops))

    def _fades(self, subchannel: int, links: Links) -> NDArray[np.float32]:
        """A row for each cell's interference, then one for the signal."""
        key = subchannel, links.interference.shape[1] + 1
        if key not in self._drawn:
            random = np.random.default_rng([self._seed, subchannel, 0])
            self._drawn[key] = random.standard_exponential((key[1], self._hops), np.float32)
        if not links.spectra:
            return self._drawn[key]
        fades, random = self._drawn[key].copy(), np.random.default_rng([self._seed, subchannel, 1])
        for cell, spectrum in links.spectra.items():
            fades[cell] *= random.choice(spectrum.levels, self._hops, p=spectrum.shares)
        return fades


def probability(scores: Floats) -> Floats:
    from scipy.special import ndtr

    return np.asarray(ndtr(scores))


def outage(
    network: Network, subchannels: ArrayLike, power_w: ArrayLike, genie: Genie | None = None
) -> Floats:
    """Each user's probability that a hop carries less than its demand (eq. 5).

    `subchannels` and `power_w` have one value a user. A user's power is spread evenly over its subchannels.
    """
    counts = network.checked_counts(subchannels)
    power = quantities("power_w", power_w, network.users, least=0)
    cell_power_w = np.bincount(network.cell, power, network.cells).astype(float)
    level = power / np.maximum(cell_power_w[network.cell], 1e-300) * network.subchannels / counts
    return probability((genie or ExactGenie())(network.uneven_links(cell_power_w, level, counts), counts))
