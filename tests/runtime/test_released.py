"""What each release stored opens whole, and what it was asked gets the same answers."""

import gzip
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import httpx
import pytest

from slotwise_client import local_server

RECORDS = sorted((Path(__file__).parent / "released").glob("*.json.gz"))


@pytest.fixture(scope="module", params=RECORDS, ids=lambda path: path.name.split(".")[0])
def upgraded(request, tmp_path_factory):
    record, path = (
        json.loads(gzip.decompress(request.param.read_bytes())),
        tmp_path_factory.mktemp("old") / "db",
    )
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(record["store"])
    with (
        local_server(store=f"sqlite:///{path}") as server,
        httpx.Client(base_url=f"{server.url}/v1", timeout=120, trust_env=False) as http,
    ):
        yield record, http


def assert_holds(now, then, rel=1e-9):
    """All that was said then is said now."""
    if isinstance(then, dict):
        for name in then.keys() - {"solve_us"}:
            assert_holds(now[name], then[name], rel)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair, rel)
    else:
        assert now == (pytest.approx(then, rel=rel) if isinstance(then, float) else then)


def test_stored_cells_have_their_statistics_and_their_last_reply_and_go_on(upgraded):
    record, http = upgraded
    for cell_id, cell in record["cells"].items():
        assert_holds(http.get(f"/cells/{cell_id}/stats").json(), cell["stats"])
        assert_holds(http.get(f"/cells/{cell_id}/slots/last").json(), cell["replies"][-1])
        last = cell["slots"][-1]
        if "cqi" in last["channel"] and cell_id != "narrowed":
            assert_holds(http.post(f"/cells/{cell_id}/slots", json=last).json(), cell["replies"][-1])
        reply = http.post(f"/cells/{cell_id}/slots", json=last | {"slot": last["slot"] + 1}).json()
        stats = http.get(f"/cells/{cell_id}/stats").json()
        kept = [each["rate_bps"] for each in [*cell["replies"][-7:], reply]]
        assert_holds(
            [user["window_rate_bps"] for user in stats["users"]],
            [sum(rates) / 8 for rates in zip(*kept, strict=True)],
        )
        assert stats["slots"] == cell["stats"]["slots"] + 1


def test_cells_with_feedback_queues_and_slices_go_on_from_what_they_had_learnt(upgraded):
    record, http = upgraded
    for cell_id, before in record.get("before", {}).items():
        assert_holds(http.get(f"/cells/{cell_id}/stats").json(), before["stats"])
        assert_holds(
            http.post(f"/cells/{cell_id}/slots", json=before["slots"][-1]).json(), before["replies"][-1]
        )
        after = record["after"][cell_id]
        for slot in after["slots"]:
            http.post(f"/cells/{cell_id}/slots", json=slot).raise_for_status()
        # The policy, the allocator and link adaptation may choose otherwise. The rest goes on exactly.
        stats = http.get(f"/cells/{cell_id}/stats").json()
        assert stats["slots"] == after["stats"]["slots"]
        for now, then in zip(stats["users"], after["stats"]["users"], strict=True):
            assert_holds(now, {name: then[name] for name in ("id", "judged_windows", "mean_sinr_db")}, 1e-6)
        for now, then in zip(stats.get("slices", []), after["stats"].get("slices", []), strict=True):
            assert then["min_share"] - 0.05 < now["share"] < then["max_share"] + 0.05


def test_the_same_requests_get_the_same_replies(upgraded):
    record, http = upgraded
    for asked in record["allocate"]:
        assert_holds(http.post("/allocate", json=asked["body"]).json(), asked["reply"], 1e-3)
    for cell_id in ("fair", "utility"):
        cell = record["cells"][cell_id]
        http.put(f"/cells/again-{cell_id}", json=cell["body"]).raise_for_status()
        for slot, reply in zip(cell["slots"], cell["replies"], strict=True):
            assert_holds(
                http.post(f"/cells/again-{cell_id}/slots", json=slot).json()["rate_bps"],
                reply["rate_bps"],
                1e-3,
            )
