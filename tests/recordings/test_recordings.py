import copy
import pickle
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from numba.core import event

from slotwise import Scheduler
from slotwise.errors import InvalidInput
from slotwise.policies.adaptive.policy import Adaptive
from slotwise.recordings import frames, recorder, writer
from slotwise.recordings.file import RecordingFile
from slotwise.recordings.reading import Recording, slot_of
from slotwise.recordings.replay import replay
from slotwise_client import Client, local_server
from slotwise_client.emulator.scenario import load_scenario
from tests.recordings.cells import CARRIER, SETTINGS, USERS, play


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cell.slots"


def recorded(path, slots=30, **more):
    with Scheduler(CARRIER, USERS, record=path, **SETTINGS | more) as cell:
        play(cell, range(slots))
    return path


def numbers_in(path):
    return [slot_of(frame)[0].slot for frame in Recording(path) if isinstance(frame, frames.Slot)]


def wait_for(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_every_kind_of_event_replays_to_the_same_replies(path):
    with Scheduler(CARRIER, USERS, policy=Adaptive(max_price=2.0), record=path, **SETTINGS) as cell:
        play(cell, range(40))
        cell.put_user({"id": "new"})
        play(cell, range(45, 80))
        cell.delete_user("new")
        cell.put(CARRIER, policy={"name": "proportional_fair", "averaging_slots": 7}, **SETTINGS)
        play(cell, range(80, 100))
        cell.reset()
        play(cell, [0])
        play(cell, [0])  # A retry is no event, and nor is a refusal.
        with pytest.raises(InvalidInput):
            cell.slot(1, ["nobody"], cqi=[9])
    found = replay(path)
    assert (found.slots, found.differing, found.gaps, found.torn_at) == (96, 0, 0, None)


def test_an_uplink_and_a_cell_with_a_table_replay_too(path):
    uplink = {"nr": {"prbs": 24, "spacing_hz": 30e3, "unit": "prb"}, "link": "mcs", "direction": "uplink"}
    users = [{"id": each, "demand_bps": 3e5, "weight": 0.8} for each in "ab"]
    with Scheduler(uplink, users, record=path) as cell:
        for number in range(10):
            cell.slot(number, "ab", sinr_db=[9, 15], headroom_db=[5, 30], backlog_bytes=[900, np.inf])
        cell.put(load_scenario("video-call").carrier, policy="priced", table="video-call")
        cell.put_user(users[0] | {"id": "c"})
        for number in range(10, 20):
            cell.slot(number, "abc", sinr_db=[9, 15, 3])
    assert (replay(path).slots, replay(path).differing) == (20, 0)


def test_the_first_slot_that_differs_is_named(path, monkeypatch):
    recorded(path)
    usual = Adaptive.prices

    def changed(self, slot, history):
        return usual(self, slot, history) * (history.slot_number < 17)

    monkeypatch.setattr(Adaptive, "prices", changed)
    found = replay(path)
    assert (found.first_difference.slot, found.first_difference.field) == (17, "grants")
    assert found.first_difference.replayed == [] and 0 < found.differing <= 13


def test_a_size_limit_keeps_the_newest_part_and_it_replays(path):
    found, kept = replay(recorded(path, 600, record_bytes=2**16)), numbers_in(path)
    assert 2**14 < path.stat().st_size <= 2**16 and list(path.parent.iterdir()) == [path]
    assert kept == list(range(found.earlier_events, 600))
    assert (found.slots, found.differing, found.gaps) == (len(kept), 0, 0)


def test_a_file_torn_anywhere_replays_up_to_the_tear(path):
    whole, counts = recorded(path, 5).read_bytes(), []
    for end in range(len(whole), len(frames.HEADER), -131):
        path.write_bytes(whole[:end])
        found = replay(path)
        assert found.differing == 0 and (found.torn_at is None) <= (found.slots > 0)
        counts.append(found.slots)
    assert counts == sorted(counts, reverse=True) and set(counts) == set(range(6))
    for tail in (bytes(4096), b"\xff" * 3):  # What a crash can leave after the last write.
        path.write_bytes(whole + tail)
        assert (replay(path).slots, replay(path).torn_at) == (5, len(whole))


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "is not a Slotwise recording"),
        (b'{"slot": 0}\n', "is not a Slotwise recording"),
        (b"slotwise recording 2\n", "format 2, which needs a later release"),
        (frames.HEADER + frames.framed(frames.Reset()), "does not begin with a checkpoint"),
        (frames.HEADER + frames.framed({"kind": "other"}), "the frame at byte 21 cannot be read"),
    ],
)
def test_another_file_is_refused_by_name(path, content, said):
    path.write_bytes(content)
    with pytest.raises(InvalidInput, match=f"cell.slots.*{said}"):
        replay(path)


def test_an_earlier_recording_is_set_aside_and_no_other_file_is_overwritten(path):
    recorded(recorded(path, 3), 5)
    assert (replay(path).slots, replay(path.with_name("cell.slots.1")).slots) == (5, 3)
    path.write_text("my notes")
    for options, said in [
        ({"record": path}, "is not a recording"),
        ({"record": path.parent}, "expected a file in a folder that exists"),
        ({"record": path / "deeper"}, "expected a file in a folder that exists"),
        ({"record": True}, "expected a file's path"),
        ({"record": path, "record_bytes": 10}, "record_bytes: expected at least"),
        ({"record_bytes": 2**20}, "only with record"),
    ]:
        with pytest.raises(InvalidInput, match=said):
            Scheduler(CARRIER, **options)
    assert path.read_text() == "my notes"


def test_a_second_cell_on_the_same_path_ends_the_first_ones_recording(path):
    with Scheduler(CARRIER, USERS, record=path, **SETTINGS) as first:
        play(first, range(3))
        recorded(path, 5)
        play(first, range(3, 9))
    assert (numbers_in(path.with_name("cell.slots.1")), numbers_in(path)) == ([0, 1, 2], [0, 1, 2, 3, 4])


def test_a_file_that_takes_a_recordings_place_is_left_alone(path):
    with Scheduler(CARRIER, USERS, record=path, **SETTINGS) as cell:
        wait_for(lambda: path.exists() and path.stat().st_size)
        path.rename(path.with_name("moved"))
        path.write_text("my notes")
        play(cell, range(3))
    assert path.read_text() == "my notes"


def test_a_copy_records_nothing_and_compiles_nothing(path):
    with Scheduler(CARRIER, USERS, record=path, **SETTINGS) as cell:
        play(cell, range(3))
        with event.install_recorder("numba:compile") as compiles:
            for twin in (copy.deepcopy(cell), pickle.loads(pickle.dumps(cell))):
                play(twin, range(3, 9))
    assert numbers_in(path) == [0, 1, 2] and not compiles.buffer


def test_a_cell_that_is_never_closed_completes_its_recording(path):
    play(Scheduler(CARRIER, USERS, record=path, **SETTINGS), range(4))
    assert numbers_in(path) == [0, 1, 2, 3]


def test_a_full_disk_fails_no_slot_and_leaves_a_counted_gap(path, monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(recorder, "_RETRY_S", 0)
    usual, failures = resource.getrlimit(resource.RLIMIT_FSIZE), []
    monkeypatch.setattr(writer._log, "warning", lambda *said: failures.append(said))
    with Scheduler(CARRIER, USERS, record=path, **SETTINGS) as cell:
        play(cell, range(10))
        wait_for(lambda: path.exists() and path.stat().st_size and len(numbers_in(path)) == 10)
        resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 100, usual[1]))
        try:
            play(cell, range(10, 20))
            wait_for(lambda: failures)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        play(cell, range(20, 40))
    found = replay(path)
    assert numbers_in(path) == [*range(10), *range(21, 40)]
    assert (found.differing, found.gaps, found.lost_events, found.torn_at) == (0, 1, 11, None)


def test_a_disk_that_hangs_holds_up_no_slot_and_leaves_a_counted_gap(path, monkeypatch):
    monkeypatch.setattr(writer, "MOST_QUEUED_BYTES", 30_000)
    answers, usual = threading.Event(), RecordingFile.append
    monkeypatch.setattr(
        RecordingFile, "append", lambda *given, **more: answers.wait(60) and usual(*given, **more)
    )
    with Scheduler(CARRIER, USERS, record=path, **SETTINGS) as cell:
        play(cell, range(100))
        assert not path.exists()
        answers.set()
    found = replay(path)
    assert (found.differing, found.gaps, found.slots + found.lost_events) == (0, 1, 100) and found.slots


def test_a_recording_of_format_1_is_read_whole():
    found = replay(Path(__file__).with_name("format-1.slots"))
    assert (found.cell, found.slots, found.torn_at) == ("cell", 12, None)


def test_the_service_records_each_cell_in_a_file_whose_name_no_id_chooses(tmp_path):
    ids = ["cell-1", "..\\..\\x", "-rf *", "CELL-1", "é" * 128]
    with local_server(record=tmp_path / "all") as server, Client(server.url, stream=True) as client:
        for cell_id in ids:
            cell = client.put_cell(cell_id, CARRIER, USERS, **SETTINGS)
            play(cell, range(10))
            cell.put_user({"id": "new"})
            play(cell, range(10, 15))
            cell.reset()
            play(cell, range(5))
        cell.delete()
    files = sorted((tmp_path / "all").iterdir())
    assert len(list(tmp_path.iterdir())) == 1 and all(each.name[0].isalnum() for each in files)
    found = [replay(each) for each in files]
    assert sorted((each.cell, each.slots, each.differing, each.gaps) for each in found) == [
        (cell_id, 20, 0, 0) for cell_id in sorted(ids)
    ]
