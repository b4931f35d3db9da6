"""Small cells with mixed traffic, each with a result that follows from fairness alone."""

from types import SimpleNamespace

import numpy as np
import pytest

from slotwise import Scheduler
from tests.cells.carriers import MCS20, NR_SLOT_S

CARRIER = MCS20 | {"nr": MCS20["nr"] | {"data_symbols": 14}}
WHOLE_MBPS = 62.5  # At CQI 12.
QOS_POLICIES = ["adaptive", "guaranteed_rate", "mlwdf", "exp_pf"]


def held(size_bytes, **user):
    """A queue that stays at one size, as a TCP download's does."""
    return user | {"held": size_bytes}


def packets(rate_bps, every, discards=False, **user):
    return user | {"source": (rate_bps * every * NR_SLOT_S / 8, every, discards)}


def play(flows, cqi=12, slots=3000, policy="adaptive", nacks=lambda row, slot: False, **settings):
    """The figures are of the last two thirds of the slots."""
    ids = [str(row) for row in range(len(flows))]
    users = [
        {name: value for name, value in flow.items() if name not in ("held", "source")} | {"id": user}
        for user, flow in zip(ids, flows, strict=True)
    ]
    cell, queues, waits_s = (
        Scheduler(CARRIER, users, policy=policy, **settings),
        [[] for _ in ids],
        [[] for _ in ids],
    )
    rates, prbs, feedback = np.zeros((slots, len(ids))), np.zeros((slots, len(ids))), []
    for slot in range(slots):
        for row, (flow, queue) in enumerate(zip(flows, queues, strict=True)):
            size, every, discards = flow.get("source", (0, 1, False))
            if size and (slot + 7 * row) % every == 0:
                queue.append([slot, size])
            while discards and queue and (slot - queue[0][0]) * NR_SLOT_S > flow["delay_budget_s"]:
                waits_s[row] += [np.inf] * (queue.pop(0)[0] > slots / 3)
        backlog = [
            flow.get("held", sum(left for _, left in queue))
            for flow, queue in zip(flows, queues, strict=True)
        ]
        reply = cell.slot(slot, ids, cqi=np.resize(cqi, len(ids)), backlog_bytes=backlog, feedback=feedback)
        rates[slot], feedback = reply.rate_bps, []
        for grant in reply.grants:
            row, sent = int(grant.user), reply.rate_bps[int(grant.user)] * NR_SLOT_S / 8
            prbs[slot, row] = grant.prbs
            if nacks(row, slot):
                feedback.append({"user": grant.user, "slot": slot, "ack": False})
            while queues[row] and sent > 1e-6:
                taken = min(sent, queues[row][0][1])
                sent, queues[row][0][1] = sent - taken, queues[row][0][1] - taken
                if queues[row][0][1] < 1e-6 and (born := queues[row].pop(0)[0]) > slots / 3:
                    waits_s[row].append((slot + 1 - born) * NR_SLOT_S)
    for row, queue in enumerate(queues):
        waits_s[row] += [(slots - born) * NR_SLOT_S for born, _ in queue]
    rates, prbs = rates[slots // 3 :], prbs[slots // 3 :]
    return SimpleNamespace(
        mbps=rates.mean(axis=0) / 1e6,
        air_time=prbs.sum(axis=0) / prbs.sum(),
        longest_gap_s=[np.diff(np.flatnonzero([1, *each, 1])).max() * NR_SLOT_S for each in rates.T],
        waits_s=[np.array(each) for each in waits_s],
        parked=reply.parked or {},
    )


@pytest.mark.parametrize("policy", QOS_POLICIES)
@pytest.mark.parametrize("size_bytes", [20e3, 300e3])
def test_a_budget_with_no_demand_is_no_guarantee(policy, size_bytes):
    flows = [held(size_bytes, five_qi=9)] * 2 + [held(size_bytes)] * 2
    assert play(flows, policy=policy).mbps == pytest.approx([WHOLE_MBPS / 4] * 4, rel=0.03)


@pytest.mark.parametrize("policy", QOS_POLICIES)
def test_downloads_on_the_default_bearer_share_air_time_as_under_proportional_fair(policy):
    run = play([held(200e3, five_qi=9)] * 4, [6, 9, 12, 15], policy=policy)
    assert run.air_time == pytest.approx([0.25] * 4, abs=0.01)
    assert max(run.longest_gap_s) < 0.01


@pytest.mark.parametrize("policy", ["adaptive", "mlwdf", "exp_pf"])
@pytest.mark.parametrize("count", [1, 5])
def test_guaranteed_video_on_half_the_cell_is_on_time_beside_ten_downloads(policy, count):
    video = packets(30e6 / count, 33, demand_bps=30e6 / count, delay_budget_s=0.03)
    run = play([video] * count + [held(200e3, five_qi=9)] * 10, policy=policy)
    assert np.concatenate(run.waits_s[:count]).max() <= 0.03
    assert run.mbps[count:].sum() > 0.45 * WHOLE_MBPS


@pytest.mark.parametrize("copies", [1, 4])
def test_asking_for_less_never_gets_more(copies):
    run = play([held(300e3, demand_bps=demand) for demand in (1e4, 1e5, 3e6 / copies, None)] * copies)
    assert run.air_time == pytest.approx([0.25 / copies] * 4 * copies, rel=0.05)


def test_a_demand_over_what_the_cell_carries_is_parked_and_gets_a_best_effort_share():
    run = play([held(300e3, demand_bps=8e6), held(300e3)], [3, 12])
    assert run.parked["0"].startswith("too_costly: ")
    assert run.air_time == pytest.approx([0.5, 0.5], abs=0.01)


@pytest.mark.parametrize("offered_bps", [3e6, 30e6])
def test_a_flood_gets_its_guarantee_and_the_excess_as_best_effort(offered_bps):
    flood = packets(offered_bps, 10, discards=True, demand_bps=1e6, delay_budget_s=0.05)
    beside_two, beside_many = (play([flood] + [held(300e3)] * count) for count in (2, 30))
    assert not beside_two.parked and not beside_many.parked
    assert beside_two.mbps[0] == pytest.approx(min(offered_bps / 1e6, WHOLE_MBPS / 3), rel=0.05)
    assert beside_many.mbps[0] == pytest.approx(WHOLE_MBPS / 31, rel=0.1)


def test_voice_with_only_a_demand_does_not_wait_in_a_long_window():
    run = play([packets(32e3, 40, demand_bps=32e3)] + [held(300e3)] * 4, window_slots=2000, slots=4500)
    assert np.percentile(run.waits_s[0], 95) < 0.003


@pytest.mark.parametrize(
    "video", [packets(4e6, 33, True, delay_budget_s=0.03), held(1e6)], ids=["frames", "held"]
)
def test_signalling_gets_through_when_video_overloads_the_cell(video):
    run = play([packets(48e3, 40)] + [video | {"demand_bps": 4e6}] * 24)
    assert len(run.parked) >= 8
    assert run.waits_s[0].max() < 0.1
    assert run.mbps[1:].min() > 0.05


@pytest.mark.parametrize("policy", [*QOS_POLICIES, "proportional_fair", "round_robin"])
@pytest.mark.parametrize("demand_bps", [None, 2e6])
def test_a_user_whose_blocks_all_fail_gets_its_share_of_air_time_at_most(policy, demand_bps):
    flows = [held(300e3, demand_bps=demand_bps)] * 3
    run = play(flows, slots=1800, policy=policy, nacks=lambda row, slot: row == 0 and slot >= 200)
    assert 0 < run.air_time[0] < 0.35


@pytest.mark.parametrize("policy", QOS_POLICIES)
@pytest.mark.parametrize("demand_bps", [None, 1e6])
def test_a_guarantee_is_met_beside_a_queue_that_is_five_seconds_old(policy, demand_bps):
    users = [{"id": "old", "five_qi": 9, "demand_bps": demand_bps}, {"id": "sure", "demand_bps": 5e6}]
    cell = Scheduler(CARRIER, users, policy=policy)
    sent = {"cqi": [12, 12], "backlog_bytes": [1e6, 1e6], "head_delay_s": [5, 0.01]}
    assert np.mean([cell.slot(slot, ["old", "sure"], **sent).rate_bps[1] for slot in range(900)][300:]) >= 5e6


@pytest.mark.parametrize("short", [{"symbols": 4}, {"reserved_prbs": [[0, 36]]}], ids=["special", "reserved"])
def test_round_robin_gives_no_user_every_short_slot(short):
    ids = list("abcd")
    cell = Scheduler(CARRIER | {"max_grants": 1}, [{"id": each} for each in ids], policy="round_robin")
    slots = (slot for slot in range(1000) if slot % 5 != 4)
    rates = np.mean(
        [cell.slot(slot, ids, cqi=[12] * 4, **short if slot % 5 == 3 else {}).rate_bps for slot in slots], 0
    )
    assert rates.max() < 1.05 * rates.min()


@pytest.mark.parametrize("discards", [True, False])
def test_in_overload_nearly_as_many_videos_are_on_time_as_fit(discards):
    run = play([packets(4e6, 33, discards, demand_bps=4e6, delay_budget_s=0.03)] * 24, slots=2400)
    assert sum(np.mean(waits_s <= 0.03) for waits_s in run.waits_s) > 0.85 * WHOLE_MBPS / 4


@pytest.mark.parametrize("max_price", [{}, {"max_price": 2}], ids=["default", "given"])
def test_on_the_mcs_link_a_guarantee_that_fits_is_priced_out_only_if_max_price_is_given(max_price):
    flows = [held(1e6, demand_bps=2e6)] + [held(1e6, demand_bps=1e5)] * 39
    run = play(flows, [3] + [12] * 39, slots=600, policy={"name": "adaptive"} | max_price, window_slots=200)
    assert [reason.split(":")[0] for reason in run.parked.values()] == ["priced_out"] * len(max_price)
