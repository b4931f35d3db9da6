from dataclasses import replace

import numpy as np
import pytest

from benchmarks.grant_quality import decodes, shares_of_optimum
from slotwise.allocation import Slot, max_rate, weighted_rate
from slotwise.allocation.grants import grants_of
from slotwise.errors import InvalidInput
from slotwise.radio import Carrier, User
from tests.allocation.downlink.standard import block_bits, check_signallable

NR20 = Carrier.nr(20e6, 30e3, 10, unit="rbg", data_symbols=12, link="mcs")
RUNS = Carrier.nr(20e6, 30e3, 10, data_symbols=12, link="mcs")
BPS_PER_BYTE = 8 / NR20.slot_s


def grants(slot, allocation=None):
    ids = [str(row) for row in range(slot.users)]
    return list(grants_of(slot.carrier, allocation or weighted_rate(slot), ids, slot.carrier.slot_s))


def random_slot(seed):
    """Any carrier, mask, queue and rank. Returns the slot, and what a base station knows of it."""
    random = np.random.default_rng(seed)
    options = {"equal_power": seed % 3 == 0, "max_grants": [None, 1, 3, 8][random.integers(4)]}
    options["cces"], symbols = [None, 3, 8, 20][random.integers(4)], None
    if seed % 4:
        signals = {"dmrs_res": int(random.choice([6, 12, 24]))}
        if random.random() < 0.6:
            dmrs = {"type": random.integers(1, 3), "additional_position": random.integers(4)}
            signals = {"data_symbols": 12, "dmrs": dmrs | {"cdm_groups": [None, 2][random.integers(2)]}}
        carrier = Carrier.nr(
            None,
            [15e3, 30e3, 60e3, 120e3][random.integers(4)],
            10,
            prbs=int(275 ** random.uniform(0, 1.05)) % 275 + 1,
            unit=["prb", "rbg"][random.integers(2)],
            start_prb=int(random.integers(20)),
            overhead_res=int(random.choice([0, 6, 18])),
            link="mcs",
            cqi_table=int(random.integers(1, 4)),
            **signals,
            **options,
        )
        symbols = [None, 4, 9][random.integers(3)]
    else:
        options |= {
            "control_symbols": [None, 2, 3][random.integers(3)],
            "ports": 2 ** int(random.integers(3)),
        }
        carrier = Carrier.lte(
            int(random.integers(6, 101)), 40, cqi_table=int(random.integers(1, 3)), **options
        )
    users, prbs = int(random.integers(1, 12)), int(carrier.total_width)
    first = random.integers(0, prbs, random.integers(3))
    known = {
        "rank": random.integers(1, 5, users),
        "symbols": symbols,
        "reserved_prbs": [(start, random.integers(0, (prbs - start) // 3 + 2)) for start in first],
    }
    sinr = 10 ** random.uniform(-1.2, 3, (users, 1)) * random.exponential(size=(users, carrier.subcarriers))
    sinr *= random.random(sinr.shape) > random.choice([0, 0.3])
    queued_bits = 8 * random.choice([0, 1, 30, 400, 5000, 1e9], users)
    people = [User(weight=weight) for weight in random.lognormal(0, 1, users)]
    slot = Slot.of(carrier, people, sinr=sinr, backlog_bps=queued_bits / carrier.slot_s, **known)
    due, urgent = random.random((2, users)) < 0.5
    max_mcs = random.choice([0, 9, 20, 27], users) if random.random() < 0.3 else None
    return replace(slot, due=due, urgent=urgent, max_mcs=max_mcs), known, queued_bits


@pytest.mark.parametrize("first_seed", range(0, 400, 100))
def test_every_grant_is_signallable_exactly_sized_and_decodable(first_seed):
    served = 0
    for seed in range(first_seed, first_seed + 100):
        slot, known, queued_bits = random_slot(seed)
        found, carrier = weighted_rate(slot), slot.carrier
        check_signallable(carrier, grants(slot, found), found.power_w, **known)
        sent = np.zeros(slot.users)
        for grant in grants(slot, found):
            row, served = int(grant.user), served + 1
            held, sent[row] = found.owner == row, grant.bits
            sinr = slot.sinr[row] * 10 ** (grant.power_offset_db / 10) * (1 + 1e-5)
            assert decodes(carrier, sinr, held[None])[0, grant.mcs + 1]
            assert slot.max_mcs is None or grant.mcs <= slot.max_mcs[row]
        assert found.rate_bps * carrier.slot_s == pytest.approx(np.minimum(sent, queued_bits))
    assert served > 120


def test_no_grant_has_a_unit_that_lowers_its_size_or_that_its_queue_drains_without():
    for seed in range(0, 450, 3):
        slot, _, queued_bits = random_slot(seed)
        found = weighted_rate(slot)
        for row in np.flatnonzero(found.active):
            held = np.flatnonzero(found.owner == row)
            for unit in held if slot.carrier.widths else held[[0, -1]]:
                rest = np.arange(len(found.owner)) != unit
                bits = slot.allocate(found.owner, found.power_w * rest).grants["bits"][row]
                assert bits < queued_bits[row]
                assert bits <= found.grants["bits"][row]


@pytest.mark.parametrize("carrier", [NR20, RUNS])
def test_on_a_flat_channel_a_queue_gets_the_fewest_prbs_and_then_the_lowest_mcs_that_drain_it(carrier):
    counts = range(1, 52) if carrier is RUNS else sorted({*range(3, 52, 4), *range(4, 49, 4)})
    for queued in (1, 10, 100, 333, 1000, 1500):
        (grant,) = grants(Slot.of(carrier, [User()], cqi=[9], backlog_bps=[queued * BPS_PER_BYTE]))
        fits = ((prbs, mcs) for prbs in counts for mcs in range(16))
        assert (grant.prbs, grant.mcs) == next(
            fit for fit in fits if block_bits(carrier, *fit[::-1]) >= 8 * queued
        )


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (1, [0, 0, 2, 4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 28]),
        (2, [0, *range(1, 28, 2)]),
        (3, [*range(0, 29, 2)]),
    ],
)
def test_a_flat_cqi_gets_the_mcs_of_its_row_on_the_whole_band(table, expected):
    for carrier in (NR20, RUNS, Carrier.lte(50, 40))[: 2 if table == 3 else 3]:
        slots = [Slot.of(replace(carrier, cqi_table=table), [User()], cqi=[cqi]) for cqi in range(16)]
        found = [(grant.mcs, grant.prbs) for slot in slots for grant in grants(slot)]
        assert found == [(mcs, carrier.total_width) for mcs in expected]


@pytest.mark.parametrize("carrier", [NR20, RUNS, Carrier.lte(6, 1), replace(NR20, link="cqi")])
def test_rate_never_falls_as_sinr_rises_and_starts_at_the_usable_sinr(carrier):
    model = carrier.model
    sweep = np.geomspace(model.usable_sinr, model.peak_sinr, 120)
    rates = [
        max_rate(Slot.of(carrier, [User()], sinr=[sinr])).rate_bps[0]
        for sinr in (sweep[0] * 0.999, *sweep, 1e30)
    ]
    assert rates[0] == 0 < rates[1]
    assert rates == sorted(rates)
    assert rates[-2] == rates[-1]


def test_one_live_subband_is_boosted_by_3_db_and_no_more():
    (grant,) = grants(Slot.of(NR20, [User()], cqi=[[3] + [0] * 12]))
    assert (grant.bitmap, grant.power_offset_db, grant.mcs) == ("1000000000000", 3, 4)


@pytest.mark.parametrize("link", ["mcs", "cqi", "shannon"])
@pytest.mark.parametrize("unit", ["rbg", "prb"])
def test_tiny_queues_are_served_beside_a_full_one_only_when_they_are_due(link, unit):
    for bandwidth_hz, cqi in [(20e6, 4), (20e6, 12), (50e6, 7), (100e6, 9), (100e6, 15)]:
        carrier = Carrier.nr(bandwidth_hz, 30e3, 10, unit=unit, link=link, start_prb=7)
        backlog_bps = np.array([1e9, 1, 2, 3]) * BPS_PER_BYTE
        slot = Slot.of(carrier, [User()] * 4, cqi=[cqi] * 4, backlog_bps=backlog_bps)
        assert max_rate(slot).rate_bps[1:] == pytest.approx(backlog_bps[1:])
        alone = max_rate(Slot.of(carrier, [User()], cqi=[cqi])).rate_bps[0]
        patient = weighted_rate(replace(slot, due=np.zeros(4, bool)), [1, 1.5, 1.5, 1.5])
        assert patient.rate_bps[0] == pytest.approx(alone)
        idle_band = replace(slot, backlog_bps=backlog_bps.clip(max=1e5), due=np.zeros(4, bool))
        assert max_rate(idle_band).active.all()


def test_under_max_grants_a_tiny_queue_takes_a_grant_only_when_it_is_due():
    backlog_bps = np.array([1000, 1000, 10]) * BPS_PER_BYTE
    slot = Slot.of(replace(NR20, max_grants=2), [User()] * 3, cqi=[12] * 3, backlog_bps=backlog_bps)
    assert weighted_rate(slot, [1, 1, 2]).active[2]
    assert not weighted_rate(replace(slot, due=np.zeros(3, bool)), [1, 1, 2]).active[2]


@pytest.mark.parametrize("link", ["mcs", "cqi", "shannon"])
def test_parts_of_the_band_keep_to_their_units_and_power_and_merge(link):
    carrier, cqi = replace(NR20, link=link), np.random.default_rng(0).integers(3, 15, (4, 13))
    slot, low = Slot.of(carrier, [User()] * 4, cqi=cqi), np.arange(13) < 5
    parts = [
        weighted_rate(replace(slot, usable=usable), prices)
        for usable, prices in ((low, [1, 1, 0, 0]), (~low, [0, 0, 1, 1]))
    ]
    assert (parts[0].owner[5:] == -1).all()
    assert 0 < parts[0].power_w.sum() <= 10 * 20 / 51
    merged = slot.allocate(np.maximum(parts[0].owner, parts[1].owner), parts[0].power_w + parts[1].power_w)
    assert merged.rate_bps == pytest.approx(parts[0].rate_bps + parts[1].rate_bps)
    assert not weighted_rate(replace(slot, usable=np.zeros(13, bool))).active.any()


def test_a_special_slot_scales_the_cqi_links_rate():
    carrier = replace(NR20, link="cqi")
    rates = [max_rate(Slot.of(carrier, [User()], cqi=[9], symbols=symbols)).rate_bps for symbols in (None, 3)]
    assert rates[1] == pytest.approx(rates[0] / 4)


@pytest.mark.parametrize(
    ("owner", "density", "said"),
    [
        ([0, 1, 0], [1, 1, 1], "contiguous"),
        ([0, 0, 1], [1, 0.9, 1], "differ in power"),
        ([0, 1, 1], [2.1, 1, 1], "-6 to \\+3 dB"),
        ([0, 1, 2], [1, 1, 1], "max_grants"),
        ([0] * 51, [0.5] * 51, "reserved_prbs touch"),
    ],
)
def test_a_policys_own_allocation_is_refused_if_no_dci_can_say_it(owner, density, said):
    slot = Slot.of(replace(RUNS, max_grants=2), [User()] * 3, cqi=[9] * 3, reserved_prbs=[(50, 1)])
    unused = (0, 51 - len(owner))
    with pytest.raises(InvalidInput, match=said):
        slot.allocate(np.pad(owner, unused), np.pad(density, unused) * RUNS.even_power_w)


def test_a_policys_own_allocation_gets_a_modulation_that_its_power_allows_or_no_grant():
    slot = Slot.of(NR20, [User()] * 2, cqi=[15, 0])
    found = slot.allocate([0] * 12 + [1], NR20.unit_power_w * 0.8)
    assert [(grant.modulation, grant.mcs) for grant in grants(slot, found)] == [("16QAM", 16)]
    assert found.owner[-1] == -1


@pytest.mark.parametrize("kind", ["mcs, type 0", "mcs, type 1", "cqi"])
def test_weighted_goodput_is_within_3_percent_of_the_integer_programmes(kind):
    shares = shares_of_optimum(kind, range(1000, 1018), most_units=7)
    assert shares.max() <= 1 + 1e-5
    assert shares.mean() > 0.97
