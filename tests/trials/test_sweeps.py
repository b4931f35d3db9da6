import json
import threading

import distributed
import numpy as np
import pandas
import pytest
from typer.testing import CliRunner

from slotwise.cells import Policy
from slotwise.policies.catalogue import known_policies
from slotwise_client import InvalidRequest, compare
from slotwise_client.commands import run
from slotwise_client.trials import playing

SHORT = {"slots": 50, "window_slots": 10, "warmup_slots": 10}
FLAGS = [
    "nr-deadlines",
    "--drops=2",
    "--against=mlwdf",
    *(f"--set={key}={value}" for key, value in SHORT.items()),
]
OWN = """
from slotwise.cells import Policy

def inverse(rate_bps):
    return 1 / (rate_bps + 1e4)

class Own(Policy):
    name = "own"

    def prices(self, slot, history):
        return inverse(history.window_rate_bps)
"""


def invoke(*words):
    return CliRunner().invoke(run.app, list(map(str, words)), catch_exceptions=False)


def test_a_dotted_key_changes_one_entry_as_set_does():
    feedback = {"report": "cqi", "delay_slots": 4, "period_slots": 10, "mean_sinr": False}
    whole, dotted = (
        compare("nr-deadlines", "mlwdf", drops=2, users=3, **SHORT, **changes)
        for changes in ({"feedback": feedback | {"bias_db": 9}}, {"feedback.bias_db": 9})
    )
    flagged = json.loads(invoke("compare", *FLAGS, "--users=3", "--set=feedback.bias_db=9", "--json").stdout)
    assert dict(dotted) == dict(whole) and dotted["mlwdf"]["block_errors"].mean > 0.3
    assert flagged["policies"]["mlwdf"]["block_errors"] == dotted["mlwdf"]["block_errors"]._asdict()


def test_a_sweep_is_a_comparison_at_each_value_in_its_table_frames_and_curves():
    policies = ["mlwdf", "round_robin"]
    sweep = compare("nr-rates", policies, drops=2, sweep={"users": np.array([4, 2])}, **SHORT)
    alone = compare("nr-rates", policies, drops=2, users=2, **SHORT)
    assert list(sweep) == [4, 2] and dict(sweep[2]) == dict(alone)
    mean, half_width = alone["mlwdf"]["throughput_bps"]
    assert f"{mean / 1e6:.1f} ± {half_width / 1e6:.1f}" in repr(sweep)
    assert sweep.to_frame().loc[(2, "mlwdf"), "throughput_bps"] == mean
    assert sweep.to_frame("users").groupby("users").user.nunique().to_dict() == {2: 2, 4: 4}
    line, _, (bars,) = sweep.plot(figures="throughput_bps").axes[0].containers[0]
    assert line.get_xydata()[0] == pytest.approx([2, mean / 1e6])
    assert np.ptp(bars.get_segments()[0][:, 1]) == pytest.approx(2 * half_width / 1e6)
    with pytest.raises(InvalidRequest, match=r"jain_index.*got 'jain'"):
        sweep.plot(figures=["jain"])


def test_a_swept_word_stays_text_on_its_axis(tmp_path):
    sweep = compare("nr-rates", "mlwdf", drops=1, users=1, sweep={"name": ["a", "$x^$"]}, **SHORT)
    [axes] = sweep.plot(tmp_path / "curves.svg", "outage").axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["a", "$x^$"]


def test_the_command_sweeps_words_and_writes_their_frames(tmp_path):
    flags = "--users=3", "--sweep=feedback.report=sinr,cqi", "--keep=packets", "--format=parquet", "--json"
    found = json.loads(invoke("compare", *FLAGS, *flags, "--out", tmp_path / "new").stdout)
    packets = pandas.read_parquet(tmp_path / "new" / "packets.parquet")
    delays = packets.groupby(["feedback.report", "drop"], observed=True).delay_s.mean().unstack().mean(axis=1)
    assert list(delays.index) == found["values"] == ["sinr", "cqi"]
    expected = [each["policies"]["mlwdf"]["packet_delay_s"]["mean"] for each in found["results"]]
    assert list(delays) == pytest.approx(expected)


def test_another_process_and_a_dask_cluster_give_the_same_results(tmp_path):
    """The file is gone before the worker starts, as it would be on another machine."""
    (tmp_path / "own.py").write_text(OWN)
    options = {"drops": 1, "keep": "slots", "users": 3, **SHORT}
    here = compare("nr-rates", f"{tmp_path}/own.py:Own", jobs=1, **options).to_frame("slots")
    (tmp_path / "own.py").unlink()
    assert compare("nr-rates", "own", jobs=2, **options).to_frame("slots").equals(here)
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        sent = compare("nr-rates", "own", scheduler=cluster.scheduler_address, **options)
    assert sent.to_frame("slots").equals(here)
    known_policies.cache_clear()


def test_a_long_run_uses_workers_but_an_object_stays_here_unless_jobs_are_asked_for(monkeypatch):
    lock, seen, sent, in_parallel = threading.Lock(), [], [], playing.in_parallel

    class Noting(Policy):
        name = "noting"

        def prices(self, slot, history):
            with lock:
                seen.append(history.slots)
            return np.ones(slot.users)

    def in_this_process(function, cases, jobs, scheduler):
        sent.extend((task.policy, task.drop, jobs) for task, _ in cases)
        return in_parallel(function, cases[::-1], 1, scheduler)

    monkeypatch.setattr(playing, "in_parallel", in_this_process)
    monkeypatch.setattr(playing.joblib, "cpu_count", lambda: 2)
    short = compare("nr-rates", [Noting, "mlwdf"], drops=2, users=2, **SHORT)
    monkeypatch.setattr(playing, "_FEW_SLOTS", 200)
    long = compare("nr-rates", [Noting, "mlwdf"], drops=2, users=2, **SHORT)
    assert sent == [(1, 0, -1), (1, 1, -1)] and len(seen) == 4 * 40
    assert long.to_frame("drops").equals(short.to_frame("drops"))
    with pytest.raises(InvalidRequest, match="noting cannot be sent"):
        compare("nr-rates", Noting, jobs=2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"feedback.delay": 1}, r"feedback\.delay: unknown.*keys of feedback are .*delay_slots"),
        ({"carrier.nr.prb": 1}, r"keys of carrier\.nr are .*prbs"),
        ({"classes.0.traffic.knd": "xr"}, r"keys of classes\.0\.traffic are .*kind"),
        ({"users.count": 1}, "no 'users.count'"),
        ({"sweep": {"user": [1]}}, "keys of a scenario are .*users"),
        ({"sweep": {"users": [2, -1]}}, "users: expected"),
        ({"sweep": {"users": [2, 2]}}, "each one once"),
        ({"sweep": {"users": []}}, "at least one value"),
        ({"sweep": {"users": 2}}, "one key with its values"),
        ({"sweep": {"users": [2], "slots": [900]}}, "one key with its values"),
        ({"sweep": {"users": [2]}, "users": 3}, "also given a single value"),
        ({"users": [2, 3]}, r"sweep=\{'users': \[2, 3\]\}"),
        ({"keep": "packet"}, "one of .*packets, slots; got 'packet'"),
        ({"jobs": 0}, "jobs"),
        ({"jobs": 2, "scheduler": "127.0.0.1:1"}, "does not apply"),
    ],
)
def test_compare_refuses_before_it_plays(options, cause):
    with pytest.raises(InvalidRequest, match=cause):
        compare("nr-rates", "mlwdf", **options)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("compare --sweep=users", "KEY=VALUE,VALUE"),
        ("compare --sweep=users=1,2 --sweep=slots=900", "one key"),
        ("compare --sweep=users=1,2 --users=3", "also given"),
        ("compare --keep=packets", "need --out"),
        ("run --format=csv", "need --out"),
        ("run --out=new --keep=bits", "one of policies"),
        ("compare --out=file/new", "cannot write"),
    ],
)
def test_the_commands_refuse_before_they_play(tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(InvalidRequest, match=cause):
        invoke(*flags.split())
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
