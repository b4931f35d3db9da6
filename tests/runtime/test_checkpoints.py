"""One cell whose checkpoint fails costs no other cell anything."""

import re
from functools import partial
from types import SimpleNamespace

import pytest

from slotwise.store import cells
from tests.store.serving import REQUEST, serving

IDS = ("before", "broken", "after")


def fail(*_):
    raise RuntimeError("out of order")


async def snapshot_that_fails_to_encode():
    return SimpleNamespace(encode=fail)


@pytest.fixture(params=[fail, snapshot_that_fails_to_encode], ids=["copying", "encoding"])
def fault(request):
    """To put in place of a live cell's `snapshot`."""
    return request.param


async def play(http, number):
    for cell_id in IDS:
        slot = {"slot": number, "users": ["a"], "channel": {"sinr": [1]}}
        assert (await http.post(f"/v1/cells/{cell_id}/slots", json=slot)).is_success


async def start(service, http):
    for cell_id in IDS:
        await service.cells.put(cell_id, REQUEST)
    await play(http, 0)
    return service.cells.live["broken"], partial(service._owned.checkpoints.sweep, 0)


async def stored(service):
    return [await service.store.read(partial(cells.read, cell_id=cell_id)) for cell_id in IDS]


async def metric(http, name):
    return float(re.search(rf"^slotwise_{name} (\S+)", (await http.get("/metrics")).text, re.M)[1])


def logged_cells(caplog):
    return [record.cell for record in caplog.records if record.exc_info]


def test_a_failed_checkpoint_is_counted_logged_once_and_retried_while_the_others_are_saved(
    tmp_path, caplog, fault
):
    async def scenario(service, http):
        broken, sweep = await start(service, http)
        broken.snapshot, failures = fault, await metric(http, "checkpoint_failures_total")
        await sweep()
        await sweep()
        assert [row.checkpoint is not None for row in await stored(service)] == [True, False, True]
        assert await metric(http, "checkpoint_failures_total") == failures + 2
        assert logged_cells(caplog) == ["broken"]
        del broken.snapshot
        await sweep()
        assert all(row.checkpoint for row in await stored(service))

    serving(tmp_path / "store.db", scenario)


def test_the_checkpoint_age_grows_for_as_long_as_a_failing_cell_is_served(tmp_path, monkeypatch):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr("slotwise.runtime.checkpoints.monotonic", lambda: clock.now)

    async def scenario(service, http):
        broken, sweep = await start(service, http)
        broken.snapshot, clock.now = fail, 60
        await sweep()
        assert await metric(http, "checkpoint_age_seconds") == 60
        await service.cells.delete("broken")
        await sweep()
        assert await metric(http, "checkpoint_age_seconds") == 0

    serving(tmp_path / "store.db", scenario)


def test_a_clean_stop_saves_the_others_and_restores_the_failed_cell_as_after_a_crash(tmp_path, caplog, fault):
    async def before(service, http):
        broken, sweep = await start(service, http)
        await sweep()
        await play(http, 1)
        broken.snapshot = fault

    async def after(service, http):
        assert [row.settled for row in await stored(service)] == [True, False, True]
        return [(await http.get(f"/v1/cells/{cell_id}/stats")).json()["slot"] for cell_id in IDS]

    serving(tmp_path / "store.db", before)
    assert logged_cells(caplog) == ["broken"]
    assert serving(tmp_path / "store.db", after) == [1, 0, 1]


def test_a_cell_whose_statistics_fail_leaves_the_metrics_readable(tmp_path, caplog):
    async def scenario(service, http):
        for cell_id in IDS:
            body = REQUEST.model_dump(mode="json", exclude_unset=True) | {"slices": [{"id": "s"}]}
            assert (await http.put(f"/v1/cells/{cell_id}", json=body)).is_success
        await play(http, 0)
        service.cells.live["broken"].figures = fail
        return (await http.get("/metrics")).text

    assert set(re.findall(r'cell="(\w+)"', serving(tmp_path / "store.db", scenario))) == {"before", "after"}
    assert logged_cells(caplog) == ["broken"]
