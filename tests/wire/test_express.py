"""The express way, the one compiled call and the stages give the same bytes and leave the same cell."""

import random
import re

import numpy as np
import pytest

from slotwise import wire
from slotwise.cells.cell import Cell
from slotwise.cells.checkpoint import Snapshot, restore
from slotwise.cells.report import Report
from slotwise.errors import Conflict, PolicyFailed, SlotwiseError
from slotwise.wire.codec import MSGPACK, decode, encode, encode_outcome, read_report
from slotwise.wire.express.slots import Express
from slotwise.wire.limits import Limits
from tests.wire.test_quick import bent

IDS = ["17921", "0", "007", "zoë", "x" * 128, "4294967296", "a"]
NR = {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg"}
CARRIERS = {
    "shannon": {"subcarriers": 12, "subcarrier_hz": 180e3, "power_w": 1, "snr_gap_db": 2},
    "no gap": {"subcarriers": 77, "subcarrier_hz": 30e3, "power_w": 1},
    "no gap, equal power": {"subcarriers": 77, "subcarrier_hz": 30e3, "power_w": 1, "equal_power": True},
    "cqi": {"nr": NR, "link": "cqi", "power_w": 1},
    "mcs": {"nr": NR, "link": "mcs", "power_w": 1, "max_grants": 4},
    "mcs in PRBs": {"nr": NR | {"bandwidth_hz": 100e6, "unit": "prb"}, "link": "mcs", "power_w": 1},
    "lte": {"lte": {"prbs": 25}, "power_w": 1},
}


def new_cell(carrier):
    users = [{"id": each, "demand_bps": 4e5 * (1 + row)} for row, each in enumerate(IDS)]
    users[1] |= {"utility": {"points": [[1e5, 1], [1e6, 2]]}}
    users[2] |= {"delay_budget_s": 0.01}
    users[3] |= {"demand_bps": 1e10}
    asked = wire.CellRequest.parse({"carrier": CARRIERS[carrier], "users": users, "window_slots": 20})
    return Cell(*wire.Cell.of("c", asked, []).resolve())


def random_slot(rng, number, carrier):
    ids = list(rng.permutation(IDS)[: rng.integers(1, 8)]) if rng.random() < 0.5 else IDS
    count, units = len(ids), carrier.subcarriers

    def named(each):
        return int(each) if each in ("17921", "0", "4294967296") and rng.random() < 0.5 else str(each)

    def some(low, high, shape=count):
        return rng.integers(low, high, shape).astype(rng.choice(["u1", "i4", "f4", "f8"]))

    words = [
        {"user": named(rng.choice(IDS)), "slot": max(number - int(back), 0), "ack": bool(rng.random() < 0.7)}
        for back in rng.choice([1, 2, 3, 4, 200], 4 * (number > 0))
    ]
    more = {
        "mean_sinr_db": some(0, 30),
        "demand_bps": some(0, 3) * np.float64(1e6),
        "backlog_bytes": some(0, 250, count if number % 4 else (count, 1)),
        "delivered_bits": some(0, 250),
        "head_delay_s": rng.random(count) / 100,
        "feedback": words,
    }
    more |= {"rank": some(1, 5)} if carrier.model.adapts else {}
    more |= {"reserved_prbs": [[3, 2], [20, 0], [24, 1]]} if carrier.model.stepped else {}
    faded = (10 ** rng.uniform(-12, 3, (count, units))).astype("f4")
    channel = [{"cqi": some(0, 16, faded.shape)}, {"sinr": some(0, 200, faded.shape)}, {"sinr": faded}][
        rng.integers(3)
    ]
    slot = {name: value for name, value in more.items() if rng.random() < 0.5}
    slot |= {"slot": number, "users": [named(each) for each in ids], "channel": channel}
    return {str(name): slot[name] for name in rng.permutation(list(slot))}


def ordinary(cell, frame, like=None):
    outcome = cell.step(read_report(frame, MSGPACK, Limits()))
    if like:
        outcome.solve_us = decode(like, MSGPACK)["solve_us"]
    return encode_outcome(outcome, MSGPACK)


def saved(cell):
    return Snapshot(cell).encode()


@pytest.mark.parametrize("carrier", CARRIERS)
def test_all_three_ways_agree_on_every_field_of_a_slot(carrier):
    rng, (cell, fused, staged) = np.random.default_rng(1), (new_cell(carrier) for _ in range(3))
    express, staged.shortcut, number, replies = Express(cell, 10), None, 2**32 - 150, []
    for turn in range(300):
        slot = random_slot(rng, number, cell.config.carrier)
        if 100 <= turn < 200:  # Full buffers and their own demands, so that users are parked and come back.
            slot = {name: slot[name] for name in slot if name not in ("demand_bps", "backlog_bytes")}
        frame = encode(slot, MSGPACK)
        replies.append(express.answer(frame))
        reply = replies[-1] or ordinary(cell, frame)
        assert ordinary(fused, frame, reply) == ordinary(staged, frame, reply) == reply
        number += int(rng.choice([1, 1, 1, 3]))
    assert saved(cell) == saved(fused) == saved(staged)
    assert replies.count(None) <= 2  # The first slot, and the first with CQIs.
    assert len({str(decode(each, MSGPACK).get("parked")) for each in replies if each}) > 2


@pytest.mark.parametrize("carrier", ["shannon", "no gap", "mcs"])
def test_a_bent_or_torn_frame_is_answered_as_ever_or_changes_nothing(carrier):
    rng, luck, cell, twin = np.random.default_rng(2), random.Random(2), new_cell(carrier), new_cell(carrier)
    first = encode(random_slot(rng, 0, cell.config.carrier), MSGPACK)
    ordinary(twin, first, ordinary(cell, first))
    express, taken = Express(cell, 10), 0
    for _ in range(4000):
        frame = encode(random_slot(rng, cell.last_slot + 1, cell.config.carrier), MSGPACK)
        if (kind := luck.randrange(3)) == 0:
            frame = encode(bent(decode(frame, MSGPACK), luck), MSGPACK)
        else:
            place = luck.randrange(len(frame))
            frame = (
                frame[:place] + luck.randbytes(luck.choice([0, 1, 1, 2])) + frame[place + 1 :] * (kind == 1)
            )
        if reply := express.answer(frame):
            taken += 1
            assert ordinary(twin, frame, reply) == reply
    assert 200 < taken < 2000
    assert saved(cell) == saved(twin)


@pytest.mark.parametrize(
    "wrong",
    [
        {"users": ["a", "a"]},
        {"users": ["a", "stranger"]},
        {"users": ["a", 7]},
        {"slot": 0},
        {"slot": 2**53 + 1},
        {"channel": {"cqi": np.full(2, 16.0)}},
        {"channel": {"cqi": np.full(2, 1.5)}},
        {"channel": {"cqi": np.ones(3)}},
        {"channel": {"sinr": np.full((2, 13), np.nan)}},
        {"backlog_bytes": np.array([1.0, -1.0])},
        {"backlog_bytes": np.ones(3)},
        {"demand_bps": np.array([1.0, 1e-300])},
        {"rank": np.array([1.0, 1.5])},
        {"rank": np.array([1.0, 5.0])},
        {"reserved_prbs": [[50, 2]]},
        {"reserved_prbs": [[2**63 - 1, 2**63 - 1]]},
        {"feedback": [{"user": "a", "slot": 3, "ack": True}]},
        {"colour": 1},
    ],
)
def test_what_the_ordinary_way_refuses_is_left_to_it(wrong):
    cell, good = new_cell("mcs"), {"users": ["a", "0"], "channel": {"cqi": np.full(2, 9.0)}}
    express = Express(cell, 10)
    for number in range(3):
        frame = encode(good | {"slot": number}, MSGPACK)
        assert express.answer(frame) or (number < 2 and ordinary(cell, frame))
    before, frame = saved(cell), encode(good | {"slot": 3} | wrong, MSGPACK)
    assert express.answer(frame) is None
    assert saved(cell) == before
    with pytest.raises(SlotwiseError) as refusal:
        ordinary(cell, frame)
    assert saved(cell) == before
    cell.shortcut = None
    with pytest.raises(SlotwiseError, match=re.escape(str(refusal.value))):
        ordinary(cell, frame)


@pytest.mark.parametrize("carrier", ["shannon", "mcs"])
def test_the_one_call_takes_db_and_a_slots_symbols_as_the_stages_do(carrier):
    rng, fused, staged = np.random.default_rng(4), new_cell(carrier), new_cell(carrier)
    staged.shortcut = None
    for number in range(60):
        slot = random_slot(rng, number, fused.config.carrier)
        slot["channel"] = {"sinr_db": rng.uniform(0, 25, len(slot["users"]))}
        slot |= {"symbols": 6} if carrier == "mcs" and number % 3 == 0 else {}
        reply = ordinary(fused, frame := encode(slot, MSGPACK))
        assert ordinary(staged, frame, reply) == reply
    assert saved(fused) == saved(staged)


@pytest.mark.parametrize("wrong", [np.nan, np.inf, -np.inf, -1e-40, 1.1e30])
@pytest.mark.parametrize("place", [(0, 0), (3, 40), (6, 76)])
def test_singles_that_are_read_where_they_lie_are_checked_first(wrong, place):
    cell, sinr = new_cell("no gap"), np.ones((7, 77), "f4")
    slot = {"users": IDS, "channel": {"sinr": sinr}, "delivered_bits": np.zeros(7)}
    ordinary(cell, encode(slot | {"slot": 0}, MSGPACK))
    sinr[place] = wrong
    before, frame = saved(cell), encode(slot | {"slot": 2}, MSGPACK)
    assert Express(cell, 10).answer(frame) is None
    with pytest.raises(SlotwiseError, match=re.escape(f"channel.sinr[{place[0]}][{place[1]}]: expected")):
        ordinary(cell, frame)
    assert saved(cell) == before


@pytest.mark.parametrize("view", [np.asarray, np.asfortranarray, np.fliplr, lambda sinr: sinr.astype(">f4")])
def test_a_callers_singles_are_neither_changed_nor_kept(view):
    rng, fused, staged = np.random.default_rng(5), new_cell("no gap"), new_cell("no gap")
    staged.shortcut, demand_bps = None, np.array([0, 1e5, 0, 1e5, 1e5, 1e5, 1e5])
    for number in range(20):
        sinr = view(rng.exponential(10, (7, 77)).astype("f4"))
        sinr[1, :3] = 0.0, -0.0 if number % 2 else 1e-45, 9.9e29 if number % 3 else 1.0
        report, twin = (
            Report(number, IDS, each, demand_bps=demand_bps) for each in (sinr, sinr.astype(float))
        )
        found, expected = fused.step(report), staged.step(twin)
        assert (sinr == twin.channel).all()
        assert (found.allocation.power_w == expected.allocation.power_w).all()
        sinr[:] = 0
        assert fused.step(twin) is found
        found.solve_us = expected.solve_us
    assert saved(fused) == saved(staged)


@pytest.mark.parametrize("carrier", ["no gap", "no gap, equal power"])
def test_singles_of_no_users_leave_the_band_unused(carrier):
    cell = new_cell(carrier)
    for number in range(1, 20, 2):
        cell.step(Report(number, IDS, np.ones((7, 77), "f4")))
        allocation = cell.step(Report(number + 1, [], np.ones((0, 77), "f4"))).allocation
        assert (allocation.owner.tolist(), allocation.power_w.tolist()) == ([-1] * 77, [0] * 77)


def played(slots):
    rng, cell = np.random.default_rng(3), new_cell("mcs")
    express = Express(cell, 10)
    frames = [encode(random_slot(rng, number, cell.config.carrier), MSGPACK) for number in range(slots)]
    replies = [express.answer(frame) or ordinary(cell, frame) for frame in frames]
    return cell, express, frames, replies


def test_a_retry_gets_the_same_bytes_also_from_a_checkpoint():
    cell, express, frames, replies = played(30)
    restore(twin := new_cell("mcs"), saved(cell))
    assert express.answer(frames[-1]) is None
    assert ordinary(cell, frames[-1]) == ordinary(twin, frames[-1]) == replies[-1]
    with pytest.raises(Conflict, match="other content"):
        ordinary(cell, encode(decode(frames[-2], MSGPACK) | {"slot": 29}, MSGPACK))


def test_a_retry_is_known_however_long_its_ids_are():
    ids = [f"{number:036}" for number in range(250)]
    asked = wire.CellRequest.parse({"carrier": CARRIERS["shannon"], "users": [{"id": each} for each in ids]})
    cell, slot = (
        Cell(*wire.Cell.of("c", asked, []).resolve()),
        {"users": ids, "channel": {"sinr": np.ones((250, 12))}},
    )
    first, second = (encode(slot | {"slot": number}, MSGPACK) for number in (0, 1))
    ordinary(cell, first)
    reply = Express(cell, 250).answer(second)
    assert ordinary(cell, second) == reply


def test_a_slot_that_fails_in_the_compiled_call_takes_its_feedback_back():
    cell, express, _, _ = played(30)
    cell.cell_memory[0] = np.nan
    words = [{"user": each, "slot": slot, "ack": False} for each in IDS for slot in (27, 28, 29)]
    slot = {"slot": 33, "users": IDS, "channel": {"sinr": np.ones((7, 13))}, "feedback": words}
    before, frame = saved(cell), encode(slot | {"delivered_bits": np.zeros(7)}, MSGPACK)
    assert express.answer(frame) is None
    with pytest.raises(PolicyFailed, match="not a number"):
        ordinary(cell, frame)
    assert saved(cell) == before
