"""Trying a policy, your own too: against others on the emulator, and against known faults."""
