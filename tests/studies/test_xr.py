import pytest
from rich.console import Console

from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.scenario import load_scenario
from slotwise_client.sdk.client import Client
from slotwise_client.studies import loads, xr
from slotwise_client.studies.study import Study


def test_a_user_is_satisfied_with_99_percent_of_its_frames_in_time():
    scenario = load_scenario("nr-xr").changed(users=6, slots=600, population={"mean_sinr_db": [5.0, 35.0]})
    with Client.in_process() as client:
        drop = run_drop(client, scenario, "proportional_fair", 1)
    assert 0 < drop.unsatisfied == pytest.approx((drop.users.mean_sinr_db < 20).mean()) != 1


def test_capacity_is_where_a_tenth_of_the_users_are_unsatisfied_once_the_rivals_are_tuned(
    tmp_path, monkeypatch
):
    def play(scenario, changes, policy, seed):
        carried = (
            25.2 if policy == "adaptive" else 19 + 2 * (policy["name"] == "mlwdf") * ("margin" in policy)
        )
        return {"unsatisfied": 0.1 * changes["users"] / carried, "outage": 1, "utility": 0, "parked": 0}

    monkeypatch.setattr(loads, "play", play)
    study = Study(tmp_path, quick=False, jobs=1, console=Console(quiet=True))
    xr.run(study, drops=2)
    assert [row["users"] for row in study.tables["carried"]] == pytest.approx([25.2, 21])
    assert (study.tables["leads"][0]["rival"], study.tables["leads"][0]["ratio"]) == (
        "mlwdf",
        pytest.approx(1.2),
    )
    assert (tmp_path / "xr.png").exists()
