import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar

from slotwise.allocation import Slot, weighted_rate
from slotwise.allocation.downlink.bids import prepare
from slotwise.radio import Carrier, User

NAT_HZ = np.log(2)  # A subcarrier of this width carries ln(1 + SINR) bit/s.


def solve(sinr, weights, **carrier):
    count = np.shape(sinr)[1]
    band = Carrier(count, NAT_HZ, **{"power_w": count} | carrier)
    return weighted_rate(Slot.of(band, [User(weight=weight) for weight in weights], sinr=sinr))


def dual_bound(sinr, weights):
    w = weights[:, None]
    top = np.log((w * sinr).max())

    def dual(depth):
        mu = np.exp(top - np.exp(depth))
        power = np.maximum(w / mu - 1 / sinr, 0)
        return (w * np.log1p(power * sinr) - mu * power).max(axis=0).sum() + mu * sinr.shape[1]

    return minimize_scalar(dual, bounds=(-25, 4), method="bounded", options={"xatol": 1e-10}).fun


def brute_force(sinr, weights):
    users, count = sinr.shape

    def worth(owner):
        g, w = sinr[owner, np.arange(count)], weights[list(owner)]
        level = brentq(lambda level: np.maximum(w * level - 1 / g, 0).sum() - count, 0, 1e9)
        return (w * np.log1p(g * np.maximum(w * level - 1 / g, 0))).sum()

    return max(worth(owner) for owner in itertools.product(range(users), repeat=count))


@pytest.mark.parametrize("mean_db", range(-80, 81, 10))
@pytest.mark.parametrize("count", [30, 400])
def test_within_a_thousandth_of_the_dual_bound(mean_db, count):
    rng = np.random.default_rng([count, mean_db + 80])
    for case in range(12):
        users = rng.integers(1, 41)
        fading = rng.exponential(size=(users, count)) if case % 4 else np.ones((users, count))
        sinr = 10 ** ((mean_db + rng.normal(0, 8, (users, 1))) / 10) * fading
        weights = rng.lognormal(0, 0.5, users) / (np.log1p(sinr.mean(axis=1)) if case % 2 else 1)
        result = solve(sinr, weights)
        assert 0.999 <= weights @ result.rate_bps / dual_bound(sinr, weights) <= 1 + 1e-6


def test_tiny_cases_match_brute_force_and_stay_under_the_bound():
    rng = np.random.default_rng(1)
    shares = []
    for _ in range(150):
        users, count = rng.integers(1, 4), rng.integers(1, 5)
        sinr, weights = 10 ** rng.uniform(-2, 2, (users, count)), rng.lognormal(0, 1, users)
        result, best = solve(sinr, weights), brute_force(sinr, weights)
        assert result.upper_bound >= best * (1 - 1e-9)
        shares.append(result.utility / best)
    assert min(shares) > 0.99
    assert np.mean(np.array(shares) > 1 - 1e-6) > 0.97


def test_unequal_blocks_match_cvxpy():
    rng = np.random.default_rng(2)
    widths = np.array([3, 8, 8, 8, 8, 8, 8, 8, 8, 1])
    sinr, weights = rng.exponential(4, (3, 10)), np.array([1.0, 1.3, 0.8])
    share, power = cp.Variable((3, 10), nonneg=True), cp.Variable((3, 10), nonneg=True)
    nats = -cp.rel_entr(share, share + cp.multiply(sinr, power)) @ widths
    rules = [cp.sum(share, axis=0) <= 1, cp.sum(power @ widths) <= widths.sum()]
    optimum = cp.Problem(cp.Maximize(weights @ nats), rules).solve(cp.CLARABEL)
    assert solve(sinr, weights, widths=tuple(widths)).utility == pytest.approx(optimum, rel=1e-4)


def test_water_filling_matches_pyphysim():
    gain = np.array([[1.9, 1.76, 1.76, 1.35, 1.35, 0.733, 0.733, 0.1]]) ** 2
    result = weighted_rate(Slot.of(Carrier(8, 1, 8, noise_w=0.181), [User()], gain=gain))
    expected = [1.24120211, 1.23290828, 1.23290828, 1.19202648, 1.19202648, 0.95446418, 0.95446418, 0]
    assert result.power_w == pytest.approx(expected, abs=1e-7)
    assert result.owner.tolist() == [0] * 7 + [-1]


def test_water_filling_matches_the_cvxpy_example():
    result = weighted_rate(Slot.of(Carrier(3, 1, 1, noise_w=1), [User()], gain=[[1 / 0.8, 1, 1 / 1.2]]))
    assert result.power_w == pytest.approx([0.533, 0.333, 0.133], abs=1e-3)


def test_power_price_is_what_another_watt_is_worth():
    gain = np.random.default_rng(3).exponential(size=(4, 50))

    def at(power_w):
        return weighted_rate(Slot.of(Carrier(50, 1e4, power_w, noise_w=0.1), [User()] * 4, gain=gain))

    assert at(10).power_price == pytest.approx((at(10.01).utility - at(9.99).utility) / 0.02, rel=1e-4)


def test_the_fast_logarithm_holds_over_the_whole_range():
    sinr = np.logspace(-29, 29, 4000).reshape(4, -1)
    assert prepare(sinr).log == pytest.approx(np.log(sinr), rel=3e-7, abs=3e-7)


@given(st.integers(0, 2**32), st.integers(1, 6), st.integers(1, 40), st.floats(0, 30), st.floats(0, 1))
def test_any_channel_gives_a_feasible_allocation_that_spends_the_power(seed, users, count, decades, zeros):
    rng = np.random.default_rng(seed)
    sinr = 10 ** rng.uniform(-decades, decades, (users, count)) * (rng.random((users, count)) >= zeros)
    weights = 10 ** rng.uniform(-decades, decades, users) * (rng.random(users) > 0.2)
    result = solve(sinr, weights)
    nats = np.log1p(sinr[result.owner, np.arange(count)] * result.power_w)
    assert result.rate_bps == pytest.approx(np.bincount(result.owner + 1, nats, users + 1)[1:], rel=1e-9)
    assert result.power_w.min() >= 0
    assert result.power_w.sum() <= count
    assert result.power_w.sum() == pytest.approx(count if (weights @ sinr).any() else 0)
