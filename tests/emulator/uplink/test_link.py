"""The uplink, played against the scheduler."""

import dataclasses

import numpy as np
import pytest

from slotwise_client import InvalidRequest, ServiceError
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.scenario import Scenario, load_scenario

PF = "proportional_fair"
NR = {"prbs": 51, "spacing_hz": 30e3, "transform_precoding": True, "dmrs": {}}
CELL = Scenario.parse(
    {
        "carrier": {"nr": NR, "direction": "uplink"},
        "users": 1,
        "classes": [{}],
        "population": {"mean_sinr_db": [5.0]},
        "fading": {"kind": "none"},
        "window_slots": 1,
        "warmup_slots": 0,
        "slots": 60,
    }
)


@pytest.mark.parametrize(("mean_sinr_db", "power_limited"), [(5.0, True), (40.0, False)])
def test_a_handset_follows_open_loop_power_control_up_to_23_dbm(
    local, exchanges, mean_sinr_db, power_limited
):
    users = run_drop(local, CELL.changed(population={"mean_sinr_db": [mean_sinr_db]}), PF, 0).users
    loss_db = 23 - 10 * np.log10(51) + 110 - mean_sinr_db
    prb_dbm = -78 + 10 * np.log10(2) + 0.8 * loss_db
    _, fields, _ = exchanges[0]
    assert 10 * np.log10(fields["sinr"]) == pytest.approx(prb_dbm - loss_db + 110, abs=1e-3)
    assert 0 <= 23 - prb_dbm - fields["headroom_db"][0] < 2
    expected_w = 10**-0.7 * users.dcis if power_limited else users.width * 10 ** (prb_dbm / 10 - 3)
    assert users.power_w == pytest.approx(expected_w)
    assert users.rate_bps > 5e6


def test_a_first_packet_waits_for_a_request_a_small_grant_and_its_buffer_report(local, exchanges):
    traffic = {"kind": "download", "held_bytes": 5000}
    uplink = {"k2_slots": 3, "sr_period_slots": 1, "sr_bytes": 40}
    cell = CELL.changed(classes=[{"traffic": traffic}], uplink=uplink, harq={"feedback_slots": 2})
    run_drop(local, cell.changed(feedback={"backoff_db": 3}), PF, 0)
    told = [fields["backlog_bytes"][0] for _, fields, _ in exchanges]
    assert told[:11] == [0] * 5 + [40] + [0] * 4 + [5446]
    assert told[11] == 5446 - exchanges[10][2].grants[0].bits / 8


def test_a_handset_sends_one_block_in_an_uplink_slot_and_none_in_the_others(local, exchanges):
    cell = CELL.changed(tdd={"pattern": "DSUUU"}, feedback={"bias_db": 6}, slots=200)
    drop = run_drop(local, cell, PF, 0)
    assert {number % 5 for number, _, _ in exchanges} == {2, 3, 4}
    resending = [reply for _, fields, reply in exchanges if "reserved_prbs" in fields]
    assert len(resending) > 10
    assert not any(reply.users for reply in resending)
    assert drop.grants_per_slot <= 1


@pytest.mark.parametrize(
    "changes",
    [
        {"carrier": {"lte": {"prbs": 25}, "direction": "uplink"}},
        {"carrier": {"nr": NR, "direction": "uplink", "cqi_table": 3, "cces": 8}},
        {
            "carrier": {"nr": NR | {"transform_precoding": False}, "direction": "uplink"},
            "mimo": {"layers": 2},
        },
        {"arrivals": {"calls_per_s": 60, "mean_call_s": 0.05}},
    ],
)
def test_what_is_decoded_is_what_was_offered_and_no_padding(local, changes):
    traffic = {"kind": "constant", "rate_bps": 2e5}
    flows = [{"id": name, "traffic": traffic} for name in "ab"]
    population, uplink = {"mean_sinr_db": [6.0, 14.0, 30.0]}, {"sr_period_slots": 2, "bsr_retx_slots": 10}
    cell = CELL.changed(users=4, classes=[{"flows": flows}], population=population, uplink=uplink, slots=300)
    users = run_drop(local, cell.changed(**changes), PF, 0).users
    decoded_bits = users.total(users.rate_bps) * cell.changed(**changes).seconds
    assert 0.7 < decoded_bits / users.total(users.offered_bits) <= 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mcs": 28}, "MCS that is not in the table"),
        ({"bits": 24}, "not the bits"),
        ({"dmrs_res": 18}, "DM-RS"),
        ({"bitmap": "1" * 49 + "00", "prbs": 49, "first_prb": 0}, "width that transform precoding"),
        ({"bitmap": "10" + "1" * 49}, "not one run"),
    ],
)
def test_a_grant_that_a_handset_would_not_accept_stops_the_run(local, rewrite_replies, change, cause):
    rewrite_replies(lambda reply: {"grants": [dataclasses.replace(each, **change) for each in reply.grants]})
    with pytest.raises(ServiceError, match=cause):
        run_drop(local, CELL, PF, 0)


def test_a_grant_that_counts_on_power_that_the_handset_lacks_stops_the_run(local, rewrite_replies):
    def at_usual_power(reply):
        grants = [dataclasses.replace(each, power_offset_db=0.0) for each in reply.grants]
        return {"grants": grants, "power_w": 1.0 * (reply.owner >= 0)}

    rewrite_replies(at_usual_power)
    with pytest.raises(ServiceError, match="not what its headroom leaves"):
        run_drop(local, CELL, PF, 0)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("nr-rates", "uplink.k2_slots=2", "uplink applies only"),
        ("nr-uplink", "send_head_delay=true", "send_head_delay applies only to the downlink"),
        ("nr-uplink", "send_discarded=false", "send_discarded applies only to the downlink"),
        ("nr-uplink", "feedback.report=cqi", "feedback.report"),
        ("nr-uplink", "tdd.special_symbols=4", "special_symbols applies only to the downlink"),
        ("nr-uplink", "classes.0.flows.1.whole_frames=true", "whole_frames applies only to the downlink"),
        ("nr-uplink", "carrier.noise_w=1e-12", "noise_w: applies only to the downlink"),
        ("nr-uplink", "tdd.pattern=DDS", "needs a U"),
        ("nr-uplink", "mimo.layers=2", "mimo.layers"),
        ("nr-uplink", f"classes.0.flows=[{', '.join(f'{{id = {n}}}' for n in range(9))}]", "8 logical"),
        ("nr-uplink", "uplink.alpha=1.2", "uplink.alpha"),
    ],
)
def test_a_key_that_does_not_fit_the_direction_is_refused_by_name(name, change, cause):
    with pytest.raises(InvalidRequest, match=cause):
        load_scenario(name).assigned([change])
