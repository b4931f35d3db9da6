"""Several flows a user, whole frames and discards."""

import dataclasses
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from slotwise_client import InvalidRequest, ServiceError, compare
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.load import recorded_slots
from slotwise_client.emulator.scenario import load_scenario

PF = "proportional_fair"
SHORT = {"users": 4, "slots": 400, "window_slots": 1, "warmup_slots": 0}
FACTORY = load_scenario("factory").changed(**SHORT)
STEADY = [
    {"id": name, "slice": name, "traffic": {"kind": "constant", "rate_bps": rate_bps}}
    for name, rate_bps in (("control", 1e5), ("video", 2e6))
]


def test_each_flow_gets_its_own_bits_back_when_harq_gives_up(local):
    drop = run_drop(local, FACTORY.changed(classes=[{"flows": STEADY}], harq={"retransmissions": 0}), PF, 1)
    assert drop.block_errors > 0.03
    assert drop.flows.rate_bps == pytest.approx([1e5, 2e6] * 4, rel=0.06)
    assert drop.users.rate_bps == pytest.approx(drop.flows.rate_bps.reshape(4, 2).sum(axis=1))
    assert drop.users.id == ["ue-0", "ue-1", "ue-2", "ue-3"] and drop.mean_users == 4


def test_flows_and_slices_are_charged_by_their_bytes_in_each_block(local, exchanges):
    drop = run_drop(local, FACTORY.changed(harq={"retransmissions": 0}), PF, 1)
    grants, prbs = [grant for _, _, reply in exchanges for grant in reply.grants], Counter()
    for grant in grants:
        for flow in grant.flows:
            prbs[flow.id] += grant.prbs * flow.bytes / sum(each.bytes for each in grant.flows)
    assert any(len(grant.flows) == 2 for grant in grants)
    assert drop.slice_shares == pytest.approx(
        {name: prbs[name] / (51 * 320) for name in ("control", "video")}
    )
    assert drop.grants_per_slot == pytest.approx(len(grants) / 320)


def test_users_with_and_without_flows_come_and_go_and_run_out_of_processes(local, exchanges):
    classes = [{"name": "two", "flows": STEADY}, {"name": "one", "traffic": {"kind": "download"}}]
    arrivals = {"calls_per_s": 100, "mean_call_s": 0.04}
    drop = run_drop(local, FACTORY.changed(classes=classes, arrivals=arrivals, harq={"processes": 3}), PF, 1)
    assert len(drop.flows.id) == len(drop.users.id) + np.count_nonzero(drop.users.kind == 0)
    assert drop.of_offer(0).users.offered_bits == pytest.approx(50, abs=8)
    assert drop.of_offer(0).user_rate_bps < drop.of_offer(1).user_rate_bps < drop.of_offer(2).user_rate_bps


def test_a_parked_flow_is_in_outage_and_its_users_other_flow_is_not(local, rewrite_replies):
    rewrite_replies(lambda _: {"parked": {"ue-1/video": "too_costly"}})
    drop = run_drop(local, FACTORY.changed(users=2, slots=20, classes=[{"flows": STEADY}]), PF, 1)
    assert (drop.flows.outage.tolist(), drop.outage) == ([0, 0, 0, 1], 0.25)


@pytest.mark.parametrize(
    ("flows", "fault"),
    [
        (lambda grant: [("audio", 1)], "its user lacks"),
        (lambda grant: [(grant.flows[0].id, 1)] * 2, "one flow twice"),
        (lambda grant: [(grant.flows[0].id, 0.5)], "a part of a byte"),
        (lambda grant: [("control", 1000)], "more than is in its queue"),
        (lambda grant: [("video", grant.bits // 8 + 1)], "more bytes than its block"),
        (lambda grant: [], "rate_bps does not follow"),
    ],
)
def test_a_block_that_cannot_be_filled_as_its_grant_says_stops_the_drop(local, rewrite_replies, flows, fault):
    def changed(grant):
        return dataclasses.replace(
            grant, flows=[SimpleNamespace(id=name, bytes=n) for name, n in flows(grant)]
        )

    rewrite_replies(lambda reply: {"grants": list(map(changed, reply.grants))})
    with pytest.raises(ServiceError, match=fault):
        run_drop(local, FACTORY.changed(classes=[{"flows": [STEADY[0], {"id": "video"}]}]), PF, 1)


def test_a_dropped_frame_leaves_the_queue_is_late_and_is_reported_once(local, exchanges, rewrite_replies):
    def nothing_but_drop(reply):
        idle = {name: getattr(reply, name) * 0 for name in ("power_w", "rate_bps")}
        return idle | {"owner": reply.owner * 0 - 1, "grants": [], "drop": [{"user": "ue-0", "flow": None}]}

    rewrite_replies(nothing_but_drop)
    scenario = load_scenario("nr-xr").changed(**SHORT | {"users": 1, "tdd": {}})
    drop = run_drop(local, scenario, PF, 1)
    backlog, frame, discarded = (
        np.array([fields[name][0] for _, fields, _ in exchanges])
        for name in ("backlog_bytes", "head_frame_bytes", "discarded_bytes")
    )
    assert frame == pytest.approx(backlog) and discarded[1:] == pytest.approx(backlog[:-1])
    assert drop.users.total(drop.users.late_packets) == pytest.approx(np.count_nonzero(frame)) != 0
    assert (drop.late_packets, drop.unsatisfied, drop.packets_per_s) == (1, 1, 0)
    with pytest.raises(ServiceError, match="no flow with whole_frames"):
        run_drop(local, scenario.assigned(["classes.0.whole_frames="]), PF, 1)


@pytest.mark.parametrize("send_discarded", [True, False])
def test_the_cells_statistics_agree_with_the_emulators_count_when_late_frames_are_discarded(
    local, exchanges, send_discarded
):
    scenario = load_scenario("nr-deadlines").changed(
        users=50, slots=1000, warmup_slots=0, send_discarded=send_discarded
    )
    drop = run_drop(local, scenario, PF, 1)
    assert ("discarded_bytes" in exchanges[0][1]) == send_discarded
    assert drop.outage > 0.3 and drop.late_packets > 0.1
    assert drop.stats.outage == pytest.approx(drop.outage, abs=0.02)
    assert drop.stats.late_share == pytest.approx(drop.late_packets, abs=0.03)


def test_a_delay_percentile_is_read_from_the_packets_after_the_warm_up(local):
    drop = run_drop(local, FACTORY.changed(warmup_slots=100), PF, 1).of_offer(0)
    delays_s = np.repeat(np.arange(drop.delays.shape[1]), drop.delays[0]) * drop.slot_s
    assert (len(delays_s), delays_s.mean()) == pytest.approx((drop.packets_per_s * 0.15, drop.packet_delay_s))
    for percent in (50, 90, 99.9):
        assert drop.delay_percentile_s(percent) == np.percentile(delays_s, percent, method="inverted_cdf")


def test_each_flow_has_its_figures_and_its_table():
    scores = compare(FACTORY, [PF], drops=1, slots=100)
    assert list(scores.summary["policies"][PF]["classes"]) == ["robot/control", "robot/video"]
    assert "p99, ms" in repr(scores).partition("robot/control")[2]


def test_a_load_test_sends_a_backlog_for_each_flow():
    _, reports = recorded_slots(FACTORY, 0)
    assert (len(reports[0]["cqi"]), len(reports[0]["backlog_bytes"])) == (4, 8)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ("classes.0.demand_bps=1e6", "demand_bps"),
        ("classes.0.traffic.kind=download", "beside `flows`"),
        ("classes.0.flows.1.id=control", "control"),
        ("classes.0.flows.1.max_mcs=9", "max_mcs"),
        ("classes.0.flows.0.traffic= classes.0.flows.0.whole_frames=true", "only to traffic with a rate"),
        ("carrier.link=cqi carrier.nr.dmrs=", 'only to the link "mcs"'),
    ],
)
def test_wrong_flows_are_refused_by_name(changes, cause):
    with pytest.raises(InvalidRequest, match=cause):
        FACTORY.assigned(changes.split())
