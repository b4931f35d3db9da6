"""Link adaptation, alone and in a cell, against links whose errors are known."""

import math
import re
from collections import defaultdict

import numpy as np
import pytest

from slotwise import Scheduler
from slotwise.errors import InvalidInput
from slotwise.radio import LinkAdaptation

NR20 = {
    "nr": {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg", "data_symbols": 12},
    "link": "mcs",
    "power_w": 10,
    "equal_power": True,
}
MCS_OF_CQI_12 = 22  # Both are 64QAM at a rate of 666/1024 in the first tables of TS 38.214.


class Station:
    """A cell whose users all report CQI 12, and whose feedback comes `late` slots after each grant."""

    def __init__(self, users, late=1, **settings):
        self.ids = [user["id"] for user in users]
        self.cell = Scheduler(NR20, users, policy="proportional_fair", **settings)
        self.slot, self._late, self._feedback = 0, late, defaultdict(list)

    def play(self, slots, decodes, fields=lambda slot: {}):
        """Each grant's slot, the grant, and whether `decodes(slot, grant)`."""
        played = []
        for slot in range(self.slot, self.slot + slots):
            feedback, cqi = self._feedback.pop(slot, None), [12] * len(self.ids)
            for grant in self.cell.slot(slot, self.ids, cqi=cqi, feedback=feedback, **fields(slot)).grants:
                ack = bool(decodes(slot, grant))
                self._feedback[slot + self._late].append({"user": grant.user, "slot": slot, "ack": ack})
                played.append((slot, grant, ack))
        self.slot += slots
        return played

    def offsets_db(self):
        return {user.id: user.offset_db for user in self.cell.stats().users}


def up_to(highest):
    return lambda slot, grant: grant.mcs <= highest


def sloped(half_fail_at, seed=0):
    """A link whose odds of failing grow e-fold with each MCS."""
    rng = np.random.default_rng(seed)
    return lambda mcs: rng.random() > 1 / (1 + math.exp(half_fail_at - mcs))


def play_alone(link, slots, decodes, late=1):
    played = []
    for index, slot in enumerate(slots):
        if index >= late:
            link.feedback(slots[index - late], played[index - late][1])
        mcs = link.select(slot, cqi=12)
        played.append((mcs, decodes(mcs)))
    return np.array(played)


@pytest.mark.parametrize("target", [0.1, 0.01, 1e-3, 1e-5])
@pytest.mark.parametrize(("users", "late"), [(1, 1), (1, 20), (8, 8)])
def test_the_mcs_is_back_within_400_slots_of_a_blackout(target, users, late):
    station = Station([{"id": str(n)} for n in range(users)], late, target_bler=target)
    before = {grant.user: grant.mcs for _, grant, _ in station.play(40, up_to(MCS_OF_CQI_12))}
    during = {grant.user: grant.mcs for _, grant, _ in station.play(100, up_to(-1))}
    after = defaultdict(int)
    for _, grant, _ in station.play(400, up_to(MCS_OF_CQI_12)):
        after[grant.user] = max(after[grant.user], grant.mcs)
    for user in station.ids:
        assert during[user] < before[user] - 4
        assert after[user] >= min(before[user], MCS_OF_CQI_12)


@pytest.mark.parametrize(
    ("fields", "fails"),
    [
        (lambda slot: {"rank": [1 + slot % 2]}, lambda slot: slot % 2 == 1),
        (lambda slot: {"rank": [1 + slot % 2]}, lambda slot: slot % 2 == 0),
        (lambda slot: {"symbols": 6} if slot % 4 == 3 else {}, lambda slot: slot % 4 == 3),
    ],
    ids=["rank 2", "rank 1", "short slots"],
)
@pytest.mark.parametrize("highest_there", [-1, 10])
def test_failures_at_one_rank_or_in_short_slots_leave_the_other_grants_alone(fields, fails, highest_there):
    def decodes(slot, grant):
        return grant.mcs <= (highest_there if fails(slot) else 24)

    played = Station([{"id": "a"}], late=4).play(600, decodes, fields)[-200:]
    assert np.median([grant.mcs for slot, grant, _ in played if not fails(slot)]) == 24
    assert np.median([grant.mcs for slot, grant, _ in played if fails(slot)]) == max(highest_there, 0)


def test_each_user_of_a_cell_settles_at_its_own_target():
    station, link = Station([{"id": "video"}, {"id": "robot", "target_bler": 0.02}], late=4), sloped(20)
    played = station.play(4000, lambda slot, grant: link(grant.mcs))[1000:]
    for user, target in (("video", 0.1), ("robot", 0.02)):
        acks = [ack for _, grant, ack in played if grant.user == user]
        assert 1 - np.mean(acks) == pytest.approx(target, rel=0.3)


def test_a_newcomer_inherits_the_others_bias_but_not_their_target():
    station = Station([{"id": "old"}])
    station.play(300, up_to(16))
    station.cell.put_user({"id": "same"})
    station.cell.put_user({"id": "strict", "target_bler": 1e-4})
    station.ids += ["same", "strict"]
    station.play(1, up_to(16))
    offsets_db = station.offsets_db()
    assert offsets_db["old"] < -3
    assert offsets_db["same"] == pytest.approx(offsets_db["old"], abs=1)
    assert offsets_db["strict"] == pytest.approx(offsets_db["same"] - 3)


def test_a_changed_target_shows_in_the_next_grant():
    station = Station([{"id": "a"}])
    station.play(300, up_to(20))
    station.cell.put_user({"id": "a", "target_bler": 1e-4})
    assert all(ack and grant.mcs < 20 for _, grant, ack in station.play(50, up_to(20)))
    station.cell.put_user({"id": "a", "target_bler": 0.1})
    assert station.play(1, up_to(20))[0][1].mcs >= 20


def test_acks_at_a_users_highest_mcs_do_not_wind_its_offset_up():
    link = LinkAdaptation(max_mcs=10)
    assert set(play_alone(link, range(300), lambda mcs: True)[:, 0]) == {10}
    assert link.offset_db == 0


@pytest.mark.parametrize("late", [1, 16])
@pytest.mark.parametrize("target", [0.1, 0.01])
def test_a_lasting_fall_that_reports_do_not_show_is_no_blackout(target, late):
    played = play_alone(LinkAdaptation(target), range(2000), sloped(10), late)
    assert 1 - played[500:, 1].mean() == pytest.approx(target, rel=0.2, abs=0.006)


def test_a_rise_that_reports_do_not_show_is_found_within_250_grants():
    link = LinkAdaptation()
    play_alone(link, range(500), lambda mcs: mcs <= 14)
    assert play_alone(link, range(500, 750), lambda mcs: mcs <= 21)[:, 0].max() >= 21


def test_the_block_alone_chooses_as_a_cell_of_one_user_does():
    link = sloped(18)
    played = Station([{"id": "a"}], late=3).play(300, lambda slot, grant: link(grant.mcs))
    alone = play_alone(LinkAdaptation(), range(300), sloped(18), late=3)
    assert alone[:, 0].tolist() == [grant.mcs for _, grant, _ in played]


def test_a_first_report_gets_the_mcs_of_its_cqi_and_cqi_0_gets_none():
    assert LinkAdaptation().select(0, cqi=12) == MCS_OF_CQI_12
    assert LinkAdaptation(mcs_table=2).select(0, cqi=15) == 27
    assert LinkAdaptation().select(0, cqi=0) is None
    assert 8 < LinkAdaptation().select(0, cqi=[6, 12]) < MCS_OF_CQI_12
    assert LinkAdaptation().select(0, sinr_db=40) == 28


def test_only_the_first_feedback_on_a_grant_counts():
    link = LinkAdaptation()
    assert link.offset_db is link.bler is None
    link.select(5, cqi=9)
    link.feedback(5, ack=False)
    link.feedback(5, ack=True)
    assert link.bler == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda link: LinkAdaptation(10), "target_bler: expected a number"),
        (lambda link: LinkAdaptation(mcs_table=4), "mcs_table: expected a whole number from 1 to 3"),
        (
            lambda link: LinkAdaptation(mcs_table=2, max_mcs=28),
            "max_mcs: expected a whole number from 0 to 27",
        ),
        (lambda link: link.select(7, cqi=9), "slot: expected a whole number from 8"),
        (lambda link: link.select(8), "exactly one of cqi and sinr_db"),
        (lambda link: link.select(8, cqi=16), "cqi[0]: expected at most 15"),
        (lambda link: link.select(8, cqi=9.5), "cqi: expected whole numbers"),
        (lambda link: link.select(8, cqi=[]), "cqi: expected a number, or a list"),
        (lambda link: link.select(8, sinr_db=[3, math.nan]), "sinr_db[1]: expected a finite number"),
        (lambda link: link.select(8, cqi=9, rank=5), "rank: expected a whole number from 1 to 4"),
        (lambda link: link.feedback(6, True), "slot: expected that of one of the last"),
        (lambda link: link.feedback(7, -1), "ack: expected True or False"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    link = LinkAdaptation()
    link.select(7, cqi=9)
    with pytest.raises(InvalidInput, match=re.escape(message)):
        call(link)
