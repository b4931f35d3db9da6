import numpy as np
import pytest

from slotwise_client.emulator.phy.decoding import (
    block_errors,
    effective_sinr,
    information,
    midpoint_db,
    threshold_db,
)

# Bits a symbol, code rate × 1024, and the SINR in dB at which a tenth of the code blocks of 100, 500 and 2,000 bits
# fail. Read from the PDSCH tables of Sionna 2.2 (NVIDIA, Apache-2.0), to about 0.8 dB.
SIONNA = [
    (2, 251, -2.3, -2.9, -2.8),
    (2, 526, 2.0, 1.1, 0.8),
    (4, 378, 4.7, 4.2, 4.2),
    (4, 658, 9.4, 8.6, 7.9),
    (6, 517, 11.4, 10.7, 10.1),
    (6, 910, 20.0, 18.6, 18.4),
    (8, 711, 19.5, 19.2, 18.9),
    (8, 885, 24.2, 23.5, 23.0),
]


def effective_db(levels_db, order):
    sinr, units = 10 ** (np.array([levels_db], np.float32) / 10), len(levels_db)
    block, one = np.zeros(units, int), np.ones(units)
    return 10 * np.log10(
        effective_sinr(sinr, block, one, one, block[:1], np.array([order]), information())[0]
    )


@pytest.mark.parametrize("row", SIONNA, ids=str)
def test_thresholds_agree_with_a_link_simulator(row):
    order, rate, *levels_db = row
    assert [threshold_db(order, rate / 1024, bits) for bits in (100, 500, 2000)] == pytest.approx(
        levels_db, abs=0.8
    )


def test_a_tenth_fail_at_the_threshold_and_a_long_block_fails_with_any_of_its_code_blocks():
    sinr, middle_db = 10 ** (threshold_db(4, 0.5, 8448) / 10), midpoint_db(4, 0.5)
    chances = block_errors(np.full(2, sinr), np.full(2, middle_db), np.array([1.0, 3.0]) * 8448)
    assert chances == pytest.approx([0.1, 1 - 0.9**3])


def test_a_flat_channel_is_its_own_effective_sinr_and_qpsk_gains_little_from_a_peak():
    assert [effective_db([level] * 3, 6) for level in (-20.2, 3.3, 17.9)] == pytest.approx([-20.2, 3.3, 17.9])
    # Half the symbols carry 2 bits and half nothing, and QPSK carries 1 bit at 0.19 dB.
    assert effective_db([-60, 60], 2) == pytest.approx(0.19, abs=0.02)
