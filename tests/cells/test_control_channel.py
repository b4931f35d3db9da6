"""The control channel as a budget."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import slotwise
from slotwise import Scheduler
from slotwise.errors import Conflict
from tests.cells.carriers import MCS20

POLICIES = ["adaptive", "proportional_fair", "mlwdf", "round_robin"]


def numbered(count, **fields):
    return [{"id": str(row)} | fields for row in range(count)]


def level_at(carrier, **slot):
    return slotwise.allocate(carrier, numbered(1), policy="max_rate", **slot).grants[0].aggregation_level


def test_a_weaker_user_takes_more_cces_and_never_a_code_rate_that_its_cqi_lacks():
    levels = [level_at(MCS20, cqi=[cqi]) for cqi in range(1, 16)]
    assert levels == sorted(levels, reverse=True)
    assert set(levels) == {1, 2, 4, 8, 16}
    efficiency = slotwise.radio.Carrier.nr(20e6, 30e3, 1).cqi.efficiency[1:]
    assert (84 / (54 * np.array(levels)) <= efficiency).all()


def test_a_level_is_one_that_the_carrier_has():
    assert level_at({"lte": {"prbs": 50}, "power_w": 1}, cqi=[1]) == 8
    assert level_at(MCS20 | {"cces": 6}, cqi=[1]) == 4


def test_a_dci_is_sent_on_one_layer_with_all_the_power():
    assert level_at(MCS20, cqi=[6], rank=[4]) < level_at(MCS20, cqi=[6])


def test_several_strong_users_are_served_before_one_weak_user_that_costs_as_much():
    found = slotwise.allocate(
        MCS20 | {"cces": 8}, numbered(7), policy="weighted_rate", cqi=[3] + [12] * 6, backlog_bytes=[20] * 7
    )
    assert [each.user for each in found.grants] == list("123456")


def test_the_choice_of_users_is_near_the_best_that_the_cces_allow():
    rng, shares = np.random.default_rng(0), []
    for _ in range(40):
        cqi, weights, cces = rng.integers(3, 13, 7), rng.uniform(1, 3, 7), int(rng.integers(8, 14))
        cell = slotwise.allocation.Slot.of(
            slotwise.radio.Carrier.nr(100e6, 30e3, 10, unit="rbg", link="mcs", cces=cces),
            [slotwise.radio.User(weight=weight) for weight in weights],
            cqi=cqi,
            backlog_bps=[1e6] * 7,
        )
        found = slotwise.allocation.weighted_rate(replace(cell, due=np.zeros(7, bool)))
        levels = np.array([level_at(MCS20 | {"cces": cces}, cqi=[each]) for each in cqi])
        subsets = (list(rows) for size in range(1, 8) for rows in combinations(range(7), size))
        shares.append(
            found.utility / max(1e6 * weights[rows].sum() for rows in subsets if levels[rows].sum() <= cces)
        )
    assert np.mean(shares) > 0.97
    assert max(shares) <= 1 + 1e-9


@pytest.mark.parametrize("link", ["mcs", "cqi"])
@pytest.mark.parametrize("policy", [*POLICIES, "max_utility"])
def test_a_slots_own_budget_holds_for_that_slot_alone(policy, link):
    cell = Scheduler(MCS20 | {"link": link, "cces": 16}, numbered(8, demand_bps=1e5), policy=policy)
    rng, ids, most = np.random.default_rng(1), list(range(8)), 0
    for number in range(40):
        budget = [{}, {"cces": int(rng.integers(12))}, {"max_grants": int(rng.integers(3))}][number % 3]
        grants = cell.slot(number, ids, cqi=rng.integers(4, 16, 8), backlog_bytes=[60] * 8, **budget).grants
        used = sum(each.aggregation_level for each in grants)
        assert used <= budget.get("cces", 16)
        assert len(grants) <= budget.get("max_grants", 8)
        most = max(most, used)
    assert most > 12


def test_a_retry_with_another_budget_is_another_slot():
    cell = Scheduler(MCS20, numbered(1))
    cell.slot(0, [0], cqi=[9], cces=4)
    with pytest.raises(Conflict):
        cell.slot(0, [0], cqi=[9], max_grants=4)


def play(cell, small, arriving_bytes, slots=300):
    """`small` flows beside two full buffers. Returns the share of the band that idled, and the longest wait."""
    queued, waited, ids = np.zeros(small + 2), np.zeros(small), list(range(small + 2))
    idle, longest = [], 0
    for number in range(slots):
        queued[:small] += arriving_bytes(number)
        queued[small:] = 1e6
        reply = cell.slot(number, ids, cqi=[12] * len(ids), backlog_bytes=queued)
        queued = np.round(queued - reply.rate_bps * 0.0005 / 8, 3)
        waited = np.where(queued[:small] > 0, waited + 1, 0)
        idle.append(np.mean(reply.owner < 0))
        longest = max(longest, waited.max())
    return np.mean(idle), longest


@pytest.mark.parametrize("budget", [{"max_grants": 2}, {"cces": 2}])
@pytest.mark.parametrize("policy", POLICIES)
def test_the_band_does_not_idle_beside_full_buffers_and_small_flows_take_turns(policy, budget):
    users = numbered(8, demand_bps=64e3) + numbered(10)[8:]
    idle, longest = play(Scheduler(MCS20 | budget, users, policy=policy), 8, lambda _: 4)
    assert idle < 0.02
    assert longest <= 24


def test_a_deadline_outranks_a_full_band():
    users = numbered(2, demand_bps=4e5, delay_budget_s=0.001) + numbered(4)[2:]
    cell = Scheduler(MCS20 | {"max_grants": 2}, users)
    idle, longest = play(cell, 2, lambda number: 50 * (number % 4 == 0))
    assert longest == 0
    assert idle < 0.25


def test_a_grant_that_a_capped_slice_cannot_use_is_not_held_back_for_it():
    users = numbered(4, slice="small", weight=10) + numbered(6, slice="large")[4:]
    slices = [{"id": "small"}, {"id": "large", "max_share": 0}]
    cell = Scheduler(MCS20 | {"max_grants": 2}, users, slices=slices, policy="proportional_fair")
    reply = cell.slot(0, range(6), cqi=[12] * 6, backlog_bytes=[10] * 4 + [1e6] * 2)
    assert len(reply.grants) == 2
