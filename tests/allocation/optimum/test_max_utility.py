import itertools
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.selection import relaxed_by_cvxpy
from slotwise.allocation import Slot, dual_search, heuristic_search, max_rate, max_utility, sequential_search
from slotwise.allocation.optimum.dual import Dual
from slotwise.errors import InvalidInput
from slotwise.radio import Carrier, User
from slotwise_client.studies.user_selection.setting import drop
from tests.allocation.slots import HZ, mixed_slot

SEARCHES = (dual_search, heuristic_search, sequential_search)


def exhaustive(slot, parts=150):
    """Every choice of owners, with every split of the power into `parts`, by dynamic programming."""
    count = slot.carrier.subcarriers
    density = np.arange(parts + 1) * count / parts
    carried = HZ * np.log2(1 + slot.sinr[:, :, None] * density)
    spent = np.subtract.outer(np.arange(parts + 1), np.arange(parts + 1))

    def best_split(first, second):
        return np.where(spent >= 0, first[spent] + second, -np.inf).max(axis=1)

    worth = {}
    for user, held in itertools.product(range(slot.users), itertools.product((0, 1), repeat=count)):
        rate_bps = np.zeros(parts + 1)
        for subcarrier in np.flatnonzero(held):
            rate_bps = best_split(rate_bps, carried[user, subcarrier])
        worth[user, held] = slot.curves.take(np.full(parts + 1, user)).utility(rate_bps)
    best = 0.0
    for owner in itertools.product(range(slot.users), repeat=count):
        total = np.zeros(parts + 1)
        for user in range(slot.users):
            total = best_split(total, worth[user, tuple(int(each == user) for each in owner)])
        best = max(best, total[-1])
    return best


@pytest.mark.parametrize("seed", range(24))
def test_tiny_slots_match_exhaustive_search_within_half_a_percent(seed):
    slot = mixed_slot(
        seed, 3, 3 + seed % 2, snr_db=(-10, 5, 20)[seed % 3], load=0.5 + seed / 12, flat=seed % 5 == 0
    )
    best, found = exhaustive(slot), max_utility(slot)
    assert found.utility >= 0.995 * best
    assert found.upper_bound >= best


@pytest.mark.parametrize(("power_w", "least"), [(0.2, 0.97), (0.5, 0.97), (1, 0.99), (5, 0.99), (15, 0.99)])
def test_it_nears_the_dual_bound_and_no_search_of_the_paper_beats_it(power_w, least):
    parts = []
    for seed in range(20):
        slot = drop(seed, power_w)
        found, others = max_utility(slot), [search(slot) for search in SEARCHES]
        assert found.utility >= max(other.utility for other in others) * (1 - 1e-9)
        assert found.utility >= 0.999 * found.upper_bound
        parts.append(found.utility / others[0].upper_bound)
    assert np.mean(parts) >= least


@pytest.mark.parametrize("seed", range(6))
def test_with_no_tolerance_no_search_beats_it_on_any_curves(seed):
    slot = mixed_slot(seed, 16, 40, load=0.5 + seed / 3, flat=seed % 2)
    assert max_utility(slot, tolerance=0).utility >= max(search(slot).utility for search in SEARCHES)


@pytest.mark.parametrize(
    ("snr_db", "load", "flat"), [(-5, 1, False), (15, 0.5, False), (15, 3, False), (10, 1, True)]
)
def test_the_dual_bound_is_cvxpys_optimum_of_the_relaxation(snr_db, load, flat):
    slot = mixed_slot(0, 6, 24, kinds=["sigmoid"], snr_db=snr_db, load=load, flat=flat)
    optimum, _ = relaxed_by_cvxpy(slot)
    assert Dual(slot).root().bound == pytest.approx(optimum, rel=1e-3)


@given(
    seed=st.integers(0, 10**6),
    users=st.integers(1, 5),
    subcarriers=st.integers(1, 6),
    snr_db=st.integers(-40, 40),
    load=st.sampled_from([0.1, 1, 4]),
    flat=st.booleans(),
    queued=st.booleans(),
    link=st.sampled_from(["shannon", "cqi"]),
    equal_power=st.booleans(),
)
def test_the_bound_is_never_below_a_feasible_allocation(seed, users, subcarriers, **setting):
    slot, random = mixed_slot(seed, users, subcarriers, **setting), np.random.default_rng(seed)
    found, hasty = max_utility(slot, work_limit=40), max_utility(slot, work_limit=1)
    worths = [found.utility, hasty.utility, max_rate(slot).utility]
    for _ in range(100):
        # Near the answer, where a bound that is too low would show.
        owner = np.where(
            random.random(subcarriers) < 0.3, random.integers(users, size=subcarriers), found.owner
        )
        power_w = (owner >= 0) * slot.carrier.unit_power_w
        if not slot.carrier.equal_power and power_w.any():
            power_w = (found.power_w + 0.05 * power_w) * random.lognormal(0, 0.1, subcarriers)
            power_w /= power_w.sum()
        worths.append(slot.allocate(owner, power_w).utility)
    assert min(found.upper_bound, hasty.upper_bound) >= max(worths)


def test_step_users_are_chosen_as_in_a_knapsack():
    # On subcarriers of their own the three need 0.6, 0.5 and 0.5 W. The first is worth most a watt.
    users = [User(HZ * np.log2(1 + need), worth, "step") for need, worth in ((0.6, 7), (0.49, 5), (0.49, 5))]
    found = max_utility(Slot.of(Carrier(3, HZ, 1.0, noise_w=1.0), users, gain=np.eye(3)))
    assert found.active.tolist() == [False, True, True]
    assert (found.utility, found.upper_bound) == (10, pytest.approx(10))


def test_identical_users_on_a_flat_channel_share_it_evenly():
    found = max_utility(Slot.of(Carrier(60, HZ, 1.0), [User(1e5)] * 6, sinr=[15] * 6))
    assert found.rate_bps == pytest.approx([4e5] * 6)
    assert found.upper_bound == pytest.approx(6 * 10 ** (1 / 3), rel=1e-3)


def test_an_overloaded_flat_channel_serves_as_many_calls_as_fit():
    # The band carries 2.4 Mbit/s: ten calls of six subcarriers, and never eleven.
    found = max_utility(Slot.of(Carrier(60, HZ, 1.0), [User(2.3e5, utility="step")] * 30, sinr=[15] * 30))
    assert found.utility == found.active.sum() == 10


@pytest.mark.parametrize("carrier", [{}, {"equal_power": True}, {"link": "cqi"}])
def test_a_short_queue_gets_what_it_needs_and_the_rest_goes_on(carrier):
    slot = Slot.of(
        Carrier(20, HZ, 1.0, **carrier),
        [User(1e5, utility="log")] * 3,
        sinr=[15] * 3,
        backlog_bps=[3e4, 0, 1e9],
    )
    found = max_utility(slot)
    assert found.rate_bps[:2].tolist() == [3e4, 0]
    assert np.bincount(found.owner).tolist() == [1, 0, 19]


@pytest.mark.parametrize("carrier", [{"equal_power": True}, {"equal_power": True, "link": "cqi"}])
def test_at_equal_power_it_is_close_to_the_best_of_all_owners(carrier):
    parts = []
    for seed in range(12):
        slot = mixed_slot(seed, 3, 5, **carrier)
        owners = map(np.array, itertools.product(range(-1, 3), repeat=5))
        best = max(slot.allocate(owner, slot.carrier.unit_power_w * (owner >= 0)).utility for owner in owners)
        found = max_utility(slot)
        assert found.upper_bound >= best
        parts.append(found.utility / best)
    assert np.mean(parts) >= 0.97


def test_more_work_tightens_both_ends_and_the_limit_is_kept(monkeypatch):
    solved, solve = [], Dual._solve
    monkeypatch.setattr(Dual, "_solve", lambda *arguments: solved.append(1) or solve(*arguments))
    slot, found = mixed_slot(1, 20, 60, kinds=["step", "sigmoid"], load=3), []
    for limit in (1, 3, 30):
        solved.clear()
        found.append(max_utility(slot, work_limit=limit))
        assert 1 <= len(solved) <= limit
    assert 0 < found[0].utility <= found[1].utility <= found[2].utility <= found[2].upper_bound
    assert found[2].upper_bound < found[0].upper_bound


@pytest.mark.parametrize("snr_db", [-30, 10, 40])
def test_a_start_from_quite_another_slot_costs_no_quality(snr_db):
    slot = mixed_slot(0, 8, 64)
    start = max_utility(mixed_slot(1, 8, 64, snr_db=snr_db, load=3))
    assert max_utility(slot, start=start).utility == pytest.approx(max_utility(slot).utility, rel=2e-3)


def test_a_large_slot_ends_near_its_bound():
    found = max_utility(mixed_slot(0, 200, 800, snr_db=15))
    assert found.utility >= 0.98 * found.upper_bound


@pytest.mark.parametrize("option", [{"tolerance": 1}, {"tolerance": float("nan")}, {"work_limit": 0}])
def test_bad_options_are_refused_by_name(option):
    with pytest.raises(InvalidInput, match=next(iter(option))):
        max_utility(mixed_slot(0, 2, 2), **option)


def nr_slot(seed, users, prbs, *, unit="rbg", link="mcs", max_grants=None, **known):
    """`mixed_slot`'s users and channel on an NR carrier with as much room."""
    carrier = Carrier.nr(
        None, 15e3, 1, prbs=prbs, unit=unit, link=link, equal_power=True, max_grants=max_grants
    )
    plain = mixed_slot(seed, users, carrier.subcarriers, load=9 * prbs / carrier.subcarriers)
    return replace(Slot.of(carrier, [User()] * users, sinr=plain.sinr, **known), curves=plain.curves)


def allocations(slot):
    for owner in map(np.array, itertools.product(range(-1, slot.users), repeat=slot.carrier.subcarriers)):
        with suppress(InvalidInput):
            yield slot.allocate(owner, slot.carrier.unit_power_w * (owner >= 0))


@pytest.mark.parametrize(
    "setting",
    [
        {"prbs": 10},
        {"prbs": 5, "unit": "prb", "rank": [1, 2, 1], "symbols": 9},
        {"prbs": 10, "max_grants": 2, "reserved_prbs": [(3, 1)]},
        {"prbs": 10, "link": "cqi", "max_grants": 1},
        {"prbs": 10, "link": "cqi", "symbols": 9, "reserved_prbs": [(3, 1)]},
    ],
)
def test_with_transport_blocks_and_limits_it_is_close_to_the_best_of_all_owners(setting):
    parts = []
    for seed in range(10):
        slot = nr_slot(seed, 3, **setting)
        found, best = max_utility(slot), max(each.utility for each in allocations(slot))
        assert slot.allocate(found.owner, found.power_w).utility == pytest.approx(found.utility)
        assert found.upper_bound >= best if "link" in setting else found.upper_bound is None
        parts.append(found.utility / best)
    assert np.mean(parts) >= 0.95
