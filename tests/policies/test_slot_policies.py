"""The searches and the baselines behind the service."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from slotwise_client import Client
from slotwise_client.studies.user_selection.setting import drop

CARRIER = {"subcarriers": 24, "subcarrier_hz": 1e4, "power_w": 1}
IDS = ["a", "b", "c"]
USERS = [{"id": name, "demand_bps": 2e5} for name in IDS]


@pytest.mark.parametrize("policy", [None, "dual_search", "heuristic_search", "sequential_search"])
def test_a_search_replies_with_its_bounds_and_its_active_users(client, policy):
    users = [{"id": str(row), "demand_bps": 6250} for row in range(10)]
    carrier = {"subcarriers": 500, "subcarrier_hz": 2e4, "power_w": 0.2}
    reply = client.allocate(carrier, users, policy=policy, sinr=drop(0, 0.2).sinr)
    assert reply.policy == (policy or "max_utility")
    assert 0.8 * reply.upper_bound < reply.utility <= reply.upper_bound
    assert reply.gap_bound > 0
    rates = dict(zip(reply.users, reply.rate_bps, strict=True))
    assert reply.active == [user for user, rate in rates.items() if rate > 0]
    assert reply.below_tangent == [user for user, rate in rates.items() if 0 < rate < 6250]


def test_a_cell_under_max_utility_matches_the_answer_without_a_cell(client, cell_id):
    users = [USERS[0], USERS[1] | {"utility": "step"}, USERS[2] | {"utility": "log"}]
    cell, random = client.put_cell(cell_id, CARRIER, users, policy="max_utility"), np.random.default_rng(0)
    for number in range(12):
        rows = random.permutation(3)[: (3, 2, 3, 0)[number % 4]]
        sinr = random.exponential(10 ** random.uniform(-1, 2), (len(rows), 24))
        reply = cell.slot(number, [IDS[row] for row in rows], sinr=sinr)
        alone = client.allocate(CARRIER, [users[row] for row in rows], sinr=sinr)
        assert reply.utility == pytest.approx(alone.utility, rel=2e-3)


@pytest.mark.parametrize("link", [{}, {"equal_power": True}, {"link": "cqi"}])
def test_round_robin_goes_by_id_whatever_the_order_and_the_channel(client, cell_id, link):
    cell = client.put_cell(cell_id, CARRIER | link, USERS, policy="round_robin")
    sinr, served = {"a": 1000, "b": 1, "c": 30}, []
    for number in range(6):
        ids = IDS[::-1] if number % 2 else IDS
        reply = cell.slot(number, ids, sinr=[sinr[name] for name in ids])
        served += [ids[row] for row in np.flatnonzero(reply.rate_bps)]
    assert served == IDS * 2


def test_round_robin_passes_on_what_a_short_queue_leaves_without_costing_a_turn(client, cell_id):
    cell = client.put_cell(cell_id, CARRIER, USERS, policy="round_robin", slot_s=0.001)
    first, second, third = (cell.slot(n, IDS, sinr=[15] * 3, backlog_bytes=[10, 1e6, 1e6]) for n in range(3))
    assert first.rate_bps[0] == 8e4 and first.rate_bps[1] > 8e5 and first.rate_bps[2] == 0
    assert np.flatnonzero(second.rate_bps).tolist() == [1]
    assert np.flatnonzero(third.rate_bps).tolist() == [2]


def test_a_slow_search_does_not_hold_up_another_cells_slots(server, client, http, cell_id):
    def searching():
        return "slotwise_queued_solves 1" in http.get("/metrics").text

    cell = client.put_cell(cell_id, CARRIER, USERS, policy="max_rate")
    users = [{"id": str(row), "demand_bps": 1e5, "utility": "step"} for row in range(400)]
    sinr = np.random.default_rng(0).exponential(10, (400, 1000)).astype(np.float32)
    with Client(server.url, timeout_s=120) as other, ThreadPoolExecutor(1) as pool:
        policy = {"name": "max_utility", "tolerance": 0, "work_limit": 9}
        search = pool.submit(other.allocate, CARRIER | {"subcarriers": 1000}, users, policy=policy, sinr=sinr)
        while not searching():
            assert not search.done()
        replies = [cell.slot(number, IDS, sinr=[1, 2, 3]) for number in range(10)]
        assert searching()
        assert search.result().utility > 0
    assert all(reply.rate_bps[2] > 0 for reply in replies)
