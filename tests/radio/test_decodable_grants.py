"""Sizes, code rates and powers that a handset accepts."""

import math

import pytest

import slotwise
from slotwise import wire
from slotwise.errors import InvalidInput
from slotwise.radio import Carrier
from slotwise.radio.dmrs import Dmrs

NR = {"prbs": 51, "spacing_hz": 30e3, "unit": "rbg", "data_symbols": 12}


def nr(**fields):
    return {"nr": NR | fields, "link": "mcs", "power_w": 10}


def grant(carrier, user=None, **slot):
    (found,) = slotwise.allocate(carrier, [{"id": "a"} | (user or {})], policy="max_rate", **slot).grants
    return found


@pytest.mark.parametrize(
    ("dmrs", "slot", "dmrs_res", "bits"),
    [({"cdm_groups": 2}, {"symbols": 5}, 12, 9480), ({}, {"rank": [4]}, 36, 86040)],
)
def test_the_overhead_follows_the_slots_length_and_the_grants_layers(dmrs, slot, dmrs_res, bits):
    found = grant(nr(dmrs={"type": 1, "additional_position": 2} | dmrs), cqi=[12], **slot)
    assert (found.mcs, found.prbs, found.dmrs_res, found.bits) == (22, 51, dmrs_res, bits)


@pytest.mark.parametrize(
    ("position", "counts"), [(0, "11111111111"), (1, "11112222222"), (2, "11112233333"), (3, "11112233444")]
)
def test_dmrs_symbols_are_as_many_as_sionna_places(position, counts):
    """From Sionna 2.2's `PUSCHConfig.dmrs_symbol_indices`, for mapping type A and 4 to 14 symbols."""
    assert "".join(str(Dmrs(1, position).elements(end, 1) // 6) for end in range(4, 15)) == counts


def test_a_small_block_at_the_top_mcs_keeps_to_a_code_rate_of_095():
    found = grant(nr(unit="prb") | {"cqi_table": 2}, cqi=[15], backlog_bytes=[250])
    assert 2000 <= found.bits <= 0.95 * found.prbs * 132 * math.log2(int(found.modulation[:-3])) - 16
    assert (found.prbs, found.mcs) != (2, 27)


@pytest.mark.parametrize(
    ("control_symbols", "ports", "mcs"), [(1, 2, 28), (2, 2, 27), (3, 2, 27), (3, 4, 27)]
)
def test_ltes_top_mcs_needs_a_short_control_region(control_symbols, ports, mcs):
    lte = {"prbs": 100, "control_symbols": control_symbols, "ports": ports}
    assert grant({"lte": lte, "power_w": 40}, cqi=[15]).mcs == mcs


@pytest.mark.parametrize(("cqi", "modulation", "boost_db"), [(3, "QPSK", 3), (7, "16QAM", 0)])
def test_lte_boosts_only_qpsk(cqi, modulation, boost_db):
    found = grant({"lte": {"prbs": 50}, "power_w": 40}, cqi=[[cqi] + [0] * 16])
    assert (found.modulation, found.power_offset_db) == (modulation, boost_db)


@pytest.mark.parametrize("max_mcs", [0, 9, 20])
def test_a_user_is_sent_its_highest_mcs_on_a_channel_that_allows_more(max_mcs):
    found = grant(nr(), {"max_mcs": max_mcs}, cqi=[15])
    assert (found.mcs, found.prbs) == (max_mcs, 51)


def test_a_user_bids_by_what_its_highest_mcs_carries():
    users = [{"id": "held", "max_mcs": 4}, {"id": "free"}]
    found = slotwise.allocate(nr(), users, policy="max_rate", cqi=[15, 9])
    assert [(each.user, each.prbs) for each in found.grants] == [("free", 51)]


def test_the_librarys_carriers_go_on_the_wire_unchanged():
    for carrier in (
        Carrier.nr(20e6, 30e3, 1, link="mcs", data_symbols=10, first_symbol=1, dmrs={"type": 2}, cces=12),
        Carrier.lte(6, 1, control_symbols=4, ports=4, cces=5),
    ):
        assert wire.Carrier.of(carrier).resolve() == carrier


@pytest.mark.parametrize(
    ("carrier", "user", "slot", "named"),
    [
        (nr(dmrs={}, dmrs_res=12), {}, {}, "dmrs, dmrs_res"),
        (nr(dmrs={}, first_symbol=3), {}, {}, "12 symbols from first_symbol 3"),
        (nr(dmrs={}), {}, {"symbols": 13}, "symbols: 13 symbols from first_symbol 2"),
        (nr(first_symbol=2), {}, {}, "first_symbol: applies only with dmrs"),
        (nr(dmrs={"cdm_groups": 3}), {}, {}, "dmrs.cdm_groups"),
        (nr(dmrs={"cdm_groups": 2}), {}, {"symbols": 1}, "no room for data"),
        (nr(dmrs={}) | {"link": "cqi"}, {}, {}, "carrier.nr.dmrs"),
        (nr() | {"link": "shannon", "cces": 8}, {}, {}, "carrier.cces"),
        (nr() | {"link": "shannon"}, {}, {"cces": 8}, "cces: needs"),
        (nr() | {"link": "shannon"}, {}, {"max_grants": 1}, "max_grants: needs"),
        (nr(), {}, {"cces": -1}, "cces"),
        (nr() | {"link": "cqi"}, {"max_mcs": 9}, {}, "max_mcs: needs"),
        (nr() | {"link": "cqi"}, {"target_bler": 0.01}, {}, "target_bler"),
        (nr() | {"cqi_table": 2}, {"max_mcs": 28}, {}, "max_mcs: table 2 ends at MCS 27"),
        ({"lte": {"prbs": 50, "control_symbols": 4}, "power_w": 1}, {}, {}, "carrier.lte.control_symbols"),
        ({"lte": {"prbs": 50, "ports": 3}, "power_w": 1}, {}, {}, "carrier.lte.ports"),
    ],
)
def test_contradictory_settings_are_refused_by_name(carrier, user, slot, named):
    with pytest.raises(InvalidInput, match=named):
        grant(carrier, user, cqi=[9], **slot)
    with pytest.raises(InvalidInput, match=named):
        slotwise.Scheduler(carrier, [{"id": "a"} | user]).slot(0, ["a"], cqi=[9], **slot)
