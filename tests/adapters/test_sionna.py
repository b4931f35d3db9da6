"""The Sionna scheduler, decoded by Sionna."""

import re
from pathlib import Path

import pytest

from slotwise_client import InvalidRequest

sionna_sys = pytest.importorskip("sionna.sys", reason="the sionna extra is not installed")

import torch  # noqa: E402

from benchmarks.sionna_cell import PRBS, PUSCH, RBGS, USERS, Receiver  # noqa: E402
from benchmarks.sionna_rival import Rival, Tuning  # noqa: E402
from benchmarks.sionna_uplink import Handsets, Setting, UplinkRival  # noqa: E402
from slotwise_client.sionna import SlotwiseScheduler  # noqa: E402

GRID = (12, 24 * 12, 3, 1)


@pytest.fixture(scope="module")
def phy():
    return sionna_sys.PHYAbstraction()


def faded(batch=(), grid=GRID, seed=0):
    by_prb = torch.empty(*batch, 1, grid[1] // 12, *grid[2:]).exponential_(
        generator=torch.Generator().manual_seed(seed)
    )
    return 20 * by_prb.repeat_interleave(12, dim=-3).expand(*batch, *grid)


@pytest.mark.parametrize(("example", "least_bps"), [(0, 3e6), (1, 0.5e6)], ids=["downlink", "uplink"])
def test_the_manuals_loop_delivers_to_every_user_near_the_target_bler(example, least_bps):
    page = (Path(__file__).parents[2] / "docs" / "adapter-sionna.md").read_text()
    names = {}
    exec(re.findall(r"```python\n(.*?)```", page, re.S)[example], names)
    stats = names["scheduler"].cells[0].stats()
    assert min(user.window_rate_bps for user in stats.users) > least_bps
    assert 0.03 < stats.bler < 0.2


@pytest.mark.parametrize(("table", "streams"), [(1, 1), (2, 2)])
def test_sionna_decodes_the_very_bits_that_slotwise_granted(phy, client, cell_id, table, streams):
    scheduler = SlotwiseScheduler(
        3, 288, 12, None, streams, mcs_table_index=table, client=client, cell_prefix=cell_id
    )
    sinr = faded(grid=(*GRID[:3], streams))
    decision = scheduler(sinr=sinr)
    bits, *_ = phy(decision.mcs_index, sinr=10 * sinr * decision.power, mcs_table_index=table, mcs_category=1)
    granted = [user.window_rate_bps * 0.5e-3 for user in scheduler.cells[0].stats().users]
    assert bits.sum() > 0
    assert bits.tolist() == pytest.approx(granted)


def test_a_batch_in_process_decides_as_it_does_in_a_service(phy, client, cell_id):
    here = SlotwiseScheduler(3, 288, 12, [2, 1])
    there = SlotwiseScheduler(3, 288, 12, [2, 1], client=client, cell_prefix=cell_id)
    rival = sionna_sys.PFSchedulerSUMIMO(3, 288, 12, [2, 1])
    feedback = None
    for slot in range(10):
        sinr = faded((2, 1), seed=slot)
        decision = here(feedback, sinr=sinr)
        assert all(map(torch.equal, decision, there(feedback, sinr=sinr)))
        assert decision.is_scheduled.sum(dim=-2).max() == 1
        _, feedback, *_ = phy(decision.mcs_index, sinr=sinr * decision.power, mcs_category=1)
    assert decision.is_scheduled.shape == rival(torch.ones(2, 1, 3), sinr[..., 0]).shape


def test_a_subband_goes_to_the_user_who_reports_it_and_an_empty_queue_gets_nothing():
    cqi = torch.tensor([[12, 0, 15]] * 3 + [[0, 12, 15]] * 3)
    decision = SlotwiseScheduler(3, 24, 12, freq_res="prb")(
        cqi=cqi, backlog_bytes=torch.tensor([1e6, 1e6, 0])
    )
    assert decision.is_scheduled[0, :, :, 0].T.tolist() == [
        [1] * 12 + [0] * 12,
        [0] * 12 + [1] * 12,
        [0] * 24,
    ]


def test_a_weak_user_gets_an_mcs_that_sionna_can_decode_and_the_power_of_idle_blocks(phy):
    sinr = torch.zeros(GRID)
    sinr[:, :48, 0] = 0.25
    decision = SlotwiseScheduler(3, 288, 12, equal_power=False)(sinr=sinr)
    _, feedback, *_ = phy(decision.mcs_index, sinr=100 * sinr * decision.power, mcs_category=1)
    assert feedback.tolist() == [1, -1, -1]
    assert 1 < decision.power.max() <= 2


def test_an_uplink_user_gets_the_prbs_that_it_reports_up_to_a_short_last_subband():
    sinr = torch.zeros(12, 10, 2, 1)
    sinr[:, :8, 0] = sinr[:, 8:, 1] = 30
    decision = SlotwiseScheduler(2, 10, 12, freq_res="prb", direction="uplink")(sinr=sinr)
    assert torch.equal(decision.is_scheduled, sinr > 0)
    assert abs(decision.mcs_index.diff()) <= 1


@pytest.mark.parametrize("streams", [1, 2])
def test_an_uplink_grant_is_one_run_at_the_power_that_sionnas_control_gives_it(phy, streams):
    handsets = Handsets(torch.tensor([[95.0, 115, 122], [120, 100, 118]]))
    scheduler = SlotwiseScheduler(3, 288, 12, 2, streams, direction="uplink")
    sinr = faded((2,), (*GRID[:3], streams))
    decision = scheduler(sinr=sinr, headroom_db=handsets.headroom_db)
    chosen, power = (each[:, 0, ::12, :, 0] for each in (decision.is_scheduled, decision.power))
    assert chosen.int().diff(dim=1, prepend=torch.zeros(2, 1, 3)).eq(1).sum(1).max() == 1
    assert power[chosen].min() < 0.5
    assert torch.allclose(power, chosen * handsets.power(chosen.sum(1)), rtol=1e-3)
    bits, *_ = phy(decision.mcs_index, sinr=10 * sinr * decision.power, mcs_category=0)
    granted = [user.window_rate_bps * 0.5e-3 for cell in scheduler.cells for user in cell.stats().users]
    assert bits.flatten().tolist() == pytest.approx(granted)


@pytest.mark.parametrize(
    ("sinr", "user", "mcs"),
    [(1e4, {}, 27), (1e4, {"max_mcs": 28}, 27), (1e4, {"max_mcs": 9}, 9), (0.3, {}, 3)],
)
def test_an_uplink_mcs_is_one_that_sionna_can_decode(phy, sinr, user, mcs):
    scheduler = SlotwiseScheduler(1, 48, 12, direction="uplink", users=[user])
    decision = scheduler(sinr=torch.full((12, 48, 1, 1), sinr))
    _, feedback, *_ = phy(decision.mcs_index, sinr=1e4 * decision.power, mcs_category=0)
    assert (decision.mcs_index.item(), feedback.item()) == (mcs, 1)


@pytest.mark.parametrize(
    ("settings", "fields", "named"),
    [
        ({"direction": "up"}, {}, "direction"),
        ({"mcs_table_index": 2}, {}, "mcs_table_index: expected 1 on the uplink"),
        ({"equal_power": False}, {}, "equal_power"),
        ({}, {"sinr": None, "cqi": torch.full((1, 3), 9)}, "cqi"),
        ({}, {"headroom_db": torch.zeros(2)}, "headroom_db"),
        ({}, {"headroom_db": torch.full((3,), torch.nan)}, "headroom_db"),
        ({"direction": "downlink"}, {"headroom_db": torch.zeros(3)}, "headroom_db"),
    ],
)
def test_what_does_not_suit_the_direction_is_refused_by_name(settings, fields, named):
    with pytest.raises(ValueError, match=named):
        SlotwiseScheduler(3, 288, 12, **{"direction": "uplink"} | settings)(**{"sinr": faded()} | fields)


def test_bad_input_is_refused_by_name():
    with pytest.raises(InvalidRequest, match="num_freq_res"):
        SlotwiseScheduler(3, 100, 12)
    scheduler = SlotwiseScheduler(3, 288, 12)
    with pytest.raises(
        InvalidRequest, match=r"sinr: expected the shape \[12, 288, 3, 1\], got \[12, 288, 3\]"
    ):
        scheduler(sinr=faded()[..., 0])
    with pytest.raises(InvalidRequest, match="sinr: expected linear"):
        scheduler(sinr=faded().log10())
    with pytest.raises(InvalidRequest, match="exactly one"):
        scheduler()


def test_the_rival_keeps_serving_a_user_who_always_fails_unless_it_is_charged():
    rival = Rival(Receiver(), "true SINR", 0.01, [Tuning(), Tuning(charged=True)])
    bits, feedback, slots_won = torch.zeros(2, USERS), torch.full((2, USERS), -1), torch.zeros(2)
    for _ in range(50):
        _, chosen = rival(torch.full((2, PRBS, USERS), 10.0), bits, feedback)
        bits = 1e4 * chosen.any(1)
        bits[:, 0] = 0
        slots_won += chosen.any(1)[:, 0]
    assert slots_won.tolist() == [50, 50 / USERS]


def test_the_rival_follows_a_subband_report_only_if_it_trusts_it():
    cqi = torch.full((2, RBGS, USERS), 7)
    cqi[:, 0, 3] = 12
    cqi[:, 1, 5] = 15
    rival = Rival(Receiver(), "stale CQI", 0.1, [Tuning(), Tuning(trust=0.0)])
    _, chosen = rival(cqi, torch.zeros(2, USERS), torch.full((2, USERS), -1))
    assert chosen[0, 0, 3]
    assert chosen[1, :, 5].all()


def test_the_uplinks_rival_gives_a_weak_handset_no_more_than_it_offers_and_all_of_its_power():
    handsets = Handsets(torch.full((2, USERS), 125.0))
    rival = UplinkRival(Receiver(PUSCH), handsets, [Setting(0.1, Tuning(), prbs) for prbs in (4, PRBS)])
    sinr = torch.linspace(5, 10, PRBS)[:, None].expand(2, -1, USERS)
    _, power = rival(sinr, torch.zeros(2, USERS), torch.full((2, USERS), -1))
    assert (power > 0).sum((1, 2)).tolist() == [4, PRBS]
    assert power.sum((1, 2)).tolist() == pytest.approx([1, 1])
