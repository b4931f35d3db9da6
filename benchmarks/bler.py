"""First-transmission BLER against its target, with biased and late reports, decoded by the emulator.

Run as `python -m benchmarks.bler`.
"""

import argparse
from itertools import product

import numpy as np

from benchmarks.timing import show
from slotwise_client import Client
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.scenario import load_scenario

DOPPLER_HZ_A_KMH = 3.24  # At 3.5 GHz.
BIASES_DB = (-4, 0, 4)


def settled_drop(client, target, speed_kmh, bias_db, slots, seed=0):
    """The second half of a drop in the cell of nr-rates: 4 full buffers, at levels that keep the MCS off its ends."""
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
        ]
    )
    return run_drop(client, scenario, "proportional_fair", seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=4000)
    parser.add_argument("--drops", type=int, default=2)
    flags, rows = parser.parse_args(), []
    with Client.in_process() as client:
        for target, speed_kmh in product((0.1, 0.01), (3, 30, 120)):
            rows.append([f"{target:.0%}", speed_kmh])
            for bias_db in BIASES_DB:
                drops = [
                    settled_drop(client, target, speed_kmh, bias_db, flags.slots, n)
                    for n in range(flags.drops)
                ]
                bler, goodput_bps = np.mean(
                    [(drop.block_errors, drop.throughput_bps) for drop in drops], axis=0
                )
                rows[-1].append(f"{bler:.1%}, {goodput_bps / 1e6:.1f}")
    show(
        "BLER, and goodput in Mbit/s", ["Target", "km/h", *(f"Bias {each:+} dB" for each in BIASES_DB)], rows
    )


if __name__ == "__main__":
    main()
