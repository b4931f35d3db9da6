import numpy as np
import pytest

from slotwise.errors import InvalidInput
from slotwise.radio import Carrier, nr
from slotwise.radio.channel import to_sinr
from slotwise.radio.cqi import CQI_TABLES


@pytest.mark.parametrize(
    ("table", "index", "modulation", "efficiency"),
    [
        (1, 1, "QPSK", 0.1523),
        (1, 7, "16QAM", 1.4766),
        (1, 15, "64QAM", 5.5547),
        (2, 4, "16QAM", 1.4766),
        (2, 12, "256QAM", 5.5547),
        (2, 15, "256QAM", 7.4063),
        (3, 1, "QPSK", 0.0586),
        (3, 11, "16QAM", 2.4063),
        (3, 15, "64QAM", 4.5234),
    ],
)
def test_cqi_rows_match_the_standard(table, index, modulation, efficiency):
    assert CQI_TABLES[table].modulation[index] == modulation
    assert CQI_TABLES[table].efficiency[index] == pytest.approx(efficiency, abs=6e-5)


@pytest.mark.parametrize("table", CQI_TABLES.values())
def test_an_index_survives_the_trip_through_float32_sinr(table):
    assert table.index_at(table.threshold.astype(np.float32)).tolist() == list(range(16))


@pytest.mark.parametrize(
    ("mhz", "khz", "prbs"), [(5, 15, 25), (50, 15, 270), (20, 30, 51), (100, 30, 273), (100, 60, 135)]
)
def test_prb_counts_match_the_standard(mhz, khz, prbs):
    assert Carrier.nr(mhz * 1e6, khz * 1e3, 1).subcarriers == prbs


def test_the_first_and_last_groups_can_be_short():
    assert Carrier.nr(100e6, 30e3, 1, unit="rbg").widths == (16,) * 17 + (1,)
    assert Carrier.nr(20e6, 30e3, 1, unit="rbg", rbg_config=2, start_prb=3).widths == (5, 8, 8, 8, 8, 8, 6)


@pytest.mark.parametrize(
    ("prbs", "sizes"),
    [(23, (1,)), (24, (4, 8)), (72, (4, 8)), (73, (8, 16)), (144, (8, 16)), (145, (16, 32)), (275, (16, 32))],
)
def test_subband_sizes_change_at_the_standards_edges(prbs, sizes):
    assert nr.subband_sizes(prbs) == sizes


def test_a_bandwidth_that_the_spacing_lacks_is_refused_with_those_it_has():
    with pytest.raises(InvalidInput, match=r"bandwidth_hz: at 15 kHz .*50e6, got 1e\+08"):
        Carrier.nr(100e6, 15e3, 1)


@pytest.mark.parametrize("start_prb", [-1, 0.5, 2474])
def test_a_start_that_is_no_common_resource_block_is_refused(start_prb):
    with pytest.raises(InvalidInput, match="start_prb: expected a whole number from 0 to 2473"):
        Carrier.nr(20e6, 30e3, 1, start_prb=start_prb)


def test_subband_cqi_spreads_over_its_prbs_and_a_group_takes_its_worst():
    table, report = CQI_TABLES[1], np.arange(1, 14)[None]
    by_prb = to_sinr(Carrier.nr(20e6, 30e3, 1), 1, "cqi", report)
    assert table.index_at(by_prb)[0].tolist() == np.repeat(report, 4)[:51].tolist()
    by_group = to_sinr(Carrier.nr(20e6, 30e3, 1, unit="rbg", rbg_config=2), 1, "cqi", report)
    assert table.index_at(by_group)[0].tolist() == [1, 3, 5, 7, 9, 11, 13]


def test_the_forms_of_a_channel_agree():
    carrier = Carrier(4, 1e4, 8.0, noise_w=0.5, snr_gap_db=10)
    sinr = np.array([[1.0, 10, 100, 1000]])
    for quantity, report in {"sinr": sinr, "sinr_db": [[0, 10, 20, 30]], "gain": sinr / 4}.items():
        assert to_sinr(carrier, 1, quantity, report) == pytest.approx(sinr / 10)
    assert to_sinr(carrier, 2, "sinr", [10, 20]) == pytest.approx(np.repeat([[1], [2]], 4, axis=1))
