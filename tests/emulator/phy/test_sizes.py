import pytest

from slotwise import wire
from slotwise_client.emulator.phy.sizes import formats_of


def carrier(table, **nr):
    return wire.Carrier.parse(
        {"nr": {"prbs": 275, "spacing_hz": 30e3, **nr}, "link": "mcs", "cqi_table": table, "power_w": 1}
    )


@pytest.mark.parametrize(
    ("table", "mcs", "prbs", "symbols", "dmrs_res", "overhead_res", "layers", "bits"),
    [  # From Sionna 2.2's calculate_tb_size.
        (1, 0, 2, 6, 12, 0, 2, 56),
        (1, 10, 15, 9, 24, 12, 4, 5760),
        (1, 20, 24, 12, 12, 0, 3, 31752),
        (2, 1, 273, 6, 12, 0, 3, 18456),
        (2, 12, 8, 12, 12, 0, 1, 3240),
        (2, 23, 4, 4, 12, 0, 2, 1800),
        (3, 6, 143, 9, 12, 0, 1, 3240),
        (3, 18, 2, 12, 6, 12, 3, 1480),
    ],
)
def test_sizes_are_the_standards(table, mcs, prbs, symbols, dmrs_res, overhead_res, layers, bits):
    formats = formats_of(carrier(table, dmrs_res=dmrs_res, overhead_res=overhead_res), symbols)
    assert formats.bits[layers - 1, prbs - 1, mcs] == bits


@pytest.mark.parametrize(("table", "symbols"), [(1, 12), (2, 14), (2, 9), (3, 2)])
def test_sizes_equal_the_schedulers_which_are_worked_out_another_way(table, symbols):
    theirs = carrier(table).resolve().grid.block_sizes(table, symbols)
    assert (formats_of(carrier(table), symbols).bits == theirs).all()
