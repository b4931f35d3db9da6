import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from slotwise.cells.cell import Cell
from slotwise.cells.config import CellConfig
from slotwise.cells.report import Report
from slotwise.cells.statistics import statistics
from slotwise.policies.adaptive.policy import Adaptive
from slotwise.radio import Carrier, User
from slotwise.radio.channel import to_sinr
from slotwise.radio.curves import Curves

BAND = Carrier(64, 10_000.0, 1.0)
FULL_BPS = 64 * 10_000 * 4  # At a flat SINR of 15, in closed form.
RBGS = Carrier.nr(100e6, 30e3, 20.0, unit="rbg")
SLOT_S, WINDOW, PLENTY = 0.001, 40, 1e9


class Run:
    """A cell and all that it has been granted, a column a user."""

    def __init__(self, users, carrier=BAND, window=WINDOW, table=None, **options):
        self.ids = [str(number) for number in range(len(users))]
        config = CellConfig(carrier, Adaptive(**options), window, SLOT_S, 0.03)
        self.cell = Cell(config, dict(zip(self.ids, users, strict=True)), table)
        self.rng, self.outcomes = np.random.default_rng(5), []

    def play(self, slots, sinr=15.0, fading=False, cqi=None, present=None, **sent):
        carrier = self.cell.config.carrier
        for _ in range(slots):
            number = len(self.outcomes)
            ids = present(number) if present else self.ids
            if cqi is None:
                shape = (len(ids), carrier.subcarriers)
                fades = self.rng.exponential(size=shape) if fading else np.ones(shape)
                channel = fades * np.reshape(sinr, (-1, 1))
            else:
                channel = to_sinr(carrier, len(ids), "cqi", cqi)
            arrays = {
                name: np.array(value(number) if callable(value) else value, float)
                for name, value in sent.items()
            }
            self.outcomes.append(self.cell.apply(Report(number, ids, channel, **arrays)))
        return self

    @property
    def rates(self):
        rates = np.zeros((len(self.outcomes), len(self.ids)))
        for row, outcome in zip(rates, self.outcomes, strict=True):
            row[list(map(int, outcome.ids))] = outcome.allocation.rate_bps
        return rates

    @property
    def parked(self):
        return np.array([[each in outcome.parked for each in self.ids] for outcome in self.outcomes])

    def short(self, demand_bps, last):
        """Each user's share of the last windows that were under the demand, counted here."""
        window, sums = self.cell.config.window_slots, self.rates.cumsum(axis=0)
        means = (sums[window:] - sums[:-window]) / window
        return (means[-last:] < np.multiply(demand_bps, 1 - 1e-9)).mean(axis=0)


def test_unequal_demands_and_channels_are_all_met_at_nine_tenths_of_the_capacity():
    sinr, shares = np.array([1.0, 3, 15, 255]), np.array([0.3, 0.1, 0.35, 0.15])
    demand_bps = shares * 640_000 * np.log2(1 + sinr)
    run = Run([User(each) for each in demand_bps], window=133).play(900, sinr)
    assert not run.short(demand_bps, 500).any()
    assert not run.parked.any()


@pytest.mark.parametrize("utility", ["sigmoid", "log"])
def test_spare_capacity_is_split_as_a_direct_search_of_the_utility_would(utility):
    users = [User(FULL_BPS / 10, 1.0, utility), User(FULL_BPS / 8, 2.0, utility)]
    best = minimize_scalar(
        lambda first: -Curves.of(users).utility(np.array([first, FULL_BPS - first])).sum(),
        bounds=(FULL_BPS / 10, FULL_BPS * 7 / 8),
    ).x
    assert Run(users, window=400).play(1200).rates[400:, 0].mean() == pytest.approx(best, rel=0.04)


@pytest.mark.parametrize("utility", ["sigmoid", "log", "step", ((2e5, 1.0), (4e5, 1.2))])
@pytest.mark.parametrize("weight", [0.0, 1e-30, 1e30])
def test_every_curve_and_scale_of_weight_meets_the_demands_and_uses_the_band(utility, weight):
    run = Run([User(200_000, weight, utility)] * 4).play(300, [3, 10, 30, 100], fading=True)
    assert run.short(200_000, 200).max() < 0.02
    assert run.outcomes[-1].allocation.power_w.sum() == pytest.approx(1.0)


@pytest.mark.parametrize("sinr", [1e-12, 1e-3, 1e6, 1e25])
def test_any_scale_of_sinr_meets_the_demands(sinr):
    demand_bps = 640_000 * np.log1p(sinr) / np.log(2) / 8
    run = Run([User(demand_bps)] * 6).play(400, sinr, fading=True)
    assert run.short(demand_bps, 200).max() < 0.02


@pytest.mark.parametrize("window", [1, 5, 2000])
def test_any_window_meets_the_demands(window):
    run = Run([User(150_000)] * 5, window=window).play(window + 500, [2, 5, 10, 50, 300], fading=True)
    assert run.short(150_000, 300).mean() < 0.03


def test_one_subcarrier_is_shared_in_time():
    demand_bps = [4_000, 8_000, 16_000]
    run = Run([User(each) for each in demand_bps], Carrier(1, 10_000.0, 1.0)).play(500)
    assert not run.short(demand_bps, 300).any()


def test_wideband_cqi_meets_64_demands_though_one_user_wins_each_slot():
    cqi = np.resize([5, 9, 12, 15], 64)
    slot_bps = RBGS.cqi.efficiency[cqi] * RBGS.total_width * RBGS.subcarrier_hz * RBGS.duty
    run = Run([User(each / 100) for each in slot_bps], RBGS, 200).play(1000, cqi=cqi)
    assert run.short(slot_bps / 100, 500).mean() < 0.01


def test_64_users_on_18_groups_with_the_cqi_link_meet_their_demands():
    run = Run([User(3e6)] * 64, RBGS, 133).play(700, np.geomspace(1, 100, 64), fading=True)
    assert run.short(3e6, 400).mean() < 0.01


def test_overload_parks_the_dearest_with_a_reason_and_holds_the_rest():
    run = Run([User(0.35 * FULL_BPS)] * 3).play(800, [15, 3, 15])
    assert (run.parked[10:] == [False, True, False]).all()
    assert run.short(0.35 * FULL_BPS, 600).tolist() == [0, 1, 0]
    assert statistics(run.cell)["users"][1]["parked"].startswith("overload: ")


def test_parked_user_is_back_within_a_window_of_becoming_affordable():
    run = Run([User(0.28 * FULL_BPS)] * 3).play(200, [15, 0.1, 15])
    assert run.outcomes[-1].parked["1"].startswith("too_costly: ")
    run.play(300)
    assert not run.parked[200 + WINDOW :].any()
    assert not run.short(0.28 * FULL_BPS, 200).any()


def test_parked_user_returns_where_only_its_own_diversity_makes_room():
    alone = Run([User(1.0)]).play(100, 10, fading=True).rates.mean()
    run = Run([User(0.52 * alone)] * 2).play(200, [10, 0.01], fading=True).play(400, 10, fading=True)
    assert not run.parked[-200:].any()


@pytest.mark.parametrize("demand", [0.7, 1.0, 5.0])
@pytest.mark.parametrize("utility", ["sigmoid", "log", "step"])
def test_heavier_user_gets_more_when_there_is_not_enough_for_both(demand, utility):
    users = [User(demand * FULL_BPS, weight, utility) for weight in (1, 4)]
    light, heavy = Run(users).play(600).rates.mean(axis=0)
    assert heavy > 2 * light
    assert light + heavy == pytest.approx(FULL_BPS)


def test_best_effort_users_share_the_cell_when_their_nominal_demands_are_out_of_reach():
    run = Run([User(4 * FULL_BPS, 1.0, "log")] * 4, window=133).play(500, fading=True)
    shares = run.rates[-133:].sum(axis=0) / run.rates[-133:].sum()
    assert shares == pytest.approx([0.25] * 4, abs=0.08)


def test_heavy_newcomer_displaces_a_light_user():
    users = [User(0.6 * FULL_BPS, weight) for weight in (1, 4)]
    run = Run(users).play(100, present=lambda _: ["0"]).play(400)
    assert (run.parked[100 + 3 * WINDOW :] == [True, False]).all()
    assert run.short(0.6 * FULL_BPS, 400 - 3 * WINDOW)[1] == 0


@pytest.mark.parametrize("fading", [False, True])
def test_equal_users_take_slow_equal_turns_under_overload(fading):
    run = Run([User(0.27 * FULL_BPS)] * 5).play(6000, fading=fading)
    parked = run.parked
    assert np.ptp(parked.mean(axis=0)) < 0.1
    assert parked.mean() > 0.15
    spells = np.diff(parked.astype(int), axis=0).clip(0).sum()
    assert parked.sum() / spells > 4 * WINDOW


def bad_spot(users, slots, **options):
    """The cell has room for everyone, but user 0 takes much of it."""
    return Run([User(40_000)] * users, **options).play(slots, [0.025] + [100] * (users - 1), fading=True)


def test_user_in_a_bad_spot_is_priced_out_for_the_utility_of_the_rest_until_it_leaves():
    traded, held = bad_spot(40, 300), bad_spot(40, 300, max_price=None)
    assert not held.parked[50:].any()
    assert traded.outcomes[-1].parked["0"].startswith("priced_out: ")
    assert statistics(traded.cell)["utility"] > statistics(held.cell)["utility"] + 2
    assert not traded.play(100, 100, fading=True).parked[-50:].any()


def test_user_with_a_short_queue_is_not_priced_out():
    backlog_bytes = [40_000 * SLOT_S / 8 * WINDOW / 2] + [PLENTY] * 39
    run = Run([User(40_000)] * 40).play(300, [0.025] + [100] * 39, fading=True, backlog_bytes=backlog_bytes)
    assert not run.parked[50:].any()


def test_pricing_out_stays_within_the_outage_target():
    assert not bad_spot(10, 300).parked[50:].any()
    assert 0.01 < bad_spot(20, 6000).parked[2000:].mean() <= 0.03


def test_parked_user_takes_what_nobody_else_can_use():
    run = Run([User(0.7 * FULL_BPS, 4), User(0.7 * FULL_BPS, 1)]).play(100)
    run.play(1, backlog_bytes=[100, PLENTY])
    assert run.rates[-1, 0] == 800_000
    assert run.rates[-1, 1] > 0.95 * (FULL_BPS - 800_000)


def test_demands_sent_with_slots_are_followed():
    run = Run([User(1000)] * 2).play(200, demand_bps=[0.7 * FULL_BPS, 0.1 * FULL_BPS])
    assert not run.short([0.7 * FULL_BPS, 0.1 * FULL_BPS], 100).any()
    run.play(200, demand_bps=[0.1 * FULL_BPS, 0.7 * FULL_BPS])
    assert not run.short([0.1 * FULL_BPS, 0.7 * FULL_BPS], 120).any()
    assert not run.parked.any()


def test_demands_that_jump_from_slot_to_slot_park_nobody():
    run = Run([User(0.2 * FULL_BPS)] * 4, window=133)
    run.play(1500, fading=True, demand_bps=lambda _: run.rng.exponential(0.2 * FULL_BPS, 4))
    assert not run.parked[100:].any()
    assert statistics(run.cell)["outage"] < 0.01


def test_lost_bits_are_made_up():
    run = Run([User(0.3 * FULL_BPS)] * 2)

    def delivered(number):
        return run.outcomes[-1].allocation.rate_bps * [0.5, 1] * SLOT_S if number else [0, 0]

    run.play(600, delivered_bits=delivered)
    assert not run.short([0.6 * FULL_BPS, 0.3 * FULL_BPS], 300).any()


def test_long_idling_neither_earns_nor_costs_anything():
    run = Run([User(0.3 * FULL_BPS)] * 2).play(100, fading=True, backlog_bytes=[PLENTY] * 2)
    run.play(1000, fading=True, backlog_bytes=[0, PLENTY]).play(40, fading=True, backlog_bytes=[PLENTY] * 2)
    returned, other = run.rates[-40:].mean(axis=0)
    assert returned == pytest.approx(other, rel=0.15)
    assert not run.parked.any()


def test_light_traffic_is_not_parked_for_demands_that_it_does_not_use():
    run = Run([User(0.5 * FULL_BPS)] * 6)
    queue = np.array([PLENTY, 0, 0, 0, 0, 0])
    for _ in range(400):
        queue[1:] += 10
        queue -= run.play(1, backlog_bytes=queue).outcomes[-1].allocation.rate_bps * SLOT_S / 8
        queue = queue.round(6).clip(0)
    assert not run.parked[20:].any()
    assert queue[1:].max() < 100
    assert run.rates[:, 0].mean() > 0.75 * FULL_BPS


def test_users_named_in_alternate_slots_meet_their_demands():
    demand_bps = np.array([0.32, 0.08, 0.08, 0.32]) * FULL_BPS
    run = Run([User(each) for each in demand_bps])
    run.play(600, present=lambda number: ["0", "1"] if number % 2 else ["2", "3"])
    assert not run.short(demand_bps, 300).any()


def test_user_back_from_cqi_0_is_served_soon_and_does_not_take_over():
    run = Run([User(2e7)] * 4, RBGS, 133).play(200, cqi=[0, 15, 15, 15])
    assert run.outcomes[-1].parked == {"0": "no_signal: its channel carries nothing"}
    rates = run.play(60, cqi=[15] * 4).rates
    assert not rates[:200, 0].any()
    assert rates[200:205, 0].any()
    assert 0.2 < rates[200:, 0].sum() / rates[200:].sum() < 0.4


def test_the_first_prices_are_close_to_those_it_settles_on():
    band = Carrier(400, 10_000.0, 15.85)
    run = Run([User(300_000, 0.8)] * 24, band, 133).play(300, np.geomspace(3, 3000, 24), fading=True)
    assert np.abs(np.log(run.outcomes[0].allocation.prices / run.outcomes[-1].allocation.prices)).mean() < 0.1


@pytest.mark.parametrize("seed", range(12))
def test_wild_slots_never_give_a_price_or_a_memory_that_is_not_finite(seed):
    rng = np.random.default_rng(seed)

    def wild(*shape):
        return 10.0 ** rng.uniform(-30, 30, shape)

    curves = ["sigmoid", "log", "step", ((1e-3, 1.0), (1e20, 2.0))]
    users = [User(float(wild()), float(wild()) * (number != seed), curves[number % 4]) for number in range(5)]
    carrier = Carrier(3, float(wild()), 1.0, link=["shannon", "cqi"][seed % 2])
    run = Run(users, carrier, int(rng.choice([1, 3, 50])))
    for _ in range(150):
        ids = list(rng.permutation(run.ids)[: rng.integers(6)])
        sent = {name: wild(len(ids)) for name in ("demand_bps", "backlog_bytes", "delivered_bits")}
        sent["delivered_bits"] = sent["delivered_bits"].clip(0, 1e18)
        sent["mean_sinr_db"] = rng.uniform(-300, 300, len(ids))
        sent = {name: values for name, values in sent.items() if rng.random() < 0.4}
        run.play(1, wild(len(ids)) * (rng.random(len(ids)) < 0.8), present=lambda _, ids=ids: ids, **sent)
        assert np.isfinite(run.outcomes[-1].allocation.prices).all()
        assert np.isfinite(run.cell.cell_memory).all()
        assert not np.isinf(run.cell.user_memory).any()
