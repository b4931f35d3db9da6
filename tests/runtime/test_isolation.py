"""Nobody else's work delays a slot. The other work is held open by the test, so no clock is needed."""

import asyncio
import os
import subprocess
import sys
import threading
import time
from contextlib import asynccontextmanager

import httpx
import psutil
import pytest

from benchmarks.cluster import wait_until
from slotwise.api.app import Application
from slotwise.cells.cell import Cell
from slotwise.runtime.service import Service
from slotwise.runtime.settings import Settings
from slotwise.runtime.solvers import Processes
from slotwise.wire.codec import encode
from slotwise.wire.tables import TableRequest
from slotwise.wire.zones import PAPER_CARRIER
from slotwise_client import Client

CARRIER = {"subcarriers": 3, "subcarrier_hz": 1000, "power_w": 3}
USERS = [{"id": "a", "demand_bps": 1000}]
SOLVE = {"carrier": CARRIER, "users": USERS, "channel": {"sinr": [1]}, "policy": "max_utility"}


@asynccontextmanager
async def serving(**settings):
    service = Service(Settings.model_construct(store="sqlite://", **settings))
    async with httpx.AsyncClient(
        transport=httpx.ASGITransport(Application(service)), base_url="http://localhost"
    ) as http:
        for name, policy in {
            "quick": "proportional_fair",
            "slow": "max_utility",
            "other": "max_utility",
        }.items():
            await http.put(f"/v1/cells/{name}", json={"carrier": CARRIER, "users": USERS, "policy": policy})
        try:
            yield service, http
        finally:
            await service.close()


@asynccontextmanager
async def every_solver_busy(service):
    release = threading.Event()
    solves = [
        asyncio.create_task(service.solvers.in_thread(release.wait)) for _ in range(service.settings.solvers)
    ]
    try:
        yield
    finally:
        release.set()
        await asyncio.gather(*solves)


async def slot(http, cell, number=0):
    body = {"slot": number, "users": ["a"], "channel": {"sinr": [1]}}
    return (await http.post(f"/v1/cells/{cell}/slots", json=body)).status_code


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.005)


def test_slots_go_on_while_solves_fill_the_workers_and_their_queue_and_capacity_waits():
    async def scenario():
        async with serving(max_queued_solves=3) as (service, http):
            async with every_solver_busy(service):
                capacity = asyncio.create_task(http.get("/v1/cells/quick/capacity?demand_bps=1000"))
                await until(lambda: service.solvers.queued == 3)
                assert (await http.post("/v1/allocate", json=SOLVE)).status_code == 429
                assert (await slot(http, "quick"), await slot(http, "slow"), capacity.done()) == (
                    200,
                    200,
                    False,
                )
            assert (await capacity).status_code == 200

    asyncio.run(scenario())


def test_one_cells_questions_leave_places_for_others():
    async def scenario():
        async with serving(max_queued_solves=8) as (service, http):
            async with every_solver_busy(service):
                asked = [
                    asyncio.create_task(http.get("/v1/cells/quick/capacity?demand_bps=1000"))
                    for _ in range(8)
                ]
                await until(lambda: sum(each.done() for each in asked) == 6)
                other = asyncio.create_task(http.post("/v1/allocate", json=SOLVE))
                await until(lambda: service.solvers.queued == 5)
            assert sorted([(await each).status_code for each in (*asked, other)]) == [200] * 3 + [429] * 6

    asyncio.run(scenario())


def test_slots_that_pile_up_at_one_cell_take_no_place_from_another():
    async def scenario():
        async with serving(max_queued_solves=4) as (service, http):
            async with service.cells.live["slow"].lock:
                piled = [asyncio.create_task(slot(http, "slow")) for _ in range(10)]
                await until(lambda: sum(each.done() for each in piled) == 6)
                assert await slot(http, "other") == 200
            assert sorted(await asyncio.gather(*piled)) == [200] * 4 + [429] * 6

    asyncio.run(scenario())


def test_work_that_grows_with_a_large_window_stays_off_the_event_loop(monkeypatch):
    on_loop = {}

    def watched(method):
        def call(cell, event):
            on_loop[type(event).__name__] = threading.current_thread() is threading.main_thread()
            return method(cell, event)

        return call

    async def scenario():
        async with serving() as (_, http):
            body = {
                "carrier": CARRIER,
                "users": [*USERS, *({"id": row} for row in range(99))],
                "policy": "max_rate",
            }
            await http.put("/v1/cells/large", json=body)
            await http.put("/v1/cells/large", json=body | {"window_slots": 4096})
            assert (await slot(http, "large"), on_loop["Reconfigure"], on_loop["Report"]) == (
                200,
                False,
                True,
            )
            assert (await slot(http, "large", 5000), on_loop["Report"]) == (200, False)

    monkeypatch.setattr(Cell, "apply", watched(Cell.apply))
    asyncio.run(scenario())


def test_a_queued_solve_whose_caller_leaves_gives_up_its_place():
    async def scenario():
        async with serving() as (service, _), every_solver_busy(service):
            said = asyncio.Queue()
            said.put_nowait({"type": "http.request", "body": b""})
            path = "/v1/cells/quick/capacity"
            scope = {
                "type": "http",
                "method": "GET",
                "path": path,
                "query_string": b"demand_bps=1",
                "headers": [],
            }
            call = asyncio.create_task(Application(service)(scope, said.get, asyncio.Queue().put))
            await until(lambda: service.solvers.queued == 3)
            said.put_nowait({"type": "http.disconnect"})
            await asyncio.wait_for(call, 60)
            assert service.solvers.queued == 2

    asyncio.run(scenario())


def test_a_running_solve_whose_caller_leaves_is_killed():
    async def scenario():
        workers = Processes(1)
        pid = await workers.run(os.getpid)
        solve = asyncio.create_task(workers.run(time.sleep, 200))
        await asyncio.sleep(0.1)
        solve.cancel()
        await asyncio.wait([solve])
        return pid

    pid = asyncio.run(scenario())
    wait_until(lambda: not psutil.pid_exists(pid))


def test_a_build_past_its_time_fails_by_name():
    async def scenario():
        async with serving(build_timeout_s=0.01) as (service, http):
            request = TableRequest.model_json_schema()["examples"][0]
            await http.post("/v1/tables", content=encode(request))
            while (status := await service.tables.get(request["id"])).status == "building":
                await asyncio.sleep(0.02)
            return status

    status = asyncio.run(scenario())
    assert (status.status, "SLOTWISE_BUILD_TIMEOUT_S" in status.error) == ("failed", True)


def test_the_in_process_client_starts_no_process_for_a_heavy_request():
    before = set(psutil.Process().children())
    with Client.in_process() as client:
        frame = client.zones.frame(
            {"carrier": PAPER_CARRIER}, [{"id": row, "zone": 1} for row in range(1000)]
        )
        assert len(frame.users) == 1000
        assert set(psutil.Process().children()) <= before


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on open files that can be lowered")
def test_the_limit_on_open_files_is_raised_for_max_streams_or_else_max_streams_is_lowered():
    program = """if True:
        import resource, socket
        from slotwise.api.listeners import within_open_files
        from slotwise.runtime.settings import Settings
        for hard in (2048, 1024):
            resource.setrlimit(resource.RLIMIT_NOFILE, (1024, hard))
            most = within_open_files(Settings()).max_streams
            print(len([socket.socket() for _ in range(most + 200)]) - 200)
    """
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert (result.stdout.split(), result.stderr.count("lowered")) == (["1024", "768"], 1)
