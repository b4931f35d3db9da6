import dataclasses
from collections import Counter

import numpy as np
import pytest

from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.phy.control import ControlChannel
from slotwise_client.emulator.scenario import Scenario

PF = "proportional_fair"
NR = {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg", "data_symbols": 12}
CELL = Scenario.parse(
    {
        "carrier": {"nr": NR, "link": "mcs", "power_w": 10, "cces": 8, "max_grants": 3},
        "users": 6,
        "classes": [{"traffic": {"kind": "constant", "rate_bps": 5e5}}],
        "population": {"mean_sinr_db": [4.0, 12.0]},
        "fading": {"kind": "correlated", "doppler_hz": 100},
        "feedback": {"report": "cqi", "delay_slots": 4, "period_slots": 10},
        "window_slots": 1,
        "warmup_slots": 0,
        "slots": 300,
    }
)


def test_a_retransmission_takes_its_grant_and_its_cces_off_the_slots_budget(local, exchanges):
    drop = run_drop(local, CELL, PF, 1)
    levels = {(g.user, number): g.aggregation_level for number, _, reply in exchanges for g in reply.grants}
    resent, heard = Counter(), set()
    for number, fields, _ in exchanges:
        for block in ((each["user"], each["slot"]) for each in fields.get("feedback", ())):
            if block in heard:  # This answers a retransmission, four slots after it.
                resent["max_grants", number - 4] += 1
                resent["cces", number - 4] += levels[block]
            heard.add(block)
    assert len(resent) > 50
    for number, fields, _ in exchanges[:-4]:
        for name, whole in (("max_grants", 3), ("cces", 8)):
            assert fields.get(name, whole) == whole - resent[name, number]
    sent = len(levels) + sum(3 - fields.get("max_grants", 3) for _, fields, _ in exchanges)
    assert drop.grants_per_slot == pytest.approx(sent / 300)


def test_doubling_the_aggregation_level_gains_3_db_or_more():
    control, levels_db = ControlChannel(CELL.carrier), np.arange(-20, 15, 0.25)
    sinr = np.outer(10 ** (levels_db / 10), np.ones(13)).astype(np.float32)
    users, draws = np.arange(len(sinr)), np.full(len(sinr), 0.01)
    needed_db = [
        levels_db[control.lost(sinr, users, np.full(len(sinr), level), draws).argmin()]
        for level in (1, 2, 4, 8, 16)
    ]
    assert (np.diff(needed_db) <= -3).all()
    assert 1 < needed_db[2] - 10 * np.log10(2 ** (2 * 84 / 432) - 1) < 4  # Its distance from capacity.


def test_a_dci_whose_level_is_too_low_is_lost_and_its_block_gains_nothing(local, exchanges, rewrite_replies):
    weak = CELL.changed(population={"mean_sinr_db": [-1.0]}, fading={"kind": "none"}, slots=100)
    assert run_drop(local, weak, PF, 1).lost_dcis < 0.02
    rewrite_replies(
        lambda reply: {"grants": [dataclasses.replace(each, aggregation_level=1) for each in reply.grants]}
    )
    drop = run_drop(local, weak, PF, 1)
    assert (drop.lost_dcis, drop.block_errors, drop.throughput_bps) == (1, 1, 0)
    acks = [each["ack"] for _, fields, _ in exchanges[100:] for each in fields.get("feedback", ())]
    assert acks and not any(acks)
    unlimited = weak.assigned(["carrier.cces="])
    assert run_drop(local, unlimited, PF, 1).lost_dcis == 0


def test_a_user_with_16_open_processes_is_left_out_of_the_slot_until_one_is_free(local, exchanges):
    slow = CELL.changed(users=2, harq={"feedback_slots": 40}, population={"mean_sinr_db": [40.0]}, slots=120)
    slots = []
    run_drop(local, slow, PF, 1, watch=slots.append)
    for user in ("ue-0", "ue-1"):
        open_blocks = 0
        for (_, fields, reply), slot in zip(exchanges, slots, strict=True):
            open_blocks -= sum(each["ack"] for each in fields.get("feedback", ()) if each["user"] == user)
            assert (user in reply.users) == (open_blocks < 16)
            assert slot.allocation.users == ["ue-0", "ue-1"] and fields["backlog_bytes"].all()
            open_blocks += any(grant.user == user for grant in reply.grants)
    assert {len(reply.users) for _, _, reply in exchanges} >= {0, 2}
