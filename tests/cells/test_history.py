import copy

import numpy as np
import pytest

from slotwise import Scheduler
from slotwise.cells import Policy
from slotwise.cells.history import pages
from slotwise.errors import InvalidInput, NotFound
from slotwise.policies.catalogue import known_policies
from tests.cells.carriers import MCS20, NR20, NR_SLOT_S, PLAIN

UPLINK = {"nr": {"prbs": 51, "spacing_hz": 30e3, "unit": "prb"}, "link": "mcs", "direction": "uplink"}
FULL = 1e6


def cell_of(*users, carrier=MCS20, policy="max_rate", **settings):
    users = [{"id": user} if isinstance(user, str) else user for user in users]
    return Scheduler(carrier, users, policy=policy, **settings)


def reasons(cell, user, **more):
    return cell.history(user, **more).reason


@pytest.mark.parametrize(
    "carrier", [MCS20, UPLINK, NR20 | {"link": "cqi"}, PLAIN], ids=lambda each: each.get("link")
)
def test_each_plain_cause_has_its_reason(carrier):
    cell = cell_of("best", "weak", "idle", "dark", "away", carrier=carrier)
    cell.slot(0, ["best", "weak", "idle", "dark"], sinr=[100, 3, 100, 0], backlog_bytes=[FULL, FULL, 0, FULL])
    found = [reasons(cell, user)[0] for user in ("best", "weak", "idle", "dark", "away")]
    assert found == ["served", "outbid", "empty_queue", "no_signal", "absent"]


@pytest.mark.parametrize("carrier", [MCS20, UPLINK], ids=["downlink", "uplink"])
@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ({"max_grants": 0}, "no_control"),
        ({"cces": 0}, "no_control"),
        ({"reserved_prbs": [[0, 51]]}, "no_blocks"),
    ],
)
def test_a_slot_with_no_room_says_which_room_it_lacks(carrier, limit, reason):
    cell = cell_of("a", carrier=carrier)
    cell.slot(0, ["a"], sinr=[100], **limit)
    assert reasons(cell, "a") == [reason]


@pytest.mark.parametrize(("backlog", "reason"), [(50, "no_control"), (FULL, "outbid")])
def test_the_control_channel_is_blamed_only_where_one_more_grant_would_have_served(backlog, reason):
    slot = {"cqi": [15, 7], "backlog_bytes": [backlog] * 2}
    tight, roomy = cell_of("a", "b"), cell_of("a", "b")
    loser = "ab"[tight.slot(0, "ab", max_grants=1, **slot).rate_bps.argmin()]
    roomy.slot(0, "ab", max_grants=2, **slot)
    assert reasons(tight, loser) == [reason]
    assert (reasons(roomy, loser) == ["served"]) == (reason == "no_control")


@pytest.mark.parametrize("carrier", [MCS20, UPLINK, PLAIN], ids=["downlink", "uplink", "shannon"])
@pytest.mark.parametrize(
    ("user", "slices", "reason"),
    [
        ({"max_rate_bps": 1e4}, None, "capped"),
        ({"slice": "own"}, [{"id": "own", "max_share": 0.01}], "slice_limit"),
        ({}, [{"id": "other", "dedicated_share": 1}], "slice_limit"),
    ],
)
def test_a_user_alone_in_a_cell_waits_only_for_its_limit(carrier, user, slices, reason):
    if carrier is PLAIN and reason == "capped":
        user = {"flows": [{"id": "first", "weight": 9}, {"id": "second"}]} | user
    cell = cell_of({"id": "a"} | user, carrier=carrier, slices=slices, policy="weighted_rate")
    for number in range(40):
        cell.slot(number, ["a"], sinr=[100])
    assert set(reasons(cell, "a")) - {"served"} == {reason}
    assert cell.stats().users[0].cause == reason


def test_a_flow_that_the_policy_has_set_aside_is_parked():
    cell = cell_of({"id": "dear", "demand_bps": 8e6}, "b", policy="adaptive")
    replies = [cell.slot(number, ["dear", "b"], cqi=[2, 12]) for number in range(200)]
    expected = ["served" if each.rate_bps[0] else "parked" if each.parked else "outbid" for each in replies]
    assert reasons(cell, "dear") == expected and "parked" in expected


@pytest.mark.parametrize("policy", [name for name, kind in known_policies().items() if not kind.needs_table])
def test_under_every_policy_the_history_has_the_rates_of_the_replies(policy):
    rng, users = np.random.default_rng(1), [{"id": each, "demand_bps": 9e5} for each in "abc"]
    cell = cell_of(*users, carrier=PLAIN, policy=policy)
    replies = [cell.slot(number, "abc", sinr=rng.exponential(9, (3, 12))) for number in range(4)]
    for row, user in enumerate("abc"):
        rows = cell.history(user)
        assert rows.rate_bps == pytest.approx([each.rate_bps[row] for each in replies], rel=1e-5)
        assert rows.prbs == [np.count_nonzero(each.owner == row) for each in replies]
        assert [each == "served" for each in rows.reason] == [each > 0 for each in rows.rate_bps]


@pytest.mark.parametrize("carrier", [MCS20, UPLINK], ids=["downlink", "uplink"])
def test_the_history_is_what_was_sent_and_granted_while_users_come_and_go(carrier):
    rng, expected, acks = np.random.default_rng(2), {}, {}
    flows = [{"id": "voice", "five_qi": 1, "demand_bps": 3e4, "slice": "s"}, {"id": "data"}]
    settings = {"policy": "adaptive", "slices": [{"id": "s", "min_share": 0.2}], "history_slots": 250}
    cell, granted = cell_of("gone", {"id": "two", "flows": flows}, "one", carrier=carrier, **settings), []
    for number in range(0, 600, 2):
        if number == 300:
            cell.delete_user("gone")
            cell.put_user({"id": "new"})
        ids = ["one", "two"][:: rng.choice([1, -1])]
        keys = [(user, flow) for user in ids for flow in (["voice", "data"] if user == "two" else [None])]
        backlog, sinr_db = rng.choice([0, 90, 40000], 3), rng.uniform(0, 20, 2)
        feedback = [{"user": user, "slot": number - 2, "ack": bool(rng.random() < 0.7)} for user in granted]
        acks |= {(each["user"], each["slot"]): each["ack"] for each in feedback}
        reply = cell.slot(number, ids, sinr_db=sinr_db, backlog_bytes=backlog, feedback=feedback)
        grants = {grant.user: grant for grant in reply.grants}
        granted = list(grants)
        for (user, flow), queued in zip(keys, backlog, strict=True):
            grant = grants.get(user)
            bits = grant and (
                {each.id: 8 * each.bytes for each in grant.flows}.get(flow) if flow else grant.bits
            )
            got = (grant.prbs, grant.mcs, bits) if bits else (0, None, 0)
            expected[user, flow, number] = (queued, pytest.approx(sinr_db[ids.index(user)], abs=0.011), *got)
    for user in ("one", "two"):
        rows = cell.history(user)
        assert (rows.first, rows.last, rows.note) == (100, 598, None)
        found = zip(rows.backlog_bytes, rows.sinr_db, rows.prbs, rows.mcs, rows.bits, strict=True)
        assert list(found) == [expected[user, *key] for key in zip(rows.flow, rows.slot, strict=True)]
        told = [
            acks.get((user, slot)) if bits else None for slot, bits in zip(rows.slot, rows.bits, strict=True)
        ]
        assert rows.ack == told
    assert cell.history("two", flow="data").slot == list(range(100, 600, 2))
    assert cell.history("new").first == 300


def test_a_retransmission_changes_what_was_delivered_but_not_the_first_feedback():
    cell = cell_of("a")
    for number, feedback in enumerate([None, False, True]):
        cell.slot(number, ["a"], cqi=[9], feedback=[{"user": "a", "slot": 0, "ack": feedback}][:number])
    rows = cell.history("a")
    assert (rows.ack, rows.delivered) == ([False, None, None], [True, None, None])


def test_delivered_bits_count_as_feedback():
    cell = cell_of("a", carrier=PLAIN)
    for number, delivered in enumerate([None, [0], [1e9]]):
        cell.slot(number, ["a"], sinr=[9], delivered_bits=delivered)
    assert cell.history("a").ack == [False, True, None]


def test_the_words_count_the_reasons_and_name_the_rivals():
    cell = cell_of("ue-7", "ue-3", "ue-9")
    for number in range(1200, 1261):
        best = 0 if number < 1203 else 1 if number < 1240 else 2
        cell.slot(number, ["ue-7", "ue-3", "ue-9"], cqi=5 + 10 * (np.arange(3) == best))
    assert cell.history("ue-7").why[0].text == "outbid in 58 of 61 slots, by ue-3 and ue-9; served in 3"


def test_a_range_outside_the_history_gets_what_there_is_and_says_so():
    cell = cell_of("a", history_slots=5)
    assert cell.history("a").slot == [] and "empty" in cell.history("a").note
    for number in range(20):
        cell.slot(number, ["a"], cqi=[9])
    assert cell.history("a", first=16, last=17).note is None
    for first, last, slots in [(0, 16, [15, 16]), (18, 99, [18, 19]), (0, 3, []), (50, None, [])]:
        rows = cell.history("a", first=first, last=last)
        assert (rows.slot, rows.note) == (slots, "The history holds only slots 15 to 19.")
    cell.reset()
    assert cell.history("a").slot == []


def test_wrong_questions_are_refused_by_name():
    cell = cell_of("a", {"id": 17, "flows": [{"id": "video"}]})
    with pytest.raises(NotFound, match="no user 'b'"):
        cell.history("b")
    with pytest.raises(NotFound, match=r"no flow 'voice' \(it has: 'video'\)"):
        cell.history(17, flow="voice")
    with pytest.raises(InvalidInput, match="first"):
        cell.history("a", first=9, last=3)


def test_history_changes_no_reply_and_a_retried_or_refused_slot_adds_no_row():
    kept, none = (cell_of("a", "b", policy="adaptive", history_slots=slots) for slots in (100, 0))
    for number in (0, 1, 1, 2):
        first, second = (cell.slot(number, "ab", cqi=[9, 12]) for cell in (kept, none))
        assert first.grants == second.grants
        with pytest.raises(InvalidInput):
            kept.slot(number + 1, "ab", cqi=[9, 99])
    assert kept.stats() == none.stats()
    assert kept.history("a").slot == copy.deepcopy(kept).history("a").slot == [0, 1, 2]
    assert "history_slots is 0" in none.history("a").note


def test_the_memory_is_limited_whatever_the_number_of_slots(monkeypatch):
    monkeypatch.setattr(pages, "MOST_BYTES", 200_000)
    cell = cell_of(*map(str, range(50)), history_slots=10**6)
    for number in range(400):
        cell.slot(number, ["0"], cqi=[9])
    assert 100_000 < sum(page.bytes for page in cell._cell.history.pages()) <= 1.3 * 200_000
    assert cell.history("0").last == 399


def test_the_frame_has_a_row_for_each_slot_and_flow():
    cell = cell_of({"id": "a", "flows": [{"id": "x"}, {"id": "y"}]})
    cell.slot(0, ["a"], cqi=[9], backlog_bytes=[100, 0], head_delay_s=[0.1, 0])
    frame = cell.history("a").to_frame()
    assert frame[["flow", "reason", "bits", "head_delay_s"]].values.tolist() == [
        ["x", "served", 800, 0.1],
        ["y", "empty_queue", 0, 0],
    ]
    assert frame.ack.isna().all() and frame.rate_bps[0] == 800 / NR_SLOT_S


def test_the_statistics_tell_the_present_cause_lateness_and_load():
    cell = cell_of({"id": "a", "delay_budget_s": 0.01}, "b", window_slots=20)
    for number in range(60):
        cell.slot(number, "ab", cqi=[5, 15], backlog_bytes=[500, FULL], head_delay_s=[0.5, 0])
    stats = cell.stats()
    assert (stats.load, stats.users[0].head_delay_s) == (1, 0.5)
    assert [(each.cause, each.late_now) for each in stats.users] == [("outbid", True), (None, None)]
    for number in range(60, 160):
        cell.slot(number, "ab", cqi=[5, 15], backlog_bytes=[0, 0])
    stats = cell.stats()
    assert (stats.users[0].cause, stats.users[0].late_now) == (None, False) and stats.load < 0.01


def test_a_policy_sees_its_rows_ids_and_the_slots_number():
    seen = []

    class Watching(Policy):
        name = "watching"

        def prices(self, slot, history):
            seen.append((history.slot_number, history.ids))
            return np.ones(slot.users)

    cell_of("a", {"id": "b", "flows": [{"id": "x"}]}, policy=Watching()).slot(77, "ba", cqi=[9, 9])
    assert seen == [(77, ("b/x", "a"))]
