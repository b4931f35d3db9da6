"""`Slotwise-v0`."""

from collections.abc import Callable, Mapping
from numbers import Integral
from operator import itemgetter
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from slotwise.numeric import Singles
from slotwise_client.emulator.scenario import Scenario, scenario_from
from slotwise_client.gym.agent import MOST_ACTION, checked_action
from slotwise_client.gym.episode import Episode, rows_for
from slotwise_client.gym.observations import HIGH, LOW
from slotwise_client.sdk.errors import InvalidRequest

_Info = dict[str, Any]


class SlotwiseEnv(gymnasium.Env[Singles, ArrayLike]):
    """An episode is a drop of the emulator, in which an agent scales each flow's proportional-fair price.

    `scenario` and `changes` are as in `compare`. An action holds for `hold_slots` slots. `reward` is a function
    of a step's `info`, and by default takes its `utility`.
    """

    def __init__(
        self,
        scenario: str | Path | Mapping[str, Any] | Scenario = "nr-rates",
        *,
        hold_slots: int = 1,
        reward: Callable[[_Info], float] = itemgetter("utility"),
        render_mode: None = None,
        **changes: Any,
    ) -> None:
        if not isinstance(hold_slots, Integral) or not 1 <= hold_slots <= 10**9:
            raise InvalidRequest(f"hold_slots: expected a whole number from 1 to 10^9, got {hold_slots!r}")
        if not callable(reward):
            raise InvalidRequest(f"reward: expected a function of a step's info, got {reward!r}")
        if render_mode is not None:
            raise InvalidRequest(f"render_mode: there is nothing to render, got {render_mode!r}")
        self.scenario: Scenario = scenario_from(scenario).changed(**changes)
        self._hold_slots: int = int(hold_slots)
        self._reward: Callable[[_Info], float] = reward
        self._rows: int = rows_for(self.scenario)
        self.observation_space = Box(np.tile(LOW, (self._rows, 1)), np.tile(HIGH, (self._rows, 1)))
        self.action_space = Box(-MOST_ACTION, MOST_ACTION, (self._rows,), np.float32)
        self._drop: tuple[int, int] | None = None
        self._episode: Episode | None = None

    def reset(self, *, seed: int | None = None, options: _Info | None = None) -> tuple[Singles, _Info]:
        """Begin a drop. With a seed it is drop 0 of `compare` with that seed; without, it is the next drop."""
        if options:
            raise InvalidRequest(f"options: expected none, got {', '.join(map(str, options))}")
        super().reset(seed=seed)
        if seed is not None:
            self._drop = seed, 0
        elif self._drop is None:
            self._drop = int(self.np_random.integers(2**63)), 0
        else:
            self._drop = self._drop[0], self._drop[1] + 1
        self._episode = None
        episode = Episode(self.scenario, self._drop, self._rows, self._hold_slots)
        info = episode.advance(None)
        self._episode = episode
        return episode.observation, info

    def step(self, action: ArrayLike) -> tuple[Singles, float, bool, bool, _Info]:
        """Play until the next decision. The drop's end truncates the episode. A refused action changes nothing."""
        episode = self._episode
        if episode is None:
            raise gymnasium.error.ResetNeeded("there is no episode under way: call reset")
        checked, self._episode = (
            checked_action(action, self._rows),
            None,
        )  # An interrupted step ends the episode.
        info = episode.advance(checked)
        self._episode = None if episode.finished else episode
        return episode.observation, float(self._reward(info)), False, episode.finished, info
