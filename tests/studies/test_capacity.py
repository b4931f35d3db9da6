import numpy as np
import pytest
from rich.console import Console

from slotwise_client.emulator.scenario import load_scenario
from slotwise_client.studies import capacity, limits, loads
from slotwise_client.studies.study import Study


def test_common_rate_of_equal_users_is_their_share_of_the_best_of_their_fades():
    video = load_scenario("video-call").assigned(["mobility=", "population={mean_sinr_db=[20]}"])
    best = np.random.default_rng(3).exponential(100, (50_000, 10)).max(axis=1)
    assert limits.common_rate_bps(video, 10) == pytest.approx(4e6 * np.log2(1 + best).mean() / 10, rel=0.005)


def test_crossing_is_the_last_rise_through_the_target():
    rows = [{"users": 10 * n, "outage": outage} for n, outage in enumerate([0.02, 0.04, 0.02, 0.06])]
    assert loads.crossing(rows, 0.03).mean == pytest.approx(22.5)
    assert loads.crossing(rows, 0.1) is None


def test_the_limit_on_strong_channels_is_the_top_transport_block_in_every_downlink_slot():
    strong = load_scenario("nr-rates").assigned(
        ["mobility=", "population={mean_sinr_db=[60]}", "tdd={pattern='DU'}"]
    )
    assert 10 * limits.common_rate_bps(strong, 10) == pytest.approx(50_184 * 1000, rel=0.015)


def test_the_search_finds_the_crossing_and_tunes_on_other_drops(tmp_path, monkeypatch):
    seeds = {True: set(), False: set()}

    def play(scenario, changes, policy, seed):
        options = policy if isinstance(policy, dict) else {}
        seeds[len(seed) == 3].add(tuple(seed))
        carried = 30 + 10 * (options.get("gain") == 12) + 5 * (options.get("margin") == 1.12)
        carried += 3 * (options.get("fill") == 0.98)
        return {"outage": 0.03 * changes["users"] / carried, "utility": 0, "parked": 0}

    monkeypatch.setattr(loads, "play", play)
    study = Study(tmp_path, quick=False, jobs=1, console=Console(quiet=True))
    curves = capacity.curves_of(study, "nr-rates", drops=4)
    assert capacity.best_rival(curves) == "guaranteed_rate"
    assert curves["guaranteed_rate"].policy == {"name": "guaranteed_rate", "gain": 12, "margin": 1.12}
    assert [curves[name].users.mean for name in ("adaptive", "guaranteed_rate")] == pytest.approx([30, 45])
    assert list(curves) == ["adaptive", "guaranteed_rate", "shedding_guaranteed_rate"]
    assert curves["shedding_guaranteed_rate"].users.mean == pytest.approx(48)
    assert seeds[True] and seeds[False]


def test_the_interval_of_a_ratio_leaves_out_what_the_drops_have_in_common():
    luck = np.random.default_rng(0).normal(0, 0.01, 100)

    def curve(users, luck):
        outages = 0.03 + 0.01 * (np.array([[30], [34]]) - users) + luck - luck.mean()
        rows = [{"users": n, "outage": each.mean()} for n, each in zip((30, 34), outages, strict=True)]
        return loads.Curve("any", rows, loads.crossing(rows, 0.03), outages)

    paired = loads.ratio_interval(curve(33, luck), curve(32, luck), 0.03)
    low, high = loads.ratio_interval(curve(33, luck), curve(32, -luck), 0.03)
    assert paired == pytest.approx([33 / 32] * 2, abs=3e-4)
    assert (high - low) / 2 == pytest.approx(1.96 * 2 * luck.std() * 10 / 32, rel=0.15)


def test_adaptive_has_less_outage_than_priced_and_proportional_fair_at_76_users(tmp_path):
    study = Study(tmp_path, seed=5, jobs=1, console=Console(quiet=True))
    adaptive, priced, fair = (
        np.mean([drop["outage"] for drop in loads.drops_of(study, "video-call", {"users": 76}, policy, 2)])
        for policy in ("adaptive", "priced", "proportional_fair")
    )
    assert adaptive < priced < fair
