"""One drop, played from one of the agent's decisions to the next."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import Field

from slotwise.allocation import Slot
from slotwise.cells import History
from slotwise.numeric import Floats, Ints
from slotwise_client.emulator.calls import most_calls_at_once
from slotwise_client.emulator.cells import scheduler_for
from slotwise_client.emulator.channels import Seed
from slotwise_client.emulator.figures import measure
from slotwise_client.emulator.roster import simulated_roster
from slotwise_client.emulator.scenario import Scenario
from slotwise_client.emulator.scores import TALLIES
from slotwise_client.emulator.station import Station
from slotwise_client.gym.agent import AgentPolicy
from slotwise_client.gym.observations import OBSERVATIONS, observe
from slotwise_client.sdk.errors import InvalidRequest


class _NeedsAction(BaseException):
    """Leaves the cell's step. This is no `Exception`, or the guard around a policy would catch it."""


class _Asking(AgentPolicy):
    name = "agent"

    ask: Callable[[Slot, History, Floats], Floats] = Field(exclude=True)

    def _action(self, slot: Slot, history: History, fair_prices: Floats) -> Floats:
        return self.ask(slot, history, fair_prices)


def rows_for(scenario: Scenario) -> int:
    """The rows of an observation: one for each flow or, where calls come and go, enough for the busiest moment."""
    if scenario.arrivals is None:
        return len(simulated_roster(scenario, 0).all_flows.user)
    return most_calls_at_once(scenario) * scenario.most_flows


class Episode:
    """An agent must see a slot before it acts in it, but a policy is called from within the cell's step.

    So the policy notes what it sees and raises. A slot that raises leaves the cell as it was, and the station
    asks for the same slot again once there is an action. Observations and actions have `rows` rows.
    """

    def __init__(self, scenario: Scenario, seed: Seed, rows: int, hold_slots: int) -> None:
        self._scenario, self._rows, self._station = scenario, rows, Station(scenario, seed)
        roster = self._station.roster
        flows = roster.all_flows
        # A call that arrives takes the rows of one that has left. With no arrivals, no row need be spare.
        own_rows = flows.rows if scenario.arrivals else flows.numbers
        if own_rows.max(initial=0) >= rows:
            raise InvalidRequest(f"seed {seed} brings more flows at once than the observation's {rows} rows")
        self._row_of = dict(zip(roster.all_labels(), own_rows.tolist(), strict=True))
        policy = _Asking(hold_slots=hold_slots, ask=self._ask)
        self._cell = scheduler_for(scenario, policy, self._station.first_users())
        self._action: Floats | None = None
        self._asked_rows: Ints = np.zeros(0, np.int64)

    @property
    def finished(self) -> bool:
        return self._station.finished

    def advance(self, action: Floats | None) -> dict[str, Any]:
        """Play on to the next decision, or to the end. Return the step's `info`, and leave its `observation`."""
        station, self._action = self._station, action
        self.observation = np.zeros((self._rows, len(OBSERVATIONS)), np.float32)
        self._ids = [""] * self._rows
        first, totals = station.number, np.zeros(len(TALLIES))
        try:
            while not station.finished:
                station.play(self._cell)
                figures = station.scorekeeper.latest()
                totals[: len(figures)] += figures.sum(axis=1)
        except _NeedsAction:
            pass
        slots, total = station.number - first, dict(zip(TALLIES, totals.tolist(), strict=True))
        info: dict[str, Any] = {
            "slot": station.number,
            "slots": slots,
            "ids": tuple(self._ids),
            "utility": total["utility"] / max(slots, 1),
            "throughput_bps": total["rate_bps"] / max(slots, 1),
            "outage": total["outage"] / max(total["slots"], 1),
            "due_packets": total["due_packets"],
            "late_packets": total["late_packets"],
        }
        if station.finished:
            scores = measure(self._scenario, station.result(self._cell.stats()))
            info["scores"] = {key.name: value for key, value in scores.items()}
        return info

    def _ask(self, slot: Slot, history: History, fair_prices: Floats) -> Floats:
        if self._action is not None:
            action, self._action = self._action, None
            return action[self._asked_rows]
        rows = [self._row_of[label] for label in history.ids]
        for row, label in zip(rows, history.ids, strict=True):
            self._ids[row] = label
        self._asked_rows = np.array(rows, np.int64)
        self.observation[self._asked_rows] = observe(slot, history, fair_prices)
        raise _NeedsAction
