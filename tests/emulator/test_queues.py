from collections import deque

import numpy as np
import pytest

from slotwise_client.emulator.parts import UserClass
from slotwise_client.emulator.queue_kernels import FIGURES
from slotwise_client.emulator.queues import Queues
from slotwise_client.emulator.traffic import Sources

ROW, NOTHING = np.array([0]), np.array([np.inf])


def queue_of(budget_s=None, **traffic):
    user_class = UserClass.parse({"demand_bps": 1e6, "delay_budget_s": budget_s, "traffic": traffic})
    queues = Queues([user_class], 1, 0.001, Sources([user_class], 1, 0.001, np.random.default_rng(0)))
    queues.renew(ROW, ROW)
    return queues


def play(queues, bits, undecoded=NOTHING):
    queues.fill()
    queues.take(ROW, np.minimum([float(bits)], queues.bits))
    queues.settle(undecoded)
    return dict(zip(FIGURES, queues.figures[:, 0], strict=True))


def test_an_overloaded_queue_loses_what_is_neither_sent_nor_held():
    queues = queue_of(kind="constant", buffer_s=0.1)
    lost = sum(play(queues, 400)["lost_bits"] for _ in range(1000))
    assert queues.bits[0] == pytest.approx(1e5 - 400)
    assert lost == pytest.approx(1e6 - 4e5 - queues.bits[0])


def test_a_download_is_topped_up_and_its_head_ages_but_nothing_is_lost_or_late():
    queues = queue_of(0.005, kind="download", held_bytes=1000)
    slots = [play(queues, 400) for _ in range(100)]
    assert [each["offered_bits"] for each in slots] == [8000] + [400] * 99
    assert not any(each["lost_bits"] or each["due_packets"] for each in slots)
    assert queues.head_delay_s[0] == pytest.approx(0.019)  # 20 slots' worth is queued, this slot's included.


@pytest.mark.parametrize("discard", [False, True])
def test_deadlines_and_delays_equal_those_of_a_plain_list_of_packets(discard):
    queues = queue_of(0.02, kind="bursts", frames_per_s=400, buffer_s=100, discard_late=discard)
    waiting, late, all_delays, discarded = deque(), 0, [], 0
    for slot, bits in enumerate(np.random.default_rng(1).integers(0, 2100, 3000)):
        figures, delays = play(queues, bits), []
        if figures["offered_bits"]:
            waiting.append([slot, figures["offered_bits"]])
        assert queues.head_delay_s[0] == pytest.approx((slot - waiting[0][0]) / 1000 if waiting else 0)
        while waiting and waiting[0][1] <= bits:
            came, size = waiting.popleft()
            bits -= size
            delays.append((slot + 1 - came) / 1000)
        if waiting:
            waiting[0][1] -= bits
        missed = any(came == slot - 19 for came, _ in waiting)
        if missed and discard:
            discarded += waiting.popleft()[1]
        assert (figures["packets"], figures["late_packets"]) == (len(delays), missed)
        assert figures["packet_delay_s"] == pytest.approx(sum(delays))
        assert figures["queued_bits"] == pytest.approx(sum(size for _, size in waiting))
        late, all_delays = late + missed, all_delays + delays
    assert 20 < late < 900 and queues.discarded_bits[0] == pytest.approx(discarded)
    counts = np.bincount(np.round(np.multiply(all_delays, 1000)).astype(int))
    assert np.trim_zeros(queues.delays[0], "b").tolist() == counts.tolist()


def test_a_block_in_harq_holds_up_later_packets_and_is_sent_first_if_it_comes_back():
    queues = queue_of(0.003, kind="constant")
    held = [play(queues, 1000, np.zeros(1)) for _ in range(4)]
    assert [(each["packets"], each["late_packets"]) for each in held] == [(0, 0), (0, 0), (0, 1), (0, 1)]
    queues.put_back(0, 0.0, 1000.0)
    assert play(queues, 1000)["packets"] == 4
    assert (queues.head_delay_s[0], queues.bits[0]) == (0.004, 1000)


def test_bits_that_harq_returns_after_their_deadline_are_discarded_without_harming_later_packets():
    queues = queue_of(0.002, kind="constant", discard_late=True)
    for _ in range(3):
        play(queues, 1000, np.zeros(1))
    queues.put_back(0, 0.0, 1000.0)
    play(queues, 0)
    assert (queues.bits[0], queues.discarded_bits[0]) == (1000, 1000)
