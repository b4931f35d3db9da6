"""Traffic that is late, discarded, or given up."""

import numpy as np
import pytest

from slotwise import Scheduler
from slotwise.cells.state.checkpoint import Snapshot, restore
from tests.cells.carriers import MCS20, NR_SLOT_S

PERIOD, BUDGET = 20, 10
VIDEO = {"id": "v", "demand_bps": 8e5, "delay_budget_s": BUDGET * NR_SLOT_S}


def play(cell, is_blocked, *, says_so, discards=True, frames=40, frame_bytes=1000):
    """A frame that `is_blocked` has no signal until its budget has passed."""
    queued = discarded = 0
    for number in range(frames * PERIOD):
        frame, age = divmod(number, PERIOD)
        queued += frame_bytes * (age == 0)
        cqi = 0 if is_blocked(frame) and age <= BUDGET + 1 else 12
        told = {"discarded_bytes": [discarded]} if says_so else {}
        reply = cell.slot(number, "v", cqi=[cqi], backlog_bytes=[queued], **told)
        queued = round(queued - reply.rate_bps[0] * NR_SLOT_S / 8)
        discarded = queued if discards and age == BUDGET - 1 else 0
        queued -= discarded
    return cell.stats().users[0]


@pytest.mark.parametrize("says_so", [True, False])
@pytest.mark.parametrize("discards", [True, False])
def test_a_quarter_of_the_frames_late_is_a_quarter_late_and_outage_while_in_the_window(says_so, discards):
    cell = Scheduler(MCS20, [VIDEO], window_slots=2 * PERIOD)
    stats = play(cell, lambda frame: frame % 4 == 2, says_so=says_so, discards=discards)
    assert stats.late_share == pytest.approx(0.25, abs=0.03)
    assert stats.discarded_share == pytest.approx(0.25 * discards)
    assert stats.outage == pytest.approx(0.5, abs=0.03)


def test_traffic_that_is_served_in_time_is_neither_late_nor_discarded():
    stats = play(Scheduler(MCS20, [VIDEO]), lambda _: False, says_so=False)
    assert (stats.late_share, stats.discarded_share, stats.outage, stats.backlog_bytes) == (0, 0, 0, 0)


def test_a_flood_that_has_its_demand_is_late_but_not_in_outage():
    stats = play(Scheduler(MCS20, [VIDEO]), lambda _: False, says_so=True, frame_bytes=100_000)
    assert stats.late_share > 0.9
    assert stats.outage == 0


def test_discards_that_are_reported_do_not_hide_what_arrived_with_them():
    cell = Scheduler(MCS20, [VIDEO])
    for number, discarded in enumerate([0, 0, 0, 500]):
        cell.slot(number, "v", cqi=[0], backlog_bytes=[500], discarded_bytes=[discarded])
    assert cell.stats().users[0].discarded_share == 1
    assert cell._cell.arrays.flows["head_delay_s"] == 0


def test_a_full_buffer_that_ends_or_slots_lost_in_a_crash_are_not_discards():
    cell = Scheduler(MCS20, [VIDEO])
    cell.slot(0, "v", cqi=[9])
    cell.slot(1, "v", cqi=[9], backlog_bytes=[1e5])
    again = Scheduler(MCS20, [VIDEO])
    restore(again._cell, Snapshot(cell._cell).encode(), settled=False)
    again.slot(90, "v", cqi=[9], backlog_bytes=[0])
    assert again.stats().users[0].discarded_share == 0


def headset(name="a", **more):
    video = {"id": "video", "demand_bps": 1e7, "delay_budget_s": 0.01, "whole_frames": True}
    return {"id": name, "flows": [video | more, {"id": "pose"}]}


@pytest.mark.parametrize("policy", ["adaptive", "mlwdf", "proportional_fair"])
@pytest.mark.parametrize(
    ("waited_s", "frame_bytes", "dropped"), [(0.008, 9000, False), (0.008, 30000, True), (0.01, 10, True)]
)
def test_a_frame_that_cannot_arrive_is_named_and_gets_nothing(policy, waited_s, frame_bytes, dropped):
    reply = Scheduler(MCS20, [headset()], policy=policy).slot(
        0,
        "a",
        cqi=[12],
        backlog_bytes=[frame_bytes + 700, 0],
        head_frame_bytes=[frame_bytes, 0],
        head_delay_s=[waited_s, 0],
    )
    (grant,) = reply.grants
    assert reply.drop == ([{"user": "a", "flow": "video"}] if dropped else None)
    assert grant.flows[0].bytes == (700 if dropped else grant.bits // 8)


def test_without_frame_sizes_a_frame_is_what_came_in_one_slot():
    cell = Scheduler(MCS20, [VIDEO | {"whole_frames": True}])
    drops = [cell.slot(number, "v", cqi=[0], backlog_bytes=[10]).drop for number in range(BUDGET + 1)]
    assert drops == [None] * BUDGET + [[{"user": "v", "flow": None}]]
    cell.slot(BUDGET + 1, "v", cqi=[0], backlog_bytes=[0])
    assert cell.stats().users[0].discarded_share == 1


@pytest.mark.parametrize("frame_bytes", [36_000, 42_000])
def test_of_frames_that_do_not_all_fit_as_many_as_can_are_finished(frame_bytes):
    """The band carries about 95 kB within the budget, so sharing it among three would deliver none."""
    cell, left = Scheduler(MCS20, [headset(name) for name in "abc"]), np.full(3, float(frame_bytes))
    finished, rng = 0, np.random.default_rng(0)
    for number in range(20):
        by_flow = np.column_stack([left, np.zeros(3)]).ravel()
        sinr_db = rng.normal(20, 0.5, (3, 13))
        reply = cell.slot(number, "abc", sinr_db=sinr_db, backlog_bytes=by_flow, head_frame_bytes=by_flow)
        for each in reply.drop or ():
            left["abc".index(each["user"])] = 0
        sent = np.round(reply.rate_bps * NR_SLOT_S / 8)
        finished += np.count_nonzero((sent > 0) & (sent >= left))
        left -= sent
    assert finished == 2
