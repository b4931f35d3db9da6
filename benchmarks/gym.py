"""Steps a second of the Gymnasium environment on one core, with resets included, beside the emulator alone."""

import argparse
import time

import gymnasium
import numpy as np

from benchmarks.timing import show
from slotwise_client import Client
from slotwise_client.emulator.drop import run_drop

SCENARIOS = ["nr-rates", "nr-deadlines", "nr-uplink", "blocks-51"]
HOLDS = [1, 10]


def episode(env, seed):
    """The steps and the seconds of one episode. The actions are random, and are drawn beforehand."""
    actions = np.random.default_rng(seed).normal(size=(env.unwrapped.scenario.slots, *env.action_space.shape))
    started = time.perf_counter()
    env.reset(seed=seed)
    steps = next(step for step, action in enumerate(actions, start=1) if env.step(action)[3])
    return steps, time.perf_counter() - started


def rows_of(client, name, users, episodes):
    """Each contender plays an episode in turn, so that drift falls on all alike. The first turn is a warm-up."""
    envs = {
        hold: gymnasium.make("slotwise_client.gym:Slotwise-v0", scenario=name, users=users, hold_slots=hold)
        for hold in HOLDS
    }
    scenario, timed, alone_s = envs[1].unwrapped.scenario, {hold: [] for hold in HOLDS}, []
    for seed in range(episodes + 1):
        for hold, env in envs.items():
            timed[hold].append(episode(env, seed))
        started = time.perf_counter()
        run_drop(client, scenario, "proportional_fair", (seed, 0))
        alone_s.append(time.perf_counter() - started)
    for hold in HOLDS:
        steps, seconds = np.array(timed[hold][1:]).T
        slots_per_s = scenario.slots / np.median(seconds), scenario.slots / np.median(alone_s[1:])
        yield name, hold, np.median(steps / seconds), *slots_per_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, default=16)
    parser.add_argument("--episodes", type=int, default=5)
    options = parser.parse_args()
    with Client.in_process() as client:
        rows = [row for name in SCENARIOS for row in rows_of(client, name, options.users, options.episodes)]
    columns = [
        "Scenario",
        "`hold_slots`",
        "Steps a second",
        "Slots a second",
        "The emulator alone, slots a second",
    ]
    show(f"{options.users} users, the median of {options.episodes} episodes", columns, rows)


if __name__ == "__main__":
    main()
