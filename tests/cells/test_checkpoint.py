from dataclasses import replace

import msgspec
import numpy as np
import pytest

from slotwise.cells.cell import Cell
from slotwise.cells.config import CellConfig
from slotwise.cells.events import Reconfigure
from slotwise.cells.report import Report
from slotwise.cells.state.checkpoint import Snapshot, restore, sealed
from slotwise.cells.statistics import statistics
from slotwise.errors import Conflict, InvalidInput
from slotwise.files.tables import shipped
from slotwise.policies.catalogue import choose_policy

TABLE = shipped()["video-call"].resolve()
USERS = dict.fromkeys("abc", TABLE.spec.classes[0].user)


def config(policy="proportional_fair", **options):
    return CellConfig(TABLE.spec.carrier, choose_policy(policy, options), 5, 0.003, 0.03)


def report(number, ids="abc", **more):
    sinr = np.random.default_rng(number).exponential(1, (len(ids), TABLE.spec.carrier.subcarriers))
    return Report(number, list(ids), sinr * np.geomspace(1e-3, 30, len(ids))[:, None], **more)


def running(settings):
    cell = Cell(settings, USERS, TABLE)
    for number in range(12):
        cell.apply(report(number, demand_bps=np.full(3, 3e5 + number)))
    return cell


def restored(data, settings, users=USERS, settled=True):
    cell = Cell(settings, users, TABLE)
    restore(cell, data, settled=settled)
    return cell


@pytest.mark.parametrize(
    "policy", ["proportional_fair", "round_robin", "priced", "adaptive", "exp_pf", "srsran_qos"]
)
def test_restored_cell_schedules_exactly_as_one_that_never_stopped(policy):
    original = running(config(policy))
    twin = restored(Snapshot(original).encode(), config(policy))
    assert statistics(twin) == statistics(original)
    for number in range(12, 22):
        ours, theirs = twin.apply(report(number)).allocation, original.apply(report(number)).allocation
        assert np.array_equal(ours.owner, theirs.owner)
        assert np.array_equal(ours.power_w, theirs.power_w)
    assert statistics(twin) == statistics(original)


def test_snapshot_is_untouched_by_later_slots():
    cell = running(config())
    snapshot, then = Snapshot(cell), Snapshot(cell).encode()
    cell.apply(report(12))
    assert snapshot.encode() == then


@pytest.mark.parametrize(
    ("settings", "ids"),
    [
        (config(), "cxa"),
        (config(), ""),
        (config(averaging_slots=7), "abc"),
        (config("round_robin"), "ab"),
        (replace(config(), window_slots=9), "abc"),
    ],
)
def test_checkpoint_from_before_a_change_restores_as_the_change_would_have_left_it(settings, ids):
    original = running(config())
    data, users = Snapshot(original).encode(), dict.fromkeys(ids, USERS["a"])
    original.apply(Reconfigure(settings, users, TABLE))
    twin = restored(data, settings, users)
    for name in ("user_memory", "cell_memory", "last_slot"):
        np.testing.assert_array_equal(getattr(twin, name), getattr(original, name), name)
    assert (twin.departed, statistics(twin)) == (original.departed, statistics(original))
    np.testing.assert_array_equal(twin.arrays.slot_records, original.arrays.slot_records)


def test_names_added_or_removed_by_another_release_are_tolerated():
    original = running(config("mlwdf"))
    saved = msgspec.msgpack.decode(msgspec.msgpack.decode(Snapshot(original).encode())["state"])
    saved["links"]["yet_to_come"] = saved["links"].pop("mean_sinr")
    saved["user_memory"]["yet_to_come"] = saved["user_memory"].pop("token_bits")
    saved["last"]["allocation"]["yet_to_come"] = saved["yet_to_come"] = 1
    del saved["basis"]["policy.averaging_slots"]
    twin = restored(sealed(msgspec.msgpack.encode(saved)), config("mlwdf"))
    assert np.array_equal(twin.user_memory[0], original.user_memory[0])
    assert np.isnan(twin.user_memory[1]).all()
    assert statistics(twin)["window_rate_bps"] == statistics(original)["window_rate_bps"]
    assert statistics(twin)["users"][0]["mean_sinr_db"] is None


def test_damaged_or_newer_checkpoint_is_refused_as_unreadable():
    data = Snapshot(running(config())).encode()
    newer = msgspec.msgpack.encode(msgspec.msgpack.decode(data) | {"format": 4})
    flipped = data[:999] + bytes([data[999] ^ 1]) + data[1000:]
    for damaged in (b"", b"\x01", data[:-1], flipped, data[: len(data) // 2], newer):
        with pytest.raises(InvalidInput, match="cannot be read"):
            restored(damaged, config())


def test_last_slot_is_recognised_across_two_restarts():
    original = running(config())
    twin = restored(Snapshot(restored(Snapshot(original).encode(), config())).encode(), config())
    with pytest.raises(Conflict, match="other content"):
        twin.apply(report(11))
    again = twin.apply(original.latest.report)
    assert np.array_equal(again.allocation.power_w, original.last.allocation.power_w)
    assert twin.slots == 12


@pytest.mark.parametrize(("settled", "counted"), [(True, 101), (False, 13)])
def test_gap_after_a_crash_is_left_out_and_after_a_clean_stop_counts_as_skipped(settled, counted):
    twin = restored(Snapshot(running(config())).encode(), config(), settled=settled)
    with pytest.raises(InvalidInput):
        twin.apply(report(200, "abz"))
    twin.apply(report(100))
    assert (twin.last_slot, twin.slots) == (100, counted)
