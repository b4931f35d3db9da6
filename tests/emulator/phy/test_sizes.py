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


@pytest.mark.parametrize(("symbols", "layers", "cdm_groups", "bits"), [(5, 1, 2, 9480), (12, 4, 1, 86_040)])
def test_a_short_slot_has_one_dmrs_symbol_and_four_layers_take_two_groups(symbols, layers, cdm_groups, bits):
    dmrs = {"type": 1, "additional_position": 2, "cdm_groups": cdm_groups}
    assert formats_of(carrier(1, data_symbols=12, dmrs=dmrs), symbols).bits[layers - 1, 50, 22] == bits


@pytest.mark.parametrize(
    ("position", "dmrs_symbols"),
    [(0, [1] * 8), (1, [1] + [2] * 7), (2, [1, 2, 2] + [3] * 5), (3, [1, 2, 2, 3, 3, 4, 4, 4])],
)
def test_dmrs_symbols_follow_where_the_pdsch_ends(position, dmrs_symbols):
    dmrs = {"type": 2, "additional_position": position}
    narrow = carrier(1, prbs=1, first_symbol=1, data_symbols=13, dmrs=dmrs)
    assert [formats_of(narrow, end - 1).dmrs_res[0] / 4 for end in range(7, 15)] == dmrs_symbols


def test_an_nr_code_rate_counts_every_crc_and_every_data_element():
    assert formats_of(carrier(2), 12).code_rate[0, 1, 27] == pytest.approx((2024 + 16) / (2 * 132 * 8))
    whole = formats_of(carrier(1, dmrs_res=6))  # 162 elements, of which a size counts 156.
    assert whole.bits[0, 19, 28] == 17_424
    assert whole.code_rate[0, 19, 28] == pytest.approx((17_424 + 24 + 3 * 24) / (20 * 162 * 6))


@pytest.mark.parametrize(
    ("control_symbols", "ports", "elements"),
    [(1, 1, 150), (1, 2, 144), (1, 4, 136), (2, 4, 128), (3, 2, 120)],
)
def test_an_lte_code_rate_follows_the_control_region_and_the_ports(control_symbols, ports, elements):
    lte = {"prbs": 100, "control_symbols": control_symbols, "ports": ports}
    formats = formats_of(wire.Carrier.parse({"lte": lte, "power_w": 1}))
    assert formats.code_rate[:2, 99, 28] == pytest.approx((75_376 + 24 + 13 * 24) / (100 * elements * 6))
