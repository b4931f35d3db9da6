"""Train a small scheduler by the cross-entropy method, and compare it with the built-in policies on other seeds.

It needs the extra `gym`. Every flow shares one linear model, so the agent works with any number of users.
"""

import gymnasium
import numpy as np
from joblib import Parallel, delayed

from slotwise_client import compare
from slotwise_client.gym import OBSERVATIONS, AgentPolicy

SCENARIO, HOLD_SLOTS, FEATURES = "nr-rates", 10, 4
TRAINING_SEED, TEST_SEED = 1000, 0
RIVALS = [
    "adaptive",
    {"name": "guaranteed_rate", "margin": 1.12, "averaging_slots": 50},  # As tuned for this scenario.
    "proportional_fair",
]


def act(weights, observation):
    seen = dict(zip(OBSERVATIONS, observation.T, strict=True))
    demand = np.maximum(seen["demand_mbps"], 1e-3)  # An absent flow's row is all zeros.
    shortfall = np.clip(1 - seen["window_rate_mbps"] / demand, -1, 1)
    channel = np.log1p(seen["band_mbps"] / demand)
    return weights @ [5 * shortfall, channel, seen["in_outage"], seen["log_price"]]


def episode_return(weights, seed, **changes):
    env = gymnasium.make(
        "slotwise_client.gym:Slotwise-v0",
        scenario=SCENARIO,
        hold_slots=HOLD_SLOTS,
        reward=lambda info: -info["outage"],
        **changes,
    )
    (observation, _), rewards, truncated = env.reset(seed=seed), [], False
    while not truncated:
        observation, reward, _, truncated, _ = env.step(act(weights, observation))
        rewards.append(reward)
    return np.mean(rewards[len(rewards) // 2 :])  # The first half fills the users' windows.


def train(generations=14, population=20, jobs=-1, **changes):
    """Each generation plays one new drop, and the next is drawn around the best quarter of it."""
    rng, mean, deviation = np.random.default_rng(TRAINING_SEED), np.zeros(FEATURES), np.ones(FEATURES)
    for generation in range(generations):
        candidates = rng.normal(mean, deviation, (population, FEATURES))
        seed = TRAINING_SEED + generation
        returns = Parallel(jobs)(delayed(episode_return)(each, seed, **changes) for each in candidates)
        best = candidates[np.argsort(returns)[-(population // 4) :]]
        mean, deviation = (mean + best.mean(axis=0)) / 2, (deviation + best.std(axis=0)) / 2
        print(f"Generation {generation + 1}: outage {-np.median(returns):.1%}, weights {mean.round(2)}")
    return mean


def as_policy(weights):
    class Learned(AgentPolicy):
        name = "learned"
        hold_slots: int = HOLD_SLOTS

        def act(self, observation):
            return act(weights, observation)

    return Learned()


if __name__ == "__main__":
    learned = as_policy(train(slots=1000))
    print(compare(SCENARIO, [*RIVALS, learned], drops=12, seed=TEST_SEED))
