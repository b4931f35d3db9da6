import numpy as np
import pytest
from rich.console import Console

from slotwise_client.studies import outage_pricing
from slotwise_client.studies.outage_pricing import drops, foresight, paper
from slotwise_client.studies.study import Study


class Tiny(Study):
    def size(self, quick, full):
        """One load; three drops; two traces of eight users."""
        if full == tuple(paper.BY_USERS):
            return (54,)
        return 3 if isinstance(quick, int) else (8, 2, 4, 20)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    study = Tiny(tmp_path_factory.mktemp("study"), jobs=1, console=Console(quiet=True))
    outage_pricing.run(study)
    return study


def column(study, table, name):
    return {row["policy"]: row[name] for row in study.tables[table]}


def test_every_figure_is_drawn_with_its_numbers(study):
    drawn = {path.stem for path in study.folder.glob("*.png")}
    assert drawn == {"table5", "noncausal", *(f"fig{number}" for number in range(3, 10))}
    assert drawn < {path.stem for path in study.folder.glob("*.csv")}


def test_the_papers_numbers_stand_beside_ours(study):
    ours, theirs = study.tables["table4"]
    assert (theirs["table_margin"], theirs["outage"], theirs["p97"]) == (1.12, 0.029, 0.034)
    assert ours["outage_±"] > 0
    printed = column(study, "table5", "paper")
    assert (printed["W = 1"], printed["no outage price"], printed["our margin"]) == (0.17, 0.088, None)


def test_outage_rises_as_the_margin_the_outage_price_and_the_window_are_taken_away(study):
    outage = column(study, "table5", "outage")
    assert outage["our margin"] <= outage["paper's margin"] < outage["no outage price"] < outage["W = 1"]


def test_the_outage_price_costs_utility_and_a_window_gains_it(study):
    gain = column(study, "fig6", "gain")
    assert gain["no outage price"] > 0 > gain["our margin"] > gain["W = 1"]
    by_window = column(study, "fig7", "utility")
    assert by_window["W = 1"] < by_window["W = 33"] == pytest.approx(by_window["W = 133"], rel=0.01)


def test_prices_give_more_utility_than_equal_shares_and_those_more_than_equal_rates(study):
    utility = column(study, "fig9_outage", "utility")
    assert utility["our margin"] > utility["equal_resource"] > utility["equal_rate"]


def test_scoring_a_run_over_another_window_equals_running_it_with_that_window():
    policy, seed = {"name": "priced", "rate_margin": 1.05}, [3, 0]
    rescored = drops.play(policy, 54, 40, 39, 10, [1, 7, 40], seed)["windows"]
    assert rescored["1"]["outage"] > rescored["40"]["outage"]
    for window, scores in rescored.items():
        direct = drops.play(policy, 54, int(window), 39, 10, [], seed)
        assert scores == pytest.approx({"outage": direct["outage"], "utility": direct["utility"]})


def test_the_plan_beats_every_causal_policy_and_stays_under_its_bound():
    trace = foresight.compare(24, 10, 60, [0, 0])
    utility = {name: scores["utility"] for name, scores in trace["policies"].items()}
    assert max(utility[name] for name in foresight.CAUSAL) < utility[foresight.FREE] <= trace["bound"]
    assert utility["priced"] > 0.97 * trace["bound"]


def test_the_plans_see_the_very_slots_on_which_the_policies_are_scored(monkeypatch):
    seen, played, plan_trace, run_drop = [], [], foresight.plan_trace, foresight.run_drop

    def planning(carrier, users, sinr, *rest):
        seen.append(sinr)
        return plan_trace(carrier, users, sinr, *rest)

    def running(*arguments, watch):
        played.append(slots := [])
        return run_drop(*arguments, watch=lambda slot: (slots.append(slot.sinr), watch(slot)))

    monkeypatch.setattr(foresight, "plan_trace", planning)
    monkeypatch.setattr(foresight, "run_drop", running)
    foresight.compare(3, 5, 1, [0, 0])
    assert (len(seen), len(played)) == (2, 3)
    assert all(np.array_equal(trace, slots[399 - 132 :]) for trace in seen for slots in played)
