"""A service and its store: what it saves, and what it makes of lost answers and damaged rows."""

import random
import sqlite3
from contextlib import closing
from functools import partial

import pytest
from msgspec import msgpack

from benchmarks.failover import TABLE
from slotwise import wire
from slotwise.cells.state.checkpoint import sealed
from slotwise.errors import Conflict, NotFound, Overloaded, Unavailable
from slotwise.policies.proportional_fair import ProportionalFair
from slotwise.store import cells
from slotwise.store.database import Store
from slotwise.wire.tables import Table
from tests.store.serving import REQUEST, serving, spec, write

SLOT = {"slot": 0, "users": ["a"], "channel": {"sinr": [1]}}


def test_refused_write_that_landed_after_all_is_undone(tmp_path):
    async def scenario(service, _):
        await service.cells.put("c", REQUEST)
        commit = service.store.write

        async def commit_and_lose_the_answer(transaction):
            await commit(transaction)
            raise Unavailable("no answer")

        service.store.write = commit_and_lose_the_answer
        with pytest.raises(Unavailable):
            await service.cells.put_user("c", wire.User(id="b"))
        service.store.write = commit
        assert len((await service.store.read(partial(cells.read, cell_id="c"))).spec.users) == 2
        await service.cells.repair()
        assert (await service.store.read(partial(cells.read, cell_id="c"))).spec == spec()

    serving(tmp_path / "store.db", scenario)


def test_limit_on_cells_counts_those_not_yet_loaded(tmp_path):
    serving(tmp_path / "store.db", lambda service, _: service.cells.put("c", REQUEST))
    with pytest.raises(Overloaded, match="SLOTWISE_MAX_CELLS"):
        serving(tmp_path / "store.db", lambda service, _: service.cells.put("d", REQUEST), max_cells=1)


def test_cell_whose_table_file_is_gone_can_be_put_anew_or_deleted(tmp_path):
    (tmp_path / "t.json").write_text(Table.parse(TABLE).model_dump_json())
    users = [{"id": "a", "demand_bps": 3e5}]
    body = {"carrier": TABLE["built_from"]["carrier"], "policy": "round_robin"}

    async def before(_, http):
        for path in ("/v1/cells/c", "/v1/cells/d"):
            assert (await http.put(path, json=body | {"table": "two-slices", "users": users})).is_success

    async def after(service, http):
        with pytest.raises(Conflict, match=r"cannot run here.*two-slices"):
            await service.cells.get("c")
        assert (await http.put("/v1/cells/c", json=body)).json()["users"][0]["id"] == "a"
        await service.cells.delete("d")
        with pytest.raises(NotFound):
            await service.cells.get("d")

    serving(tmp_path / "store.db", before, tables=tmp_path)
    serving(tmp_path / "store.db", after)


def test_unreadable_checkpoint_costs_only_the_windows(tmp_path):
    with closing(Store(f"sqlite:///{tmp_path}/store.db", 20)) as store:
        ownership = write(store, cells.create, spec=spec(), replica="gone")
        write(store, cells.save, states={ownership: b"\xc1 damaged"})
    live = serving(tmp_path / "store.db", lambda service, _: service.cells.get("c"))
    assert (live.spec, live.cell.last_slot) == (spec(), None)


def test_a_checkpoint_that_is_dropped_is_kept_in_the_store(tmp_path):
    with closing(Store(f"sqlite:///{tmp_path}/store.db", 20)) as store:
        ownership = write(store, cells.create, spec=spec(), replica="gone")
        write(store, cells.save, states={ownership: b"\xc1 damaged"})
    assert serving(
        tmp_path / "store.db", lambda _, http: http.post("/v1/cells/c/slots", json=SLOT)
    ).is_success
    with closing(sqlite3.connect(tmp_path / "store.db")) as connection:
        state, rejected = connection.execute("SELECT state, rejected FROM checkpoints").fetchone()
    assert (msgpack.decode(state)["format"], rejected) == (3, b"\xc1 damaged")


def test_a_slot_that_fails_just_after_a_restart_leaves_the_windows_alone(tmp_path, monkeypatch):
    def fails_with_a_past(self, slot, history):
        assert not history.age_slots.any()
        return slot.curves.weight

    async def before(service, http):
        await service.cells.put("c", REQUEST.model_copy(update={"policy": "proportional_fair"}))
        await http.post("/v1/cells/c/slots", json=SLOT)
        return (await http.get("/v1/cells/c/stats")).json()

    async def after(_, http):
        refusal = await http.post("/v1/cells/c/slots", json=SLOT | {"slot": SLOT["slot"] + 1})
        return refusal.json()["code"], (await http.get("/v1/cells/c/stats")).json()

    stats = serving(tmp_path / "store.db", before)
    monkeypatch.setattr(ProportionalFair, "prices", fails_with_a_past)
    assert serving(tmp_path / "store.db", after) == ("policy_failed", stats)


def test_no_damage_to_a_checkpoint_makes_the_cell_unusable(tmp_path):
    def damaged(node, rng):
        """With one value somewhere in it missing, or of another kind."""
        if not (isinstance(node, dict) and node):
            return rng.choice([None, "text", -1, 7, [], {}, [1, 2, 3]])
        name = rng.choice(sorted(node))
        rest = {key: value for key, value in node.items() if key != name}
        return rest if rng.random() < 0.2 else rest | {name: damaged(node[name], rng)}

    async def scenario(service, http):
        await service.cells.put("c", REQUEST)
        await http.post("/v1/cells/c/slots", json=SLOT)
        saved = msgpack.decode(msgpack.decode((await service.cells.live["c"].snapshot()).encode())["state"])
        for seed in range(120):
            state = sealed(msgpack.encode(damaged(saved, random.Random(seed))))
            await service.store.write(
                partial(cells.save, states={service.cells.live.pop("c").ownership: state})
            )
            assert (await http.get("/v1/cells/c/stats")).status_code == 200, seed
            assert (await http.get("/v1/cells/c/slots/last")).status_code in (200, 404), seed
            assert (await http.post("/v1/cells/c/slots", json=SLOT)).status_code in (200, 409), seed
            assert (await http.post("/v1/cells/c/slots", json=SLOT | {"slot": 9})).status_code == 200, seed

    serving(tmp_path / "store.db", scenario)


def test_cell_whose_settings_cannot_be_read_hides_no_other_and_can_be_put_anew_or_deleted(tmp_path):
    async def before(service, _):
        for cell_id in "cde":
            await service.cells.put(cell_id, REQUEST)

    async def after(service, http):
        assert [cell["id"] for cell in (await http.get("/v1/cells")).json()["cells"]] == ["e"]
        assert (await http.get("/v1/cells/c")).json()["code"] == "cell_unusable"
        await service.cells.put("c", REQUEST)
        await service.cells.delete("d")
        assert [cell["id"] for cell in (await http.get("/v1/cells")).json()["cells"]] == ["c", "e"]

    serving(tmp_path / "store.db", before)
    with closing(sqlite3.connect(tmp_path / "store.db")) as connection, connection:
        connection.execute("UPDATE cells SET document = '{' WHERE id < 'e'")
    serving(tmp_path / "store.db", after)


def test_reset_outlasts_a_crash_and_a_checkpoint_that_was_on_its_way(tmp_path):
    async def scenario(service, http):
        await service.cells.put("c", REQUEST)
        await http.post("/v1/cells/c/slots", json=SLOT | {"slot": 2**32 - 1})
        await service._owned.checkpoints.sweep(0)
        assert "reset" in (await http.post("/v1/cells/c/slots", json=SLOT)).json()["detail"]
        old = service.cells.live["c"]
        on_its_way = {old.ownership: (await old.snapshot()).encode()}
        assert (await http.post("/v1/cells/c/reset")).status_code == 204
        await service.store.write(partial(cells.save, states=on_its_way))
        assert (await http.post("/v1/cells/c/slots", json=SLOT | {"slot": 5})).status_code == 200
        service.cells.live.clear()  # As a crash would.
        assert (await http.post("/v1/cells/c/slots", json=SLOT)).status_code == 200
        assert (await http.post("/v1/cells/nowhere/reset")).status_code == 404

    serving(tmp_path / "store.db", scenario)


def test_unreadable_table_shows_as_failed_and_can_be_replaced(tmp_path):
    serving(tmp_path / "store.db", lambda service, _: service.tables.put(Table.parse(TABLE)))
    with closing(sqlite3.connect(tmp_path / "store.db")) as connection, connection:
        connection.execute("UPDATE rate_tables SET document = '{}'")

    async def scenario(service, _):
        assert [table.status for table in await service.tables.all()] == ["failed", "ready"]
        await service.tables.put(Table.parse(TABLE))
        assert (await service.tables.get("two-slices")).status == "ready"

    serving(tmp_path / "store.db", scenario)


def test_one_sweep_saves_many_cells_and_the_next_saves_none(tmp_path):
    slot = wire.SlotRequest.parse({"slot": 3, "users": ["a"], "channel": {"sinr": [1]}})

    async def scenario(service, _):
        ids = [f"cell-{number}" for number in range(70)]
        for cell_id in ids:
            await service.cells.put(cell_id, REQUEST)
            await service.serve_slot(cell_id, slot.resolve())
        await service.cells.put("large", REQUEST.model_copy(update={"window_slots": 70_000}))
        await service.serve_slot("large", slot.resolve())
        await service._owned.checkpoints.sweep(0.05)
        assert not any(live.is_unsaved for live in service.cells.live.values())
        service.cells.live.clear()  # As a crash would.
        assert {(await service.cells.get(cell_id)).cell.last_slot for cell_id in [*ids, "large"]} == {3}

    serving(tmp_path / "store.db", scenario)
