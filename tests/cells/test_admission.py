import numpy as np
import pytest

from slotwise.cells.cell import Cell
from slotwise.cells.config import CellConfig
from slotwise.cells.qos.evidence import whole_cell_bps
from slotwise.policies.adaptive.policy import Adaptive
from slotwise.radio import Carrier, User
from slotwise_client import Client, Conflict, InvalidRequest, NotFound

BAND = {"subcarriers": 64, "subcarrier_hz": 10_000, "power_w": 1}
VIDEO_BAND = {"subcarriers": 400, "subcarrier_hz": 10_000, "power_w": 15.85, "noise_w": 2.8495e-12}
DEMAND_BPS = 200_000


@pytest.fixture(scope="module")
def local():
    with Client.in_process() as client:
        yield client


def callers(count, start=0, **more):
    return [{"id": str(number), "demand_bps": DEMAND_BPS} | more for number in range(start, start + count)]


def play(cell, slots, mean_sinr=15.0, fading=True):
    """Gives the users' outage over the last half of these slots, counted here."""
    ids, stats, rng = [user.id for user in cell.get().users], cell.stats(), np.random.default_rng(1)
    first, rates = (stats.slot or 0) + 1, []
    for number in range(first, first + slots):
        fades = rng.exponential(size=(len(ids), 64)) if fading else np.ones((len(ids), 64))
        rates.append(cell.slot(number, ids, sinr=fades * np.reshape(mean_sinr, (-1, 1))).rate_bps)
    sums = np.cumsum(rates, axis=0)
    means = (sums[133:] - sums[:-133])[-slots // 2 :] / 133
    return (means < DEMAND_BPS).mean() if len(means) else None


def test_model_rate_matches_monte_carlo_of_the_best_of_many_fades():
    best = np.random.default_rng(0).exponential(size=(20_000, 30)).max(axis=1)
    for sinr in (1.0, 100.0):
        model = whole_cell_bps(Carrier(64, 1e4, 1.0), np.array([sinr]), 30, 1.0)
        assert model == pytest.approx(640_000 * np.log2(1 + sinr * best).mean(), rel=0.01)


def test_dry_run_counts_the_users_that_are_then_admitted(client, cell_id):
    cell = client.put_cell(cell_id, BAND, callers(5), admission=True)
    play(cell, 30, [3, 10, 15, 40, 100])
    room = cell.capacity(DEMAND_BPS)
    assert (room.users, room.predicted_outage, room.reason) == (5, 0, None)
    assert room.more_users > 5
    for user in callers(room.more_users, 5):
        cell.put_user(user)
    before = cell.get(), cell.stats()
    with pytest.raises(Conflict, match=r"user 'late'.*predicted outage.*the 5 measured") as refusal:
        cell.put_user({"id": "late", "demand_bps": DEMAND_BPS})
    assert refusal.value.code == "admission_refused"
    assert (cell.get(), cell.stats()) == before
    full = cell.capacity(DEMAND_BPS)
    assert full.more_users == 0
    assert full.reason in str(refusal.value)
    cell.delete_user("7")
    cell.put_user({"id": "late", "demand_bps": DEMAND_BPS})


@pytest.mark.parametrize("fading", [False, True])
def test_cell_carries_the_users_said_to_fit_and_not_three_more(local, cell_id, fading):
    cell = local.put_cell(cell_id, BAND, callers(4))
    play(cell, 60, fading=fading)
    fit = 4 + cell.capacity(DEMAND_BPS).more_users
    assert play(local.put_cell(cell_id, BAND, callers(fit)), 500, fading=fading) <= 0.03
    assert play(local.put_cell(cell_id, BAND, callers(fit + 3)), 500, fading=fading) > 0.03


def test_before_any_slot_the_forecast_says_what_it_assumes(local, cell_id):
    blind = local.put_cell(cell_id, VIDEO_BAND, []).capacity(300_000)
    assert "20 dB" in blind.assumptions[0]
    informed = local.put_cell(cell_id, VIDEO_BAND, [], table="video-call").capacity(300_000)
    assert "table's population" in informed.assumptions[0]
    assert 80 < informed.more_users < 100 < blind.more_users


def test_policies_that_carry_fewer_users_admit_fewer(local, cell_id):
    fit = {
        policy: local.put_cell(cell_id, VIDEO_BAND, [], table="video-call", policy=policy).capacity(300_000)
        for policy in ("adaptive", "priced", "proportional_fair")
    }
    assert fit["adaptive"].more_users > fit["priced"].more_users > fit["proportional_fair"].more_users > 10


def test_fewer_fit_with_a_higher_demand_or_a_worse_channel(local, cell_id):
    cell = local.put_cell(cell_id, BAND, callers(2))
    asked = [(1e5, 20), (2e5, 20), (2e5, 0), (2e5, -30)]
    fit = [cell.capacity(demand, mean_sinr_db=sinr_db).more_users for demand, sinr_db in asked]
    assert fit[0] > fit[1] > fit[2] > fit[3] == 0


def test_demand_that_cannot_be_met_is_refused_though_the_mean_outage_would_stay_low(local, cell_id):
    cell = local.put_cell(cell_id, BAND, callers(50, demand_bps=1000), admission=True)
    with pytest.raises(Conflict, match="its own predicted outage"):
        cell.put_user({"id": "greedy", "demand_bps": 1e9})


def test_demand_may_fall_in_a_full_cell_but_not_rise(local, cell_id):
    local.put_cell(cell_id, BAND, callers(60))
    cell = local.put_cell(cell_id, BAND, admission=True)
    cell.put_user({"id": "0", "demand_bps": DEMAND_BPS / 2})
    with pytest.raises(Conflict):
        cell.put_user({"id": "0", "demand_bps": DEMAND_BPS})


def test_user_in_a_dead_spot_does_not_close_the_cell(local, cell_id):
    cell = local.put_cell(cell_id, BAND, callers(3), admission=True)
    play(cell, 150, [0, 15, 15])
    cell.put_user(callers(1, 3)[0])
    assert "not counted: 1" in cell.capacity(DEMAND_BPS).assumptions[-1]


def test_new_cell_with_too_many_users_is_refused_whole(local, cell_id):
    with pytest.raises(Conflict, match="user '0' and 59 more"):
        local.put_cell(cell_id, BAND, callers(60), admission=True)
    with pytest.raises(NotFound):
        local.cell(cell_id).get()


def test_stored_cell_is_rebuilt_without_admission():
    config = CellConfig(Carrier(64, 1e4, 1.0), Adaptive(), 133, 0.003, 0.03, admission=True)
    assert len(Cell(config, {str(number): User(1e6) for number in range(60)}).users) == 60


def test_user_with_no_demand_is_admitted_and_never_in_outage(local, cell_id):
    cell = local.put_cell(cell_id, BAND, [], policy="round_robin", admission=True)
    cell.put_user({"id": "best-effort"})
    assert cell.capacity(DEMAND_BPS).predicted_outage == 0


@pytest.mark.parametrize("query", ["", "demand_bps=0", "demand_bps=nan", "demand_bps=1&speed=3"])
def test_bad_query_is_refused_by_name(http, client, cell_id, query):
    client.put_cell(cell_id, BAND, [])
    reply = http.get(f"/v1/cells/{cell_id}/capacity?{query}")
    assert reply.status_code == 422
    assert ("speed" if "speed" in query else "demand_bps") in reply.json()["detail"]


@pytest.mark.parametrize("demand_bps", [1e-30, 1e30])
def test_extreme_queries_get_a_bounded_answer(local, cell_id, demand_bps):
    cell = local.put_cell(cell_id, BAND, callers(2, weight=0))
    play(cell, 20, [0, 1e28])
    for weight, sinr_db in [(0, -300), (1e30, 300), (None, None)]:
        room = cell.capacity(demand_bps, weight=weight, mean_sinr_db=sinr_db)
        assert 0 <= room.more_users <= 1022
        assert 0 <= room.outage_with_one_more <= 1
    with pytest.raises(InvalidRequest, match="demand_bps"):
        cell.capacity(-demand_bps)
