import json
import subprocess
import sys

import numpy as np
import pytest

import slotwise
from slotwise import radio, wire
from slotwise.cells import Policy
from slotwise.errors import InvalidInput, NotFound, PolicyFailed
from slotwise.policies.catalogue import known_policies, load_policy
from tests.cells.carriers import MCS20, NR20, PLAIN, users_of


def said(reply):
    return json.loads(reply.model_dump_json(exclude={"solve_us", "id"}))


def test_import_is_light_and_a_cell_starts_no_server_store_thread_or_worker():
    script = f"""
import sys, threading, slotwise
assert "numpy" not in sys.modules
slotwise.Scheduler({PLAIN}, [{{"id": "a"}}]).slot(0, ["a"], sinr=[3])
print(threading.active_count(), [name for name in ("fastapi", "sqlalchemy", "loky", "uvicorn") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "1 []\n"


@pytest.mark.parametrize("carrier", [PLAIN, NR20, MCS20], ids=["shannon", "cqi", "mcs"])
def test_library_and_service_give_the_same_replies(client, cell_id, carrier):
    users, rng = users_of([1e6, 4e6, None]), np.random.default_rng(0)
    here, there = (
        slotwise.Scheduler(carrier, users, window_slots=5),
        client.put_cell(cell_id, carrier, users, window_slots=5),
    )
    for number in range(1, 30, 2):
        fields = {"cqi": rng.integers(0, 16, 3), "backlog_bytes": rng.choice([0, 300, 1e6], 3)}
        fields["feedback"] = [{"user": 1, "slot": max(number - 4, 0), "ack": bool(number % 3)}]
        assert said(here.slot(number, "012", **fields)) == said(there.slot(number, "012", **fields))
    assert said(here.stats()) == said(there.stats())
    assert said(here.capacity(1e6)) == said(there.capacity(1e6))
    assert said(slotwise.allocate(carrier, users[:2], cqi=[7, 9])) == said(
        client.allocate(carrier, users[:2], cqi=[7, 9])
    )


def test_mappings_wire_models_and_radio_objects_mean_the_same(client):
    points = [[1e6, 1.0], [2e6, 1.5]]
    users = [{"id": "0", "demand_bps": 5e6, "weight": 2}, {"id": "1", "utility": {"points": points}}]
    objects = [radio.User(5e6, 2), radio.User(utility=tuple(map(tuple, points)))]
    band = radio.Carrier.nr(20e6, 30e3, 10, unit="rbg", data_symbols=12)
    forms = [
        (wire.Carrier.parse(NR20), [wire.User.parse(user) for user in users]),
        (band, objects),
        (band, dict(enumerate(objects))),
    ]
    expected = said(slotwise.allocate(NR20, users, cqi=[7, 12]))
    for allocate in (slotwise.allocate, client.allocate):
        assert [said(allocate(*form, cqi=[7, 12])) for form in forms] == [expected] * 3


class Fair(Policy):
    name = "fair"
    user_state = ("average",)

    def prices(self, slot, history):
        return 1 / np.nan_to_num(history.user_memory[0], nan=1e6)

    def record(self, slot, history, allocation):
        history.user_memory[0] = 0.99 / allocation.prices + 0.01 * allocation.rate_bps


@pytest.mark.parametrize("carrier", [NR20, MCS20], ids=["cqi", "mcs"])
def test_a_plug_in_that_sets_prices_gets_queues_links_and_caps(carrier):
    cell = slotwise.Scheduler(
        carrier, users_of([None] * 2) + users_of([None], start=2, max_rate_bps=1e6), policy=Fair()
    )
    replies = [
        cell.slot(number, "012", cqi=[12, 6, 9], backlog_bytes=[100, 1e6, 1e6]) for number in range(400)
    ]
    queued, full, capped = np.mean([reply.rate_bps for reply in replies[133:]], axis=0)
    assert queued <= 1.6e6 and full > 1e7 and capped == pytest.approx(1e6, rel=0.05)
    assert not Fair.slow and all(reply.grants for reply in replies)


@pytest.mark.parametrize(
    ("prices", "cause"),
    [([1], "expected shape"), ([1, np.nan], "finite"), ([1, -1], "at least 0"), (None, "ZeroDivision")],
)
def test_bad_prices_name_the_policy_and_change_nothing(prices, cause):
    class Bad(Policy):
        name = "bad"

        def prices(self, slot, history):
            return [1, 1] if history.slots < 2 else prices or 1 / 0

    cell = slotwise.Scheduler(NR20, users_of([1e6] * 2), policy=Bad(), window_slots=2)
    for number in range(2):
        cell.slot(number, "01", cqi=[9, 3])
    before = cell.stats(), cell._cell.arrays.slot_records.copy()
    with pytest.raises(PolicyFailed, match=f"bad failed.*{cause}") as failure:
        cell.slot(
            500, "01", cqi=[9, 3], delivered_bits=[0, 0], feedback=[{"user": 0, "slot": 0, "ack": False}]
        )
    assert failure.value.__cause__ is not None
    assert cell.stats() == before[0] and (cell._cell.arrays.slot_records == before[1]).all()


def test_bad_arguments_are_named():
    with pytest.raises(InvalidInput, match="got the class"):
        slotwise.Scheduler(PLAIN, policy=Fair)
    with pytest.raises(InvalidInput, match="window: unknown field"):
        slotwise.Scheduler(PLAIN, window=3)
    with pytest.raises(InvalidInput, match="video-call"):
        slotwise.Scheduler(PLAIN, table="nowhere")
    with pytest.raises(InvalidInput, match="needs a cell"):
        slotwise.allocate(PLAIN, [], sinr=[], policy=Fair())
    with pytest.raises(NotFound):
        slotwise.Scheduler(PLAIN).delete_user("nobody")


def test_a_policy_file_joins_the_catalogue_or_says_what_is_wrong(tmp_path, monkeypatch):
    monkeypatch.setitem(known_policies(), "mine", None)
    del known_policies()["mine"]
    head = "from slotwise.cells import Policy\nclass Mine(Policy):\n    def prices(*_): return [0, 1]\n"
    (tmp_path / "mine.py").write_text(f"{head}    name = 'mine'")
    (tmp_path / "broken.py").write_text(f"{head}1 / 0")
    load_policy(f"{tmp_path}/mine.py:Mine")
    assert set(
        slotwise.Scheduler(PLAIN, users_of([1, 1]), policy="mine").slot(0, "01", sinr=[9, 1]).owner
    ) == {1}
    for place, cause in [
        ("mine.py:Other", "it has: Mine"),
        ("broken.py:Mine", "line 4"),
        ("none.py:Mine", "cannot be read"),
    ]:
        with pytest.raises(InvalidInput, match=cause):
            load_policy(f"{tmp_path}/{place}")


def test_none_is_a_value_for_an_option_that_takes_it_and_otherwise_its_default(client, cell_id):
    def options(policy):
        cells = (
            slotwise.Scheduler(PLAIN, users_of([1]), policy=policy),
            client.put_cell(cell_id, PLAIN, users_of([1]), policy=policy),
        )
        return [cell.get().resolve()[0].policy for cell in cells]

    assert [each.max_price for each in options({"name": "adaptive", "max_price": None})] == [None, None]
    assert [each.margin for each in options({"name": "mlwdf", "margin": None})] == [1.05, 1.05]
