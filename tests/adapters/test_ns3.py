"""The ns-3 scheduler, in ns-3, against a real service."""

import json
import re
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.ns3 import users_carried
from benchmarks.ns3_bearers import score
from benchmarks.paired import paired_ratio
from tests.api.test_lane import frame, reply

SCHEDULER = "--ns3::SlotwiseFfMacScheduler"


@pytest.fixture(scope="module")
def example(build):
    headers = {"msgpack.h": "libmsgpack-dev", "ns3/ff-mac-scheduler.h": "libns3-dev"}
    return build("ns3", headers, "CXXFLAGS=-O0") / "ns3-example"


@pytest.fixture
def simulate(example, server, cell_id):
    def run(*options, **attributes):
        chosen = {
            "Http": server.url.removeprefix("http://"),
            "Lane": server.lane,
            "Cell": cell_id,
        } | attributes
        settings = [f"{SCHEDULER}::{name}={value}" for name, value in chosen.items()]
        command = [example, "--users=3", "--seconds=0.5", *options, *settings]
        return subprocess.run(command, capture_output=True, text=True)

    return run


def received_bps(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["received_bps"]


def test_guaranteed_flows_arrive_and_the_cell_hears_of_bearers_and_harq(simulate, client, cell_id):
    done = simulate("--users=6", "--rate=800e3")
    assert received_bps(done) == pytest.approx([800e3] * 6, rel=0.06)
    assert done.stderr == ""
    cell = client.cell(f"{cell_id}-0")
    assert [user.flows[-1].demand_bps for user in cell.get().users] == [832e3] * 6
    assert 0 < cell.stats().bler < 0.2


def test_each_bearer_is_a_flow_so_a_download_delays_no_call_and_no_video(simulate, client, cell_id):
    done = simulate("--mixed", "--prbs=15", "--rate=1e6", "--maximum=1.5", Cfi=2)
    assert received_bps(done) == pytest.approx([1e6] * 3, rel=0.1)
    counted, cell = json.loads(done.stdout), client.cell(f"{cell_id}-0")
    assert counted["voice_in_time"] == counted["video_in_time"] == [1] * 3
    assert 0 < sum(counted["download_bps"]) < 3e6
    assert cell.get().carrier.lte.control_symbols == 2
    assert [
        (each.id, each.five_qi, each.demand_bps, each.max_rate_bps) for each in cell.get().users[0].flows
    ] == [
        ("0", 5, None, None),
        ("1", 5, None, None),
        ("3", 9, None, None),
        ("4", 1, 30.8e3, None),
        ("5", 2, 1.04e6, 1.56e6),
    ]
    *_, download, voice, video = cell.stats().users[0].flows
    assert download.discarded_share > 0.2
    assert voice.discarded_share == video.discarded_share == 0


def test_a_bearer_gets_only_the_bytes_of_its_grant_so_its_maximum_rate_holds(simulate):
    done = simulate("--mixed", "--users=1", "--rate=2e6", "--bearer=0.25", "--maximum=2", WindowSlots=50)
    assert received_bps(done) == pytest.approx([0.97e6], rel=0.05)
    assert json.loads(done.stdout)["download_bps"] == pytest.approx([2e6], rel=0.05)


def test_a_handset_is_satisfied_only_if_both_its_call_and_its_video_are_in_time():
    counted = {"voice_in_time": [1, 0.97, 1, 0.98], "video_in_time": [1, 1, 0.5, 0.99]}
    assert score(counted | {"download_bps": [0] * 4, "received_bps": [0] * 4})["satisfied"] == 0.5


def test_real_signalling_and_acknowledged_bearers_get_through(simulate):
    real = ["--ns3::LteHelper::UseIdealRrc=false", "--ns3::LteEnbRrc::EpsBearerToRlcMapping=RlcAmAlways"]
    done = simulate(*real, "--prbs=50", "--radius=700", "--bearer=0", Policy='{"name": "proportional_fair"}')
    assert received_bps(done) == pytest.approx([400e3] * 3, rel=0.1)


def test_the_uplinks_cell_carries_far_cameras_and_grants_their_bytes_only_once(simulate, client, cell_id):
    done = simulate("--uplink", "--radius=900", WindowSlots=500)
    assert received_bps(done) == pytest.approx([400e3] * 3, rel=0.1)
    assert done.stderr == ""
    cell = client.cell(f"{cell_id}-0-uplink")
    assert [(each.id, each.five_qi, each.demand_bps) for each in cell.get().users[0].flows] == [
        ("0", 5, None),
        ("1", 2, 416e3),
        ("2", 9, None),
    ]
    stats = cell.stats()
    assert 0 < stats.bler < 0.2
    assert [user.flows[1].window_rate_bps for user in stats.users] == pytest.approx([460e3] * 3, rel=0.15)


def test_an_acknowledged_bearer_gets_a_grant_that_holds_the_pdu_it_must_repeat(simulate):
    acknowledged = "--ns3::LteEnbRrc::EpsBearerToRlcMapping=RlcAmAlways"
    done = simulate("--uplink", acknowledged, "--users=4", "--prbs=6", "--radius=900", "--rate=100e3")
    assert min(received_bps(done)) > 70e3


def test_handsets_under_their_power_limit_get_no_credit_for_narrow_grants(simulate, client, cell_id):
    """Power control holds each PRB at about 11 dB, however few a handset has."""
    control = ["--ns3::LteUePowerControl::PoNominalPusch=-105", "--ns3::LteUePowerControl::PsrsOffset=9"]
    done = simulate("--uplink", "--radius=300", "--seconds=0.2", *control)
    assert received_bps(done) == pytest.approx([400e3] * 3, rel=0.15)
    for user in client.cell(f"{cell_id}-0-uplink").stats().users:
        assert user.mean_sinr_db == pytest.approx(11.4, abs=4)


@pytest.mark.parametrize(
    ("uplink", "said"),
    [("false", r"-0: the fallback scheduled (90\d)"), ("true", r"-uplink: the fallback scheduled (7\d\d)")],
)
def test_with_no_reply_in_time_the_fallback_carries_the_flows_and_says_so(simulate, uplink, said):
    done = simulate("--radius=700", f"--uplink={uplink}", Timeout="0s")
    assert received_bps(done) == pytest.approx([400e3] * 3, rel=0.1)
    assert re.search(rf"{said} of \1 slots", done.stderr)


@pytest.mark.parametrize("attribute", ["Policy", "UplinkPolicy"])
def test_a_refused_setting_stops_the_simulation_with_its_cause(simulate, attribute):
    done = simulate(**{attribute: 'fa"ir'})
    assert done.returncode != 0
    assert "unknown_policy" in done.stderr


@pytest.mark.parametrize(
    ("uplink", "wrong", "cause"),
    [
        (False, {"mcs": 256 + 9}, "does not fit the carrier"),
        (False, {"bitmap": "1"}, "does not fit the carrier"),
        (False, {"bitmap": "0" * 13}, "does not fit the carrier"),
        (True, {"first_prb": 2**32 - 1, "prbs": 2}, "does not fit the carrier"),
        (True, {"prbs": 1}, "a PRB that was not free"),
    ],
    ids=str,
)
def test_a_grant_that_does_not_fit_the_carrier_stops_the_simulation(simulate, uplink, wrong, cause):
    def answer(listener):
        with listener.accept()[0] as peer, peer.makefile("rb") as file:
            greeting = reply(file)
            peer.sendall(frame(greeting))
            while slot := reply(file):
                users = slot["users"] if greeting["cell"].endswith("uplink") == uplink else []
                grants = [{"user": user, "bitmap": "1" + "0" * 12} | wrong for user in users]
                peer.sendall(frame({"slot": slot["slot"], "grants": grants}))

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(2) as threads:
        listener.settimeout(120)
        for _ in ("downlink", "uplink"):
            threads.submit(answer, listener)
        done = simulate(f"--uplink={int(uplink)}", Lane=f"127.0.0.1:{listener.getsockname()[1]}")
    assert done.returncode != 0
    assert cause in done.stderr


def test_users_carried_lies_where_the_second_worst_of_twenty_falls_to_95_percent():
    def drop(users, second_worst):
        return [0, second_worst * 400e3] + [400e3] * (users - 2)

    assert users_carried({20: drop(20, 0.98), 22: drop(22, 0.94), 24: drop(24, 1)}) == pytest.approx(21.5)
    assert users_carried({18: drop(18, 1)}) == 0


def test_users_carried_with_none_short_follows_the_worst_user():
    drop = {20: [0.98 * 400e3] + [400e3] * 19, 22: [0.92 * 400e3] + [400e3] * 21, 24: [0] * 24}
    assert users_carried(drop, 0) == pytest.approx(21)
    assert users_carried(drop) > 22


@pytest.mark.parametrize(
    ("ours", "verdict"), [([11, 22.2, 32.7], "ahead"), ([9, 18.2, 26.7], "behind"), ([12, 19, 33], "tie")]
)
def test_a_difference_is_called_real_only_if_its_paired_interval_excludes_one(ours, verdict):
    assert paired_ratio(ours, [10, 20, 30]).endswith(verdict)
