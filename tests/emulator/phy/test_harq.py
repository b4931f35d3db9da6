import dataclasses
from collections import defaultdict

import numpy as np
import pytest

from slotwise_client import CellHandle, ServiceError
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.scenario import Scenario

PF = "proportional_fair"
NR = {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "prb", "data_symbols": 12}
CELL = Scenario.parse(
    {
        "carrier": {"nr": NR, "link": "mcs", "power_w": 10},
        "users": 4,
        "classes": [{"demand_bps": 1e6, "traffic": {"kind": "constant"}}],
        "population": {"mean_sinr_db": [14.0, 20.0]},
        "fading": {"kind": "correlated", "doppler_hz": 100},
        "feedback": {"report": "cqi", "delay_slots": 4, "period_slots": 10},
        "tdd": {"pattern": "DDDSU"},
        "window_slots": 100,
        "slots": 600,
    }
)


def feedback_of(exchanges):
    """For each block, its ACKs and NACKs, each with the slot in which the scheduler was told."""
    feedback = defaultdict(list)
    for number, fields, _ in exchanges:
        for entry in fields.get("feedback", ()):
            feedback[entry["user"], entry["slot"]].append((number, entry["ack"]))
    return feedback


def test_only_downlink_slots_are_sent_and_acks_wait_for_an_uplink(local, exchanges):
    run_drop(local, CELL, PF, 1)
    assert {(number % 5, fields.get("symbols")) for number, fields, _ in exchanges} == {
        (0, None),
        (1, None),
        (2, None),
        (3, 6),
    }
    waits = {(slot % 5, feedback[0][0] - slot) for (_, slot), feedback in feedback_of(exchanges).items()}
    assert waits == {(0, 5), (1, 4), (2, 8), (3, 7)}


def test_scores_equal_a_count_from_the_grants_and_their_acks(local, exchanges):
    full = CELL.changed(classes=[{}], window_slots=1, warmup_slots=0, slots=1000)
    drop, feedback = run_drop(local, full, PF, 1), feedback_of(exchanges)
    grants = {(grant.user, number): grant for number, _, reply in exchanges for grant in reply.grants}
    first_nacks = np.mean([not each[0][1] for each in feedback.values()])
    assert 0.05 < drop.block_errors == pytest.approx(first_nacks, abs=0.01)
    acked_bits = sum(grants[block].bits for block, each in feedback.items() if each[-1][1])
    assert drop.throughput_bps == pytest.approx(acked_bits / 0.5, rel=0.02)
    reserved = sum(prbs for _, fields, _ in exchanges for _, prbs in fields.get("reserved_prbs", ()))
    resent = sum(grants[block].prbs * (len(each) - 1) for block, each in feedback.items())
    assert resent <= reserved <= resent + 8 * 51


def test_combining_rescues_blocks_that_no_single_transmission_could_carry(local, exchanges):
    hopeful = CELL.changed(fading={"kind": "none"}, feedback={"bias_db": 4}, classes=[{}], slots=100)
    run_drop(local, hopeful.changed(population={"mean_sinr_db": [12.0]}), PF, 1)
    early = [
        [ack for _, ack in feedback] for (_, slot), feedback in feedback_of(exchanges).items() if slot < 3
    ]
    assert early and all(not acks[0] and acks[-1] for acks in early)


@pytest.mark.parametrize("retransmissions", [0, 3])
def test_a_steady_flow_at_its_demand_is_all_delivered_and_never_in_outage(local, retransmissions):
    drop = run_drop(local, CELL.changed(harq={"retransmissions": retransmissions}), PF, 1)
    assert drop.block_errors > 0.03
    assert (drop.outage, drop.queue_loss) == (0, 0)
    assert drop.packets_per_s == pytest.approx(4 * 2000, rel=0.05)
    assert drop.throughput_bps == pytest.approx(4e6, rel=0.03)


def test_a_deadline_is_missed_only_if_it_leaves_no_time_for_harq(local):
    def with_budget(budget_s):
        voice = {"demand_bps": 1e5, "delay_budget_s": budget_s, "traffic": {"kind": "constant"}}
        return run_drop(local, CELL.changed(classes=[voice]), PF, 1)

    tight, loose = with_budget(0.002), with_budget(0.04)
    assert tight.outage > 0.5 and 0.01 < tight.late_packets < 0.3
    assert (loose.outage, loose.late_packets) == (0, 0)


def test_four_layers_carry_four_times_as_much_on_a_strong_channel(local):
    strong = CELL.changed(population={"mean_sinr_db": [50.0]}, classes=[{}], slots=150)
    one, four = (run_drop(local, strong.changed(mimo={"layers": each}), PF, 1) for each in (1, 4))
    assert four.throughput_bps / one.throughput_bps == pytest.approx(4, rel=0.04)


def test_calls_may_leave_with_blocks_in_harq(local):
    calls = CELL.changed(arrivals={"calls_per_s": 200, "mean_call_s": 0.03}, window_slots=10)
    assert run_drop(local, calls, PF, 1).offered_calls > 30


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda grant: {"bits": grant.bits + 8}, "its transport block"),
        (lambda grant: {"mcs": 29}, "not in the table"),
        (lambda grant: {"layers": 2}, "more layers"),
        (lambda grant: {"modulation": "256QAM"}, "not the modulation"),
        (lambda grant: {"power_offset_db": 3.5}, "power offset"),
        (lambda grant: {"bitmap": "101" + "0" * 48}, "not one run"),
        (lambda grant: {"bitmap": "0" * 51}, "no bitmap"),
        (lambda grant: {"first_prb": grant.first_prb + 1}, "not its bitmap's"),
        (lambda grant: {"user": "ue-0"}, "two grants"),
    ],
)
def test_a_grant_that_no_dci_could_carry_stops_the_drop(local, rewrite_replies, change, fault):
    rewrite_replies(
        lambda reply: {"grants": [dataclasses.replace(each, **change(each)) for each in reply.grants]}
    )
    with pytest.raises(ServiceError, match=fault):
        run_drop(local, CELL, PF, 1)


@pytest.mark.parametrize(
    ("field", "fault"), [("reserved_prbs", "reserved"), ("symbols", "its transport block")]
)
def test_a_scheduler_that_ignores_a_field_of_the_slot_is_caught(local, monkeypatch, field, fault):
    honest = CellHandle.slot
    monkeypatch.setattr(CellHandle, "slot", lambda *args, **fields: honest(*args, **fields | {field: None}))
    with pytest.raises(ServiceError, match=fault):
        run_drop(local, CELL.changed(classes=[{}]), PF, 1)
