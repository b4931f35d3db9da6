import numpy as np
import pytest

from slotwise import Scheduler
from slotwise.errors import Conflict, InvalidInput
from tests.cells.carriers import MCS20, NR20, PLAIN, users_of

WINDOW, FULL = 100, 1e7
CARRIERS = {
    "shannon": PLAIN,
    "cqi": NR20,
    "type 0": MCS20 | {"max_grants": 4},
    "type 1": MCS20 | {"nr": NR20["nr"] | {"unit": "prb"}},
}
THREE = [
    {"id": "weak", "min_share": 0.3},
    {"id": "strong", "max_share": 0.4},
    {"id": "kept", "dedicated_share": 0.15},
]
USERS = [user | {"slice": THREE[row // 2]["id"]} for row, user in enumerate(users_of([3e6] * 6))]


def shares(cell, backlog_bytes, slots=260, start=0, **more):
    """Each slice's share of the PRBs in every window after the first, counted from the replies."""
    rng, held, width = np.random.default_rng(0), [], cell.get().carrier.resolve().width
    for number in range(start, start + slots):
        sinr = rng.exponential(size=(6, len(width))) * np.repeat([3, 300, 30], 2)[:, None]
        owner = cell.slot(
            number, range(6), sinr=sinr, backlog_bytes=np.repeat(backlog_bytes, 2), **more
        ).owner
        held.append(np.bincount(owner // 2 + 1, width, 4)[1:] / width.sum())
    sums = np.cumsum(held, axis=0)
    return (sums[WINDOW:] - sums[:-WINDOW]) / WINDOW


@pytest.mark.parametrize("policy", ["max_rate", "proportional_fair", "round_robin", "adaptive", "mlwdf"])
@pytest.mark.parametrize("carrier", CARRIERS)
def test_shares_stay_within_two_points_of_their_bounds(policy, carrier):
    cell = Scheduler(CARRIERS[carrier], USERS, policy=policy, slices=THREE, window_slots=WINDOW)
    busy = shares(cell, [FULL] * 3)
    assert (busy > [0.28, 0, 0.13]).all() and busy[:, 1].max() < 0.42
    assert [each.share for each in cell.stats().slices] == pytest.approx(busy[-1])


@pytest.mark.parametrize("carrier", CARRIERS)
@pytest.mark.parametrize(
    ("backlog", "expected"),
    [([0, FULL, 0], [0, 0.4, 0]), ([FULL, 0, 0], [0.85, 0, 0]), ([0, 0, FULL], [0, 0, 1])],
)
def test_dedicated_blocks_stay_empty_and_an_idle_minimum_goes_to_others(carrier, backlog, expected):
    flat = CARRIERS[carrier] | {"equal_power": True}
    cell, held = Scheduler(flat, USERS, policy="max_rate", slices=THREE, window_slots=WINDOW), []
    width = cell.get().carrier.resolve().width
    for number in range(WINDOW):
        owner = cell.slot(number, range(6), cqi=[9] * 6, backlog_bytes=np.repeat(backlog, 2)).owner
        held.append(np.bincount(owner // 2 + 1, width, 4)[1:] / width.sum())
    assert np.mean(held, axis=0) == pytest.approx(expected, abs=0.02)


def test_what_a_capped_slice_leaves_is_not_wasted():
    cell = Scheduler(NR20, USERS, policy="max_rate", slices=THREE, window_slots=WINDOW)
    for number in range(2 * WINDOW):
        cell.slot(number, range(6), cqi=np.repeat([4, 14, 9], 2), backlog_bytes=np.repeat([FULL, FULL, 0], 2))
    assert [each.share for each in cell.stats().slices] == pytest.approx([0.45, 0.4, 0], abs=0.02)


def test_shares_are_of_the_prbs_that_were_not_reserved():
    cell = Scheduler(MCS20, USERS, policy="max_rate", slices=THREE, window_slots=WINDOW)
    assert shares(cell, [0, FULL, 0], reserved_prbs=[[0, 20]])[-1, 1] == pytest.approx(
        0.4 * 31 / 51, abs=0.02
    )


def test_slices_can_change_while_slots_flow():
    cell = Scheduler(NR20, USERS, policy="max_rate", slices=THREE, window_slots=WINDOW)
    shares(cell, [FULL] * 3, 120)
    changed = [THREE[2], {"id": "strong", "max_share": 0.1}, {"id": "weak", "min_share": 0.7}]
    cell.put(NR20, policy="max_rate", slices=changed, window_slots=WINDOW)
    after = shares(cell, [FULL] * 3, 120, start=120)
    assert after[:, 0].min() > 0.68 and after[:, 1].max() < 0.12


def test_one_slices_overload_leaves_the_demands_of_another_met():
    users = users_of([2e6] * 4, slice="calm") + users_of([2e7] * 8, start=4, slice="flooded", weight=100)
    cell = Scheduler(NR20, users, slices=[{"id": "calm", "min_share": 0.3}, {"id": "flooded"}])
    for number in range(1200):
        cell.slot(number, range(12), cqi=[9] * 12)
    assert max(user.outage for user in cell.stats().users[:4]) < 0.02


@pytest.mark.parametrize(
    ("slices", "more", "cause"),
    [
        ([{"id": "a", "min_share": 0.6}, {"id": "b", "dedicated_share": 0.5}], {}, "sum to 1.1"),
        ([{"id": "a", "min_share": 0.6, "max_share": 0.5}], {}, "'a' needs"),
        ([{"id": "a", "min_share": 0.1, "dedicated_share": 0.2}], {}, "'a' needs"),
        ([{"id": "a"}, {"id": "a"}], {}, "each id once"),
        ([{"id": "b"}], {}, "user '0' is in 'a'"),
        ([{"id": "a"}], {"policy": "max_utility"}, "slices: policy max_utility"),
    ],
)
def test_what_cannot_hold_is_refused_with_its_cause(slices, more, cause):
    with pytest.raises(InvalidInput, match=cause):
        Scheduler(NR20, users_of([1e6], slice="a"), slices=slices, **more)


def test_admission_keeps_to_the_shares():
    slices = [{"id": "small", "max_share": 0.25}, {"id": "kept", "dedicated_share": 0.5}]
    cell = Scheduler(PLAIN, users_of([1e5]), slices=slices, admission=True)
    for number in range(10):
        cell.slot(number, "0", sinr_db=[15])
    # The whole cell carries 10.9 Mbit/s.
    assert [cell.capacity(1e6, slice=name).more_users for name in ("small", None, "kept")] == [2, 5, 10]
    with pytest.raises(Conflict, match="not admitted"):
        cell.put_user({"id": "big", "demand_bps": 4e6, "slice": "small"})
