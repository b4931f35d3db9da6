import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from slotwise_client import CellHandle, Client, Conflict, ServiceError
from slotwise_client.emulator.calls import offered_calls
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.scenario import Scenario

PF = "proportional_fair"
CARRIER = {"subcarriers": 12, "subcarrier_hz": 1e4, "power_w": 0.5, "noise_w": 2.8495e-12}
SMALL = Scenario.parse(
    {"carrier": CARRIER, "users": 5, "classes": [{"demand_bps": 1.5e5}], "window_slots": 10, "slots": 120}
).changed(warmup_slots=0)
NR = {"nr": {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg"}, "power_w": 20, "noise_w": 1e-10}
CALLS = {"calls_per_s": 60, "mean_call_s": 0.1}


def watched(client, scenario, policy=PF, seed=1):
    slots = []
    return run_drop(client, scenario, policy, seed, watch=slots.append), slots


def test_scores_equal_a_count_from_the_slots_themselves(local):
    drop, slots = watched(local, SMALL)
    rates = np.zeros((len(slots), 5))
    for slot in slots:
        for n, (user, power_w) in enumerate(zip(slot.allocation.owner, slot.allocation.power_w, strict=True)):
            rates[slot.number, user] += 1e4 * np.log2(1 + slot.sinr[user, n] * power_w / (0.5 / 12))
    x = sliding_window_view(rates, 10, axis=0).mean(axis=2) / 1.5e5
    utility = np.where(x < 0.8, 0.4 ** (1 / 3) * (x / 0.8) ** 2, np.cbrt(3 * x - 2))
    assert 0.05 < drop.outage < 0.95
    assert drop.users.outage == pytest.approx((x < 1).mean(axis=0))
    assert drop.utility == pytest.approx(utility.sum(axis=1).mean())
    assert drop.users.mean_sinr_db == pytest.approx(np.mean([s.mean_sinr_db for s in slots[9:]], axis=0))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"classes": [{"demand_bps": 1.5e5, "traffic": {"kind": "video", "frames_per_s": 100}}]},
        {"arrivals": CALLS},
        {"carrier": NR, "classes": [{"demand_bps": 5e6}], "feedback": {"report": "cqi"}},
    ],
    ids=["full buffers", "queues", "arrivals", "cqi"],
)
def test_the_emulator_and_the_service_count_the_same_outage(local, changes):
    drop = run_drop(local, SMALL.changed(**changes), PF, 1)
    assert drop.outage > 0
    assert drop.outage == pytest.approx(drop.stats.outage)


def test_a_seed_fixes_the_channels_whatever_the_policy(local):
    runs = [watched(local, SMALL, *how)[1] for how in ((PF, 1), ("max_rate", 1), (PF, 2))]
    first, same, other = (np.array([slot.sinr for slot in slots]) for slots in runs)
    assert (first == same).all() and not (first == other).any()


def test_every_transport_gives_the_same_scores_and_leaves_no_cell(local, server, client):
    scenario = SMALL.changed(arrivals=CALLS, slots=60)
    with Client(server.url, stream=True) as stream:
        drops = [run_drop(each, scenario, PF, (1, 2)) for each in (local, client, stream)]
    assert len({(drop.outage, drop.utility) for drop in drops}) == 1
    assert not list(local.cells())


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda reply: {"power_w": reply.power_w * 1.01}, "powers sum to"),
        (lambda reply: {"power_w": -reply.power_w}, "negative"),
        (lambda reply: {"owner": reply.owner + 5}, "not one of the users"),
        (lambda reply: {"owner": reply.owner * 0 - 1}, "no owner"),
        (lambda reply: {"rate_bps": reply.rate_bps * 1.001}, "does not follow"),
    ],
)
def test_a_wrong_allocation_stops_the_drop(local, rewrite_replies, change, fault):
    rewrite_replies(change)
    with pytest.raises(ServiceError, match=fault):
        run_drop(local, SMALL, PF, 1)
    assert not list(local.cells())


def test_a_parked_user_is_in_outage_whatever_its_rate(local, rewrite_replies):
    rewrite_replies(lambda _: {"parked": {"ue-3": "too dear"}})
    assert run_drop(local, SMALL.with_demand(1), PF, 1).users.outage.tolist() == [0, 0, 0, 1, 0]


def test_light_traffic_is_all_delivered_and_never_in_outage(local):
    classes = [{"demand_bps": 1e6, "traffic": {"kind": "constant", "rate_bps": 2000}}]
    drop = run_drop(local, SMALL.changed(classes=classes), PF, 1)
    assert (drop.outage, drop.queue_loss) == (0, 0)
    assert drop.users.rate_bps == pytest.approx(2000, rel=0.03)


def test_late_reports_fail_blocks_and_the_service_is_told(local):
    drop, slots = watched(local, SMALL.changed(feedback={"delay_slots": 2}))
    assert drop.block_errors > 0.5
    # The last slot's failures are never reported.
    known = [slot.rate_bps for slot in slots[-10:-1]] + [slots[-1].allocation.rate_bps]
    assert [user.window_rate_bps for user in drop.stats.users] == pytest.approx(np.mean(known, axis=0))
    careful = run_drop(local, SMALL.changed(feedback={"delay_slots": 2, "backoff_db": 12}), PF, 1)
    assert careful.block_errors < drop.block_errors / 3


def test_refused_calls_are_blocked_and_leave_the_others_channels_alone(local, monkeypatch):
    scenario, admit = SMALL.changed(arrivals=CALLS), CellHandle.put_user
    everyone, all_slots = watched(local, scenario)

    def put_user(cell, user):
        if user.id.endswith("7"):
            raise Conflict("the cell is full", "admission_refused", 409)
        return admit(cell, user)

    monkeypatch.setattr(CellHandle, "put_user", put_user)
    drop, slots = watched(local, scenario)
    refused = sum(call % 10 == 7 for call in range(5 + drop.offered_calls))
    assert (drop.offered_calls, drop.blocked_calls) == (everyone.offered_calls, refused)
    assert refused
    unblocked = {slot.number: slot for slot in all_slots}
    for slot in slots:
        other = unblocked[slot.number]
        assert (slot.sinr == other.sinr[list(map(other.allocation.users.index, slot.allocation.users))]).all()


def test_a_full_cell_blocks_calls(client):
    busy = SMALL.changed(arrivals={"calls_per_s": 200, "mean_call_s": 0.5}, admission=True)
    assert 0.5 < run_drop(client, busy, "adaptive", 1).blocking <= 1


def test_a_cell_may_start_and_fall_empty(local):
    sparse = SMALL.changed(users=0, slots=400, arrivals={"calls_per_s": 10, "mean_call_s": 0.06})
    drop, slots = watched(local, sparse.changed(feedback={"delay_slots": 1}))
    assert 0 < len(slots) < 400
    assert 0 < drop.mean_users < 1.5


def test_offered_calls_follow_littles_law_and_never_share_a_row():
    calls = offered_calls(SMALL.changed(arrivals=CALLS, slots=40_000), np.random.default_rng(0))
    assert (calls.end - calls.start).sum() / 40_000 == pytest.approx(60 * 0.1, rel=0.05)
    for row in range(calls.rows):
        assert (calls.start[calls.row == row][1:] >= calls.end[calls.row == row][:-1]).all()


def test_a_slices_share_is_a_count_of_its_users_subcarriers_in_downlink_slots(local):
    classes = [{"name": name, "slice": name, "demand_bps": 1e5} for name in "ab"]
    slices = [{"id": "a", "max_share": 0.2}, {"id": "b"}]
    drop, slots = watched(
        local, SMALL.changed(users=4, classes=classes, slices=slices, tdd={"pattern": "DDU"})
    )
    owner = np.array([slot.allocation.owner for slot in slots if slot.number >= 9])
    assert drop.slice_shares == pytest.approx({"a": np.isin(owner, [0, 1]).mean(), "b": (owner > 1).mean()})
    assert drop.slice_shares["a"] == pytest.approx(0.2, abs=0.02)
