"""Faults that users report against other schedulers, tried on each policy that they apply to."""

import itertools

import numpy as np
import pytest

from slotwise.policies.catalogue import known_policies
from slotwise.radio.cqi import CQI_TABLES
from slotwise_client import Client, InvalidRequest

KINDS = known_policies()
POLICIES = list(KINDS)
WITH_BACKLOG = [name for name, kind in KINDS.items() if "backlog_bytes" in kind.honours]
WITH_CQI_LINK = [name for name, kind in KINDS.items() if "link" in kind.honours]
WEIGHTLESS = {"max_rate", "max_min", "round_robin", "equal_resource", "equal_rate"}
SLOT_S, DEMAND_BPS, HZ = 0.001, 200_000, 10_000
FULL = 1e9

_names = itertools.count()


@pytest.fixture(scope="module")
def make_cell():
    """A cell of any policy, with a table built for it where the policy needs one."""
    with Client.in_process() as client:
        tables = {}

        def make(policy, ids, weights=None, subcarriers=24, demand_bps=DEMAND_BPS, **more):
            carrier = {"subcarriers": subcarriers, "subcarrier_hz": HZ, "power_w": 1} | more
            weights, table = weights or [1] * len(ids), None
            if KINDS[policy].needs_table:
                classes = [
                    {"demand_bps": demand_bps, "weight": weight} for weight in sorted(set(weights)) or [1]
                ]
                table = repr((carrier, classes))
                if table not in tables:
                    tables[table] = f"t{len(tables)}"
                    request = {"carrier": carrier, "classes": classes, "user_counts": [2], "window_slots": 20}
                    population = {"mean_sinr_db": [0, 5, 10, 15, 20]}
                    client.tables.build(request | {"id": tables[table], "population": population})
                    client.tables.wait(tables[table])
                table = tables[table]
            users = [
                {"id": id, "demand_bps": demand_bps, "weight": w} for id, w in zip(ids, weights, strict=True)
            ]
            name = f"c{next(_names)}"
            return client.put_cell(
                name, carrier, users, policy=policy, table=table, window_slots=20, slot_s=SLOT_S
            )

        yield make


def faded(slots, users, mean=10.0):
    return np.random.default_rng(0).exponential(mean, (slots, users, 24))


def run(cell, ids, channels, **more):
    return np.array(
        [cell.slot(number, ids, sinr=sinr, **more).rate_bps for number, sinr in enumerate(channels)]
    )


@pytest.mark.parametrize("policy", POLICIES)
def test_results_follow_the_id_whatever_the_order(make_cell, policy):
    channels = faded(40, 2) * [[1], [4]]
    steady, shuffled = make_cell(policy, [7, 42]), make_cell(policy, [7, 42])
    run(steady, [7, 42], channels)
    for number, sinr in enumerate(channels):
        order = [number % 2, 1 - number % 2]
        assert (
            shuffled.slot(number, np.array([7, 42])[order], sinr=sinr[order]).users[0]
            == ["7", "42"][order[0]]
        )
    for one, other in zip(steady.stats().users, shuffled.stats().users, strict=True):
        assert (one.id, one.window_rate_bps) == (other.id, pytest.approx(other.window_rate_bps, rel=0.01))


@pytest.mark.parametrize("policy", sorted(set(POLICIES) - WEIGHTLESS))
@pytest.mark.parametrize("weights", [[1, 4], [4, 1]])
def test_the_heavier_user_gets_more_when_there_is_not_enough_for_both(make_cell, policy, weights):
    cell = make_cell(policy, "ab", weights, demand_bps=600_000)
    rates = run(cell, "ab", np.repeat(faded(200, 1), 2, axis=1)).mean(axis=0)
    assert rates[np.argmax(weights)] > rates[np.argmin(weights)]


@pytest.mark.parametrize("policy", WITH_BACKLOG)
def test_ten_bytes_get_about_what_they_need_and_the_rest_goes_to_the_full_buffer(make_cell, policy):
    cell = make_cell(policy, "ab")
    replies = [cell.slot(number, "ab", sinr=[15, 15], backlog_bytes=[10, FULL]) for number in range(10)]
    bits = np.array([reply.rate_bps for reply in replies]) * SLOT_S
    assert bits[:, 0].max() == pytest.approx(80)
    assert bits.sum(axis=1).min() >= 0.9 * 24 * 4 * HZ * SLOT_S


@pytest.mark.parametrize("policy", WITH_BACKLOG)
@pytest.mark.parametrize("backlog", [[0, FULL], [0, 0]])
def test_an_idle_user_gets_nothing_and_is_not_in_outage(make_cell, policy, backlog):
    cell = make_cell(policy, "ab")
    rates = run(cell, "ab", faded(45, 2), backlog_bytes=backlog)
    assert (rates > 0).tolist() == [[False, backlog[1] > 0]] * 45
    assert cell.stats().outage == 0
    assert set(cell.slot(45, "ab", sinr=[9, 9], backlog_bytes=backlog).owner) == {1 if backlog[1] else -1}


@pytest.mark.parametrize("policy", WITH_BACKLOG)
def test_tiny_backlogs_are_not_starved_by_a_huge_one(make_cell, policy):
    rates = run(make_cell(policy, "abcd"), "abcd", np.full((8, 4), 15.0), backlog_bytes=[FULL, 5, 5, 5])
    assert rates.max(axis=0)[1:] * SLOT_S == pytest.approx([40] * 3)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_user_back_from_cqi_0_is_served_soon_without_taking_over(make_cell, policy):
    cell, rng = make_cell(policy, "ab"), np.random.default_rng(0)
    reports = np.where(rng.random((260, 2, 24)) < 0.8, 15, 14)
    reports[:200, 1] = 0
    rates = np.array([cell.slot(number, "ab", cqi=cqi).rate_bps for number, cqi in enumerate(reports)])
    assert not rates[:200, 1].any()
    assert rates[200:220, 1].any()
    assert rates[200:, 1].sum() < 0.8 * rates[200:].sum()


@pytest.mark.parametrize(
    ("policy", "link"), [(name, "shannon") for name in POLICIES] + [(name, "cqi") for name in WITH_CQI_LINK]
)
@pytest.mark.parametrize("table", [1, 2, 3])
def test_no_cqi_index_gives_more_than_its_efficiency(make_cell, policy, link, table):
    cell = make_cell(policy, "a", cqi_table=table, link=link)
    for index, efficiency in enumerate(CQI_TABLES[table].efficiency):
        (rate_bps,) = cell.slot(index, "a", cqi=[index]).rate_bps
        assert 0 <= rate_bps <= efficiency * 24 * HZ * (1 + 1e-9)
    assert rate_bps == pytest.approx(efficiency * 24 * HZ, rel=1e-3)


@pytest.mark.parametrize(
    ("policy", "link"), [(name, "shannon") for name in POLICIES] + [(name, "cqi") for name in WITH_CQI_LINK]
)
def test_rate_never_falls_as_sinr_rises_and_nothing_goes_below_the_lowest_index(make_cell, policy, link):
    sinr = 10 ** (np.arange(-20, 0.1, 0.5) / 10)
    rates = run(make_cell(policy, "a", link=link), "a", sinr[:, None])[:, 0]
    assert (np.diff(rates) >= -1e-6).all()
    assert rates[-1] > 0
    if link == "cqi":
        assert not rates[sinr < 2**0.1523 - 1].any()


@pytest.mark.parametrize("policy", POLICIES)
def test_what_a_policy_cannot_honour_is_refused_by_name(make_cell, policy):
    attempts = {
        "backlog_bytes": lambda: make_cell(policy, "a").slot(0, "a", sinr=[9], backlog_bytes=[1]),
        "link": lambda: make_cell(policy, "a", link="cqi").slot(0, "a", sinr=[9]),
        "equal_power": lambda: make_cell(policy, "a", equal_power=True).slot(0, "a", sinr=[np.arange(1, 25)]),
    }
    honoured = {
        "backlog_bytes": lambda reply: reply.rate_bps[0] * SLOT_S == pytest.approx(8),
        "link": lambda reply: reply.grants[0].cqi == 10,
        "equal_power": lambda reply: reply.power_w == pytest.approx(np.full(24, 1 / 24)),
    }
    for option, attempt in attempts.items():
        if option in KINDS[policy].honours:
            assert honoured[option](attempt())
        else:
            with pytest.raises(InvalidRequest, match=option):
                attempt()


def test_an_unknown_policy_gets_422_with_the_known_ones():
    with Client.in_process() as client, pytest.raises(InvalidRequest) as refused:
        client.allocate({"subcarriers": 1, "subcarrier_hz": 1, "power_w": 1}, [], sinr=[], policy="best")
    assert refused.value.status == 422
    assert all(name in refused.value.detail for name in POLICIES)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("users", "subcarriers", "level"), [(3, 24, 0), (1, 24, 9), (3, 1, 9), (30, 24, 9), (0, 24, 9)]
)
def test_corner_cases_give_a_valid_allocation(make_cell, policy, users, subcarriers, level):
    cell = make_cell(policy, range(users), subcarriers=subcarriers)
    for number in range(3):
        reply = cell.slot(number, range(users), sinr=np.full((users, subcarriers), level))
        shannon_bps = HZ * np.log2(1 + level * reply.power_w * subcarriers)
        assert reply.rate_bps == pytest.approx(np.bincount(reply.owner + 1, shannon_bps, users + 1)[1:])
        assert reply.power_w.min() >= 0
        assert reply.power_w.sum() <= 1 + 1e-9
        assert reply.rate_bps.any() == (users * level > 0)
        assert np.isfinite([reply.utility, reply.power_price, cell.stats().utility]).all()


@pytest.mark.parametrize("policy", POLICIES)
def test_a_transposed_matrix_or_decibels_are_told_for_what_they_look_like(make_cell, policy):
    cell = make_cell(policy, "ab")
    with pytest.raises(InvalidRequest, match="transposed"):
        cell.slot(0, "ab", sinr=np.ones((24, 2)))
    with pytest.raises(InvalidRequest, match="look like dB"):
        cell.slot(0, "ab", sinr=[12, -3])
