"""What a base station does to a cell in real time: gaps, changes, newcomers, strays and restarts."""

import os
import subprocess
import sys

import numpy as np
import pytest

from slotwise import Scheduler, allocate
from slotwise.errors import Conflict, InvalidInput
from slotwise.policies.catalogue import known_policies
from tests.cells.carriers import NR20, PLAIN, users_of

RANKING = [
    name for name, kind in known_policies().items() if "slices" in kind.honours and not kind.needs_table
]
REMEMBERING = [name for name in RANKING if known_policies()[name].needs_cell()]


def test_an_admitted_demand_counts_from_then_on():
    cell, admitted = Scheduler(PLAIN, users_of([1e6] * 4), admission=True), 0
    for number in range(200):
        cell.slot(number, "0123", sinr_db=[15] * 4)
    for user_id in "0123":
        try:
            admitted += bool(cell.put_user({"id": user_id, "demand_bps": 5e6}))
        except Conflict as refusal:
            assert refusal.code == "admission_refused"
    assert 1 <= admitted <= 2


@pytest.mark.parametrize("gaps", [[1], [2], [1, 1, 1, 2], [1, 7, 300]])
def test_proportional_fair_splits_the_slots_evenly_whatever_the_gaps(gaps):
    cell = Scheduler(NR20, users_of([None] * 2), policy="proportional_fair")
    rates = [cell.slot(number, "01", cqi=[12, 6]).rate_bps for number in np.resize(gaps, 1500).cumsum()]
    assert np.mean(rates[300:], axis=0) == pytest.approx([28.7e6, 8.6e6], rel=0.02)


@pytest.mark.parametrize("policy", ["adaptive", "guaranteed_rate", "mlwdf", "exp_pf"])
@pytest.mark.parametrize("every", [1, 2])
def test_failed_bits_are_made_up_across_gaps(policy, every):
    cell = Scheduler(PLAIN, users_of([750e3] * 2), policy=policy)
    delivered = [np.zeros(2)]
    for number in range(0, 1600, every):
        reply = cell.slot(number, "01", sinr_db=[15, 15], delivered_bits=delivered[-1])
        delivered.append(reply.rate_bps * [0.18, 1] * 0.003)
    assert (np.sum(delivered[-800 // every :], axis=0) / (800 * 0.003) > 750e3).all()


@pytest.mark.parametrize("policy", RANKING)
def test_a_user_is_judged_from_its_first_slot(policy):
    cell = Scheduler(PLAIN, users_of([1e5]), policy=policy)
    cell.slot(0, "0", sinr_db=[15])
    cell.put_user({"id": "new", "demand_bps": 1e5})
    cell.slot(1000, ["0", "new"], sinr_db=[15, 15])
    old, new = cell.stats().users
    assert (new.outage, new.judged_windows, new.in_outage) == (0, 0, False)
    assert old.judged_windows == 1001 - 132


def test_a_real_demand_is_held_beside_many_nominal_ones():
    users = users_of([12e6]) + users_of([1e4] * 16, start=1, utility="log")
    cell, cqi = Scheduler(NR20, users), [9, *np.resize(range(6, 16), 16)]
    rates = [cell.slot(number, range(17), cqi=cqi).rate_bps[0] for number in range(2000)]
    assert np.convolve(rates[400:], np.ones(133) / 133, "valid").min() >= 12e6


@pytest.mark.parametrize("link", ["cqi", "shannon", "mcs"])
def test_max_utility_takes_a_drained_queue_for_a_met_demand(link):
    reply = allocate(NR20 | {"link": link}, users_of([5e6] * 3), cqi=[12] * 3, backlog_bytes=[20, 1e6, 1e6])
    assert reply.rate_bps[0] * 0.0005 == pytest.approx(160)
    assert reply.rate_bps[1:].min() >= 5e6


@pytest.mark.parametrize("policy", sorted(set(known_policies()) - {"priced"}))
def test_a_demand_of_0_asks_for_nothing_in_that_slot(policy):
    cell = Scheduler(PLAIN, users_of([1e6] * 2), policy=policy, window_slots=4)
    for number in range(8):
        reply = cell.slot(number, "01", sinr_db=[20, 10], demand_bps=[0, 1e6])
        assert (reply.rate_bps > 0).tolist() == [False, True]
    assert cell.stats().outage == 0
    assert any(cell.slot(number, "01", sinr_db=[20, 10]).rate_bps[0] for number in range(8, 12))


@pytest.mark.parametrize("policy", REMEMBERING)
def test_reset_frees_a_cell_from_a_stray_number_and_leaves_it_as_new(policy):
    used, new = (Scheduler(PLAIN, users_of([1e6, 3e6]), policy=policy) for _ in range(2))
    for number in (0, 1, 4294967295):
        used.slot(number, "01", sinr_db=[3, 15])
    with pytest.raises(Conflict, match="reset"):
        used.slot(2, "01", sinr_db=[3, 15])
    used.reset()
    for cell in (used, new):
        for number in range(5):
            cell.slot(number, "01", sinr_db=[15, 9])
    assert used.stats() == new.stats()


def test_a_retry_is_known_after_a_restart_on_another_kind_of_processor(tmp_path):
    script = f"""
import sys, pathlib, numpy as np
from slotwise import Scheduler
from slotwise.cells.state.checkpoint import Snapshot, restore
cell, file = Scheduler({PLAIN}, [{{"id": "a"}}], policy="max_rate"), pathlib.Path(sys.argv[1])
if file.exists():
    restore(cell._cell, file.read_bytes())
print(cell.slot(0, "a", sinr_db=[np.arange(12) * 1.7]).model_dump_json())
file.write_bytes(Snapshot(cell._cell).encode())
"""
    features = " ".join(np._core._multiarray_umath.__cpu_dispatch__)
    first, second = (
        subprocess.check_output([sys.executable, "-c", script, tmp_path / "saved"], env=os.environ | more)
        for more in ({}, {"NPY_DISABLE_CPU_FEATURES": features})
    )
    assert first == second


def test_statistics_say_when_nothing_has_been_judged_yet():
    cell = Scheduler(PLAIN, users_of([1e9] * 2), window_slots=5)
    counts = []
    for number in range(6):
        cell.slot(number, "01", sinr_db=[9, 9])
        counts.append(cell.stats().judged_windows)
    assert counts == [0, 0, 0, 0, 2, 4]


@pytest.mark.parametrize("policy", ["adaptive", "max_utility"])
def test_a_deleted_user_is_skipped_and_named_if_the_cell_says_so(policy):
    asked = {
        "cqi": [7, 15, 9],
        "backlog_bytes": [100, 1e6, 200],
        "feedback": [{"user": 9, "slot": 0, "ack": True}],
    }
    with pytest.raises(InvalidInput, match="unknown_users"):
        Scheduler(NR20, users_of([1e5] * 2), policy=policy).slot(1, ["1", "gone", "0"], **asked)
    cell = Scheduler(NR20, users_of([1e5] * 2), policy=policy, unknown_users="skip")
    reply = cell.slot(1, ["1", "gone", "0"], **asked)
    assert (reply.users, reply.unknown) == (["1", "gone", "0"], ["gone", "9"])
    assert reply.rate_bps * 0.0005 == pytest.approx([800, 0, 1600])
    assert {grant.user: reply.users[reply.owner[grant.bitmap.index("1")]] for grant in reply.grants} == {
        "1": "1",
        "0": "0",
    }


@pytest.mark.parametrize(("absent_users", "outage"), [("unserved", 1), ("idle", 0)])
def test_an_absent_user_is_in_outage_or_idle_as_the_cell_says(absent_users, outage):
    cell = Scheduler(PLAIN, users_of([1e5] * 2), window_slots=3, absent_users=absent_users)
    for number in range(0, 20, 2):
        cell.slot(number, "0", sinr_db=[15])
    assert cell.stats().users[1].outage == outage


def test_feedback_on_a_slot_yet_to_come_is_refused():
    with pytest.raises(InvalidInput, match=r"feedback\[0\].slot"):
        Scheduler(PLAIN, users_of([1e5])).slot(
            3, "0", sinr=[1], feedback=[{"user": "0", "slot": 3, "ack": True}]
        )


def test_an_array_that_the_caller_reuses_does_not_pass_for_a_retry():
    cell, sinr = Scheduler(PLAIN, users_of([1e5])), np.array([3.0])
    cell.slot(0, "0", sinr=sinr)
    sinr[0] = 4
    with pytest.raises(Conflict, match="other content"):
        cell.slot(0, "0", sinr=sinr)
