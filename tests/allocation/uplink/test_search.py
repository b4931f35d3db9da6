"""Uplink grants, against the standard's rules and an exact optimum."""

from dataclasses import replace

import numpy as np
import pytest

import slotwise
from benchmarks.grant_quality import decodes, shares_of_optimum
from slotwise.allocation import Slot, weighted_rate
from slotwise.allocation.grants import grants_of
from slotwise.errors import InvalidInput
from slotwise.radio import Carrier, User, backlog_from_bsr, headroom_from_phr
from tests.allocation.downlink.standard import block_bits

PRECODED = sorted({2**a * 3**b * 5**c for a in range(9) for b in range(6) for c in range(4)})
NR = {"nr": {"prbs": 106, "spacing_hz": 30e3}, "direction": "uplink"}
DFT = {"nr": NR["nr"] | {"transform_precoding": True}, "direction": "uplink"}
LTE = {"lte": {"prbs": 50}, "direction": "uplink"}


def random_slot(seed):
    rng = np.random.default_rng(seed)
    options = {
        "direction": "uplink",
        "max_grants": [None, 1, 4][rng.integers(3)],
        "cces": [None, 8][rng.integers(2)],
    }
    carrier = Carrier.lte(int(rng.integers(6, 101)), **options)
    if seed % 3:
        options |= {"transform_precoding": seed % 3 == 1, "cqi_table": int(rng.integers(1, 4)), "dmrs": {}}
        carrier = Carrier.nr(None, 30e3, prbs=int(275 ** rng.random()), **options)
    users, prbs = int(rng.integers(1, 12)), carrier.subcarriers
    slot = Slot.of(
        carrier,
        [User(weight=weight) for weight in rng.lognormal(0, 1, users)],
        sinr=10 ** rng.uniform(-0.5, 2.5, (users, 1)) * rng.exponential(size=(users, prbs)),
        headroom_db=rng.uniform(-5, 25, users),
        backlog_bps=8 * rng.choice([0, 1, 30, 400, 5000, 1e9], users) / carrier.slot_s,
        rank=rng.integers(1, 5, users) if seed % 3 == 2 else None,
        reserved_prbs=[(first, 1) for first in rng.integers(0, prbs, rng.integers(3))],
    )
    return replace(slot, due=rng.random(users) < 0.5, urgent=rng.random(users) < 0.5)


def test_every_grant_is_one_allowed_run_that_decodes_at_the_power_that_its_handset_has():
    served = 0
    for seed in range(90):
        slot = random_slot(seed)
        found, carrier = weighted_rate(slot), slot.carrier
        grants = list(grants_of(carrier, found, range(slot.users), carrier.slot_s))
        assert len(grants) <= (carrier.max_grants or 99)
        assert sum(each.aggregation_level for each in grants) <= (carrier.cces or 999)
        for grant in grants:
            held, served = found.owner == grant.user, served + 1
            assert np.flatnonzero(held).tolist() == list(range(grant.first_prb, grant.first_prb + grant.prbs))
            assert slot.usable[held].all()
            assert seed % 3 == 2 or grant.prbs in PRECODED
            assert seed % 3 != 2 or grant.bits == block_bits(carrier, grant.mcs, grant.prbs, grant.layers)
            headroom = slot.headroom[grant.user]
            assert 10 ** (grant.power_offset_db / 10) == pytest.approx(
                min(headroom / grant.prbs, 1), rel=1e-5
            )
            assert decodes(carrier, slot.sinr[grant.user] * (1 + 1e-5), held[None], headroom)[
                0, grant.mcs + 1
            ]
    assert served > 150


@pytest.mark.parametrize("kind", ["uplink", "uplink, transform precoding"])
def test_grants_are_worth_97_percent_of_the_optimum(kind):
    shares = shares_of_optimum(kind, range(18), 5)
    assert shares.mean() > 0.97
    assert shares.max() <= 1 + 1e-6


def grants(carrier, users=1, **slot):
    return slotwise.allocate(carrier, [{"id": row} for row in range(users)], policy="max_rate", **slot).grants


@pytest.mark.parametrize(
    ("carrier", "prbs", "mcs", "bits"),
    [
        (NR, 106, 28, 92200),
        (DFT, 100, 27, 86040),
        (LTE, 50, 28, 36696),
        (LTE | {"lte": {"prbs": 7}}, 6, 28, 4392),
    ],
)
def test_a_strong_user_gets_the_widest_run_and_the_highest_mcs(carrier, prbs, mcs, bits):
    (grant,) = grants(carrier, sinr_db=[30])
    assert (grant.prbs, grant.mcs, grant.bits) == (prbs, mcs, bits)


@pytest.mark.parametrize(
    ("table", "mcs", "modulation", "rate"),
    [(1, 17, "64QAM", 466), (3, 15, "QPSK", 679), (3, 23, "16QAM", 772)],
)
def test_transform_precoding_has_its_own_mcs_tables(table, mcs, modulation, rate):
    users = [{"id": "a", "max_mcs": mcs}]
    (grant,) = slotwise.allocate(DFT | {"cqi_table": table}, users, policy="max_rate", sinr_db=[30]).grants
    assert (grant.mcs, grant.modulation, grant.code_rate) == (mcs, modulation, rate / 1024)


def test_handsets_with_little_power_share_a_slot_and_together_carry_several_times_as_much():
    (alone,) = grants(NR, sinr_db=[15], headroom_db=[8])
    shared = grants(NR, 8, sinr_db=[15] * 8, headroom_db=[8] * 8)
    assert len(shared) == 8
    assert sum(each.bits for each in shared) > 2.5 * alone.bits


def test_reports_give_the_standards_values():
    assert backlog_from_bsr([0, 1, 7, 20, 30, 31], bits=5).tolist() == [0, 10, 74, 5446, 150_000, 300_000]
    long = backlog_from_bsr([0, 3, 4, 50, 100, 200, 253], bits=8).tolist()
    assert long == [0, 12, 13, 233, 5387, 2_901_912, 81_338_368]
    assert headroom_from_phr([1, 33, 54, 55, 62, 63], prbs=10).tolist() == [-22, 10, 31, 32, 46, 48]
    for wrong in (lambda: backlog_from_bsr(255, bits=8), lambda: headroom_from_phr(1.5, prbs=1)):
        with pytest.raises(InvalidInput, match="index"):
            wrong()


@pytest.mark.parametrize(
    ("carrier", "settings", "slot", "named"),
    [
        (NR | {"power_w": 1}, {}, {}, "power_w: applies only to the downlink"),
        (NR | {"equal_power": True}, {}, {}, "equal_power"),
        (NR | {"link": "cqi"}, {}, {}, "direction"),
        (NR | {"nr": NR["nr"] | {"unit": "rbg"}}, {}, {}, "nr.unit"),
        (LTE | {"lte": {"prbs": 50, "ports": 2}}, {}, {}, "lte.ports"),
        ({"subcarriers": 4, "subcarrier_hz": 1e5, "direction": "uplink"}, {}, {}, "direction"),
        ({"nr": DFT["nr"], "link": "mcs", "power_w": 1}, {}, {}, "transform_precoding: needs"),
        ({"nr": NR["nr"], "link": "mcs", "power_w": 1}, {}, {"headroom_db": [3]}, "headroom_db: needs"),
        ({"nr": NR["nr"]}, {}, {}, "power_w is required"),
        (NR, {}, {"headroom_db": [np.nan]}, r"headroom_db\[0\]: expected a finite number"),
        (NR, {}, {"sinr_db": None, "cqi": [9]}, "channel.cqi"),
        (NR, {}, {"discarded_bytes": [0]}, "discarded_bytes"),
        (DFT, {}, {"rank": [2]}, "one layer"),
        (NR, {"policy": "max_utility"}, {}, '"uplink": policy max_utility'),
        (NR, {"users": [{"id": "a", "whole_frames": True}]}, {}, "whole_frames"),
    ],
)
def test_a_field_of_the_other_direction_is_refused_by_name(carrier, settings, slot, named):
    with pytest.raises(InvalidInput, match=named):
        slotwise.Scheduler(carrier, **{"users": [{"id": "a"}]} | settings).slot(
            0, ["a"], **{"sinr_db": [9]} | slot
        )
