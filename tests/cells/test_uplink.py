"""An uplink cell has the downlink's policies, flows, slices, caps and checkpoints."""

import numpy as np
import pytest

from slotwise import Scheduler, wire
from slotwise.cells.state.checkpoint import Snapshot, restore
from slotwise.radio import Carrier

UPLINK = {"nr": {"prbs": 51, "spacing_hz": 30e3, "transform_precoding": True}, "direction": "uplink"}
HEADROOM_DB = [25, 15, 8, 3]


def play(cell, first=0, slots=400, **fields):
    channel = {"sinr_db": [14] * 4, "headroom_db": HEADROOM_DB}
    return [cell.slot(number, range(4), **channel, **fields) for number in range(first, first + slots)]


@pytest.mark.parametrize("policy", ["adaptive", "guaranteed_rate", "mlwdf"])
def test_guarantees_from_the_centre_to_the_edge_are_met_and_the_band_is_used(policy):
    users = [{"id": 0}, *({"id": row, "demand_bps": 3e6} for row in (1, 2, 3))]
    cell = Scheduler(UPLINK | {"max_grants": 3}, users, policy=policy)
    replies = play(cell)
    assert [user.in_outage for user in cell.stats().users] == [False] * 4
    assert np.mean([reply.owner >= 0 for reply in replies]) > 0.95


@pytest.mark.parametrize("flows", [False, True])
def test_slices_and_caps_hold(flows):
    terms = [{"slice": "x"}, {"slice": "y"}, {"slice": "y", "max_rate_bps": 5e5}, {"slice": "y"}]
    users = [
        {"id": row} | ({"flows": [{"id": "f"} | each]} if flows else each) for row, each in enumerate(terms)
    ]
    slices = [{"id": "x", "min_share": 0.6}, {"id": "y"}, {"id": "z", "dedicated_share": 0.1}]
    cell = Scheduler(UPLINK, users, slices=slices)
    play(cell)
    stats = cell.stats()
    assert [each.share for each in stats.slices] == pytest.approx([0.6, 0.3, 0], abs=0.04)
    assert stats.users[2].window_rate_bps == pytest.approx(5e5, rel=0.1)


def test_a_buffer_report_that_falls_is_no_discard_and_a_restored_cell_goes_on_alike():
    users = [{"id": row, "flows": [{"id": "control", "five_qi": 82}, {"id": "video"}]} for row in range(4)]
    cell, twin = Scheduler(UPLINK, users), Scheduler(UPLINK, users)
    play(cell, slots=5, backlog_bytes=[100, 1e6] * 4)
    restore(twin._cell, Snapshot(cell._cell).encode())
    replies = [play(each, 5, 1, backlog_bytes=[100, 1e4] * 4)[0] for each in (cell, twin)]
    assert replies[0].grants == replies[1].grants
    assert {user.discarded_share for user in cell.stats().users} == {0}


def test_the_librarys_uplinks_go_on_the_wire_unchanged():
    for carrier in (Carrier.lte(25, direction="uplink"), Carrier.nr(20e6, 30e3, direction="uplink", dmrs={})):
        assert wire.Carrier.of(carrier).resolve() == carrier


def test_the_outer_loop_holds_its_target_for_a_strong_report_whose_power_is_spread_thin():
    cell, rng, feedback = Scheduler(UPLINK, [{"id": "a"}]), np.random.default_rng(0), []
    for number in range(1200):
        (grant,) = cell.slot(number, "a", sinr_db=[35], headroom_db=[-5], feedback=feedback).grants
        feedback = [{"user": "a", "slot": number, "ack": grant.mcs <= rng.normal(18, 2)}]
    assert cell.stats().bler == pytest.approx(0.1, abs=0.03)
