import asyncio
import json
import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

from slotwise import wire
from slotwise.runtime.service import Service
from slotwise.runtime.settings import Settings
from slotwise_client import Client, ServiceError, local_server

POLICY = """
from slotwise.cells import Policy

class Fussy(Policy):
    name = "fussy"

    def prices(self, slot, history):
        assert slot.sinr.max() < 10, "too good"
        return slot.sinr.mean(axis=1)
"""
CARRIER = {"subcarriers": 3, "subcarrier_hz": 1000, "power_w": 3}


def samples(text):
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


def slots_counted(http):
    return sum(
        each.value
        for each in samples(http.get("/metrics").text)
        if each.name == "slotwise_slot_seconds_count"
    )


def test_slots_are_counted_under_bounded_labels_and_never_logged(server, client, http, cell_id):
    cell = client.put_cell(cell_id, CARRIER, [{"id": "a"}], policy="proportional_fair")
    counted, logged = slots_counted(http), server.log.read_text()
    for number in range(5):
        cell.slot(number, ["a"], sinr=[1])
    http.get(f"/{cell_id}")
    assert slots_counted(http) == counted + 5
    assert cell_id not in http.get("/metrics").text
    assert 'route="post_slot",status="200"' in http.get("/metrics").text
    assert server.log.read_text() == logged
    assert {"listening", "ready"} <= {json.loads(line)["message"] for line in logged.splitlines()}


def test_slots_longer_than_slot_s_are_counted_as_late(client, http, cell_id):
    for slot_s, late in {3600: 0, 1e-9: 3}.items():
        cell = client.put_cell(cell_id, CARRIER, [{"id": "a"}], policy="max_rate", slot_s=slot_s)
        cell.reset()
        for number in range(3):
            cell.slot(number, ["a"], sinr=[1])
        lines = http.get("/v1/dashboard").json()["held"]
        assert [line["late_slots"] for line in lines if line["id"] == cell_id] == [late]
    assert 'slotwise_late_slots_total{policy="max_rate"}' in http.get("/metrics").text


@pytest.mark.parametrize(("most_users", "cut"), [(9, 0), (1, 1)])
def test_metrics_repeat_the_stats_of_links_delays_and_slices_up_to_a_bound(most_users, cut):
    odd = 'a"\\n} 1 👩\u200d🚀'
    carrier = {"nr": {"bandwidth_hz": 20e6, "spacing_hz": 30e3, "unit": "rbg"}, "link": "mcs", "power_w": 10}
    users = [{"id": odd, "delay_budget_s": 0.01, "slice": "s"}, {"id": "b", "delay_budget_s": 0.01}]
    body = {
        "carrier": carrier,
        "users": users,
        "policy": "proportional_fair",
        "slices": [{"id": "s", "min_share": 0.5}],
    }

    async def scenario():
        service = Service(Settings.model_construct(store="sqlite://", labelled_users=most_users))
        await service.cells.put(odd, wire.CellRequest.parse(body))
        feedback = []
        for number in range(20):
            fields = {
                "channel": {"cqi": [9, 9]},
                "backlog_bytes": [1e6, 1e6],
                "head_delay_s": [number / 1e3, 0],
            }
            request = wire.SlotRequest.parse(
                {"slot": number, "users": [odd, "b"], "feedback": feedback} | fields
            )
            grants = list((await service.serve_slot(odd, request.resolve())).grants)
            feedback = [{"user": each.user, "slot": number, "ack": number % 3 > 0} for each in grants]
        try:
            return await (await service.cells.get(odd)).stats(), await service.render_metrics()
        finally:
            await service.close()

    stats, text = asyncio.run(scenario())
    found = {(each.name, *each.labels.values()): each.value for each in samples(text.decode())}
    for name in ("bler", "mcs", "offset_db", "late_share"):
        assert found[f"slotwise_user_{name}", odd, odd] == getattr(stats.users[0], name) != 0
    assert found["slotwise_cell_bler", odd] == stats.bler
    assert found["slotwise_slice_share", odd, "s"] == stats.slices[0].share
    assert (found["slotwise_labels_cut",], ("slotwise_user_late_share", odd, "b") in found) == (cut, not cut)


@pytest.mark.parametrize(("most_users", "listed"), [(9, 3), (2, 1), (0, 0)])
def test_metrics_have_each_declared_flow_within_the_bound_on_users(most_users, listed):
    flows = [{"id": 'v"\\', "delay_budget_s": 0.004}, {"id": "data"}]
    body = {"carrier": CARRIER, "users": [{"id": "a", "flows": flows}, {"id": "b", "flows": flows[1:]}]}
    queues = {"backlog_bytes": [9e3, 5e3, 0], "discarded_bytes": [100, 0, 0]}

    async def scenario():
        service = Service(Settings.model_construct(store="sqlite://", labelled_users=most_users))
        await service.cells.put("c", wire.CellRequest.parse(body))
        for number in range(5):
            slot = {"slot": number, "users": ["a", "b"], "channel": {"sinr": [9, 9]}} | queues
            await service.serve_slot("c", wire.SlotRequest.parse(slot).resolve())
        try:
            return await (await service.cells.get("c")).stats(), await service.render_metrics()
        finally:
            await service.close()

    stats, text = asyncio.run(scenario())
    declared = [(user.id, flow) for user in stats.users for flow in user.flows]
    assert min(declared[0][1].late_share, declared[0][1].discarded_share) > 0
    found = {(each.name, *each.labels.values()): each.value for each in samples(text.decode())}
    assert {key: value for key, value in found.items() if key[0].startswith("slotwise_flow_")} == {
        (f"slotwise_flow_{name}", "c", user, flow.id): getattr(flow, name)
        for user, flow in declared[:listed]
        for name in ("late_share", "discarded_share", "backlog_bytes")
        if getattr(flow, name) is not None
    }
    assert found["slotwise_labels_cut",] == (listed < 3)


def test_a_policy_file_named_at_start_serves_and_its_traceback_is_logged(tmp_path):
    (tmp_path / "mine.py").write_text(POLICY)
    with local_server(policy=f"{tmp_path}/mine.py:Fussy") as server, Client(server.url) as client:
        cell = client.put_cell("c", CARRIER, [{"id": "a"}], policy="fussy")
        assert cell.slot(0, ["a"], sinr=[1]).policy == "fussy"
        with pytest.raises(ServiceError, match="too good"):
            cell.slot(1, ["a"], sinr=[100])
        assert 'mine.py\\", line 8' in server.log.read_text()


def test_the_docs_page_needs_no_outside_network(http):
    links = re.findall(r'(?:src|href)="([^"]+)"', http.get("/docs").text)
    assert len(links) >= 2
    assert all(link.startswith("/") and http.get(link).is_success for link in links)
