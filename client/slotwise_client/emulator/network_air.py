"""The air between several base stations and their users: Rayleigh fading on every subcarrier of every hop."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwise_client.channel.fading import independent_fading
from slotwise_client.emulator.network_layout import BANDWIDTH_HZ, NOISE_W_PER_HZ, SUBCHANNELS, Layout


class Transmission(NamedTuple):
    owner: NDArray[np.int32]
    """The user of the cell that holds each subcarrier, with shape (hops in one cycle, subcarriers)."""
    subcarrier_w: NDArray[np.float64]
    """For each user, the power on each of its subcarriers."""


class Measurements(NamedTuple):
    """What each user of one cell has seen on its own subcarriers."""

    mean_sinr: NDArray[np.float64]
    rate_mean_bps: NDArray[np.float64]
    rate_std_bps: NDArray[np.float64]
    outage: NDArray[np.float64]


class SharedAir:
    def __init__(self, layout: Layout, seed: int) -> None:
        self._layout = layout
        self._fading = independent_fading(
            len(layout.stations), SUBCHANNELS**2, np.random.default_rng([seed, 1])
        )

    def carry(self, sent: Mapping[int, Transmission], cycles: int) -> dict[int, Measurements]:
        """Let the cells in `sent` transmit together for some hopping cycles."""
        power_w = np.zeros((len(self._layout.stations), SUBCHANNELS**2))
        for cell, (owner, subcarrier_w) in sent.items():
            power_w[cell] = subcarrier_w[owner.ravel()]
        return {cell: self._receive(cell, sent[cell].owner.ravel(), power_w, cycles) for cell in sent}

    def _receive(
        self, cell: int, owner: NDArray[np.int32], power_w: NDArray[np.float64], cycles: int
    ) -> Measurements:
        users = np.flatnonzero(self._layout.cell == cell)
        subcarrier_hz = BANDWIDTH_HZ / SUBCHANNELS
        over_noise = (self._layout.gain[users[owner]].T * power_w / (NOISE_W_PER_HZ * subcarrier_hz)).astype(
            np.float32
        )
        hop_and_user = np.arange(len(owner)) // SUBCHANNELS * len(users) + owner
        sums, outages = np.zeros((4, len(owner))), np.zeros(len(users))
        for _ in range(cycles):
            received = over_noise * next(self._fading)
            signal = received[cell].copy()
            # Powers are relative to the noise, so the own cell's row can stand for the noise.
            received[cell] = 1
            disturbance = received.sum(axis=0)
            rate_bps = subcarrier_hz * np.log2(1 + signal / disturbance)
            sums += signal, disturbance, rate_bps, rate_bps**2
            hop_bps = np.bincount(hop_and_user, rate_bps).reshape(SUBCHANNELS, len(users))
            outages += (hop_bps < self._layout.demand_bps[users]).mean(axis=0)
        mean = np.array([np.bincount(owner, total) for total in sums]) / (np.bincount(owner) * cycles)
        return Measurements(mean[0] / mean[1], mean[2], np.sqrt(mean[3] - mean[2] ** 2), outages / cycles)
