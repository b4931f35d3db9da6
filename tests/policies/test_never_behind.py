"""Cells that round robin serves with ease: no policy with a memory may let anyone fall behind in them."""

import numpy as np
import pytest

from slotwise import Scheduler
from slotwise_client import Client
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.random_cells import random_cell
from tests.cells.carriers import MCS20, NR20, NR_SLOT_S, users_of

CASES = {
    "40 users at 30% load": (265e3, [9] * 40),
    "20 users at 5% load": (44e3, np.resize([4, 8, 12], 20)),
    "8 bytes a slot": (128e3, [12] * 14),
    "many small queues at 42% load": (110e3, np.resize([3, 6, 9, 13, 15], 80)),
}


@pytest.mark.parametrize(
    ("policy", "carrier"), [("adaptive", NR20), ("adaptive", MCS20), ("proportional_fair", NR20)]
)
@pytest.mark.parametrize("case", CASES)
def test_constant_flows_at_a_light_load_never_wait_100_ms(policy, carrier, case):
    rate_bps, cqi = CASES[case]
    cell, queue = Scheduler(carrier, users_of([rate_bps] * len(cqi)), policy=policy), np.zeros(len(cqi))
    for number in range(700):
        queue += rate_bps * NR_SLOT_S / 8
        reply = cell.slot(number, range(len(cqi)), cqi=cqi, backlog_bytes=queue)
        queue = (queue - reply.rate_bps * NR_SLOT_S / 8).round(6).clip(0)
        assert queue.max() * 8 / rate_bps < 0.1
        assert not reply.parked
    assert policy != "adaptive" or cell.stats().outage == 0


def test_packets_meet_their_deadlines_beside_full_buffers_that_keep_most_of_the_cell():
    users = users_of([None] * 8, delay_budget_s=0.01) + users_of([None] * 4, start=8)
    cell, queue, waited, others_bps = Scheduler(MCS20, users), np.zeros(12), np.zeros(12), []
    queue[8:] = 1e9
    for number in range(800):
        queue[:8] += 150 * ((number + 5 * np.arange(8)) % 40 == 0)
        rate_bps = cell.slot(
            number, range(12), cqi=[4, 7, 10, 13] * 2 + [12] * 4, backlog_bytes=queue
        ).rate_bps
        queue = (queue - rate_bps * NR_SLOT_S / 8).round(6).clip(0)
        waited = (waited + 1) * (queue > 0)
        assert waited[:8].max() * NR_SLOT_S < 0.01
        others_bps.append(rate_bps[8:])
    assert np.mean(others_bps, axis=0) == pytest.approx([11.7e6] * 4, rel=0.15)
    assert cell.stats().late_share == 0


def test_full_buffers_that_each_take_a_whole_slot_get_one_in_every_window():
    rng, cell = np.random.default_rng(0), Scheduler(MCS20, users_of([50e3] * 32), window_slots=40)
    sinr_db = np.zeros(32)
    for number in range(600):
        sinr_db += (rng.normal(0, 25, 32) - sinr_db) / 20  # Fades of 4 dB that last half a window.
        cell.slot(number, range(32), sinr_db=16 + sinr_db)
    assert cell.stats().outage < 0.005


@pytest.mark.parametrize(
    "carrier",
    [NR20, MCS20, {"subcarriers": 25, "subcarrier_hz": 720e3, "power_w": 1}],
    ids=["cqi", "mcs", "shannon"],
)
def test_more_full_buffers_than_a_window_has_slots_share_slots_and_leave_no_block_idle(carrier):
    cell = Scheduler(carrier, users_of([4e5] * 50), window_slots=40)
    replies = [cell.slot(number, range(50), sinr_db=[16] * 50) for number in range(400)]
    assert not replies[-1].parked
    assert not any(user.in_outage for user in cell.stats().users)
    assert np.mean([reply.owner >= 0 for reply in replies[100:]]) > 0.97


@pytest.mark.parametrize("number", range(8))
def test_adaptive_is_within_two_points_of_the_best_rival_in_a_random_cell(number):
    with Client.in_process() as client:
        outages = (
            run_drop(client, random_cell(1, number), policy, (1, number, 0)).outage
            for policy in ("adaptive", "round_robin", "guaranteed_rate", "mlwdf", "exp_pf")
        )
        ours = next(outages)
        assert ours <= 0.02 or ours <= min(outages) + 0.02


def test_in_a_full_cell_short_queues_leave_room_for_a_large_guarantee():
    """Each of the 20 short queues would take a block in every slot if it could, and the carrier has 13."""
    cell, queue = Scheduler(MCS20, users_of([4e5] * 20 + [2e7]), window_slots=40), np.zeros(21)
    for number in range(600):
        queue += [4e5 * NR_SLOT_S / 8] * 20 + [1e6]
        reply = cell.slot(number, range(21), cqi=[9] * 21, backlog_bytes=queue)
        queue = (queue - reply.rate_bps * NR_SLOT_S / 8).round(6).clip(0)
    assert cell.stats().outage == 0


def test_short_queues_in_a_full_cell_with_a_long_window_still_wait_for_their_good_blocks():
    """Buffers hold a fifth of a window. Prices that drift apart as the queues stay lose 5% of the traffic."""
    rng, cell = np.random.default_rng(1), Scheduler(MCS20, users_of([3.588e6] * 16), window_slots=1000)
    queue, fades_db, arrival, lost = np.zeros(16), np.zeros((16, 13)), 3.45e6 * NR_SLOT_S / 8, 0
    for number in range(2500):
        fades_db += (rng.normal(0, 30, fades_db.shape) - fades_db) / 30
        lost += (queue - 199 * arrival).clip(0).mean()
        queue, sinr_db = (
            np.minimum(queue + arrival, 200 * arrival),
            np.linspace(3, 15, 16)[:, None] + fades_db,
        )
        reply = cell.slot(number, range(16), sinr_db=sinr_db, backlog_bytes=queue)
        queue = (queue - reply.rate_bps * NR_SLOT_S / 8).round(6).clip(0)
    assert lost / (2500 * arrival) < 0.03
