"""A cell with flows, through a real service."""

import numpy as np
import pytest

from slotwise import Scheduler
from slotwise_client import Client, InvalidRequest, local_server
from tests.sdk.test_client import WAYS

CARRIER = {"nr": {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg"}, "link": "mcs", "power_w": 10}
CONTROL = {"id": "control", "five_qi": 82, "demand_bps": 2e5}
VIDEO = {"id": "video", "demand_bps": 3e6, "delay_budget_s": 0.004, "whole_frames": True}
USERS = [{"id": "robot", "flows": [CONTROL, VIDEO]}, {"id": "phone"}]


def drive(cell, numbers, flows=3):
    """The replies, less the time that each took."""
    replies = []
    for number in numbers:
        rng = np.random.default_rng(number)
        backlog_bytes = rng.integers(50, 3000, flows)
        reply = cell.slot(
            number,
            ["phone", "robot"],
            cqi=rng.integers(5, 14, (2, 13)),
            backlog_bytes=backlog_bytes,
            head_frame_bytes=backlog_bytes // 2,
            head_delay_s=rng.uniform(0, 0.006, flows),
            discarded_bytes=rng.choice([0, 40], flows),
            max_grants=1 + number % 2,
            cces=12,
            feedback=[{"user": "robot", "slot": number - 1, "ack": number % 5 > 0}] if number else [],
        )
        fields = {name: each.tolist() if isinstance(each, np.ndarray) else each for name, each in reply}
        replies.append(fields | {"solve_us": 0})
    return replies


@pytest.mark.parametrize("way", ["http", "json", "stream", "json stream", "lane"])
def test_every_transport_gives_the_librarys_replies_for_a_cell_with_flows(server, cell_id, way):
    library = Scheduler(CARRIER, USERS, window_slots=8)
    expected = drive(library, range(20))
    assert any(reply["drop"] for reply in expected)
    assert any(len(grant.flows or ()) == 2 for reply in expected for grant in reply["grants"])
    with WAYS[way](server) as client:
        cell = client.put_cell(cell_id, CARRIER, USERS, window_slots=8)
        assert drive(cell, range(20)) == expected
        assert cell.stats().users == library.stats().users
        with pytest.raises(InvalidRequest, match="backlog_bytes"):
            drive(cell, [20], flows=2)


def test_flows_change_within_the_limit_and_outlive_a_restart(client, cell_id, tmp_path):
    def change(cell):
        drive(cell, range(10))
        control = cell.stats().users[0].flows[0]
        cell.put_user({"id": "robot", "flows": [{"id": "logs"}, CONTROL, {"id": "map"}]})
        assert cell.stats().users[0].flows[1] == control
        drive(cell, range(10, 20), flows=4)

    twin = client.put_cell(cell_id, CARRIER, USERS, window_slots=8)
    change(twin)
    settings = {"store": f"sqlite:///{tmp_path}/db", "max_flows": 3}
    over = r"at most 3 \(SLOTWISE_MAX_FLOWS\), got 4"
    with local_server(**settings) as first, Client(first.url) as near:
        cell = near.put_cell("c", CARRIER, USERS, window_slots=8)
        change(cell)
        with pytest.raises(InvalidRequest, match=over):
            cell.put_user({"id": "phone", "flows": [VIDEO]})
        with pytest.raises(InvalidRequest, match=over):
            near.put_cell("d", CARRIER, [{"id": user, "flows": [CONTROL, VIDEO]} for user in "ab"])
    with local_server(**settings) as second, Client(second.url) as near:
        cell = near.cell("c")
        assert cell.get().users == twin.get().users
        assert drive(cell, range(20, 30), flows=4) == drive(twin, range(20, 30), flows=4)
        assert cell.stats().users == twin.stats().users
