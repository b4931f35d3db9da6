"""One subcarrier as an auction under Rayleigh fading: who bids what, and what each can expect to win.

Everything is in the kernel's scale, with the power price as 1. A bidder has a mean SINR and a water level,
which is its rate price over the power price. In a fade that gives it u = ln(level · SINR) > 0 nats, it takes
a power of level · (1 − e⁻ᵘ) even shares and bids level · (u + e⁻ᵘ − 1). At equal power nothing is paid for
power, u is ln(1 + SINR) and the bid is level · u.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from slotwise.numeric import Floats

_BEST_FADE = 20.0  # An exponential fade passes it with probability 2e-9.
_IMPOSSIBLE_FADE = 200.0
_LOWEST_BID = 1e-8  # As a part of the highest bid.
_NEGLIGIBLE = 1e-9
_MOST_BIDS = 800


def _inverse_table() -> tuple[Floats, Floats]:
    """ln t and ln u, where u + e⁻ᵘ − 1 = t. Near t = 0 Lambert's W loses digits, and a series serves."""
    log_t = np.linspace(-80, 5.7, 8000)
    t = np.exp(log_t)
    exact = 1 + t + scipy.special.lambertw(-np.exp(-1 - np.maximum(t, 1e-6))).real
    return log_t, np.log(np.where(t > 1e-6, exact, np.sqrt(2 * t) + t / 3))


_LOG_BID, _LOG_NATS = _inverse_table()


class Offers(NamedTuple):
    """The rate, power and probability of each bid on a grid. Arrays have shape (kinds of bidder, bids)."""

    nats: Floats
    power: Floats
    fade_slope: Floats
    """The derivative, by the nats, of the fade at which the bidder bids exactly this."""
    above: Floats
    """The probability that it bids more."""
    nats_slope: Floats
    """The derivative of the nats by the log of the bid."""
    weight: Floats
    """The probability that its bid falls at this node of the grid."""


class Expectation(NamedTuple):
    """A user's means on one subcarrier, by kind, over its own fading and its rivals' kinds and fading."""

    nats: Floats
    power: Floats
    own_slope: Floats
    """The derivative of its nats by the log of its own level, with its rivals held."""
    rival_slopes: Floats
    """Shape (kinds, kinds): the derivative of a row's nats by the log of the level of a column's rivals."""


class Auction(NamedTuple):
    """`users` users, each of which is of a kind with probability `share`. A kind is a class in a slice."""

    sinr: Floats
    share: Floats
    users: int
    equal_power: bool = False

    def offers(self, level: Floats, all_below: Callable[[Floats], Floats]) -> Offers:
        """The offers on a geometric grid of bids, which covers the range in which the winning bid falls.

        `all_below` turns `Offers.above` into the probability that nobody bids more, a row for each case.
        """
        if self.equal_power:
            best = np.log1p(_BEST_FADE * self.sinr)
        else:
            best_nats = np.log1p(_BEST_FADE * level * self.sinr)
            best = np.maximum(best_nats + np.expm1(-best_nats), 1e-30)
        top = math.log((level * best).max())
        coarse = top + np.linspace(math.log(_LOWEST_BID), 0, 40)
        below = all_below(self._at(np.append(-600.0, coarse), level, 0.0).above)
        unlikely = int(((below[:, 1:] - below[:, :1]).max(axis=0) < _NEGLIGIBLE).sum())
        # A high SINR or many users narrow the spread of the winning bid's logarithm, so the grid gets finer.
        spacing = 1 / (max(math.log(_BEST_FADE * self.sinr.max()), 8) * max(math.log(self.users) / 2, 1))
        span = top - min(coarse[max(unlikely - 1, 0)], top - 1)
        spacing *= 2 ** max(math.ceil(math.log2(span / spacing / _MOST_BIDS)), 0)
        # The nodes are whole multiples of the spacing, so that they stay put as the levels change.
        nodes = np.arange(math.floor((top - span) / spacing), math.ceil(top / spacing) + 1)
        return self._at(nodes * spacing, level, spacing)

    def _at(self, log_bids: Floats, level: Floats, spacing: float) -> Offers:
        log_worth = log_bids - np.log(level)[:, None]
        if self.equal_power:
            nats = nats_slope = np.exp(np.minimum(log_worth, _LOG_NATS[-1]))
            fade = np.expm1(nats) / self.sinr[:, None]
            power, fade_slope = np.zeros_like(nats), fade + 1 / self.sinr[:, None]
        else:
            nats = np.exp(np.interp(log_worth, _LOG_BID, _LOG_NATS))
            used = -np.expm1(-nats)
            fade = fade_slope = np.exp(nats) / (level * self.sinr)[:, None]
            power, nats_slope = level[:, None] * used, nats / used - 1
        above = np.exp(-np.minimum(fade, _IMPOSSIBLE_FADE)) * (fade < _IMPOSSIBLE_FADE)
        return Offers(nats, power, fade_slope, above, nats_slope, spacing * above * fade_slope * nats_slope)

    def expect(self, level: Floats) -> Expectation:
        offers = self.offers(level, lambda above: (1 - self.share @ above).clip(0)[None] ** self.users)
        beats_one = (1 - self.share @ offers.above).clip(1e-100)
        wins = beats_one ** (self.users - 1)
        carried = offers.weight * offers.nats

        # At a fixed bid, a higher level stands for fewer nats and a deeper fade.
        if self.equal_power:
            deepening, bend = offers.nats_slope, np.zeros_like(carried)
        else:
            deepening, bend = 1 + offers.nats_slope, offers.nats_slope / np.expm1(offers.nats)
        weight_slope = (offers.fade_slope - 1) * deepening - 1 + bend
        own_slope = (carried * weight_slope - offers.weight * offers.nats_slope) @ wins
        above_slope = offers.above * offers.fade_slope * deepening * self.share[:, None]
        rival_slopes = -(carried * ((self.users - 1) * wins / beats_one)) @ above_slope.T
        return Expectation(carried @ wins, (offers.weight * offers.power) @ wins, own_slope, rival_slopes)
