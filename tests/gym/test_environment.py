import re
import runpy
import sys
from importlib import import_module
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from slotwise.errors import PolicyFailed
from slotwise_client import InvalidRequest, compare
from slotwise_client.gym import OBSERVATIONS, AgentPolicy

ROOT = Path(__file__).parents[2]
ID = "slotwise_client.gym:Slotwise-v0"
SHORT = {"users": 4, "slots": 50, "window_slots": 10, "warmup_slots": 10}
CALLS = {"arrivals": {"calls_per_s": 300, "mean_call_s": 0.01}}
CELLS = {
    "busy_harq": ("nr-rates", {"harq.processes": 2}),
    "flows": ("factory", {"classes.0.flows.1.demand_bps": 2e7}),
    "uplink": ("factory-uplink", {"slots": 70, "classes.0.flows.1.demand_bps": 2e7}),
    "calls": ("nr-rates", CALLS),
    "admission": ("call-arrivals", {"arrivals": {"calls_per_s": 100, "mean_call_s": 0.05}}),
}


def play(env, act, seed=None):
    """Every step's observation, reward and info, after those of the reset."""
    observation, info = env.reset(seed=seed)
    steps, truncated = [(observation, 0.0, info)], False
    while not truncated:
        observation, reward, terminated, truncated, info = env.step(act(observation))
        assert observation in env.observation_space and not terminated
        steps.append((observation, reward, info))
    return steps


def zeros(observation):
    return np.zeros(len(observation))


def erratic(observation):
    """It depends on every column, so a policy that saw anything else would act otherwise."""
    return 3 * np.sin(observation.astype(float).sum(axis=1))


class Erratic(AgentPolicy):
    name = "erratic"

    def act(self, observation):
        return erratic(observation)


def figures(scores, policy):
    return {name: found.mean for name, found in scores[policy].items() if not name.endswith("_baseline")}


@pytest.mark.parametrize(("scenario", "changes"), CELLS.values(), ids=CELLS)
def test_zeros_score_as_proportional_fair_and_an_agent_as_its_policy(scenario, changes):
    changes = SHORT | changes
    scores = compare(scenario, [Erratic(hold_slots=3), "proportional_fair"], drops=1, seed=5, **changes)
    fair = play(gymnasium.make(ID, scenario=scenario, **changes), zeros, 5)[-1][2]["scores"]
    own = play(gymnasium.make(ID, scenario=scenario, hold_slots=3, **changes), erratic, 5)[-1][2]["scores"]
    assert fair == figures(scores, "proportional_fair")
    assert own == figures(scores, "erratic(hold_slots=3)") != fair


def test_each_reset_plays_the_next_drop_and_the_rewards_add_up_to_its_utility():
    env = gymnasium.make(ID, hold_slots=5, **SHORT)
    drops = compare("nr-rates", "proportional_fair", drops=2, seed=7, **SHORT).to_frame("drops")
    for seed, utility in zip((7, None), drops.utility, strict=True):
        _, rewards, infos = zip(*play(env, zeros, seed), strict=True)
        assert [info["slot"] for info in infos] == list(range(0, 51, 5))
        assert np.mean(rewards[3:]) == pytest.approx(utility) and rewards[1] > 0
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.zeros(4))


def test_an_action_raises_the_price_of_its_own_flow():
    env = gymnasium.make(ID, reward=lambda info: info["throughput_bps"], **SHORT)
    observation, reward, info = play(env, lambda _: [0, 0, 99, 0], 1)[-4]
    assert info["ids"][observation[:, OBSERVATIONS.index("window_rate_mbps")].argmax()] == "ue-2"
    assert reward == info["throughput_bps"]


def test_the_observations_have_the_units_that_the_manual_gives():
    steady = {"demand_bps": 2e6, "delay_budget_s": 0.03, "weight": 3, "traffic": {"kind": "constant"}}
    changes = {"classes": [steady], "population": {"mean_sinr_db": [20]}, "fading": {"kind": "none"}}
    env = gymnasium.make(ID, scenario="blocks-51", slot_s=0.001, **SHORT, **changes)
    observation, _, _ = play(env, zeros, 0)[20]
    band_mbps = 51 * 0.36 * np.log2(1 + 100 / env.unwrapped.scenario.carrier.resolve().gap)
    expected = [1, 20, band_mbps, 2, 2, 2, 0.25, 0, 30, 0, 3, 0]
    assert dict(zip(OBSERVATIONS, observation[0], strict=True)) == pytest.approx(
        dict(zip(OBSERVATIONS, expected, strict=True)), rel=0.01, abs=1e-3
    )
    listed = re.findall(r"^\| \d+ \| `(\w+)` \|", (ROOT / "docs/learning.md").read_text(), re.M)
    assert tuple(listed) == OBSERVATIONS


@pytest.mark.filterwarnings("error", "ignore:.*symmetric and normalized space")
def test_it_passes_gymnasiums_checker():
    env = gymnasium.make(ID, scenario="nr-deadlines", **SHORT, **CALLS).unwrapped
    check_env(env)
    assert env.action_space.shape == env.observation_space.shape[:1]


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_in_a_vector_each_environment_plays_its_own_seed_and_starts_again(mode):
    options = {"hold_slots": 25, **SHORT}
    alone = [step[1] for step in play(gymnasium.make(ID, **options), zeros, 4)[1:]]
    envs = gymnasium.make_vec("Slotwise-v0", 2, mode, **options)
    envs.reset(seed=3)
    _, rewards, _, truncated, infos = zip(*(envs.step(np.zeros((2, 4))) for _ in range(4)), strict=True)
    envs.close()
    assert [each[1] for each in rewards[:2]] == alone and rewards[0][0] != rewards[0][1]
    assert [each.all() for each in truncated] == [False, True, False, False]
    assert infos[1]["scores"]["outage"].shape == (2,) and list(infos[3]["slot"]) == [25, 25]


def test_a_wrong_action_is_refused_and_leaves_the_episode_as_it_was():
    env = gymnasium.make(ID, hold_slots=10, **SHORT)
    wrong = [
        (np.zeros(3), r"shape \(4,\).*got \(3,\)"),
        (np.zeros((1, 4)), "shape"),
        (0.0, "shape"),
        ([0, np.nan, 0, 0], "nan in row 1"),
        ([0, 0, np.inf, 0], "inf in row 2"),
        (list("abcd"), "numbers"),
        ([[0], [0, 0]], "numbers"),
    ]

    def stumbling(observation):
        for action, cause in wrong:
            with pytest.raises(InvalidRequest, match=cause):
                env.step(action)
        return erratic(observation)

    assert play(env, stumbling, 2)[-1][2] == play(env, erratic, 2)[-1][2]


def test_a_policy_whose_agent_gives_nan_fails_by_name():
    class Broken(Erratic):
        def act(self, observation):
            return np.full(len(observation), np.nan)

    with pytest.raises(PolicyFailed, match=r"erratic.*action: expected no NaN"):
        compare("nr-rates", Broken, **SHORT)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"hold_slots": 0}, "hold_slots"), ({"reward": "rate"}, "a function"), ({"user": 3}, r"keys of.*users")],
)
def test_a_wrong_option_is_refused_by_name(options, cause):
    with pytest.raises(InvalidRequest, match=cause):
        gymnasium.make(ID, **options)


def test_without_gymnasium_the_error_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    monkeypatch.delitem(sys.modules, "slotwise_client.gym")
    with pytest.raises(ImportError, match=r"pip install 'slotwise\[gym\]'"):
        import_module("slotwise_client.gym")


def test_the_examples_policy_has_the_outage_that_its_agent_had_in_training():
    example, changes = (
        runpy.run_path(ROOT / "examples/train_agent.py"),
        SHORT | {"slots": 40, "warmup_slots": 20, "users": 24},
    )
    weights = example["train"](generations=1, population=4, jobs=1, **changes)
    scores = compare("nr-rates", example["as_policy"](weights), drops=1, seed=3, **changes)
    assert scores["learned"]["outage"].mean == pytest.approx(
        -example["episode_return"](weights, 3, **changes)
    )
    assert weights.all() and scores["learned"]["outage"].mean > 0
