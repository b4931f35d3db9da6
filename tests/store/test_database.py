import asyncio
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from benchmarks.failover import TABLE
from slotwise import wire
from slotwise.errors import InvalidInput, Overloaded, Unavailable
from slotwise.runtime.settings import Settings
from slotwise.store import cells, tables
from slotwise.store.database import Store
from slotwise.store.migrations import VERSION_TABLE, revisions
from slotwise.store.schema import metadata
from slotwise.wire.tables import Table
from tests.store.serving import serving, spec, write

RELEASED = Path(__file__).parent / "released"


@pytest.fixture
def store(url):
    with closing(Store(url, 20)) as opened:
        yield opened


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


def test_ended_ownership_can_neither_write_nor_checkpoint_nor_delete(store):
    old = write(store, cells.create, spec=spec(), replica="gone")
    new = write(store, cells.claim, cell_id="c", replica=store.replica).ownership
    for stale in (old, new._replace(epoch=old.epoch)):
        with pytest.raises(cells.Fenced):
            write(store, cells.replace, spec=spec(window_slots=1), ownership=stale)
        with pytest.raises(cells.Fenced):
            write(store, cells.remove, ownership=stale)
        assert write(store, cells.save, states={new: b"new", stale: b"stale"}) == [stale]
    assert write(store, cells.read, cell_id="c") == (spec(), new, b"new", False)


def test_checkpoint_of_a_deleted_cell_does_not_reach_its_namesake(store):
    old = write(store, cells.create, spec=spec(), replica="me")
    write(store, cells.remove, ownership=old)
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
    # It would clash with a committed row.
    write(store, cells.create, spec=spec(window_slots=7), replica="me")
    assert write(store, cells.read, cell_id="c").spec.window_slots == 7
