"""Reports that are valid but unusual must leave a cell able to go on."""

import copy
import pickle

import numpy as np
import pytest

from slotwise import Scheduler
from slotwise.files.tables import shipped
from tests.cells.carriers import MCS20, PLAIN, users_of


@pytest.mark.parametrize(
    "policy", ["adaptive", "proportional_fair", "mlwdf", "exp_pf", "guaranteed_rate", "srsran_qos"]
)
@pytest.mark.parametrize("pause", [0, 40, 180])
@pytest.mark.parametrize("odd_db", [-300, 300])
@pytest.mark.parametrize("before", [0, 1, 50])
def test_a_cell_goes_on_after_one_extreme_mean_sinr_and_a_pause(policy, pause, odd_db, before):
    cell = Scheduler(PLAIN, users_of([1e6, 1e6]), policy=policy)
    for number in range(before):
        cell.slot(number, "01", sinr_db=[15, 15], mean_sinr_db=[15, 15])
    cell.slot(before, "01", sinr_db=[15, 15], mean_sinr_db=[odd_db, 15])
    for number in range(before + pause + 1, before + pause + 700):
        cell.slot(number, "01", sinr_db=[15, 15], mean_sinr_db=[15, 15])
        if number % 50 == 0:
            cell.stats()
    assert min(user.window_rate_bps for user in cell.stats().users) > 1e6


def test_a_lone_number_is_a_list_of_one():
    cell, twin = (Scheduler(MCS20, users_of([1e6])) for _ in range(2))
    reply = cell.slot(0, "0", cqi=9, backlog_bytes=500, rank=2)
    assert reply.grants == twin.slot(0, "0", cqi=[9], backlog_bytes=[500], rank=[2]).grants
    assert cell.slot(0, "0", cqi=[9], backlog_bytes=[500], rank=[2]).grants == reply.grants


def test_each_user_who_has_left_is_named_once_however_much_feedback_names_it():
    gone = [f"gone-{row}" for row in range(8000)]
    feedback = [{"user": user, "slot": 0, "ack": True} for user in gone * 2]
    assert Scheduler(MCS20, users_of([1e6])).slot(1, "0", cqi=[9], feedback=feedback).unknown == gone


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda cell: pickle.loads(pickle.dumps(cell))])
@pytest.mark.parametrize(("carrier", "table"), [(MCS20, None), (None, "video-call")])
def test_a_copy_of_a_scheduler_goes_on_alike_and_apart(copied, carrier, table):
    carrier = carrier or shipped()[table].resolve().spec.carrier
    users = users_of([3e5], slice="x", max_rate_bps=2e6, weight=0.8) + users_of(
        [3e5] * 2, start=1, weight=0.8
    )
    cell = Scheduler(carrier, users, table=table, slices=[{"id": "x", "min_share": 0.2}], window_slots=8)

    def play(each, numbers):
        return [
            each.slot(
                number,
                "012",
                cqi=np.random.default_rng(number).integers(1, 16, 3),
                feedback=[{"user": 1, "slot": number - 1, "ack": number % 3 > 0}],
            ).rate_bps.tolist()
            for number in numbers
        ]

    play(cell, range(1, 20))
    twin = copied(cell)
    assert play(twin, range(19, 40)) == play(cell, range(19, 40))
    assert twin.stats() == cell.stats()
