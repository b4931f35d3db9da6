import numpy as np
import pytest

from slotwise.cells.cell import Cell
from slotwise.cells.config import CellConfig
from slotwise.cells.events import Reconfigure
from slotwise.cells.report import Report
from slotwise.cells.statistics import statistics
from slotwise.errors import Conflict, InvalidInput
from slotwise.policies.catalogue import choose_policy
from slotwise.radio import Carrier, User

WINDOW, SLOT_S = 5, 0.001
CONFIG = CellConfig(Carrier(8, 1000, 1), choose_policy("proportional_fair", {}), WINDOW, SLOT_S, 0.03)
USERS = {name: User(8000, utility="log") for name in "abc"}


def report(number, ids="abc", **more):
    sinr = np.random.default_rng(number).exponential(5, (len(ids), 8))
    return Report(number, list(ids), sinr, **{name: np.array(values, float) for name, values in more.items()})


def test_statistics_match_a_plain_recount_with_gaps_absences_corrections_and_changing_demands():
    rng, cell = np.random.default_rng(0), Cell(CONFIG, USERS)
    numbers = np.cumsum(rng.choice([1, 1, 1, 1, 2, 9], 120))
    numbers -= numbers[0]
    rates, demands = np.zeros((numbers[-1] + 1, 3)), np.full((numbers[-1] + 1, 3), 8000.0)
    for before, number in zip([None, *numbers[:-1]], numbers.tolist(), strict=True):
        rows = rng.permutation(3)[: rng.integers(2, 4)]
        demands[number, rows] = rng.uniform(2000, 9000, len(rows))
        more = {"demand_bps": demands[number, rows]}
        if before is not None and rng.random() < 0.5:
            rates[before, rows] *= rng.integers(0, 2, len(rows))
            more["delivered_bits"] = rates[before, rows] * SLOT_S
        rates[number, rows] = cell.apply(
            report(number, ["abc"[row] for row in rows], **more)
        ).allocation.rate_bps
    mean_rate, mean_demand = (
        np.lib.stride_tricks.sliding_window_view(x, WINDOW, 0).mean(-1) for x in (rates, demands)
    )
    stats = statistics(cell)
    assert stats["slots"] == len(rates)
    assert stats["outage"] == pytest.approx((mean_rate < mean_demand).mean())
    for column, user in enumerate(stats["users"]):
        assert user["window_rate_bps"] == pytest.approx(mean_rate[-1, column])
        assert user["outage"] == pytest.approx((mean_rate < mean_demand)[:, column].mean())
        assert user["mean_utility"] == pytest.approx(
            np.log2(1 + mean_rate / demands[WINDOW - 1 :])[:, column].mean()
        )


@pytest.mark.parametrize(("delivered_bits", "in_outage"), [(8, False), (0, True)])
def test_a_queue_is_emptied_only_by_a_block_that_arrives(delivered_bits, in_outage):
    cell = Cell(CONFIG, {"a": User(1e6)})
    for number in range(4 * WINDOW):
        cell.apply(report(number, "a", backlog_bytes=[1], delivered_bits=[delivered_bits]))
    assert (statistics(cell)["outage"] > 0.5) == in_outage


def test_a_huge_gap_costs_no_more_than_a_window():
    cell = Cell(CONFIG, USERS)
    cell.apply(report(0))
    cell.apply(report(10**15))
    assert statistics(cell)["outage"] == pytest.approx(1)


def test_a_repeated_slot_counts_once_and_other_content_or_an_older_slot_conflicts():
    cell = Cell(CONFIG, USERS)
    first, before = cell.apply(report(7)), statistics(cell)
    assert cell.apply(report(7)) is first
    for wrong in (report(6), report(7, "ab"), report(7, backlog_bytes=[1, 1, 1])):
        with pytest.raises(Conflict):
            cell.apply(wrong)
    assert statistics(cell) == before


@pytest.mark.parametrize("ids", ["abx", "aab"])
def test_a_refused_slot_changes_nothing(ids):
    cell = Cell(CONFIG, USERS)
    cell.apply(report(0))
    before = statistics(cell)
    with pytest.raises(InvalidInput, match="users"):
        cell.apply(report(9, ids, delivered_bits=[0, 0, 0]))
    assert statistics(cell) == before


def test_users_who_stay_keep_their_history_and_those_who_left_still_count():
    cell = Cell(CONFIG, USERS)
    for number in range(20):
        cell.apply(report(number, "bc"))
    before = statistics(cell)
    cell.apply(Reconfigure(CONFIG, {"d": User(1), "c": USERS["c"], "b": USERS["b"]}, None))
    after = statistics(cell)
    assert after["users"][:0:-1] == before["users"][1:]
    assert after["outage"] == before["outage"] >= 1 / 3


def test_mean_sinr_is_taken_as_sent_or_else_estimated():
    cell = Cell(CONFIG, USERS)
    for number in range(200):
        cell.apply(report(number))
    assert [user["mean_sinr_db"] for user in statistics(cell)["users"]] == pytest.approx([7] * 3, abs=1)
    cell.apply(report(200, "ca", mean_sinr_db=[3, -4]))
    assert [user["mean_sinr_db"] for user in statistics(cell)["users"]][::2] == pytest.approx([-4, 3])


def test_proportional_fair_shares_the_band_evenly_between_flat_channels():
    cell = Cell(CONFIG, USERS)
    sinr = np.repeat([[10.0], [100], [1000]], 8, axis=1)
    owners = [cell.apply(Report(number, list("abc"), sinr)).allocation.owner for number in range(300)]
    assert np.bincount(np.ravel(owners)) / 2400 == pytest.approx([1 / 3] * 3, abs=0.04)
