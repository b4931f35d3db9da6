"""Two real replicas on PostgreSQL, behind nginx with the shipped config. The tests share one cluster."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import httpx
import numpy as np
import psycopg
import pytest
from playwright.sync_api import expect

from benchmarks.cluster import HAS_POSTGRES, NGINX, Cluster, frozen, postgres, wait_until
from benchmarks.failover import CARRIER, TABLE, kill_a_replica, owners
from slotwise.wire.tables import TableRequest
from slotwise_client import Client
from slotwise_client.sdk.errors import ClientError, Conflict, InvalidRequest, NotFound, ServiceError
from tests.api.browser import chromium, flowing, needs_chromium, watched_page

pytestmark = pytest.mark.skipif(
    not (HAS_POSTGRES and NGINX), reason="needs PostgreSQL and nginx: apt-get install postgresql nginx"
)
USERS = [{"id": "a", "demand_bps": 3e5}, {"id": "b", "demand_bps": 3e5}]
BUILD = TableRequest.model_json_schema()["examples"][0]


@pytest.fixture(scope="module")
def database():
    with postgres() as running:
        yield running


@pytest.fixture(scope="module")
def cluster(database):
    with Cluster(database.url(), 2, checkpoint_s=0.5) as running:
        yield running
        logs = "".join(replica.log.read_text() for replica in running.replicas.values())
    assert database.password not in logs
    assert "Traceback" not in logs


@pytest.fixture
def clients(cluster):
    """Through nginx, and straight to each replica."""
    with ExitStack() as stack:
        urls = [cluster.url, cluster.replicas[0].url, cluster.replicas[1].url]
        yield [stack.enter_context(Client(url, retries=0)) for url in urls]


def create(client, cell_id):
    return client.put_cell(cell_id, CARRIER, USERS, policy="proportional_fair")


def send(cell, number, users="ab"):
    return cell.slot(number, list(users), sinr=np.full(len(users), 10.0))


def user_ids(cell):
    return "".join(user.id for user in cell.get().users)


def eventually(call):
    def succeeds():
        with suppress(ServiceError):
            return [call()]

    wait_until(succeeds)


def epochs(database):
    with psycopg.connect(database.url()) as connection:
        return dict(connection.execute("SELECT id, epoch FROM cells").fetchall())


def test_nginx_spreads_cells_and_keeps_each_ones_requests_and_stream_together(cluster, database, clients):
    ids = [f"spread {number}é" for number in range(24)]
    cells = [create(clients[0], cell_id) for cell_id in ids]
    before = epochs(database)
    with Client(cluster.url, stream=True) as streaming:
        for cell in cells:
            send(cell, 1)
            send(streaming.cell(cell.id), 2)
            cell.put_user({"id": "x/y"})
            assert cell.stats().slots == 2
    assert epochs(database) == before
    assert len({owners(database.url())[cell_id] for cell_id in ids}) == 2


def test_a_stream_whose_cell_has_moved_closes_and_does_not_take_it_back(cluster, database, clients, cell_id):
    create(clients[1], cell_id)
    with Client(cluster.replicas[0].url, stream=True, retries=0) as streaming:
        send(streaming.cell(cell_id), 1)
        clients[2].cell(cell_id).put_user({"id": "c"})
        before = epochs(database)
        with pytest.raises(ClientError, match="1012"):
            send(streaming.cell(cell_id), 2)
    assert epochs(database) == before


def test_origin_guard_and_problems_hold_through_nginx(cluster):
    with httpx.Client(base_url=cluster.url, trust_env=False) as http:
        assert http.delete("/v1/cells/none", headers={"Origin": cluster.url}).status_code == 404
        assert http.delete("/v1/cells/none", headers={"Origin": "http://elsewhere.test"}).status_code == 403
        large = http.post("/v1/cells/none/slots", content=bytes(33 * 2**20))
        assert (large.headers["content-type"], large.json()["code"]) == (
            "application/problem+json",
            "too_large",
        )
    for method in ("GET", "DELETE"):
        assert (
            httpx.request(method, f"{cluster.replicas[0].url}/v1/cells/%00", trust_env=False).status_code
            == 404
        )


def test_reads_on_another_replica_agree_and_steal_nothing(database, clients, cell_id):
    _, first, second = clients
    cell = create(first, cell_id)
    send(cell, 1)
    before = epochs(database)
    assert second.cell(cell_id).get() == cell.get()
    wait_until(lambda: second.cell(cell_id).stats() == cell.stats())
    assert list(first.cells()) == list(second.cells())
    assert epochs(database) == before


def test_cell_moves_between_living_replicas_with_every_slot(clients, cell_id):
    with Client.in_process() as alone:
        unmoved = create(alone, cell_id)
        create(clients[1], cell_id)
        for number in range(12):
            sinr = np.random.default_rng(number).exponential(10, (2, 64))
            moved = clients[1 + number // 3 % 2].cell(cell_id)
            rates = [cell.slot(number, ["a", "b"], sinr=sinr).rate_bps for cell in (moved, unmoved)]
            assert np.array_equal(*rates)
        assert moved.stats() == unmoved.stats()


def test_replica_that_is_routed_to_again_knows_what_happened_meanwhile(clients, cell_id):
    here, there = create(clients[1], cell_id), clients[2].cell(cell_id)
    send(here, 1)
    there.delete_user("b")
    send(there, 5, "a")
    assert user_ids(here) == "a"
    with pytest.raises(Conflict, match="above 5"):
        send(here, 2, "a")
    there.delete()
    with pytest.raises(NotFound):
        send(here, 6, "a")


def test_writes_to_one_cell_through_both_replicas_are_all_kept(clients, cell_id):
    create(clients[1], cell_id)

    def add(number):
        eventually(lambda: clients[1 + number % 2].cell(cell_id).put_user({"id": number}))

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(add, range(10)))
    assert sorted(user_ids(clients[2].cell(cell_id))) == list("0123456789ab")


def test_tables_are_shared_and_one_in_use_elsewhere_is_protected(clients, cell_id):
    _, first, second = clients
    carrier = TABLE["built_from"]["carrier"]
    first.tables.put("shared", TABLE)
    cell = second.put_cell(cell_id, carrier, USERS, policy="priced", table="shared")
    assert first.tables.all() == second.tables.all()
    with pytest.raises(Conflict, match="in use"):
        first.tables.delete("shared")
    with pytest.raises(Conflict, match=cell_id):
        first.tables.put("shared", TABLE | {"built_from": TABLE["built_from"] | {"carrier": CARRIER}})

    def price():
        send(cell, next(numbers))
        return cell.stats().users[0].price

    numbers = iter(range(1000))
    before = price()
    cheap = (np.array(TABLE["loads"][0]["prices"]) / 100).tolist()
    first.tables.put("shared", TABLE | {"loads": [TABLE["loads"][0] | {"prices": cheap}]})
    wait_until(lambda: price() < before / 10)
    cell.delete()
    first.tables.delete("shared")
    with pytest.raises(InvalidRequest, match="shared"):
        second.put_cell(cell_id, carrier, USERS, policy="priced", table="shared")


def routed_to_first(database, clients, name):
    create(clients[1], f"{name}-marker")
    for number in range(40):
        cell = create(clients[0], f"{name}-{number}")
        if (owner := owners(database.url()))[cell.id] == owner[f"{name}-marker"]:
            return cell
    raise AssertionError("nginx sends nothing to the first replica")


def test_one_slow_reply_moves_no_other_cell(cluster, database, clients, cell_id):
    slow, healthy = (routed_to_first(database, clients, f"{cell_id}{name}") for name in "ab")
    before = epochs(database)[healthy.id]
    with frozen(cluster.replicas[0].process.pid):
        slow.get()
    send(healthy, 1)
    assert epochs(database)[healthy.id] == before
    eventually(lambda: create(clients[1], healthy.id))  # Its replica refuses writes just after waking.


def test_frozen_replica_wakes_without_serving_or_writing_stale_state(cluster, database, clients, cell_id):
    cell = routed_to_first(database, clients, cell_id)
    woken = clients[1].cell(cell.id)
    send(cell, 1)
    with ThreadPoolExecutor(4) as threads:
        with frozen(cluster.replicas[0].process.pid):
            for _ in range(4):  # As many timeouts as make nginx give the replica up.
                threads.submit(cell.get)
            cell.put_user({"id": "x"})  # This stays in the frozen replica's socket too.
            cell.delete_user("x")
            cell.delete_user("b")
            send(cell, 7, "a")
            queued = threads.submit(send, woken, 8)
            time.sleep(0.2)
        assert "no user 'b'" in str(queued.exception())
    time.sleep(0.7)
    assert user_ids(woken) == "a"
    send(woken, 8, "a")
    assert woken.stats().slot == 8


@contextmanager
def stopped(database):
    database.stop()
    try:
        yield
    finally:
        database.start()


def hung(database):
    return frozen(database.process.pid)


@pytest.mark.parametrize("fault", [stopped, hung])
def test_slots_go_on_without_the_store_and_all_recovers(database, clients, cell_id, fault):
    cell, waits_s = create(clients[1], cell_id), []
    with fault(database), ThreadPoolExecutor(2) as threads:
        start = time.monotonic()
        refused = [
            threads.submit(cell.put_user, {"id": "x"}),
            threads.submit(send, clients[2].cell(cell_id), 9999),
        ]
        while (sent := time.monotonic()) < start + 2.5:
            send(cell, len(waits_s))
            waits_s.append(time.monotonic() - sent)
            time.sleep(0.01)
        assert [each.exception(2).status for each in refused] == [503, 503]
    assert max(waits_s) < 1.5  # Well short of the 2 s that the write waited.
    eventually(lambda: cell.put_user({"id": "c"}))
    wait_until(lambda: clients[2].cell(cell_id).stats().slots == len(waits_s))
    assert user_ids(clients[2].cell(cell_id)) == "abc"


def test_replica_that_wakes_with_the_store_down_serves_nothing_until_it_is_back(
    cluster, database, clients, cell_id
):
    cell = create(clients[1], cell_id)
    send(cell, 1)
    with ExitStack() as outage:
        with frozen(cluster.replicas[0].process.pid):
            clients[2].cell(cell_id).delete_user("b")
            outage.enter_context(stopped(database))
            time.sleep(2.5)
        with pytest.raises(ServiceError, match="was paused"):
            send(cell, 2)
    eventually(lambda: send(cell, 2, "a"))
    assert user_ids(cell) == "a"


def test_killed_replica_loses_no_write_and_its_cells_are_served_again(cluster, database, clients, cell_id):
    _, first, second = clients
    old = create(first, cell_id)
    eventually(lambda: first.tables.build(BUILD | {"user_counts": list(range(8, 200, 12))}))
    assert second.tables.get(BUILD["id"]).status == "building"
    with pytest.raises(Conflict, match="being built"):
        second.tables.put(BUILD["id"], TABLE)

    gaps_s, writes = kill_a_replica(cluster, database.url(), 0, cell_id)
    assert gaps_s
    assert max(gaps_s) < 4  # The benchmark holds this to 2 s, on a machine that does nothing else.
    assert (writes.acknowledged > 0, writes.losses) == (True, 0)
    wait_until(lambda: second.tables.get(BUILD["id"]).status == "failed")
    with pytest.raises(ClientError):
        old.get()

    second.cell(cell_id).delete_user("b")
    send(second.cell(cell_id), 3, "a")
    cluster.start(0)
    send(old, 4, "a")
    assert (user_ids(old), old.stats().slots) == ("a", 2)


@needs_chromium
def test_the_dashboard_shows_every_replicas_cells_and_says_what_it_cannot_know(cluster, database, clients):
    """It leaves a replica dead, so it comes last."""
    cells = [create(client, f"watched-{index}") for index, client in enumerate(clients[1:])]
    with chromium() as browser, watched_page(browser, cluster.url) as page:
        status, listed = page.locator("#status"), page.locator("#cells li")
        page.get_by_label("Find a cell").fill("watched")
        first, second = (listed.filter(has_text=cell.id) for cell in cells)
        with flowing(lambda number: send(cells[1], number)):
            with flowing(lambda number: send(cells[0], number)):
                expect(listed).to_contain_text(["load 100%"] * 2)
                expect(status).to_have_text("Live, from 2 replicas")
                with stopped(database):
                    expect(status).to_contain_text("The store is down")
                    expect(listed).to_contain_text(["load 100%"] * 2)
            cluster.kill(0)
            expect(first).to_contain_text("unknown: last heard of")
            expect(status).to_have_text("Live, from 1 replica")
            expect(second).to_contain_text("load 100%")
            first.click()
            expect(page.locator("#notice")).to_contain_text("last checkpoint")
            second.click()
            page.locator("#users").get_by_role("link", name="a").click()
            expect(page.locator(".why")).to_contain_text("served in")
