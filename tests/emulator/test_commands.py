import glob
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import typer
from typer.testing import CliRunner

from slotwise_client import InvalidRequest
from slotwise_client.commands import demo, run, trace
from slotwise_client.emulator.scenario import load_scenario

ROOT = Path(__file__).parents[2]
SAMPLES = [ROOT / "samples" / name for name in ("drive.csv", "vehicle.txt", "cqi.txt", "csi.npz")]
MEASURED = [Path(name) for name in sorted(glob.glob(os.environ.get("MEASURED_TRACES", "")))]  # noqa: PTH207

app = typer.Typer()
for command in (demo, run, trace):
    app.add_typer(command.app)


def output_of(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def check_replays(server, path):
    found = json.loads(
        output_of("run", "--trace", path, "--url", server.url, "--slots=100", "--drops=1", "--json")
    )
    assert list(found["policies"]) == ["adaptive", "proportional_fair"]
    offered_bps = found["users"] * found["demand_bps"]["user"]
    for figures in found["policies"].values():
        assert 0.7 < figures["throughput_bps"]["mean"] / offered_bps < 5
    assert "each user asks for" in found["notes"][-1]


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_a_sample_replays_at_a_demand_near_its_capacity(server, path):
    check_replays(server, path)


@pytest.mark.skipif(not MEASURED, reason="MEASURED_TRACES names no files")
@pytest.mark.parametrize("path", MEASURED, ids=lambda path: path.name)
def test_a_measured_trace_replays_at_a_demand_near_its_capacity(server, path):
    check_replays(server, path)


def test_trace_summarises_a_log_and_lists_its_samples(tmp_path):
    (tmp_path / "log.csv").write_text("time;SINR\n0;1,5\n1;-\n2;4,5\n")
    found = json.loads(output_of("trace", tmp_path / "log.csv", "--json", "--samples"))
    expected = {"quantity": "sinr_db", "column": "SINR", "samples": 2, "missing": 1, "mean": 3}
    assert found.items() >= (expected | {"mean_sinr_db": [1.5, 4.5]}).items()
    assert re.search(r"missing +1\n", output_of("trace", tmp_path / "log.csv"))


def test_a_printed_scenario_runs_as_a_file_with_blocking_and_queues_in_its_table(server, tmp_path):
    (tmp_path / "own.toml").write_text(output_of("scenario", "call-arrivals"))
    flags = [
        "--users=4",
        "--slots=140",
        "--drops=2",
        "--set=classes.0.traffic.kind=video",
        "--policy=adaptive",
    ]
    shown = output_of("run", tmp_path / "own.toml", "--url", server.url, *flags)
    assert "own: 4 users" in shown and "Calls blocked" in shown and "Wait in the queue" in shown


def test_names_stay_text_in_the_terminal_and_the_report(server, tmp_path):
    path = Path(shutil.copy(SAMPLES[3], tmp_path / "<b>[red]$x^$.npz"))
    shown = output_of(
        "run", "--trace", path, "--url", server.url, "--slots=20", "--report", tmp_path / "r.html"
    )
    page = (tmp_path / "r.html").read_text()
    assert path.name in shown and "&lt;b&gt;[red]$x^$" in page and "<b>" not in page


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--column=SNR", "need --trace"),
        ("--transport=in-process --url=http://127.0.0.1:1", "does not apply"),
        ("--policy=adaptive,adaptive", "each one once"),
        ("--trace=samples/csi.npz --set=fading.kind=none", "the trace takes its place"),
        ("--policy={", "not JSON"),
        ("--report=.", "cannot write"),
    ],
)
def test_run_refuses_flags_that_it_cannot_honour(monkeypatch, flags, cause):
    monkeypatch.chdir(ROOT)
    with pytest.raises(InvalidRequest, match=cause):
        output_of("run", *flags.split())


def shorten_demo(monkeypatch, *names):
    """Play only a few slots of the replay and of the named scenarios, whose scores the test does not judge."""
    short = {"slots": 40, "window_slots": 20, "warmup_slots": 0}
    scenarios = {name: load_scenario(name).changed(**short) for name in names}
    monkeypatch.setattr(demo, "load_scenario", lambda name: scenarios.get(name) or load_scenario(name))
    monkeypatch.setattr(demo, "_REPLAYED_SLOTS", 200)


def test_the_demo_plays_an_nr_cell_against_the_rivals_and_writes_one_file(server, tmp_path, monkeypatch):
    shorten_demo(monkeypatch, "video-call")
    report = tmp_path / "demo.html"
    flags = ["--url", server.url, "--drops=1", "--report", report, "--json"]
    found = json.loads(output_of("demo", *flags))
    outage = {name: each["outage"]["mean"] for name, each in found["cell"]["policies"].items()}
    assert max(outage["adaptive"], outage["guaranteed_rate"]) < outage["proportional_fair"]
    assert found["user_limit"] > found["cell"]["users"] and found["replay"]["trace"]
    assert list(found["video_call"]["policies"]) == ["adaptive", "priced", "proportional_fair"]
    best = min(outage.keys() - {"adaptive"}, key=outage.get)
    assert "shedding_mlwdf" in outage and outage[found["cell"]["best_rival"]] == outage[best]
    paired = found["cell"]["policies"]["adaptive"]["outage_over_best_rival"]["mean"]
    assert paired == pytest.approx(outage["adaptive"] - outage[best])
    page = report.read_text()
    assert "generated, not measured" in page
    assert f"has {outage['adaptive']:.1%} outage" in page and "Try next" in page and page.count("<img") == 12
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))


def test_the_demo_replays_a_measured_trace_in_place_of_the_generated_one(server, tmp_path, monkeypatch):
    shorten_demo(monkeypatch, "video-call", "nr-rates")
    report = tmp_path / "demo.html"
    flags = ["--url", server.url, "--drops=1", "--report", report, "--trace", SAMPLES[3], "--json"]
    assert SAMPLES[3].name in str(json.loads(output_of("demo", *flags))["replay"]["trace"])
    page = report.read_text()
    assert "generated, not measured" not in page and page.count("<img") == 12
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))


@pytest.mark.parametrize("scenario", ["nr-20mhz-tdd", "nr-100mhz-mimo", "lte-10mhz"])
@pytest.mark.parametrize("path", [SAMPLES[0], SAMPLES[3]], ids=lambda path: path.name)
def test_a_real_cell_plays_from_a_log_and_from_csi(server, scenario, path):
    flags = ["--slots=100", "--set=window_slots=20", "--drops=1", "--policy=mlwdf"]
    found = json.loads(output_of("run", scenario, "--trace", path, "--url", server.url, *flags, "--json"))
    assert found["trace"] and found["policies"]["mlwdf"]["throughput_bps"]["mean"] > 1e6


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_demo_stops_its_server(tmp_path, stop):
    with subprocess.Popen(
        [sys.executable, "-m", "slotwise_client", "demo"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # A shell's background job ignores it.
    ) as process:
        next(line for line in process.stderr if line.startswith("Scheduling at"))
        children = psutil.Process(process.pid).children()
        process.send_signal(stop)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 128 + stop
    assert children and not psutil.wait_procs(children, timeout=5)[1]
