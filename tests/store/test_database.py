import asyncio
import random
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

import httpx
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from msgspec import msgpack
from sqlalchemy import text

from benchmarks.failover import CARRIER, TABLE
from slotwise import wire
from slotwise.api.app import Application
from slotwise.errors import Conflict, InvalidInput, NotFound, Overloaded, Unavailable
from slotwise.runtime.service import Service
from slotwise.runtime.settings import Settings
from slotwise.store import cells, tables
from slotwise.store.database import Store
from slotwise.store.migrations import VERSION_TABLE, revisions
from slotwise.store.schema import metadata
from slotwise.wire.tables import Table

RELEASED = Path(__file__).parent / "released"
REQUEST = wire.CellRequest.parse({"carrier": CARRIER, "policy": "round_robin", "users": [{"id": "a"}]})


def spec(cell_id="c", **changes):
    return wire.Cell.of(cell_id, REQUEST, []).model_copy(update=changes)


@pytest.fixture
def store(url):
    with closing(Store(url, 20)) as opened:
        yield opened


def write(store, transaction, **arguments):
    return asyncio.run(store.write(partial(transaction, **arguments)))


def serving(path, scenario, **settings):
    """Run `scenario(service, http)` on a service in this process, with no background work."""

    async def run():
        service = Service(Settings.model_construct(store=f"sqlite:///{path}", store_timeout_s=20, **settings))
        transport = httpx.ASGITransport(Application(service))
        try:
            async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as http:
                return await scenario(service, http)
        finally:
            await service.close()

    return asyncio.run(run())


def test_migrations_build_the_schema_that_the_code_uses(store):
    def differences(connection):
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        return compare_metadata(context, metadata)

    assert write(store, differences) == []


def test_store_from_a_newer_release_is_refused(url):
    with closing(Store(url, 20)) as store:
        write(store, lambda c: c.execute(text(f"UPDATE {VERSION_TABLE} SET version_num = '9999'")).rowcount)
    with pytest.raises(InvalidInput, match=r"newer release \(schema 9999"):
        Store(url, 20)


def test_services_that_start_together_migrate_once(database):
    url = database.new_database()
    with ThreadPoolExecutor(4) as threads:
        stores = list(threads.map(lambda _: Store(url, 20), range(4)))
    assert write(stores[0], lambda c: c.scalar(text("SELECT count(*) FROM replicas"))) == 4
    for store in stores:
        store.close()


def test_every_schema_has_a_released_store_to_open():
    assert sorted(path.stem for path in RELEASED.glob("*.sql")) == revisions()


@pytest.mark.parametrize("dump", sorted(RELEASED.glob("*.sql")), ids=lambda path: path.stem)
def test_released_store_opens_with_its_cells_windows_and_tables(dump, tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as connection:
        connection.executescript(dump.read_text(encoding="utf-8"))

    async def scenario(_, http):
        cell, stats = [(await http.get(f"/v1/cells/north{part}")).json() for part in ("", "/stats")]
        assert cell.get("detail") is None
        assert (cell["table"], [user["id"] for user in cell["users"]]) == ("two-slices", ["7", "zoë"])
        # Alone on 100 subcarriers of 15 kHz at an SINR of 3, in three slots of the window's four.
        assert stats["slot"] == 5
        assert [user["window_rate_bps"] for user in stats["users"]] == pytest.approx([2.25e6, 0.75e6], 1e-5)
        assert (await http.get("/v1/cells/north/slots/last")).json()["users"] == ["zoë"]
        slot = {"slot": 6, "users": ["zoë"], "channel": {"sinr": [3]}}
        assert (await http.post("/v1/cells/north/slots", json=slot)).status_code == 200
        assert (await http.get("/v1/cells/north/stats")).json()["slots"] == 7
        table = (await http.get("/v1/tables/two-slices")).json()
        assert table["table"]["loads"][0]["expected_utility"] == 14

    serving(tmp_path / "old.db", scenario)


@pytest.mark.parametrize(
    "location",
    [
        "postgresql://me:hunter2@127.0.0.1:port/db",
        "postgresql://me:a@hunter2@127.0.0.1/db",
        "postgresql//me:hunter2@127.0.0.1/db",
        "mysql://me:hunter2@127.0.0.1/db",
        "sqlite://me:hunter2@127.0.0.1/db",
    ],
)
def test_bad_url_is_refused_without_its_password(location):
    with pytest.raises(InvalidInput, match=r"^store: ") as refusal:
        Store(location, 1)
    assert "hunter2" not in str(refusal.value) + repr(Settings.model_construct(store=location))


def test_wrong_password_is_named_as_the_cause_and_not_repeated(database):
    with pytest.raises(InvalidInput, match="password authentication failed") as refusal:
        Store(database.url().replace(database.password, "hunter2"), 1)
    assert "hunter2" not in str(refusal.value)


def test_file_that_is_no_store_is_refused_and_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("not a database\n" * 100)
    with pytest.raises(InvalidInput, match="file is not a database"):
        Store(f"sqlite:///{tmp_path}/notes.txt", 1)
    assert (tmp_path / "notes.txt").read_text() == "not a database\n" * 100
    with pytest.raises(InvalidInput, match="a folder that exists"):
        Store(f"sqlite:///{tmp_path}/missing/store.db", 1)


def test_ended_tenure_can_neither_write_nor_checkpoint_nor_delete(store):
    old = write(store, cells.create, spec=spec(), replica="gone")
    new = write(store, cells.claim, cell_id="c", replica=store.replica).tenure
    for stale in (old, new._replace(epoch=old.epoch)):
        with pytest.raises(cells.Fenced):
            write(store, cells.replace, spec=spec(window_slots=1), tenure=stale)
        with pytest.raises(cells.Fenced):
            write(store, cells.remove, tenure=stale)
        assert write(store, cells.save, states={new: b"new", stale: b"stale"}) == [stale]
    assert write(store, cells.read, cell_id="c") == (spec(), new, b"new", False)


def test_checkpoint_of_a_deleted_cell_does_not_reach_its_namesake(store):
    old = write(store, cells.create, spec=spec(), replica="me")
    write(store, cells.remove, tenure=old)
    write(store, cells.create, spec=spec(), replica="me")
    assert write(store, cells.save, states={old: b"stale"}) == [old]


def test_cells_are_listed_by_code_point(store):
    ids = ["B", "a", "a-2", "a1", "é", "_"]
    for cell_id in ids:
        write(store, cells.create, spec=spec(cell_id), replica="me")
    assert [cell.id for cell in write(store, cells.page, after="B", limit=4).cells] == sorted(ids)[1:5]
    assert [write(store, cells.page, after="B", limit=limit).next for limit in (4, 5, 6)] == [
        "a1",
        None,
        None,
    ]


def test_any_id_is_kept_in_sql_ascii_and_one_that_an_encoding_lacks_is_refused_by_cause(database):
    with closing(Store(database.new_database("SQL_ASCII"), 20)) as store:
        write(store, cells.create, spec=spec("小区"), replica=store.replica)
        assert write(store, cells.read, cell_id="小区").spec.id == "小区"
    with closing(Store(database.new_database("LATIN1"), 20)) as store:
        with pytest.raises(InvalidInput, match="LATIN1"):
            write(store, cells.create, spec=spec("小区"), replica=store.replica)
        assert store.is_up()


def test_sqlite_asks_for_a_sync_that_reaches_the_disk(tmp_path):
    def pragmas(connection):
        return [connection.scalar(text(f"PRAGMA {name}")) for name in ("synchronous", "fullfsync")]

    with closing(Store(f"sqlite:///{tmp_path}/store.db", 20)) as store:
        assert write(store, pragmas) == [2, 1]


def test_large_cells_come_in_shorter_pages_and_none_is_missed(store):
    users = [wire.User(id=f"{number:0128}") for number in range(1024)]
    for number in range(8):
        write(store, cells.create, spec=spec(f"c{number}", users=users, table="t"), replica="me")
    first = write(store, cells.page, after=None, limit=100)
    assert first.next == first.cells[-1].id < "c7"
    assert write(store, lambda c: [cell.id for cell in cells.using(c, "t")]) == [f"c{n}" for n in range(8)]


def test_cell_cannot_be_pointed_at_a_table_that_changed_since_it_was_checked(store):
    write(store, tables.reserve, table_id="two-slices", replica="me", room=1)
    (before,) = write(store, tables.read_all, replica="me", known={})
    write(store, tables.install, table=Table.parse(TABLE))
    with pytest.raises(Unavailable, match="changed at the same moment"):
        write(store, tables.pin, table_id="two-slices", revision=before.revision)
    with pytest.raises(Overloaded):
        write(store, tables.reserve, table_id="another", replica="me", room=1)


def test_write_that_timed_out_is_rolled_back_when_it_goes_on(store):
    go_on, ended = threading.Event(), threading.Event()

    def slow(connection):
        go_on.wait(30)
        cells.create(connection, spec(), "me")
        ended.set()

    with pytest.raises(Unavailable):
        asyncio.run(store.write(slow, timeout_s=0.5))
    go_on.set()
    assert ended.wait(30)
    write(
        store, cells.create, spec=spec(window_slots=7), replica="me"
    )  # It would clash with a committed row.
    assert write(store, cells.read, cell_id="c").spec.window_slots == 7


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
        tenure = write(store, cells.create, spec=spec(), replica="gone")
        write(store, cells.save, states={tenure: b"\xc1 damaged"})
    live = serving(tmp_path / "store.db", lambda service, _: service.cells.get("c"))
    assert (live.spec, live.cell.last_slot) == (spec(), None)


SLOT = {"slot": 0, "users": ["a"], "channel": {"sinr": [1]}}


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
        saved = msgpack.decode((await service.cells.live["c"].snapshot()).encode())
        for seed in range(120):
            state = msgpack.encode(damaged(saved, random.Random(seed)))
            await service.store.write(partial(cells.save, states={service.cells.live.pop("c").tenure: state}))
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
        await service._holdings.checkpoints.sweep(0)
        assert "reset" in (await http.post("/v1/cells/c/slots", json=SLOT)).json()["detail"]
        old = service.cells.live["c"]
        on_its_way = {old.tenure: (await old.snapshot()).encode()}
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
            await service.serve_slot(cell_id, slot)
        await service.cells.put("large", REQUEST.model_copy(update={"window_slots": 70_000}))
        await service.serve_slot("large", slot)
        await service._holdings.checkpoints.sweep(0.05)
        assert not any(live.is_unsaved for live in service.cells.live.values())
        service.cells.live.clear()  # As a crash would.
        assert {(await service.cells.get(cell_id)).cell.last_slot for cell_id in [*ids, "large"]} == {3}

    serving(tmp_path / "store.db", scenario)
