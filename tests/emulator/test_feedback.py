import numpy as np
import pytest

from slotwise import wire
from slotwise_client.channel.source import ChannelState
from slotwise_client.emulator.feedback import Reporter
from slotwise_client.emulator.parts import Feedback, Mimo

NOBODY = np.zeros(0, int)
BAND = wire.Carrier(subcarriers=4, subcarrier_hz=1e4, power_w=1).resolve()


def state_of(*rows):
    return ChannelState(np.array(rows, np.float32), np.zeros(len(rows)))


def test_cqi_is_the_highest_level_within_the_capacity():
    state = state_of(2 ** np.array([0.15, 1.47, 1.48, 9]) - 1)  # Levels 1 and 7 take 0.1523 and 1.4766 bits.
    assert Reporter(Feedback(report="cqi"), BAND).report(state, NOBODY)["cqi"].tolist() == [[0, 6, 7, 15]]
    by_halves = Reporter(Feedback(report="cqi", subbands=2), BAND)
    assert by_halves.report(state, NOBODY)["cqi"].tolist() == [[4, 14]]


def test_reports_come_late_but_a_new_user_never_has_its_forerunners():
    reporter, seen = Reporter(Feedback(delay_slots=2), BAND), []
    for slot in range(7):
        new_rows = np.array([1]) if slot == 3 else NOBODY
        seen.append(reporter.report(state_of([slot] * 4, [slot] * 4), new_rows)["sinr"][:, 0].tolist())
    assert seen == [[0, 0], [0, 0], [0, 0], [1, 3], [2, 3], [3, 3], [4, 4]]


def test_a_periodic_report_holds_until_the_next_arrives_and_carries_its_bias():
    reporter = Reporter(Feedback(delay_slots=1, period_slots=3, bias_db=10), BAND)
    seen = [reporter.report(state_of([slot] * 4), NOBODY)["sinr"][0, 0] for slot in range(8)]
    assert seen == pytest.approx([0, 0, 0, 0, 30, 30, 30, 60])


def test_rank_rises_with_the_channel_and_the_report_is_of_one_layer():
    sinr = np.array([0.5, 100, 1e4])
    report = Reporter(Feedback(), BAND, Mimo(layers=4, layer_loss_db=3)).report(
        state_of(*np.outer(sinr, np.ones(4))), NOBODY
    )
    assert report["rank"].tolist() == [1, 2, 4]
    assert report["sinr"][:, 0] == pytest.approx(sinr / [1, 2 * 2, 4 * 8], rel=0.01)
