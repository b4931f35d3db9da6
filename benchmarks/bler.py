"""First-transmission BLER against its target, with biased and late reports, decoded by the emulator.

Run as `python -m benchmarks.bler`.
"""

import argparse
from itertools import count, product

import numpy as np

from benchmarks.timing import show
from slotwise_client import Client
from slotwise_client.channel.source import ChannelState
from slotwise_client.emulator.channels import simulated_channel
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.scenario import load_scenario

DOPPLER_HZ_A_KMH = 3.24  # At 3.5 GHz.
STEP_DB, STEP_SLOTS = 6, 500
CASES = {
    "Bias -4 dB": {"bias_db": -4},
    "No bias": {},
    "Bias +4 dB": {"bias_db": 4},
    "Reported steps": {"steps": "reported"},
    "Unreported steps": {"steps": "unreported"},
}


class SteppedChannel:
    """Each user is half a step over its mean and then half a step under it. The users step at different times."""

    def __init__(self, scenario, rows, seed):
        self._steady, self._slots = simulated_channel(scenario, rows, seed), count()
        self._leads = np.arange(rows) * 3 * 2 * STEP_SLOTS // rows
        self.renew = self._steady.renew

    def step(self):
        sinr, mean_sinr_db = self._steady.step()
        more_db = STEP_DB * (0.5 - (next(self._slots) + self._leads) // STEP_SLOTS % 2)
        return ChannelState(sinr * 10 ** (more_db[:, None] / 10).astype(np.float32), mean_sinr_db + more_db)


def settled_drop(client, target, speed_kmh, bias_db=0, slots=4000, seed=0, steps="none"):
    """The second half of a drop in the cell of nr-rates: 4 full buffers, at levels that keep the MCS off its ends.

    With "unreported" `steps`, a user sends one wideband report at the start, and only feedback follows.
    """
    scenario = load_scenario("nr-rates").assigned(
        [
            "users=4",
            "classes=[{}]",
            "mobility=",
            "population={mean_sinr_db=[14, 17, 20]}",
            f"target_bler={target}",
            f"fading.doppler_hz={speed_kmh * DOPPLER_HZ_A_KMH}",
            f"feedback.bias_db={bias_db}",
            f"slots={slots}",
            f"warmup_slots={slots // 2}",
            *(["feedback.period_slots=10000", "feedback.subbands=1"] if steps == "unreported" else []),
        ]
    )
    channel = simulated_channel if steps == "none" else SteppedChannel
    return run_drop(client, scenario, "proportional_fair", seed, channel=channel)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=0, help="that of the first drop")
    parser.add_argument("--drops", type=int, default=2)
    flags, rows = parser.parse_args(), []
    seeds = range(flags.seed, flags.seed + flags.drops)
    with Client.in_process() as client:
        for target, speed_kmh in product((0.1, 0.01), (3, 30, 120)):
            rows.append([f"{target:.0%}", speed_kmh])
            for case in CASES.values():
                drops = [
                    settled_drop(client, target, speed_kmh, slots=flags.slots, seed=seed, **case)
                    for seed in seeds
                ]
                bler, goodput_bps = np.mean(
                    [(drop.block_errors, drop.throughput_bps) for drop in drops], axis=0
                )
                rows[-1].append(f"{bler:.1%}, {goodput_bps / 1e6:.1f}")
    show("BLER, and goodput in Mbit/s", ["Target", "km/h", *CASES], rows)


if __name__ == "__main__":
    main()
