"""Tests of a built-in or custom policy: a comparison with others on the emulator,
and checks for known faults.
"""
