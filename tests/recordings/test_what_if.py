import json

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.what_if import recorded_drop
from slotwise import Scheduler
from slotwise.errors import InvalidInput
from slotwise_client.commands import replay
from slotwise_client.emulator.scenario import Scenario, load_scenario
from slotwise_client.what_if.playing import what_if
from tests.cells.carriers import MCS20, PLAIN
from tests.recordings.cells import CARRIER, SETTINGS, USERS, play

SHORT = {"slots": 300, "window_slots": 50, "warmup_slots": None}
SMALL = SHORT | {"carrier": PLAIN, "population": {"mean_sinr_db": [3, 9, 15]}}


def command(*arguments):
    return CliRunner().invoke(replay.app, list(map(str, arguments)), catch_exceptions=False)


def true_and_replayed(scenario, tmp_path, recorded="max_rate", asked="proportional_fair"):
    recorded_drop(scenario, recorded, 3, tmp_path / "old")
    comparison = what_if(tmp_path / "old", [asked], [], 1, 0)
    return recorded_drop(scenario, asked, 3, tmp_path / "new"), comparison.drops[asked][0], comparison


@pytest.mark.parametrize(
    "offer",
    [
        {},
        {"traffic": {"kind": "constant", "buffer_s": 0.1}},
        {"traffic": {"kind": "video", "buffer_s": 5}},
        {"traffic": {"kind": "download", "held_bytes": 9000}},
        {"delay_budget_s": 0.03, "traffic": {"kind": "xr", "discard_late": True}},
    ],
    ids=["full", "overflowing", "video", "download", "deadlines"],
)
def test_with_exact_reports_another_policy_scores_what_it_would_have(offer, tmp_path):
    scenario = Scenario.parse(SMALL | {"users": 5, "classes": [{"demand_bps": 1.2e6} | offer]})
    true, replayed, _ = true_and_replayed(scenario, tmp_path, recorded="round_robin")
    assert replayed.flows.rate_bps == pytest.approx(true.flows.rate_bps, rel=0.002)
    assert replayed.outage == pytest.approx(true.outage, abs=0.005)


def test_users_come_and_go_as_they_did(tmp_path):
    arrivals = {"calls_per_s": 9, "mean_call_s": 0.5}
    scenario = Scenario.parse(SMALL | {"users": 3, "classes": [{}], "arrivals": arrivals})
    true, replayed, _ = true_and_replayed(scenario, tmp_path)
    assert len(true.users.rate_bps) > 4
    assert replayed.users.rate_bps == pytest.approx(true.users.rate_bps, rel=0.002)


@pytest.mark.parametrize(("name", "error"), [("nr-deadlines", 0.03), ("factory", 0.03), ("nr-uplink", 0.25)])
def test_on_an_nr_cell_the_rate_is_close_and_the_pattern_is_the_recorded_one(name, error, tmp_path):
    scenario = load_scenario(name).changed(**SHORT, users=4)
    true, replayed, comparison = true_and_replayed(scenario, tmp_path)
    assert replayed.flows.rate_bps.sum() == pytest.approx(true.flows.rate_bps.sum(), rel=error)
    assert replayed.downlink_slots / replayed.scored_slots == pytest.approx(
        true.downlink_slots / true.scored_slots, abs=0.01
    )
    assert list(comparison.drops) == ["proportional_fair", "max_rate"]


def test_a_starved_queue_is_not_served_again_and_again(tmp_path):
    with Scheduler(MCS20, [{"id": "a"}, {"id": "b"}], policy="max_rate", record=tmp_path / "f") as cell:
        for number in range(400):
            reply = cell.slot(number, "ab", cqi=[15, 7], backlog_bytes=[np.inf, 100 * (number + 1)])
            assert reply.rate_bps[1] == 0
    drop = what_if(tmp_path / "f", ["round_robin"], ["warmup_slots=0"], 1, 0).drops["round_robin"][0]
    assert drop.flows.rate_bps[1] == pytest.approx(800 / 0.0005, rel=0.03)


@pytest.fixture
def path(tmp_path):
    with Scheduler(CARRIER, USERS, record=tmp_path / "f", **SETTINGS) as cell:
        play(cell, range(10))
        cell.reset()
        play(cell, range(500, 560))
    return tmp_path / "f"


def test_the_command_reports_a_replay_and_a_what_if(path):
    assert json.loads(command(path, "--json").stdout).items() >= {"slots": 70, "differing": 0}.items()
    path.write_bytes(path.read_bytes()[:-5])
    assert command(path).stdout.splitlines()[:2] == [
        "Replayed 69 slots of the cell 'cell'.",
        "Every reply is the same as the recorded one.",
    ]
    summary = json.loads(command(path, "--policy", "mlwdf", "--json").stdout)
    assert (list(summary["policies"]), summary["slots"]) == (["mlwdf", "adaptive"], 59)
    assert "59 of 69 slots" in summary["notes"][1]


def test_a_flag_that_would_do_nothing_is_refused(path):
    with pytest.raises(InvalidInput, match="only with --policy"):
        command(path, "--drops", 2)
    with pytest.raises(InvalidInput, match="the recording takes its place"):
        command(path, "--policy", "mlwdf", "--set", "users=9")
