"""A handset's MAC, and what the base station makes of its reports."""

import numpy as np
import pytest

from slotwise.radio import backlog_from_bsr, headroom_from_phr
from slotwise_client.emulator.parts import Tdd
from slotwise_client.emulator.uplink.handset import Block, Handset, buffer_report, headroom_report
from slotwise_client.emulator.uplink.reports import Reported
from slotwise_client.emulator.uplink.settings import Uplink


def handset(prioritised_bps=(0, 0), **settings):
    return Handset(Uplink(**settings), prioritised_bps, 0.001, sr_offset=0)


def block_with(*queued_bytes):
    return Block([], buffer_report([8 * each for each in queued_bytes]), None)


@pytest.mark.parametrize(("other_bits", "bits"), [(0, 5), (8, 8)])
def test_a_buffer_report_has_the_lowest_index_that_covers_the_queue(other_bits, bits):
    for size in [10, 11, 74, 75, *np.geomspace(1, 150_000, 30).round()]:
        report = buffer_report([8 * size, other_bits])
        below, bound = backlog_from_bsr([report.indices[0] - 1, report.indices[0]], bits=bits)
        assert report.bits == bits
        assert below < size <= bound


def test_a_headroom_report_is_the_interval_that_holds_the_headroom_of_its_grant():
    indices = [headroom_report(left_db + 10, 10) for left_db in (-40, -32, -0.5, 0, 21.9, 22, 37.9, 38, 70)]
    assert indices == [0, 1, 32, 33, 54, 55, 62, 63, 63]
    assert headroom_from_phr(headroom_report(17.5, 10), prbs=10) == 17


def test_a_lower_channel_gets_its_prioritised_rate_and_the_first_gets_the_rest():
    phone, sent = handset([80_000, 160_000]), np.zeros(2)
    for slot in range(100):
        phone.begin(slot, [1e6, 1e6])
        sent += phone.fill(1000, 1, 0).flow_bits
    assert sent.tolist() == [84_000, 16_000]


def test_a_block_is_reported_on_if_it_has_news_or_padding_or_the_period_is_over():
    phone, reported = handset(bsr_period_slots=4), []
    for slot, video_bits in enumerate([9000, 8000, 7000, 6000, 5000, 4000, 800]):
        phone.begin(slot, [0, video_bits])
        block = phone.fill(1000, 1, 0)
        reported += [slot] if block.buffers else []
    assert reported == [0, 4, 6]
    assert (block.flow_bits, block.buffers.indices) == ([0, 800], [0, 0])


def test_only_data_of_a_higher_priority_or_a_long_silence_brings_a_request():
    phone = handset(sr_period_slots=5, bsr_retx_slots=30)

    def requests(slots, queued_bits):
        return [slot for slot in slots if phone.begin(slot, queued_bits)]

    assert requests(range(3), [0, 0]) == []
    assert requests(range(3, 12), [0, 9000]) == [5, 10]
    phone.fill(1000, 1, 0)
    assert requests(range(12, 21), [0, 20_000]) == []
    assert requests(range(21, 26), [80, 20_000]) == [25]
    phone.fill(1000, 1, 0)
    assert requests(range(26, 58), [0, 20_000]) == [55]


def test_the_backlog_is_the_last_decoded_report_less_the_grants_since_it_was_sent():
    known = Reported(1, sr_bytes=50, headroom_index=40)
    known.request(known_slot=3)
    assert (known.backlog_bytes(2), known.backlog_bytes(3)) == ([0], [50])
    known.grant(3, [50], 1, block_with(100_000))
    known.grant(4, [0], 1, block_with(5000))
    known.grant(5, [400], 1, Block([], None, None))
    assert known.backlog_bytes(6) == [0]
    known.decode(4)
    known.decode(3)
    assert known.backlog_bytes(7) == [5446 - 400]


def test_a_pusch_is_decided_in_a_slot_with_a_downlink_at_least_k2_before_it():
    assert Uplink(k2_slots=2).lead_slots(Tdd(pattern="DSUUU"))[2:] == [2, 2, 3]
    assert Uplink(k2_slots=2).reaction_slots(Tdd(pattern="DSUUU"), 1)[2:] == [5, 4, 3]
    assert Uplink(k2_slots=4).reaction_slots(Tdd(), 3) == [7]
