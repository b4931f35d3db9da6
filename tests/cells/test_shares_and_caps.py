"""What slices and caps promise over time, in random cells and in cells that once broke it."""

import numpy as np
import pytest

from slotwise import Scheduler
from tests.cells.carriers import MCS20, NR20, PLAIN, users_of

WINDOW, FULL = 100, 1e7
POLICIES = ["adaptive", "proportional_fair", "round_robin", "mlwdf", "exp_pf", "guaranteed_rate", "max_rate"]
RUNS = MCS20 | {"nr": NR20["nr"] | {"unit": "prb"}}
LTE = {"lte": {"prbs": 25}, "link": "mcs", "power_w": 10}
NR100 = MCS20 | {"nr": NR20["nr"] | {"bandwidth_hz": 100e6}}


def random_slices(rng):
    least = rng.dirichlet(np.ones(4))[:3] * rng.integers(0, 2, 3)
    most = np.where(rng.random(3) < 0.5, 1, least + rng.uniform(0, 1 - least) / 2)
    dedicated = least * rng.choice([0, 0.5, 1], 3)
    shares = zip(dedicated.tolist(), least.tolist(), most.tolist(), strict=True)
    return [
        {"id": str(index), "dedicated_share": kept, "min_share": low, "max_share": high}
        for index, (kept, low, high) in enumerate(shares)
    ]


@pytest.mark.parametrize("seed", range(60))
def test_shares_and_caps_hold_together_in_a_random_cell(seed):
    """Each slice is idle or has full buffers. Two users in no slice have short queues, and one has a cap."""
    rng = np.random.default_rng(seed)
    carrier = [PLAIN, NR20, MCS20, RUNS, LTE][seed % 5]
    if carrier is not PLAIN:
        carrier = carrier | {"max_grants": [None, 1, 2, 4, 8][rng.integers(5)]}
    slices, busy = random_slices(rng), rng.random(3) < 0.75
    users = [user | {"slice": str(row // 2)} for row, user in enumerate(users_of([2e6] * 6))]
    users += users_of([1e5, None], start=6) + users_of([None], start=8, max_rate_bps=3e5)
    cell = Scheduler(carrier, users, policy=POLICIES[seed % 7], slices=slices, window_slots=WINDOW)
    width, level = cell.get().carrier.resolve().width, rng.integers(5, 14, (9, 1))
    held, offered, capped_bps, feedback = np.zeros(5), 0.0, [], []
    for number in range(6 * WINDOW):
        if rng.random() < 0.1:
            continue
        reserved = [[0, 4]] if carrier is not PLAIN and rng.random() < 0.3 else None
        reply = cell.slot(
            number,
            range(9),
            cqi=level + rng.integers(-1, 2, (9, len(width))),
            backlog_bytes=[*np.repeat(busy * FULL, 2), *rng.choice([0, 50], 2), FULL],
            reserved_prbs=reserved,
            feedback=feedback,
        )
        feedback = [{"user": user, "slot": number, "ack": rng.random() > 0.1} for user in range(9)]
        capped_bps.append(reply.rate_bps[8])
        if number >= WINDOW:
            held += np.bincount(np.minimum(reply.owner // 2, 3) + 1, width, 5)
            offered += width.sum() - (4 if reserved else 0)
    shares = held[1:4] / offered
    for each, share, wants in zip(slices, shares, busy, strict=True):
        assert each["min_share"] * wants - 0.02 < share < each["max_share"] + 0.01
    assert held[1:].sum() / offered < 1.01 - sum(each["dedicated_share"] for each in np.array(slices)[~busy])
    assert np.sum(capped_bps) / (6 * WINDOW) < 3e5 * 1.01


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("max_grants", [1, 2])
@pytest.mark.parametrize("carrier", [MCS20, RUNS, NR20], ids=["type 0", "type 1", "cqi"])
def test_slices_take_turns_where_there_are_fewer_grants_than_slices(policy, max_grants, carrier):
    slices = [{"id": name, "min_share": share} for name, share in zip("xyz", (0.3, 0.5, 0.1), strict=True)]
    users = [{"id": name, "slice": name} for name in "xyz"]
    cell = Scheduler(
        carrier | {"max_grants": max_grants}, users, policy=policy, slices=slices, window_slots=WINDOW
    )
    for number in range(2 * WINDOW):
        assert (cell.slot(number, "xyz", cqi=[7, 9, 12]).owner >= 0).all()
    assert all(each.share > each.min_share - 0.015 for each in cell.stats().slices)


def test_a_slot_with_every_prb_reserved_is_empty_in_a_sliced_cell():
    slices = [{"id": "x", "min_share": 0.3}, {"id": "y", "min_share": 0.5}]
    cell = Scheduler(MCS20 | {"max_grants": 4}, [{"id": name, "slice": name} for name in "xy"], slices=slices)
    for number in range(6):
        reply = cell.slot(number, "xy", cqi=[9, 12], reserved_prbs=[[0, 51 * (number % 2)]])
        assert bool(reply.grants) == (number % 2 == 0)


def test_dedicated_slices_beside_a_user_in_neither_all_get_grants():
    slices = [{"id": "x", "dedicated_share": 0.3}, {"id": "y", "dedicated_share": 0.6}]
    users = [{"id": "x", "slice": "x"}, {"id": "y", "slice": "y"}, {"id": "z"}]
    cell, prbs = Scheduler(LTE | {"max_grants": 8}, users, slices=slices), dict.fromkeys("xyz", 0)
    for number in range(400):
        for grant in cell.slot(number, "xyz", cqi=[7, 9, 12], backlog_bytes=[1e6, 50, 1e6]).grants:
            prbs[grant.user] += grant.prbs / 25 / 400
    assert prbs["x"] > 0.29 and min(prbs.values()) > 0
    assert prbs["x"] + prbs["z"] == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("carrier", [NR100, MCS20, RUNS, LTE, NR20, PLAIN])
@pytest.mark.parametrize("packets", [False, True], ids=["full buffer", "voice"])
def test_a_cap_equal_to_the_demand_gives_all_of_it_with_no_outage(policy, carrier, packets):
    cell = Scheduler(carrier, users_of([64e3], max_rate_bps=64e3), policy=policy)
    slot_s, queued, rates = cell.get().slot_s, 0.0, []
    for number in range(1200):
        queued += 160 * (int((number + 1) * slot_s / 0.02) - int(number * slot_s / 0.02))
        rates += [cell.slot(number, "0", cqi=[12], backlog_bytes=[queued] if packets else None).rate_bps[0]]
        queued = max(queued - rates[-1] * slot_s / 8, 0)
    assert np.mean(rates) == pytest.approx(64e3, rel=0.04)
    assert cell.stats().outage == 0


@pytest.mark.parametrize("carrier", [NR100, MCS20, LTE])
def test_a_cap_under_one_block_a_window_holds_in_the_long_run_and_a_burst_is_one_block(carrier):
    cell = Scheduler(carrier, users_of([None], max_rate_bps=1e4), window_slots=8)
    bits = np.array(
        [sum(each.bits for each in cell.slot(number, "0", cqi=[12]).grants) for number in range(3000)]
    )
    allowed = 1e4 * cell.get().slot_s * np.arange(1, len(bits) + 1)
    assert (np.cumsum(bits) <= allowed + bits.max()).all()
    assert bits.sum() == pytest.approx(allowed[-1], rel=0.04)
