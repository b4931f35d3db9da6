import runpy
from pathlib import Path

import numpy as np
import pytest

from slotwise.errors import InvalidInput
from slotwise.files.reading import Reading
from slotwise.files.trace import read_trace
from slotwise_client.channel.replay import ReplayedCsi, Timeline
from slotwise_client.emulator.replay import replay, scenario_for

SAMPLES = Path(__file__).parents[2] / "samples"


def test_csi_plays_in_order_and_further_users_are_copies_at_other_times():
    sinr = np.arange(1, 25, dtype=np.float32).reshape(4, 2, 3)
    channel = ReplayedCsi(sinr, 4, start=0)
    played = np.array([channel.step().sinr for _ in range(5)])
    assert (played[:, :2] == sinr[[0, 1, 2, 3, 0]]).all()
    assert (played[:, 2:] == sinr[[2, 3, 0, 1, 2]]).all()


def test_a_timeline_holds_values_averages_repeats_and_cuts_long_gaps():
    timeline = Timeline([(np.array([0.0, 1, 1, 2, 3, 500]), np.array([1.0, 2, 4, 5, 6, 7]))])
    assert timeline.at(np.array([0.5, 1.5, 2.5, 7.9, 8.5, 9.5])).tolist() == [1, 3, 5, 6, 7, 1]


def test_a_replay_spends_as_long_on_a_value_as_the_timestamps_say(tmp_path):
    (tmp_path / "log.csv").write_text("time,rnti,sinr\n0,70,10\n0,71,0\n3,70,20\n4,70,20\n5,70,20\n1,71,0\n")
    trace = read_trace(tmp_path / "log.csv")
    setting = replay(trace, scenario_for(trace))
    levels = setting.channel(setting.scenario, 4000, 0).step().mean_sinr_db
    shares = [(levels == level).mean() for level in (0, 10, 20)]
    assert shares == pytest.approx([2 / 8, 3 / 8, 3 / 8], abs=0.03)


def test_a_logged_cqi_is_the_level_after_the_carriers_gap(tmp_path):
    (tmp_path / "log.txt").write_text("7\n")
    trace = read_trace(tmp_path / "log.txt")
    scenario = scenario_for(trace).assigned(["carrier.snr_gap_db=10", "fading.kind=none"])
    sinr = replay(trace, scenario).channel(scenario, 1, 0).step().sinr
    assert np.log2(1 + sinr / 10) == pytest.approx(1.4766, abs=1e-4)


def test_an_option_for_another_quantity_is_refused():
    with pytest.raises(InvalidInput, match="--noise-dbm applies only"):
        read_trace(SAMPLES / "drive.csv", Reading(noise_dbm=-100))


def test_the_samples_are_what_their_script_makes(tmp_path):
    runpy.run_path(str(SAMPLES / "generate.py"))["main"](tmp_path)
    for name in ("drive.csv", "vehicle.txt", "cqi.txt", "csi.npz"):
        made, kept = read_trace(tmp_path / name), read_trace(SAMPLES / name)
        assert made.mean_sinr_db == pytest.approx(kept.mean_sinr_db, abs=0.25)
