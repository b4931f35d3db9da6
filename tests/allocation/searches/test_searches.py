import numpy as np
import pytest

from slotwise import allocation
from slotwise.allocation import Slot, dual_search, heuristic_search, sequential_search
from slotwise.errors import InvalidInput
from slotwise.radio import Carrier, User
from slotwise_client.studies.user_selection.setting import drop
from tests.allocation.slots import HZ, mixed_slot

SEARCHES = (dual_search, heuristic_search, sequential_search)
FUNCTIONS = [getattr(allocation, name) for name in allocation.__all__ if name.islower()]


def by_the_tables(slot, sequential, steps):
    """Tables 3 to 5 as they are printed, for sigmoid users, with every claim worked out at every step."""
    curves, (users, count) = slot.curves, slot.sinr.shape

    def winner(rate, more, allowed):
        short = allowed & (rate < curves.demand_bps)[:, None]
        if short.any():
            claims = np.where(short, (curves.weight / curves.demand_bps)[:, None] * more, -1)
        else:
            gains = [curves.utility(rate + column) - curves.utility(rate) for column in more.T]
            claims = np.where(allowed, np.transpose(gains), -1)
        return np.unravel_index(claims.argmax(), claims.shape)

    owner, rate, even = np.full(count, -1), np.zeros(users), HZ * np.log2(1 + slot.sinr)
    for turn in range(count):
        free = np.arange(count) == turn if sequential else owner < 0
        user, subcarrier = winner(rate, even, np.tile(free, (users, 1)))
        owner[subcarrier] = user
        rate[user] += even[user, subcarrier]
    density, rate = np.zeros(count), np.zeros(users)
    for _ in range(steps):
        more = HZ * np.log2((1 + slot.sinr * (density + count / steps)) / (1 + slot.sinr * density))
        user, subcarrier = winner(rate, more, owner == np.arange(users)[:, None])
        density[subcarrier] += count / steps
        rate[user] += more[user, subcarrier]
    return np.where(density > 0, owner, -1), rate


@pytest.mark.parametrize("load", [0.4, 1, 3])
@pytest.mark.parametrize("search", [heuristic_search, sequential_search])
def test_the_heuristics_do_what_the_papers_tables_say(search, load):
    slot = mixed_slot(3, 5, 16, kinds=["sigmoid"], load=load)
    owner, rate_bps = by_the_tables(slot, search is sequential_search, 120)
    found = search(slot, power_steps=120)
    assert found.owner.tolist() == owner.tolist()
    assert found.rate_bps == pytest.approx(rate_bps)


@pytest.mark.parametrize("search", [dual_search, heuristic_search])
def test_with_ample_power_dis_and_hs_reach_99_percent_of_the_bound(search):
    for seed in range(10):
        found = search(drop(seed, 15))
        assert found.utility >= 0.99 * found.upper_bound
        assert found.active.all() and not found.below_tangent.any()


def test_dis_ends_where_each_price_is_the_users_marginal_utility():
    slot = drop(0, 5, 5, 5)
    found = dual_search(slot)
    slope = slot.curves.utility(found.rate_bps + 0.5) - slot.curves.utility(found.rate_bps - 0.5)
    assert found.prices == pytest.approx(slope, rel=0.02)


@pytest.mark.parametrize("search", SEARCHES)
def test_below_tangent_marks_the_served_users_short_of_their_demand(search):
    marked = 0
    for seed in range(5):
        found = search(drop(seed, 0.2))
        assert found.below_tangent.tolist() == [0 < rate_bps < 6250 for rate_bps in found.rate_bps]
        marked += found.below_tangent.sum()
    assert marked > 0


@pytest.mark.parametrize("search", [*SEARCHES, allocation.max_utility])
def test_voice_video_and_data_are_served_together(search):
    users = [
        User(3e4, utility="step"),
        User(3e5),
        User(1e5, utility="log"),
        User(utility=((1e5, 1), (3e5, 2))),
    ]
    sinr = np.random.default_rng(0).exponential(10, (4, 100))
    slot = Slot.of(Carrier(100, HZ, 1.0), users, sinr=sinr)
    assert (slot.curves.utility(search(slot).rate_bps) >= 1).all()


@pytest.mark.parametrize("search", [*SEARCHES, allocation.max_utility])
def test_the_heavier_of_two_equal_users_gets_more_and_a_weightless_one_nothing(search):
    users = [User(8e5, 0), User(8e5, 1), User(8e5, 4)]
    rate_bps = search(Slot.of(Carrier(24, HZ, 1.0), users, sinr=[15] * 3)).rate_bps
    assert rate_bps[2] > rate_bps[1] >= rate_bps[0] == 0


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize(
    "sinr",
    [
        np.zeros((0, 4)),
        np.zeros((3, 4)),
        [[2.0]],
        np.ones((9, 2)),
        [[0, 0], [1, 0]],
        [[1e30, 1e-300], [1e-40, 1e-9]],
    ],
    ids=["no users", "no gain", "one of each", "more users", "some gain", "extremes"],
)
def test_odd_slots_get_a_finite_answer(function, sinr):
    sinr = np.array(sinr, dtype=float)
    found = function(Slot.of(Carrier(sinr.shape[1], HZ, 1.0), [User(1e4)] * len(sinr), sinr=sinr))
    assert np.isfinite([found.utility, found.power_price, found.upper_bound or 0, *found.rate_bps]).all()
    assert (found.utility > 0) == sinr.any()
    assert not found.rate_bps[~sinr.any(axis=1)].any()


@pytest.mark.parametrize("function", [*SEARCHES, allocation.max_min, allocation.equal_rate])
@pytest.mark.parametrize(
    ("setting", "name"),
    [({"queued": True}, "backlog"), ({"link": "cqi"}, "link"), ({"equal_power": True}, "equal_power")],
)
def test_a_constraint_that_a_function_cannot_honour_is_refused(function, setting, name):
    with pytest.raises(InvalidInput, match=name):
        function(mixed_slot(0, 2, 4, **setting))


@pytest.mark.parametrize("search", SEARCHES)
def test_a_user_without_a_demand_is_refused(search):
    with pytest.raises(InvalidInput, match="user 1 has none"):
        search(Slot.of(Carrier(2, HZ, 1.0), [User(1e4), User()], sinr=[1, 1]))
