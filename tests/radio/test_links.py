from dataclasses import replace

import numpy as np
import pytest

from slotwise import wire
from slotwise.allocation import Slot
from slotwise.errors import InvalidInput
from slotwise.radio import Carrier, User
from slotwise.radio.cqi import MCS_TABLES
from slotwise.radio.links import decoding_sinr
from slotwise.radio.slot_fields import usable_units
from slotwise.radio.units import to_db
from tests.allocation.downlink.standard import block_bits

NR = {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg"}
PLAIN = {"subcarriers": 12, "subcarrier_hz": 180e3}
# From Sionna 2.2: table, MCS, PRBs, symbols, DM-RS, overhead, layers and bits.
SIZES = """
1 0 2 6 12 0 2 56                1 2 106 12 12 0 2 10512          1 5 145 9 12 0 1 10248
1 8 16 12 24 0 2 4480            1 11 14 6 12 12 1 1032           1 14 3 9 12 6 2 1160
1 16 273 4 12 12 4 67584         1 19 51 13 24 12 4 73776         1 22 22 13 24 0 1 11272
1 25 3 14 24 6 3 6016            1 28 2 9 12 0 1 1064             2 2 3 6 12 0 1 104
2 4 106 9 24 6 1 9736            2 7 24 12 12 0 1 6016            2 10 24 9 12 0 4 23568
2 13 24 14 6 12 1 12040          2 16 3 9 24 12 1 928             2 19 4 12 24 6 4 9224
2 22 24 14 12 0 3 65576          2 25 51 9 12 12 4 118896         2 27 16 12 12 12 2 28680
3 1 2 6 12 6 1 24                3 4 16 6 12 0 4 608              3 7 4 6 12 0 1 72
3 10 8 12 12 12 4 2408           3 13 16 9 6 12 1 1480            3 16 4 14 12 0 1 928
3 19 27 13 24 0 2 15368          3 21 16 9 12 0 4 15880           3 22 106 6 6 0 2 37896
3 25 24 13 12 6 1 12040          3 28 257 4 6 12 1 34816
"""


def resolved(**document):
    return wire.Carrier.parse({"power_w": 1} | document).resolve()


def test_transport_block_sizes_match_another_implementations():
    for table, mcs, prbs, symbols, dmrs, overhead, layers, bits in np.array(SIZES.split(), int).reshape(
        -1, 8
    ):
        options = {"data_symbols": symbols, "dmrs_res": dmrs, "overhead_res": overhead, "cqi_table": table}
        carrier = Carrier.nr(None, 30e3, 1, prbs=prbs, link="mcs", **options)
        assert carrier.model.mcs_table().sizes[layers - 1, prbs, mcs + 1] == bits
        assert block_bits(carrier, mcs, int(prbs), int(layers)) == bits


@pytest.mark.parametrize(
    ("table", "mcs", "prbs", "layers", "bits"),
    [
        (1, 0, 1, 1, 16),
        (1, 6, 1, 1, 0),
        (1, 9, 25, 1, 4008),
        (1, 10, 25, 1, 4008),
        (1, 28, 50, 1, 36696),
        (1, 28, 50, 3, 36696 + 75376),
        (1, 28, 100, 2, 150752),  # The peak rates of UE categories 4 and 5,
        (1, 28, 100, 4, 299552),
        (2, 27, 100, 2, 195792),  # and with 256QAM.
        (2, 27, 100, 4, 391632),
    ],
)
def test_lte_sizes_match_the_standard(table, mcs, prbs, layers, bits):
    assert Carrier.lte(100, 40, cqi_table=table).model.mcs_table().sizes[layers - 1, prbs, mcs + 1] == bits


@pytest.mark.parametrize(
    ("prbs", "size", "groups"), [(6, 1, 6), (15, 2, 8), (25, 2, 13), (50, 3, 17), (75, 4, 19), (100, 4, 25)]
)
def test_lte_groups_match_the_standard(prbs, size, groups):
    carrier = resolved(lte={"prbs": prbs})
    assert (carrier.widths[0], carrier.subcarriers, carrier.slot_s, carrier.link) == (
        size,
        groups,
        0.001,
        "mcs",
    )


@pytest.mark.parametrize(
    ("table", "mcs", "sinr_db"),
    [
        (1, 3, -2.9),
        (1, 9, 3.1),
        (1, 13, 6.1),
        (1, 20, 11.7),
        (1, 28, 19.5),
        (2, 23, 21.2),
        (2, 26, 24.3),
        (3, 16, 4.2),
    ],
)
def test_thresholds_are_near_where_sionnas_500_bit_blocks_fail_one_time_in_ten(table, mcs, sinr_db):
    assert to_db(decoding_sinr(MCS_TABLES[table])[mcs + 1]) == pytest.approx(sinr_db, abs=0.65)


@pytest.mark.parametrize(
    ("mhz", "khz", "prbs"), [(3, 15, 15), (50, 60, 65), (200, 60, 264), (50, 120, 32), (400, 120, 264)]
)
def test_3_mhz_and_fr2_have_the_standards_prbs(mhz, khz, prbs):
    carrier = resolved(nr={"bandwidth_hz": mhz * 1e6, "spacing_hz": khz * 1e3})
    assert (carrier.subcarriers, carrier.link) == (prbs, "cqi")


@pytest.mark.parametrize(
    ("document", "said"),
    [
        (PLAIN | {"link": "mcs"}, "needs an `nr` or `lte`"),
        (PLAIN | {"max_grants": 2}, "carrier.max_grants"),
        ({"nr": NR | {"dmrs_res": 12}}, "carrier.nr.dmrs_res"),
        ({"nr": NR | {"overhead_res": 5}, "link": "mcs"}, "carrier.nr.overhead_res"),
        ({"nr": NR | {"data_symbols": 1}, "link": "mcs"}, "carrier.nr.data_symbols: 1 leaves no room"),
        ({"nr": NR | {"prbs": 20}}, "exactly one"),
        ({"nr": {"spacing_hz": 30e3}}, "exactly one"),
        ({"nr": NR, "lte": {"prbs": 50}}, "together"),
        ({"lte": {"prbs": 50}, "link": "cqi"}, "carrier.link"),
        ({"lte": {"prbs": 50}, "cqi_table": 3}, "carrier.cqi_table"),
    ],
)
def test_a_carrier_field_that_does_not_apply_is_refused_by_name(document, said):
    with pytest.raises(InvalidInput, match=said):
        resolved(**document)


@pytest.mark.parametrize(
    ("document", "given", "said"),
    [
        ({"nr": NR}, {"rank": [1]}, 'rank: needs carrier.link "mcs"'),
        (PLAIN, {"reserved_prbs": []}, "reserved_prbs: needs"),
        ({"nr": NR, "link": "shannon"}, {"symbols": 6}, "symbols: needs"),
        ({"lte": {"prbs": 50}}, {"symbols": 6}, "symbols: needs an `nr`"),
        ({"nr": NR, "link": "mcs"}, {"symbols": 1}, "no room"),
        ({"nr": NR, "link": "mcs"}, {"rank": [5]}, r"rank\[0\]"),
        ({"nr": NR, "link": "mcs"}, {"rank": [1.5]}, "whole"),
        ({"nr": NR}, {"reserved_prbs": [[0, 4], [50, 2]]}, r"reserved_prbs\[1\].*51 PRBs"),
        ({"nr": NR}, {"reserved_prbs": [0, 4]}, r"\[first, count\]"),
    ],
)
def test_a_slot_field_that_the_link_cannot_take_is_refused_by_name(document, given, said):
    with pytest.raises(InvalidInput, match=said):
        Slot.of(resolved(**document), [User()], cqi=[9], **given)


def test_a_group_that_a_reserved_prb_touches_is_not_usable():
    usable = usable_units(resolved(nr=NR), [(3, 2), (20, 0), (50, 1)])
    assert np.flatnonzero(~usable).tolist() == [0, 1, 12]


@pytest.mark.parametrize(
    "carrier",
    [
        Carrier(np.int64(12), 180e3, np.float32(2), noise_w=1e-9, link="cqi", max_grants=3),
        Carrier.nr(20e6, 30e3, 1, unit="rbg", rbg_config=2, start_prb=3, subband_prbs=8, link="shannon"),
        Carrier.nr(None, 120e3, 1, prbs=33, link="mcs", dmrs_res=24, overhead_res=6, cqi_table=3),
        Carrier.lte(25, 20, cqi_table=2, equal_power=True),
    ],
)
def test_a_library_carrier_goes_on_the_wire_whole_or_is_refused(carrier):
    assert wire.Carrier.of(carrier).resolve() == carrier
    with pytest.raises(InvalidInput, match=r"carrier\.duty"):
        wire.Carrier.of(replace(carrier, duty=0.5))
