"""One drop: a base station's loop over the slots of a seeded scenario, under one policy."""

from collections.abc import Callable, Collection

import numpy as np

from slotwise import Scheduler
from slotwise_client.emulator.cells import Policy, cell_for
from slotwise_client.emulator.channels import ChannelMaker, Seed, simulated_channel
from slotwise_client.emulator.queues import Queues
from slotwise_client.emulator.roster import RosterMaker, simulated_roster
from slotwise_client.emulator.scenario import Scenario, load_scenario
from slotwise_client.emulator.scores import Drop
from slotwise_client.emulator.station import PlayedSlot, Station
from slotwise_client.emulator.traffic import TrafficMaker, simulated_traffic
from slotwise_client.sdk.client import Client

__all__ = ["PlayedSlot", "run_drop", "warm_emulator"]


def run_drop(
    client: Client,
    scenario: Scenario,
    policy: Policy,
    seed: Seed,
    *,
    channel: ChannelMaker = simulated_channel,
    traffic: TrafficMaker = simulated_traffic,
    roster: RosterMaker = simulated_roster,
    keep: Collection[str] = (),
    watch: Callable[[PlayedSlot], object] | None = None,
) -> Drop:
    """Play the scenario in a cell of its own, which is deleted afterwards, and score every allocation.

    A seed, such as 7 or (7, drop), fixes the channels, the calls and the traffic whatever the policy and the
    transport. An allocation that is not feasible, or a grant that could not be signalled, raises `ServiceError`.
    With "packets" or "slots" in `keep`, the result has a record of each.
    """
    station = Station(scenario, seed, channel=channel, traffic=traffic, roster=roster, keep=keep)
    with cell_for(client, scenario, policy, station.first_users()) as cell:
        while not station.finished:
            played = station.play(cell)
            if watch is not None and played is not None:
                watch(played)
        return station.result(cell.stats())


def warm_emulator() -> None:
    """Compile the emulator's kernels, or load them from Numba's cache, by playing a slot that uses them all."""
    scenario = load_scenario("nr-rates").changed(users=2, slots=1, window_slots=1, warmup_slots=0)
    station = Station(scenario, 0)
    station.play(Scheduler(scenario.carrier, station.first_users()))
    queues = Queues(scenario.classes, 0, scenario.seconds, simulated_traffic(scenario, 0, 0))
    queues.drop_frames(np.zeros(0, np.int64))
