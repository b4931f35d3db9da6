import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slotwise.allocation import Slot, weighted_rate
from slotwise.radio import Carrier, User
from slotwise.radio.cqi import CQI_TABLES


@given(
    st.integers(0, 2**32),
    st.integers(1, 64),
    st.sampled_from(["prb", "rbg"]),
    st.integers(1, 3),
    st.booleans(),
)
def test_grants_hold_on_every_block_and_never_lose_to_equal_power(seed, count, unit, table, queued):
    rng = np.random.default_rng(seed)
    carrier = Carrier.nr(100e6, 30e3, 40, unit=unit, cqi_table=table)
    users = [User(weight=weight) for weight in rng.lognormal(0, 0.7, count)]
    sinr = 10 ** rng.uniform(-1.5, 2, (count, 1)) * rng.exponential(size=(count, carrier.subcarriers))
    backlog = rng.choice([0, 1e5, 1e7, 1e12], count) if queued else np.full(count, 1e12)
    result = weighted_rate(Slot.of(carrier, users, sinr=sinr, backlog_bps=backlog))
    even = weighted_rate(Slot.of(replace(carrier, equal_power=True), users, sinr=sinr, backlog_bps=backlog))
    assert result.utility >= even.utility * (1 - 1e-12)
    assert result.power_w.sum() <= 40
    efficiency = CQI_TABLES[table].efficiency[result.cqi]
    for user in range(count):
        held = result.owner == user
        density = result.power_w[held] / (40 * carrier.width[held] / 273)
        assert (np.log2(1 + sinr[user, held] * density) >= efficiency[user] - 1e-9).all()
        elements_a_second = carrier.width[held].sum() * 12 * 14 * 2000
        assert result.rate_bps[user] == pytest.approx(
            min(efficiency[user] * elements_a_second, backlog[user])
        )


def test_power_above_a_step_goes_to_a_user_who_can_use_it():
    carrier = Carrier(2, 1.0, 2.0, link="cqi")
    result = weighted_rate(Slot.of(carrier, [User(), User()], sinr=[[1000, 0], [0, 1.0]]))
    # At equal power the second user has CQI 5. With 2 − 46/1000 of the power it reaches CQI 7 (1.783).
    assert result.cqi.tolist() == [15, 7]


def test_one_strong_subband_does_not_keep_a_user_off_the_rest():
    carrier = Carrier.nr(100e6, 30e3, 40, equal_power=True)
    result = weighted_rate(Slot.of(carrier, [User()], cqi=[[15] + [14] * 17]))
    assert (result.owner == 0).all()
    assert result.cqi.tolist() == [14]


def test_equal_power_comes_close_to_brute_force():
    rng = np.random.default_rng(0)
    efficiency, shares = CQI_TABLES[1].efficiency, []
    for _ in range(60):
        cqi, weights = rng.integers(0, 16, (3, 5)), rng.uniform(0.5, 2, 3)
        best = max(
            sum(
                w * held.size * efficiency[held.min(initial=15)]
                for w, held in zip(weights, (cqi[k, np.equal(owner, k)] for k in range(3)), strict=True)
            )
            for owner in itertools.product(range(-1, 3), repeat=5)
        )
        carrier = Carrier(5, 1.0, 1.0, link="cqi", equal_power=True)
        shares.append(
            weighted_rate(Slot.of(carrier, [User(weight=w) for w in weights], cqi=cqi)).utility / best
        )
    assert max(shares) <= 1 + 1e-9
    assert np.mean(shares) > 0.97


def test_a_crowd_on_uncorrelated_subcarriers_does_better_than_with_any_one_level_for_all():
    rng, efficiency = np.random.default_rng(0), CQI_TABLES[1].efficiency
    carrier = Carrier(200, 1.0, 1.0, link="cqi", equal_power=True)
    for _ in range(5):
        slot = Slot.of(carrier, [User()] * 30, sinr=rng.exponential(8, (30, 200)))
        best_cqi = CQI_TABLES[1].index_at(slot.sinr).max(axis=0)
        common = max(efficiency[level] * (best_cqi >= level).sum() for level in range(16))
        assert weighted_rate(slot).utility > common
