from dataclasses import replace

import numpy as np
import pytest

from slotwise.cells.cell import Cell
from slotwise.cells.config import CellConfig
from slotwise.cells.report import Report
from slotwise.files.documents import read_message
from slotwise.policies.priced import Priced
from slotwise.pricing import Samples, TableSpec, UserClass, build_table
from slotwise.pricing.spec import SHIPPED
from slotwise.radio import Carrier, User
from slotwise.wire.tables import Table

CHOKE = 0.8 / 300_000


@pytest.fixture(scope="module")
def table():
    return read_message(SHIPPED / "video-call.json", Table).resolve()


def run(table, sinr_db, slots=1, classes=None, window=None, seed=0, actual_db=None, sent=None, **options):
    """A cell after that many slots of Rayleigh fading."""
    spec, sinr_db, rng = table.spec, np.array(sinr_db, float), np.random.default_rng(seed)
    users = {str(i): spec.classes[0 if classes is None else classes[i]].user for i in range(len(sinr_db))}
    config = CellConfig(spec.carrier, Priced(**options), window or spec.window_slots, 0.003, spec.max_outage)
    cell, mean = (
        Cell(config, users, table),
        10 ** ((sinr_db if actual_db is None else actual_db)[:, None] / 10),
    )
    for number in range(slots):
        sinr = mean * rng.exponential(size=(len(users), spec.carrier.subcarriers))
        cell.apply(Report(number, list(users), sinr, mean_sinr_db=sinr_db, **sent or {}))
    return cell


def prices(*arguments, **options):
    return run(*arguments, **options).last.allocation.prices


def test_prices_are_interpolated_in_db_margin_and_user_count(table):
    eight, twelve = (load for load in table.loads if load.users in (8, 12))
    corners = np.log([load.prices[0, 2:4, 20:22] for load in (eight, twelve)])
    got = prices(table, [table.mean_sinr_db[20:22].mean()] * 10, rate_margin=1.15)
    assert got == pytest.approx(CHOKE * np.exp(corners.mean()))


def test_prices_are_held_beyond_the_slices_and_the_counts(table):
    got = prices(table, [-200, 200] * 60, rate_margin=1.0)
    assert got[:2] == pytest.approx(CHOKE * table.loads[-1].prices[0, 0, [0, -1]])


def test_without_outage_price_nobody_pays_over_the_choke_price(table):
    sinr_db = np.linspace(-10, 40, 54)
    full = prices(table, sinr_db)
    assert full.max() == pytest.approx(3 * CHOKE)
    assert prices(table, sinr_db, outage_price=False) == pytest.approx(np.minimum(full, CHOKE))


def test_idle_users_do_not_count_toward_the_load(table):
    allocation = run(table, [10] * 54, sent={"backlog_bytes": np.repeat([1e6, 0], [8, 46])}).last.allocation
    assert allocation.prices[:8] == pytest.approx(prices(table, [10] * 8))
    assert not allocation.rate_bps[8:].any()


def test_a_demand_sent_with_the_slot_acts_as_a_margin(table):
    asked = prices(table, [3] * 54, rate_margin=1.0, sent={"demand_bps": np.full(54, 450_000.0)})
    assert asked == pytest.approx(prices(table, [3] * 54, rate_margin=1.5))


def test_a_slot_with_no_users_is_empty(table):
    assert (run(table, [], slots=2).last.allocation.owner == -1).all()


def test_the_margin_rises_to_its_bound_under_outage_unless_it_is_fixed(table):
    unlucky = {"sinr_db": [30] * 8, "actual_db": np.full(8, -30.0), "window": 5}
    assert run(table, slots=400, **unlucky).rate_margin == 2.0
    assert run(table, slots=20, **unlucky, adjust_margin=False).rate_margin == 1.0
    assert run(table, slots=20, **unlucky, rate_margin=1.3).rate_margin == 1.3
    assert run(table, slots=20, **unlucky, rate_margin=1.3, adjust_margin=True).rate_margin > 1.3


def test_hopeless_users_do_not_keep_the_margin_from_falling(table):
    cell = run(table, [-20, -20] + [25] * 6, slots=200, window=20, rate_margin=1.3, adjust_margin=True)
    assert cell.arrays.flows["in_outage"].tolist() == [1, 1] + [0] * 6
    assert cell.rate_margin < 1.3


@pytest.mark.parametrize("equal_power", [False, True])
def test_the_forecast_matches_simulated_drops(equal_power):
    carrier = Carrier(48, 1e4, 1.0, equal_power=equal_power)
    population = Samples(tuple(np.linspace(-2, 25, 28)))
    spec = TableSpec(carrier, (UserClass("video", User(2e5)),), (8,), population, 20, 0.15)
    table, rng, results = build_table(spec), np.random.default_rng(0), []
    for seed in range(200):
        accounts = run(table, rng.choice(population.mean_sinr_db, 8), 20, seed=seed).arrays.flows
        results.append((accounts["in_outage"].mean(), accounts["utility"].sum()))
    (outage, utility), error = np.mean(results, axis=0), np.std(results, axis=0) / np.sqrt(len(results))
    assert outage == pytest.approx(table.loads[0].estimated_outage, abs=3 * error[0])
    assert utility == pytest.approx(table.loads[0].expected_utility, abs=3 * error[1])


def test_voice_video_and_data_users_are_each_priced_by_their_class_and_served(table):
    classes = (
        UserClass("voice", User(24e3, 0.3, "step")),
        UserClass("video", User(3e5, 0.8)),
        UserClass("data", User(1e5, 0.3, "log")),
        UserClass("layers", User(utility=((2e5, 0.6), (6e5, 1.0)))),
    )
    mixed = build_table(
        replace(table.spec, classes=classes, user_counts=(16,), population=Samples((8.0, 20.0)))
    )
    cell = run(mixed, [8, 20] * 8, 140, classes=np.repeat([3, 1, 0, 2], 4))
    rate_bps = cell.arrays.flows["window_rate_bps"].reshape(4, 4)
    assert mixed.loads[0].target_met
    assert (rate_bps >= np.array([[2e5], [3e5], [24e3], [1e5]])).all()
    assert rate_bps[2].max() < 300e3  # A call gains nothing from more, and gets only its headroom.
