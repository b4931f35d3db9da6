"""Delay budgets, caps and 5QIs."""

from collections import deque

import numpy as np
import pytest

from slotwise import Scheduler, allocate
from slotwise.cells import Policy
from slotwise.errors import InvalidInput
from tests.cells.carriers import MCS20, NR20, NR_SLOT_S, PLAIN, users_of


class Watching(Policy):
    """Serves one slot in `every`, and shows the head-of-line delay as its margin."""

    name = "watching"
    every: int = 1

    def prices(self, slot, history):
        history.rate_margin = history.head_delay_s[0]
        return [float(history.slots % self.every == 0)]


@pytest.mark.parametrize(("every", "slots_off"), [(7, 0), (40, 0), (300, 25)])
def test_head_delay_estimated_from_backlogs_is_that_of_a_real_queue(every, slots_off):
    cell, rng = Scheduler(NR20, users_of([None]), policy=Watching(every=every)), np.random.default_rng(0)
    queue = deque()
    for number in range(900):
        if rng.random() < 0.6:
            queue.append([number, float(rng.integers(20, 4000 // every + 200))])
        if number % 5 == 4:
            continue
        reply = cell.slot(number, "0", cqi=[9], backlog_bytes=[sum(size for _, size in queue)])
        # What comes during a skipped slot is first seen in the next.
        seen = number - (queue[0][0] + (queue[0][0] % 5 == 4)) if queue else 0
        assert cell.stats().rate_margin / NR_SLOT_S == pytest.approx(
            seen, abs=slots_off + (seen > 128) * 25 + 1e-6
        )
        sent = reply.rate_bps[0] * NR_SLOT_S / 8
        while queue and sent >= queue[0][1] - 1e-6:
            sent -= queue.popleft()[1]
        if queue:
            queue[0][1] -= sent


def test_late_share_counts_the_slots_that_begin_past_the_budget():
    cell = Scheduler(NR20, users_of([None], delay_budget_s=0.01) + users_of([None], start=1))
    for number in range(10):
        cell.slot(number, "01", cqi=[0, 0], backlog_bytes=[9, 9], head_delay_s=[0.003 * number, 1])
    stats = cell.stats()
    assert [stats.late_share, *(user.late_share for user in stats.users)] == [0.6, 0.6, None]


@pytest.mark.parametrize(
    "policy", ["max_rate", "proportional_fair", "round_robin", "adaptive", "max_utility"]
)
@pytest.mark.parametrize("carrier", [PLAIN, NR20, MCS20], ids=["shannon", "cqi", "mcs"])
def test_a_cap_holds_over_every_window_and_the_rest_goes_to_others(policy, carrier):
    users = users_of([1e6], max_rate_bps=2e6, weight=50) + users_of([1e6], start=1)
    cell = Scheduler(carrier, users, policy=policy, window_slots=50)
    replies = [cell.slot(number, "01", cqi=[14, 9]) for number in range(250)]
    rates = np.array([reply.rate_bps for reply in replies])
    if carrier is MCS20:
        bits = [sum(grant.bits for grant in reply.grants if grant.user == "0") for reply in replies]
        assert rates[:, 0] * NR_SLOT_S == pytest.approx(bits)
    windows = np.convolve(rates[:, 0], np.ones(50) / 50, "valid")
    assert windows.max() <= 2e6 * 1.01 and windows.mean() > 1.85e6
    assert rates[:, 1].mean() > 3e6


def test_a_cap_holds_in_a_slot_with_no_cell():
    assert allocate(PLAIN, users_of([1e5], max_rate_bps=2e5), sinr_db=[15]).rate_bps == pytest.approx([2e5])


def test_five_qi_gives_defaults_that_a_user_may_override():
    users = (
        users_of([None], five_qi=1)
        + users_of([None], start=1, five_qi=9)
        + users_of([None], start=2, five_qi=82, weight=1, delay_budget_s=0.002)
        + users_of([None], start=3, five_qi=89)
    )
    got = [(user.weight, user.delay_budget_s) for user in Scheduler(NR20, users).get().users]
    assert got == [(4.5, 0.1), (1, 0.3), (1, 0.002), (3.6, 0.015)]


@pytest.mark.parametrize(
    ("user", "more", "cause"),
    [
        ({"five_qi": 11}, {}, "five_qi: expected one of 1, 2"),
        ({"max_rate_bps": 5e5}, {}, "over max_rate_bps"),
        ({"max_rate_bps": 5e6}, {"policy": "max_min"}, "max_rate_bps: policy max_min"),
        ({}, {"target_bler": 0.01}, "target_bler: needs"),
    ],
)
def test_a_promise_that_cannot_be_kept_is_refused(user, more, cause):
    with pytest.raises(InvalidInput, match=cause):
        Scheduler(PLAIN, users_of([1e6], **user), **more)


@pytest.mark.parametrize("field", [{"delay_budget_s": 0.1}, {"slice": "a"}])
def test_what_holds_over_time_is_refused_without_a_cell(field):
    with pytest.raises(InvalidInput, match="needs a cell"):
        allocate(PLAIN, users_of([1e6], **field), sinr=[1])
