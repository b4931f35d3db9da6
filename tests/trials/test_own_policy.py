import json
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from slotwise.cells import Policy
from slotwise_client import InvalidRequest, compare
from slotwise_client.commands import check, run
from slotwise_client.trials.checks import findings

WEAKEST = f"{Path(__file__).parents[2]}/examples/weakest.py:Weakest"
SHORT = {"users": 6, "slots": 120, "window_slots": 40, "warmup_slots": 40}
SHORT_FLAGS = ["nr-rates", "--drops=2", *(f"--set={key}={value}" for key, value in SHORT.items())]
RAISES = """
from slotwise.cells import Policy

class Broken(Policy):
    name = "broken"

    def prices(self, slot, history):
        return 1 / 0
"""

app = typer.Typer()
for command in (check, run):
    app.add_typer(command.app)


class Even(Policy):
    name = "even"

    def prices(self, slot, history):
        return np.ones(slot.users)


class Inverse(Policy):
    name = "inverse"

    def prices(self, slot, history):
        with np.errstate(all="ignore"):
            return history.window_rate_bps / history.window_rate_bps**2


def invoke(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def test_compare_takes_names_objects_and_files_and_gives_a_table_a_frame_and_a_plot(tmp_path):
    policies = [Even(), "weighted_rate", {"name": WEAKEST, "sharpness": 2}]
    scores = compare("nr-rates", policies, drops=3, **SHORT)
    assert list(scores) == ["even", "weighted_rate", "weakest(sharpness=2.0)"]
    assert scores["even"]["throughput_bps"] == scores["weighted_rate"]["throughput_bps"]
    outage, half_width = scores["even"]["outage"]
    assert outage > scores["weakest(sharpness=2.0)"]["outage"].mean + 0.2
    assert f"{100 * outage:.2f} ± {100 * half_width:.2f}" in str(scores)
    assert scores.to_frame().loc["even", ["outage", "outage_half_width"]].tolist() == [outage, half_width]
    bars = scores.plot(tmp_path / "scores.png").axes[0].patches
    assert bars[0].get_width() == pytest.approx(100 * outage)
    assert (tmp_path / "scores.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("policies", "more", "cause"),
    [
        ([], {}, "at least one"),
        ([len], {}, "expected a name"),
        (["nowhere.py:Mine"], {}, "cannot be read"),
        (["mine.py"], {}, "FILE.py:Class"),
        ([{"name": WEAKEST, "sharp": 1}], {}, "sharp"),
        (["adaptive"], {"drops": 0}, "drops"),
        (["adaptive"], {"userz": 3}, "userz"),
    ],
)
def test_compare_refuses_by_name(policies, more, cause):
    with pytest.raises(InvalidRequest, match=cause):
        compare("nr-rates", policies, **more)


def test_run_and_compare_give_a_files_policy_the_same_scores():
    ran, compared = (
        json.loads(invoke(command, *SHORT_FLAGS, "--policy", WEAKEST, "--json").stdout)["policies"]
        for command in ("run", "compare")
    )
    assert list(compared) == ["weakest", "adaptive", "guaranteed_rate", "mlwdf", "proportional_fair"]
    assert ran["weakest"]["throughput_bps"] == compared["weakest"]["throughput_bps"]


def test_a_files_policy_is_never_sent_to_a_service():
    with pytest.raises(InvalidRequest, match="slotwise serve --policy"):
        invoke("run", "--policy", WEAKEST, "--url=http://127.0.0.1:1")


def test_a_policys_exception_shows_its_own_line(tmp_path):
    (tmp_path / "mine.py").write_text(RAISES)
    words = [sys.executable, "-m", "slotwise_client", "run", "nr-rates", "--policy", "mine.py:Broken"]
    ran = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    checked = invoke("check", f"{tmp_path}/mine.py:Broken")
    assert ran.returncode == checked.exit_code == 1
    for shown in (ran.stderr, checked.stdout):
        assert 'mine.py", line 8, in prices' in shown and "ZeroDivisionError" in shown


def test_check_passes_the_example_and_times_it():
    result = invoke("check", WEAKEST, "--json", "--no-promises")
    found = json.loads(result.stdout)
    assert {each["verdict"] for each in found["checks"]} == {"ok"}
    assert result.exit_code == 0 and found["slot_us"] > 0


@pytest.mark.parametrize(
    ("policy", "fault"), [(Even(), "starves"), (Inverse(), "NaN")], ids=["even", "inverse"]
)
def test_check_finds_a_fault(policy, fault):
    assert any(fault in each.claim for each in findings(policy) if each.verdict == "FAILED")


@pytest.mark.parametrize("package", ["slotwise", "slotwise_client"])
def test_both_commands_say_their_version(package):
    shown = subprocess.run(
        [sys.executable, "-m", package, "--version"], capture_output=True, text=True, check=True
    )
    assert shown.stdout == f"slotwise {version('slotwise')}\n"
