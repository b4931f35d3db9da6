from itertools import islice

import numpy as np
import pytest
from scipy import special, stats

from slotwise.pricing import Geometry
from slotwise_client.channel.fading import correlated_fading, independent_fading
from slotwise_client.channel.levels import WalkingLevels
from slotwise_client.channel.mobility import Walk
from slotwise_client.channel.shadowing import Shadowing
from slotwise_client.emulator.channels import simulated_channel
from slotwise_client.emulator.scenario import load_scenario


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


@pytest.mark.parametrize("step_m", [2, 40])
def test_walkers_stay_uniform_over_the_ring(rng, step_m):
    walk = Walk(4000, 80, 250, rng)
    start = walk.position_m.copy()
    for _ in range(600):
        walk.advance(step_m)
    area_share = (walk.distance_m**2 - 80**2) / (250**2 - 80**2)
    assert stats.kstest(area_share, "uniform").pvalue > 0.01
    assert np.abs(walk.position_m - start).mean() > 100


def test_a_step_covers_its_length(rng):
    walk = Walk(1000, 10, 250, rng)
    start = walk.position_m.copy()
    walk.advance(0.5)
    assert np.median(np.abs(walk.position_m - start)) == pytest.approx(0.5)


def test_shadowing_keeps_its_deviation_and_decorrelates_as_gudmundson_says(rng):
    shadowing = Shadowing(20_000, 10, 50, rng)
    start = shadowing.gain_db.copy()
    for _ in range(100):
        shadowing.advance(0.5)
    assert shadowing.gain_db.std() == pytest.approx(10, rel=0.02)
    assert correlation(start, shadowing.gain_db) == pytest.approx(np.exp(-1), abs=0.02)


def test_levels_decorrelate_at_the_users_speed(rng):
    levels = WalkingLevels(5000, Geometry(pathloss_exponent=0), 1e10, 0.025, 50, rng)
    series = [levels.step() for _ in range(1001)]
    assert correlation(series[0], series[-1]) == pytest.approx(np.exp(-25 / 50), abs=0.03)


def test_the_edge_of_video_call_is_at_10_97_db():
    edge = {"min_distance_m": 249.99, "shadowing_db": 0}
    state = simulated_channel(load_scenario("video-call").changed(population=edge), 200, 0).step()
    assert state.mean_sinr_db == pytest.approx(10.97, abs=0.01)
    assert 10 * np.log10(state.sinr.mean()) == pytest.approx(10.97, abs=0.06)


def test_independent_fading_is_unit_exponential_and_uncorrelated(rng):
    gain = np.array(list(islice(independent_fading(7, 401, rng), 40)))
    assert gain.dtype == np.float32
    assert stats.kstest(gain.ravel(), "expon").pvalue > 0.01
    assert abs(correlation(gain[1:], gain[:-1])) < 0.01
    assert abs(correlation(gain[..., 1:], gain[..., :-1])) < 0.01


def test_correlated_fading_is_rayleigh_and_follows_clarke_in_time(rng):
    gain = np.array(list(islice(correlated_fading(4000, np.zeros(1), 1e-3, 20, 400e-9, rng), 31)))
    assert stats.kstest(gain[0, :, 0], "expon").pvalue > 0.01
    for lag in (5, 10, 19, 30):
        expected = special.j0(2 * np.pi * 20 * lag * 1e-3) ** 2
        assert correlation(gain[0], gain[lag]) == pytest.approx(expected, abs=0.05)


def test_correlated_fading_follows_its_delay_profile_in_frequency(rng):
    frequency_hz = np.array([0, 100e3, 400e3])
    gain = np.array(list(islice(correlated_fading(500, frequency_hz, 1e-3, 300, 400e-9, rng), 200)))
    for column in (1, 2):
        expected = 1 / (1 + (2 * np.pi * 400e-9 * frequency_hz[column]) ** 2)
        assert correlation(gain[..., 0], gain[..., column]) == pytest.approx(expected, abs=0.03)


def test_correlated_fading_has_no_jump_in_a_long_run(rng):
    gain = np.array(list(islice(correlated_fading(20, np.zeros(1), 1e-3, 2, 0, rng), 2100)))
    assert np.abs(np.diff(np.sqrt(gain), axis=0)).max() < 0.05
