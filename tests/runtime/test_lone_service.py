"""One real service on a SQLite file: stopped, killed, locked out and short of disk."""

import sqlite3
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

import numpy as np
import psutil
import pytest

from benchmarks.cluster import wait_until
from benchmarks.failover import CARRIER, TABLE, kill_a_lone_service
from slotwise.errors import InvalidInput
from slotwise.store.database import Store
from slotwise.wire.tables import TableRequest
from slotwise_client import Client, local_server
from slotwise_client.sdk.errors import Conflict, ServiceError

USERS = [{"id": "a", "demand_bps": 1e5}, {"id": "b", "demand_bps": 1e5}]
BUILD = TableRequest.model_json_schema()["examples"][0]


def send(cell, number):
    return cell.slot(number, ["a", "b"], sinr=np.random.default_rng(number).exponential(10, (2, 64)))


def checkpoint_of(path, cell_id):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("SELECT state FROM checkpoints WHERE cell_id = ?", [cell_id]).fetchone()[0]


def test_no_acknowledged_write_is_lost_to_sigkill():
    writes = kill_a_lone_service(kills=2)
    assert writes.acknowledged > 0
    assert writes.losses == 0


def test_sigterm_keeps_everything_and_sigkill_all_but_the_last_slots(tmp_path):
    store = f"sqlite:///{tmp_path}/store.db"
    with local_server(store=store, checkpoint_s=3600) as server, Client(server.url) as client:
        client.tables.put("mine", TABLE)
        cell = client.put_cell("c", CARRIER, USERS, policy="proportional_fair", window_slots=4)
        last = [send(cell, number) for number in range(10)][-1]
        spec, stats = cell.get(), cell.stats()

    with local_server(store=store, checkpoint_s=0.05) as server, Client(server.url) as client:
        cell = client.cell("c")
        assert (cell.get(), cell.stats()) == (spec, stats)
        assert send(cell, 9).model_dump_json() == last.model_dump_json()
        with pytest.raises(Conflict):
            send(cell, 8)
        before = checkpoint_of(tmp_path / "store.db", "c")
        send(cell, 12)
        wait_until(lambda: checkpoint_of(tmp_path / "store.db", "c") != before)
        stats = cell.stats()
        assert stats.slots == 13
        assert client.tables.build(BUILD).status == "building"
        server.process.kill()

    with local_server(store=store) as server, Client(server.url) as client:
        cell = client.cell("c")
        assert cell.stats() == stats
        send(cell, 1000)
        assert cell.stats().slots == 14
        assert client.tables.get("mine").status == "ready"
        cut_short = client.tables.get(BUILD["id"])
        assert (cut_short.status, "cut short" in cut_short.error) == ("failed", True)
        assert client.tables.put(BUILD["id"], TABLE).status == "ready"


@pytest.fixture(scope="module")
def lone(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "store.db"
    with local_server(store=f"sqlite:///{path}", checkpoint_s=0.05) as server:
        yield server, path


def test_second_service_on_the_file_is_refused(lone):
    with pytest.raises(InvalidInput, match="another service is using"):
        Store(f"sqlite:///{lone[1]}", 1)


@contextmanager
def locked(_, path):
    with closing(sqlite3.connect(path, timeout=30, isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        yield


@contextmanager
def out_of_space(server, _):
    if sys.platform != "linux":
        pytest.skip("needs Linux, to limit another process's files")
    process = psutil.Process(server.process.pid)
    before = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (1024, before[1]))
    try:
        yield
    finally:
        process.rlimit(psutil.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("fault", [locked, out_of_space])
def test_slots_go_on_while_writes_get_503_and_all_recovers(lone, fault, cell_id):
    server, path = lone
    with Client(server.url, retries=0) as client, ThreadPoolExecutor(6) as threads:
        cell = client.put_cell(cell_id, CARRIER, USERS, policy="proportional_fair")
        with fault(server, path):
            start, waits_s = time.monotonic(), []
            writes = [threads.submit(cell.put_user, {"id": number}) for number in range(5)]
            writes.append(threads.submit(client.tables.put, cell_id, TABLE))
            while len(waits_s) < 3 or not all(write.done() for write in writes):
                sent = time.monotonic()
                send(cell, len(waits_s))
                waits_s.append(time.monotonic() - sent)
            assert time.monotonic() - start < 4.5
            assert max(waits_s) < 0.9  # A write waits 1 s for the lock.
            assert {(each.exception().status, each.exception().code) for each in writes} == {
                (503, "store_unavailable")
            }
            assert [user.id for user in cell.get().users] == ["a", "b"]
        wait_until(lambda: checkpoint_of(path, cell_id))
        with suppress(ServiceError):  # It may queue behind one of the last attempts.
            cell.put_user({"id": "c"})
        cell.put_user({"id": "c"})
        assert [user.id for found in client.cells() if found.id == cell_id for user in found.users] == list(
            "abc"
        )
        assert cell_id not in [table.id for table in client.tables.all()]
