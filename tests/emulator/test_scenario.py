import pytest

from slotwise_client import InvalidRequest
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.scenario import built_in_scenarios, load_scenario, scenario_path


@pytest.mark.parametrize("name", built_in_scenarios())
def test_a_built_in_scenario_runs(client, name):
    scenario = load_scenario(name).changed(slots=30, window_slots=10, warmup_slots=18)
    drop = run_drop(client, scenario, "adaptive", 0)
    assert drop.mean_users == pytest.approx(scenario.users, rel=0.1)
    assert drop.throughput_bps > 1e6


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_scenario_saved_on_windows_is_the_same(tmp_path, encoding):
    path = tmp_path / "mixed.toml"
    path.write_text(scenario_path("mixed").read_text(), encoding, newline="\r\n")
    assert load_scenario(path) == load_scenario("mixed")


def test_a_file_that_is_not_toml_is_refused_with_its_line(tmp_path):
    (tmp_path / "a.toml").write_text("users = 3\nslot_s = 0,003\n")
    with pytest.raises(InvalidRequest, match=r"a\.toml: not TOML.*line 2"):
        load_scenario(tmp_path / "a.toml")


def test_an_unknown_scenario_lists_the_built_in_ones():
    with pytest.raises(InvalidRequest, match="video-call"):
        load_scenario("videocall")


def test_assignments_reach_nested_keys():
    changes = ["fading.kind=none", "classes.0.traffic.kind=video", "users=3", "table="]
    scenario = load_scenario("video-call").assigned(changes)
    assert (scenario.fading.kind, scenario.classes[0].traffic.kind) == ("none", "video")
    assert (scenario.users, scenario.table, scenario.classes[0].weight) == (3, None, 0.8)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ("userz=3", "userz"),
        ("users", "KEY=VALUE"),
        ("classes.4.weight=1", "no 'classes.4.weight'"),
        ("slots=100", "at least 133"),
        ("slot_s=nan", "slot_s"),
        ("fading.doppler_hz=5", "doppler_hz applies only"),
        ("feedback.subbands=4", "subbands applies only"),
        ("feedback.report=cqi feedback.subbands=399", "divides the carrier"),
        ("carrier.noise_w=", "noise_w"),
        ("harq.retransmissions=1", "harq applies only"),
        ("tdd.pattern=UU", "tdd.pattern"),
        ("tdd.pattern=DSU", "an S needs"),
        ("tdd.special_symbols=4", "special_symbols applies only"),
        ("classes.0.traffic.kind=voice classes.0.traffic.jitter_s=0", "jitter_s applies only"),
        ("classes.0.traffic.kind=xr classes.0.traffic.discard_late=true", "only with delay_budget_s"),
        ("classes.0.traffic.kind=download classes.0.traffic.rate_bps=9", "only to traffic with a rate"),
        ("classes.0.traffic.held_bytes=9", "held_bytes applies only"),
        ("admission=true", "only with `arrivals`"),
        ("arrivals.calls_per_s=1e9 arrivals.mean_call_s=1", "at most"),
        ("carrier.subcarriers=16000000", "at most"),
    ],
)
def test_a_wrong_scenario_is_refused_by_name(changes, cause):
    with pytest.raises(InvalidRequest, match=cause):
        load_scenario("video-call").assigned(changes.split())


def test_a_released_scenario_keeps_its_channels_and_traffic(local):
    slots = []
    drop = run_drop(
        local, load_scenario("nr-100mhz").changed(slots=260), "round_robin", 3, watch=slots.append
    )
    assert drop.users.offered_bits.sum() == pytest.approx(99307.2346)
    assert slots[-1].sinr.mean(dtype=float) == pytest.approx(30573.6, rel=1e-4)
