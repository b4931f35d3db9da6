"""The uplink's rival."""

from collections import Counter

from slotwise import Scheduler
from slotwise_client.studies.rivals import resolved

UPLINK = {"nr": {"prbs": 51, "spacing_hz": 30e3}, "direction": "uplink"}


def widths(headroom_db, slots=1, backlog_bytes=None, **options):
    """For each slot, the PRBs of each user that has a grant. The first user has the best channel."""
    users = range(len(headroom_db))
    policy = resolved({"name": "sequential_fair", **options})
    cell = Scheduler(UPLINK, [{"id": row} for row in users], policy=policy)
    fields = {"sinr_db": [16 - 2 * row for row in users], "headroom_db": headroom_db}
    replies = [cell.slot(number, users, backlog_bytes=backlog_bytes, **fields) for number in range(slots)]
    return [{int(each.user): each.prbs for each in reply.grants} for reply in replies]


def test_users_are_served_in_turn_each_as_wide_as_its_headroom_allows():
    assert widths([13.1, 6.5, 10.1, 30, 30]) == [{0: 20, 1: 5, 2: 10, 3: 16}]


def test_a_user_with_only_a_request_goes_first():
    (granted,) = widths([30, 30], backlog_bytes=[1e6, 100])
    assert set(granted) == {0, 1}


def test_users_with_unequal_channels_get_equal_time():
    turns = Counter(max(slot, key=slot.get) for slot in widths([30] * 3, slots=150))
    assert all(45 <= turns[user] <= 55 for user in range(3))
