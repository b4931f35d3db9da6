"""The scheduler's outer loop, judged by the emulator's decoding."""

import pytest

from benchmarks.bler import settled_drop


@pytest.mark.parametrize(("speed_kmh", "bias_db"), [(3, 4), (30, -4), (120, 4)])
def test_a_tenth_of_first_transmissions_fail_whatever_the_reports_bias(local, speed_kmh, bias_db):
    assert settled_drop(local, 0.1, speed_kmh, bias_db, 1500).block_errors == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize(("speed_kmh", "bias_db"), [(3, -4), (30, 4), (120, -4)])
def test_under_two_in_a_hundred_fail_at_a_target_of_one(local, speed_kmh, bias_db):
    assert settled_drop(local, 0.01, speed_kmh, bias_db, 2500).block_errors < 0.02
