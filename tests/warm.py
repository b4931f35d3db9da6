"""Compiles the kernels that `slotwise warm` leaves until their first use, so that no two test workers both do."""

from slotwise.allocation.uplink.warm import compile_uplink
from slotwise_client.emulator.drop import warm_emulator

if __name__ == "__main__":
    compile_uplink()
    warm_emulator()
