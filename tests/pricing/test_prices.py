from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import exp1

from slotwise.files.documents import read_message
from slotwise.pricing import Geometry, Samples, UserClass, build_table
from slotwise.pricing.auction import Auction
from slotwise.pricing.market import Market
from slotwise.pricing.population import slice_population
from slotwise.pricing.spec import SHIPPED, VIDEO_CALL
from slotwise.radio import User
from slotwise.wire.tables import Table

SINR, SHARE, LEVEL = np.array([0.5, 10.0, 1e4]), np.array([0.2, 0.5, 0.3]), np.array([6.0, 1.5, 0.45])


@pytest.fixture(scope="module")
def shipped():
    return read_message(SHIPPED / "video-call.json", Table).resolve()


@pytest.mark.parametrize("sinr", [1e-3, 1.0, 1e6])
def test_a_lone_user_gets_the_closed_form_of_water_filling_in_time(sinr):
    level = 1 + 1 / sinr
    expected = Auction(np.array([sinr]), np.ones(1), 1).expect(np.array([level]))
    cutoff = 1 / (level * sinr)
    assert expected.nats[0] == pytest.approx(exp1(cutoff), rel=2e-3)
    assert expected.power[0] == pytest.approx(level * np.exp(-cutoff) - exp1(cutoff) / sinr, rel=2e-3)


def test_expected_rate_and_power_match_simulated_auctions():
    rng, users = np.random.default_rng(0), 6
    kind = rng.choice(3, (150_000, users), p=SHARE)
    level, sinr = LEVEL[kind], SINR[kind] * rng.exponential(size=kind.shape)
    power = (level - 1 / sinr).clip(0)
    nats = np.log1p(power * sinr)
    won = np.eye(users)[(level * nats - power).argmax(axis=1)]
    expected = Auction(SINR, SHARE, users).expect(LEVEL)
    assert expected.nats == pytest.approx([(nats * won)[kind == k].mean() for k in range(3)], rel=0.015)
    assert expected.power == pytest.approx([(power * won)[kind == k].mean() for k in range(3)], rel=0.015)


@pytest.mark.parametrize("equal_power", [False, True])
def test_slopes_match_finite_differences(equal_power):
    auction = Auction(SINR, SHARE, 6, equal_power)
    at = auction.expect(LEVEL)
    up, down = ([auction.expect(LEVEL * np.exp(h * row)).nats for row in np.eye(3)] for h in (2e-3, -2e-3))
    assert np.diag(at.own_slope) + at.rival_slopes == pytest.approx(np.subtract(up, down).T / 4e-3, rel=0.01)


def test_a_lone_users_price_is_its_marginal_utility_at_the_ergodic_capacity():
    spec = replace(VIDEO_CALL, user_counts=(1,), population=Samples((10.0,)))
    table = build_table(spec)
    cutoff = brentq(lambda c: quad(lambda x: (1 / c - 1 / x) * np.exp(-x), c, np.inf)[0] - 10, 1e-3, 1)
    demands = 4e6 * exp1(cutoff) / np.log(2) / 3e5
    price = np.interp(10.0, table.mean_sinr_db, table.loads[0].prices[0, 0])
    assert price == pytest.approx((3 * demands - 2) ** (-2 / 3), rel=0.01)
    assert table.loads[0].expected_utility == pytest.approx(0.8 * np.cbrt(3 * demands - 2), rel=0.005)


@pytest.mark.parametrize("seed", range(8))
def test_any_market_spends_the_power_and_serves_everyone_under_the_cap(seed):
    rng = np.random.default_rng(seed)
    demand = 10 ** rng.uniform(4, 6)
    curve = ["sigmoid", "log", "step", ((demand / 2, 0.2), (demand, 1), (3 * demand, 1.5))][seed % 4]
    classes = (UserClass("a", User(demand, 1.0, curve)), *VIDEO_CALL.classes[: seed // 6])
    spec = replace(VIDEO_CALL, classes=classes, population=Geometry(radius_m=10 ** rng.uniform(1.5, 3)))
    market = Market(spec, users := int(rng.choice([2, 20, 200])))
    prices, power_price = market.clear(1.2)
    expected = market.auction.expect(prices / power_price)
    under_cap = prices < 2.99 * spec.choke_prices[market.class_of]
    assert users * market.auction.share @ expected.power == pytest.approx(1, abs=2e-3)
    assert (expected.nats * market.band_bps_per_nat / market.demand_bps)[under_cap].min() > 1.195


def test_slices_match_users_dropped_at_random():
    rng, count = np.random.default_rng(1), 200_000
    loss_db = 128.1 + 37.6 * np.log10(np.sqrt(rng.uniform(0.01**2, 0.25**2, count)))
    sinr_db = 10 * np.log10(15.85 / 400 / 2.8495e-12) + 15 - loss_db + rng.normal(0, 10, count)
    nodes, share = VIDEO_CALL.slices
    assert share @ nodes == pytest.approx(sinr_db.mean(), abs=0.1)
    assert np.sqrt(np.cov(nodes, aweights=share, ddof=0)) == pytest.approx(sinr_db.std(), abs=0.1)
    measured = slice_population(Samples(tuple(sinr_db)), VIDEO_CALL.carrier)
    assert measured.share @ measured.mean_sinr_db == pytest.approx(sinr_db.mean(), abs=0.05)


def test_the_shipped_table_is_what_the_builder_makes(shipped):
    done = []
    (built,) = build_table(replace(VIDEO_CALL, user_counts=(54,)), done.append).loads
    stored = shipped.loads[VIDEO_CALL.user_counts.index(54)]
    assert shipped.spec == VIDEO_CALL
    assert done == [1.0]
    assert built.rate_margin == pytest.approx(stored.rate_margin, abs=0.011)
    assert built.expected_utility == pytest.approx(stored.expected_utility, rel=2e-3)
    np.testing.assert_allclose(built.prices, stored.prices, rtol=2e-3)


def test_prices_fall_with_sinr_and_rise_with_load_and_margin(shipped):
    log_prices = np.log([load.prices[0] for load in shipped.loads])
    assert np.diff(log_prices, axis=2).max() < 1e-3
    assert np.diff(log_prices, axis=0).min() > -1e-3
    assert np.diff(log_prices, axis=1).min() > -1e-3


def test_the_table_says_where_the_target_cannot_be_met(shipped):
    assert all(load.estimated_outage <= 0.03 for load in shipped.loads if load.target_met)
    assert all(load.target_met for load in shipped.loads if load.users <= 54)
    assert not any(load.target_met for load in shipped.loads if load.users >= 72)
