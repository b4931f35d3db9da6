import pytest

from slotwise_client import Client, InvalidRequest, NotFound

CARRIER = {"subcarriers": 3, "subcarrier_hz": 1000, "power_w": 3}
USERS = [{"id": "a", "demand_bps": 2000}, {"id": "b", "demand_bps": 2000}]


def test_the_same_body_again_changes_nothing_and_a_cell_that_was_read_can_be_put_back(client, http, cell_id):
    cell = client.put_cell(cell_id, CARRIER, USERS)
    cell.slot(0, ["a", "b"], sinr=[3, 9])
    before = cell.stats()
    client.put_cell(cell_id, CARRIER, USERS)
    assert http.put(f"/v1/cells/{cell_id}", json=http.get(f"/v1/cells/{cell_id}").json()).status_code == 200
    assert cell.stats() == before
    assert before.policy == "adaptive"


def test_users_come_change_and_go(client, cell_id):
    cell = client.put_cell(cell_id, CARRIER, USERS)
    cell.put_user({"id": 17, "demand_bps": 5, "utility": {"points": [(5, 1), (9, 2)]}})
    cell.put_user({"id": "a", "demand_bps": 7})
    cell.delete_user("b")
    assert [(user.id, user.demand_bps) for user in cell.get().users] == [("a", 7), ("17", 5)]
    with pytest.raises(NotFound, match="'b'"):
        cell.delete_user("b")


@pytest.mark.parametrize("text", ["imsi/001?x=1#y", "..", "<script>'; DROP TABLE cells;--", "zoë 100%25"])
def test_an_id_stays_text(client, text):
    name = f"cell {text.replace('/', '')}"
    cell = client.put_cell(name, CARRIER, [])
    cell.put_user({"id": text, "demand_bps": 1})
    assert cell.slot(0, [text], sinr=[1]).users == [text]
    assert cell.get().id == name
    cell.delete_user(text)
    cell.delete()
    assert name not in [each.id for each in client.cells()]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"policy": "fastest"}, "proportional_fair"),
        ({"policy": {"name": "proportional_fair", "alpha": 2}}, "policy.alpha"),
        ({"policy": {"name": "proportional_fair", "averaging_slots": 0}}, "policy.averaging_slots"),
        ({"policy": "priced"}, "table"),
        ({"table": "nowhere"}, "video-call"),
        ({"table": "video-call"}, "subcarriers"),
        ({"users": [{"id": "x"}], "policy": "max_utility"}, "demand_bps"),
        ({"users": USERS[:1] * 2}, "'a' 2 times"),
        ({"users": [{"id": "x", "demand_bps": -1}]}, r"users\[0\].demand_bps \(id 'x'\)"),
        ({"window_slots": 10**9}, "window_slots"),
    ],
)
def test_a_refused_change_leaves_the_cell_as_it_was(client, cell_id, change, named):
    cell = client.put_cell(cell_id, CARRIER, USERS)
    before = cell.get()
    with pytest.raises(InvalidRequest, match=named):
        client.put_cell(cell_id, CARRIER, **change)
    assert cell.get() == before


def test_the_list_pages_through_every_cell():
    with Client.in_process() as client:
        names = [f"c&{number:03}" for number in range(130)]
        for name in reversed(names):
            client.put_cell(name, CARRIER)
        assert [cell.id for cell in client.cells()] == names


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/v1/nothing", 404),
        ("GET", "/v1/allocate", 405),
        ("GET", "/v1/cells?limit=0", 422),
        ("GET", "/v1/policies?x=1", 422),
    ],
)
def test_every_error_is_a_problem(http, method, path, status):
    reply = http.request(method, path)
    assert (reply.status_code, reply.json()["status"]) == (status, status)
    assert reply.headers["content-type"] == "application/problem+json"
