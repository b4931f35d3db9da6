"""Each rule of the emulator's check of a grant, on grants that are written out here."""

from types import SimpleNamespace

import numpy as np
import pytest

from slotwise import wire
from slotwise_client import ServiceError
from slotwise_client.emulator.phy.control import UNLIMITED, Budget
from slotwise_client.emulator.phy.signalling import Signalling
from slotwise_client.emulator.phy.sizes import formats_of

DMRS = {"type": 1, "additional_position": 2}
NR = {"nr": {"prbs": 51, "spacing_hz": 30e3, "data_symbols": 12, "dmrs": DMRS}, "link": "mcs"}
LTE = {"lte": {"prbs": 10, "control_symbols": 3}}  # At this size an RBG is one PRB.
MODULATIONS = {2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM"}


def read(carrier, *grants, symbols=None, max_mcs=28, max_grants=UNLIMITED, cces=UNLIMITED):
    """Check an allocation whose grants lie side by side. Each is right but for the fields that it is given."""
    carrier = wire.Carrier.parse(carrier | {"power_w": 1})
    band, formats = carrier.resolve(), formats_of(carrier, symbols)
    owner, power_w, listed, first = np.full(band.subcarriers, -1), np.zeros(band.subcarriers), [], 0
    for user, given in enumerate(grants):
        prbs, mcs, layers = given.get("prbs", 4), given.get("mcs", 5), given.get("layers", 1)
        owner[first : first + prbs] = user
        power_w[first : first + prbs] = band.even_power_w * 10 ** (given.get("power_offset_db", 0) / 10)
        right = {
            "user": str(user),
            "bitmap": "".join(map(str, (owner == user).astype(int))),
            "modulation": MODULATIONS[formats.order[mcs]],
            "bits": formats.bits[layers - 1, prbs - 1, mcs],
            "dmrs_res": formats.dmrs_res[layers - 1] if carrier.nr else None,
        }
        usual = {"first_prb": first, "power_offset_db": 0, "aggregation_level": 2}
        listed.append(SimpleNamespace(**right | usual | {"prbs": prbs, "mcs": mcs, "layers": layers} | given))
        first += prbs
    allocation = SimpleNamespace(slot=0, policy="any", grants=listed, owner=owner, power_w=power_w)
    column = {grant.user: index for index, grant in enumerate(listed)}
    free, limits = np.zeros(band.subcarriers, bool), np.full(len(listed), max_mcs)
    Signalling(carrier, 4).read(allocation, column, limits, formats, free, Budget(max_grants, cces))


@pytest.mark.parametrize(
    ("symbols", "layers", "right", "wrong"), [(12, 1, 18, 36), (12, 3, 36, 18), (5, 1, 6, 18)]
)
def test_a_grants_dmrs_overhead_follows_its_slot_and_its_layers(symbols, layers, right, wrong):
    read(NR, {"layers": layers, "dmrs_res": right}, symbols=symbols)
    with pytest.raises(ServiceError, match="DM-RS overhead"):
        read(NR, {"layers": layers, "dmrs_res": wrong}, symbols=symbols)


def test_an_nr_block_keeps_to_a_code_rate_of_095_with_its_crc():
    carrier = {"nr": {"prbs": 51, "spacing_hz": 30e3, "data_symbols": 12}, "link": "mcs", "cqi_table": 2}
    read(carrier, {"prbs": 2, "mcs": 26})
    with pytest.raises(ServiceError, match=r"above 0\.95"):
        read(carrier, {"prbs": 2, "mcs": 27})


def test_an_lte_codeword_keeps_to_a_code_rate_of_093_in_what_the_control_region_leaves():
    read({"lte": {"prbs": 10, "control_symbols": 2, "ports": 1}}, {"prbs": 10, "mcs": 28})
    with pytest.raises(ServiceError, match=r"above 0\.93"):
        read(LTE, {"prbs": 10, "mcs": 28})


def test_lte_boosts_only_qpsk():
    read(LTE, {"mcs": 9, "power_offset_db": 3})
    read(NR, {"mcs": 10, "power_offset_db": 3})
    with pytest.raises(ServiceError, match="other than QPSK"):
        read(LTE, {"mcs": 10, "power_offset_db": 3})


def test_no_grant_passes_its_users_max_mcs():
    read(NR, {"mcs": 20}, max_mcs=20)
    with pytest.raises(ServiceError, match="max_mcs"):
        read(NR, {"mcs": 21}, max_mcs=20)


@pytest.mark.parametrize(
    ("carrier", "highest", "wrong"),
    [(NR, 16, [None, 0, 3, 32]), (LTE, 8, [16]), (NR | {"cces": 6}, 4, [6, 8])],
)
def test_an_aggregation_level_is_a_power_of_two_that_the_carrier_has(carrier, highest, wrong):
    read(carrier, {"aggregation_level": 1}, {"aggregation_level": highest})
    for level in wrong:
        with pytest.raises(ServiceError, match="no aggregation level"):
            read(carrier, {"aggregation_level": level})


@pytest.mark.parametrize(("limit", "enough"), [("cces", 6), ("max_grants", 2)])
def test_a_slots_grants_fit_in_what_is_left_of_the_control_channel(limit, enough):
    grants = {"aggregation_level": 4}, {"aggregation_level": 2}
    read(NR, *grants, **{limit: enough})
    with pytest.raises(ServiceError, match=f"{limit} leaves {enough - 1}"):
        read(NR, *grants, **{limit: enough - 1})
