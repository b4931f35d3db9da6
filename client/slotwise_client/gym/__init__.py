"""A Gymnasium environment on the emulator, and the policy that a trained agent becomes.

env = gymnasium.make("slotwise_client.gym:Slotwise-v0", scenario="nr-rates", users=8)
"""

from slotwise_client.extras import require

require("gymnasium", "gym", "The learning environment")

import gymnasium  # noqa: E402

from slotwise_client.gym.agent import AgentPolicy  # noqa: E402
from slotwise_client.gym.environment import SlotwiseEnv  # noqa: E402
from slotwise_client.gym.observations import OBSERVATIONS  # noqa: E402

__all__ = ["OBSERVATIONS", "AgentPolicy", "SlotwiseEnv"]

gymnasium.register("Slotwise-v0", "slotwise_client.gym:SlotwiseEnv")
