"""Fast fading. Each model yields |H|² for one slot after another: users × subcarriers, float32, of mean 1."""

from collections.abc import Iterator

import numpy as np

from slotwise.numeric import Floats, Singles

_TAPS = 12
_RAYS_PER_TAP = 16
_EXACT_EVERY_SLOTS = 1024


def no_fading(users: int, subcarriers: int) -> Iterator[Singles]:
    while True:
        yield np.ones((users, subcarriers), np.float32)


def independent_fading(users: int, subcarriers: int, rng: np.random.Generator) -> Iterator[Singles]:
    """Rayleigh fading drawn anew for each subcarrier and slot."""
    count = users * subcarriers
    while True:
        # −ln of a uniform number, in whole-array steps: several times faster than `standard_exponential`.
        bits = rng.bit_generator.random_raw((count + 1) // 2).view(np.int32)[:count]
        gain = np.abs(bits.astype(np.float32))
        gain += 0.5
        gain *= 2.0**-31
        np.log(gain, out=gain)
        yield np.abs(gain, out=gain).reshape(users, subcarriers)


def correlated_fading(
    users: int,
    frequency_hz: Floats,
    slot_s: float,
    doppler_hz: float,
    delay_spread_s: float,
    rng: np.random.Generator,
) -> Iterator[Singles]:
    """A tapped delay line with an exponential power profile, each tap a sum of rays from all around.

    H has Clarke's correlation J0(2π `doppler_hz` t) in time. In frequency it has close to
    1 / (1 + j 2π `delay_spread_s` f). The taps are of equal power, at delays drawn from the profile's
    quantiles, so that the response does not repeat across the band.
    """
    delay_s = -delay_spread_s * np.log((np.arange(_TAPS) + 0.5) / _TAPS)
    response = np.exp(-2j * np.pi * np.outer(delay_s, frequency_hz)) / np.sqrt(_TAPS * _RAYS_PER_TAP)
    response = response.astype(np.complex64)
    shape = (_RAYS_PER_TAP, users, _TAPS)
    phase = rng.uniform(0, 2 * np.pi, shape)
    phase_per_slot = 2 * np.pi * doppler_hz * slot_s * np.cos(rng.uniform(0, np.pi, shape))
    turn = np.exp(1j * phase_per_slot).astype(np.complex64)
    while True:
        # Recompute the rays now and then, so that float32 rounding does not build up.
        rays = np.exp(1j * phase).astype(np.complex64)
        for _ in range(_EXACT_EVERY_SLOTS):
            gain = np.abs(rays.sum(axis=0) @ response)
            yield np.square(gain, out=gain)
            rays *= turn
        phase += _EXACT_EVERY_SLOTS * phase_per_slot
