"""The channel that a scenario describes."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from slotwise.numeric import Singles
from slotwise.pricing import Geometry
from slotwise_client.channel.fading import correlated_fading, independent_fading, no_fading
from slotwise_client.channel.levels import StandingLevels, WalkingLevels
from slotwise_client.channel.source import Channel, FadedChannel, Levels
from slotwise_client.emulator.scenario import Scenario

Seed = int | Sequence[int]
ChannelMaker = Callable[[Scenario, int, Seed], Channel]
"""Makes a channel from a scenario, a number of rows and a seed."""

_STREAMS = ("levels", "fading", "calls", "traffic", "decoding")


def random_stream(seed: Seed, purpose: str) -> np.random.Generator:
    """A separate generator for each purpose, so that changing the traffic, say,
    leaves the channels the same.
    """
    return np.random.Generator(
        np.random.SFC64(np.random.SeedSequence(seed, spawn_key=[_STREAMS.index(purpose)]))
    )


def simulated_channel(scenario: Scenario, rows: int, seed: Seed) -> Channel:
    return FadedChannel(_levels(scenario, rows, seed), fading_of(scenario, rows, seed))


def _levels(scenario: Scenario, rows: int, seed: Seed) -> Levels:
    population, rng = scenario.population.resolve(), random_stream(seed, "levels")
    if not isinstance(population, Geometry):
        return StandingLevels(rows, np.array(population.mean_sinr_db), rng)
    mobility = scenario.mobility
    metres_per_slot = mobility.speed_mps * scenario.seconds
    return WalkingLevels(rows, population, scenario.even_snr, metres_per_slot, mobility.decorrelation_m, rng)


def fading_of(scenario: Scenario, rows: int, seed: Seed) -> Iterator[Singles]:
    band, fading, rng = scenario.carrier.resolve(), scenario.fading, random_stream(seed, "fading")
    if fading.kind == "none":
        return no_fading(rows, band.subcarriers)
    if fading.kind == "independent":
        return independent_fading(rows, band.subcarriers, rng)
    centre_hz = (np.cumsum(band.width) - band.width / 2) * band.subcarrier_hz
    return correlated_fading(rows, centre_hz, scenario.seconds, fading.doppler_hz, fading.delay_spread_s, rng)
