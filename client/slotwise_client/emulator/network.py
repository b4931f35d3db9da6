"""The decentralised Power First scheme: each base station tells the service only
what its own users measure.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from slotwise.wire.network import Margin, NetworkPlan, NetworkUser, RateReport, SinrReport
from slotwise_client.emulator.network_air import Measurements, SharedAir, Transmission
from slotwise_client.emulator.network_layout import BANDWIDTH_HZ, NOISE_W_PER_HZ, SUBCHANNELS, Layout
from slotwise_client.sdk.client import Client

START_W = 0.1
_CYCLES_A_ROUND = 8
_CYCLES_FOR_RATES = 30


class Station:
    """A base station. It knows its cell's number, its users' demands and their reports, but no path gains."""

    def __init__(self, client: Client, cell: int, demand_bps: NDArray[np.float64]) -> None:
        self._service, self._cell, self._demand_bps = client.network, cell, demand_bps.tolist()
        self.power_w = START_W
        self.history_w = [START_W]
        users = len(demand_bps)
        self._hop([(SUBCHANNELS + user) // users for user in range(users)])

    def transmit(self) -> Transmission:
        return Transmission(self._owner, np.full(len(self.subchannels), self.power_w / SUBCHANNELS))

    def step_power(self, seen: Measurements, margin: Margin) -> None:
        reports = [
            SinrReport(id=str(user), demand_bps=demand_bps, mean_sinr=seen.mean_sinr[user])
            for user, demand_bps in enumerate(self._demand_bps)
        ]
        self.power_w = self._service.power_step(
            self.power_w, reports, margin=margin, bandwidth_hz=BANDWIDTH_HZ
        ).power_w
        self.history_w.append(self.power_w)

    def settle(self) -> None:
        """Hold the mean power of the last third of the rounds, which averages out the measurements' noise."""
        self.power_w = float(np.mean(self.history_w[-max(1, len(self.history_w) // 3) :]))

    def share_subchannels(self, seen: Measurements) -> None:
        reports = [
            RateReport(id=str(user), demand_bps=demand_bps, rate_mean_bps=mean, rate_std_bps=deviation)
            for user, (demand_bps, mean, deviation) in enumerate(
                zip(self._demand_bps, seen.rate_mean_bps, seen.rate_std_bps, strict=True)
            )
        ]
        counts = self._service.subchannels(reports, subchannels=SUBCHANNELS)
        self._hop([user.subchannels for user in counts.users])

    def _hop(self, subchannels: list[int]) -> None:
        self.subchannels = subchannels
        self._owner = self._service.hopping(self._cell, subchannels)


@dataclass(frozen=True)
class Outcome:
    history_w: NDArray[np.float64]
    """Each cell's power at the start and after each round, with shape (rounds + 1, cells)."""
    cell_power_w: NDArray[np.float64]
    subchannels: NDArray[np.int64]
    outage: NDArray[np.float64]
    """Each user's measured outage."""


def run_stations(
    client: Client, layout: Layout, margin: Margin, rounds: int, cycles: int, seed: int
) -> Outcome:
    """Run `rounds` of power control, allocate the subchannels once, and measure
    outage for `cycles` hopping cycles.
    """
    air, serving = SharedAir(layout, seed), layout.cell
    stations = {
        cell: Station(client, cell, layout.demand_bps[serving == cell])
        for cell in np.unique(serving).tolist()
    }

    def measure(length: int) -> dict[int, Measurements]:
        return air.carry({cell: station.transmit() for cell, station in stations.items()}, length)

    for _ in range(rounds):
        for cell, seen in measure(_CYCLES_A_ROUND).items():
            stations[cell].step_power(seen, margin)
    for station in stations.values():
        station.settle()
    for cell, seen in measure(_CYCLES_FOR_RATES).items():
        stations[cell].share_subchannels(seen)

    cells, users = len(layout.stations), len(serving)
    outcome = Outcome(
        np.zeros((rounds + 1, cells)), np.zeros(cells), np.zeros(users, np.int64), np.zeros(users)
    )
    for cell, seen in measure(cycles).items():
        outcome.history_w[:, cell], outcome.cell_power_w[cell] = (
            stations[cell].history_w,
            stations[cell].power_w,
        )
        outcome.subchannels[serving == cell], outcome.outage[serving == cell] = (
            stations[cell].subchannels,
            seen.outage,
        )
    return outcome


def solve_centrally(
    client: Client, layout: Layout, margin: Margin, method: str = "power_first"
) -> NetworkPlan:
    """What a controller that knew every gain would decide."""
    users = [NetworkUser(id=str(user), demand_bps=demand) for user, demand in enumerate(layout.demand_bps)]
    return client.network.allocate(
        layout.gain,
        users,
        method=method,
        margin=margin,
        bandwidth_hz=BANDWIDTH_HZ,
        subchannels=SUBCHANNELS,
        noise_w_per_hz=NOISE_W_PER_HZ,
    )
