import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slotwise.allocation import Slot, weighted_rate
from slotwise.radio import Carrier, User


def solve(sinr, weights, backlog_bps=None, **carrier):
    count = sinr.shape[1]
    users = [User(weight=weight) for weight in weights]
    return weighted_rate(
        Slot.of(Carrier(count, np.log(2), count, **carrier), users, sinr=sinr, backlog_bps=backlog_bps)
    )


def test_queues_cost_little_against_the_relaxed_optimum():
    rng = np.random.default_rng(0)
    for _ in range(5):
        sinr, weights = rng.exponential(30, (5, 60)), rng.uniform(0.7, 1.5, 5)
        backlog = np.array([15, 30, 45, 1e4, 1e4])
        share, power = cp.Variable((5, 60), nonneg=True), cp.Variable((5, 60), nonneg=True)
        nats = cp.sum(-cp.rel_entr(share, share + cp.multiply(sinr, power)), axis=1)
        rules = [cp.sum(share, axis=0) <= 1, cp.sum(power) <= 60]
        optimum = cp.Problem(cp.Maximize(weights @ cp.minimum(nats, backlog)), rules).solve(cp.CLARABEL)
        assert 0.96 * optimum <= solve(sinr, weights, backlog).utility <= optimum * (1 + 1e-6)


@given(st.integers(0, 2**32), st.integers(1, 8), st.integers(1, 40), st.booleans())
def test_nobody_gets_more_than_it_can_fill_and_nothing_idles_while_a_queue_waits(seed, users, count, even):
    rng = np.random.default_rng(seed)
    sinr, backlog = rng.uniform(50, 100, (users, count)), rng.choice([0, 0.1, 5, 30, 1e6], users)
    result = solve(sinr, rng.uniform(0.9, 1.1, users), backlog, equal_power=even)
    nats = np.log1p(sinr[result.owner, np.arange(count)] * result.power_w)
    for user in range(users):
        held = nats[result.owner == user]
        assert result.rate_bps[user] == pytest.approx(min(held.sum(), backlog[user]))
        assert held.sum() - (held.max(initial=0) if even else 0) <= backlog[user] * (1 + 1e-9)
    if (result.rate_bps < backlog).any():
        assert (result.owner >= 0).all()


def test_equal_power_gives_each_subcarrier_to_the_best_weighted_rate():
    rng = np.random.default_rng(1)
    sinr, weights = rng.exponential(3, (6, 50)), rng.uniform(0.5, 2, 6)
    result = solve(sinr, weights, equal_power=True)
    assert result.owner.tolist() == (weights[:, None] * np.log1p(sinr)).argmax(axis=0).tolist()
    assert result.power_w == pytest.approx(np.ones(50))
