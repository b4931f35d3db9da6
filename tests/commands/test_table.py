import json
import math

import numpy as np
import pytest
from typer.testing import CliRunner

from slotwise.commands.table import app
from slotwise.errors import InvalidInput
from slotwise.files.reading import Reading
from slotwise.files.samples import read_samples
from slotwise.radio import Carrier

CARRIER = Carrier(64, 15000, 1)
REQUEST = {
    "id": "lab",
    "carrier": {"subcarriers": 64, "subcarrier_hz": 15000, "power_w": 1},
    "classes": [{"demand_bps": 200000}],
    "user_counts": [6],
}


def invoke(*arguments):
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False).stdout


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "request.json").write_text(json.dumps(REQUEST))
    (tmp_path / "sinr.txt").write_text("5\n12.5\n20\n")
    return tmp_path


def test_a_table_built_from_samples_is_saved_drawn_and_shown(folder):
    summary = invoke("build", "request.json", "--samples", "sinr.txt", "--plot", "lab.png")
    assert "3 samples" in summary
    assert invoke("show", "lab.table.json") == summary
    table = json.loads(invoke("show", "lab.table.json", "--json"))
    assert table["built_from"]["population"] == {"mean_sinr_db": [5, 12.5, 20]}
    assert (folder / "lab.png").read_bytes().startswith(b"\x89PNG")


def test_the_shipped_table_is_shown_by_name_and_says_where_it_fails():
    rows = {line.split()[0]: line for line in invoke("show", "video-call").splitlines() if line.strip()}
    assert "NOT MET" in rows["100"]
    assert "NOT MET" not in rows["54"]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["video-cal"], "not a built-in name"),
        (["request.json"], "noise_w"),
        (["video-call", "--plot", "a.bmp"], "--plot"),
        (["video-call", "--out", "nowhere/a.json"], "--out"),
        (["video-call", "--id", "a/b"], "id"),
        (["request.json", "--samples", "sinr.txt", "--out", "request.json"], "is an input"),
    ],
)
def test_a_slip_is_refused_before_the_build(arguments, said):
    with pytest.raises(InvalidInput, match=said):
        invoke("build", *arguments)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("# site 4\r\nmean_sinr_db\r\n−3.5\r\n\r\n1e1\r\n", "utf-16"),
        ("Zeit;RSRP;SNR\n1;-90;-3,5\n2;-91;-\n3;-92;10\n", "utf-8-sig"),
        ("[-3.5, 10]", "utf-8"),
        ('{"quantity": "sinr_db", "samples": 2, "mean_sinr_db": [-3.5, 10]}', "utf-8"),
    ],
)
def test_samples_are_read_as_people_save_them(folder, text, encoding):
    (folder / "samples").write_bytes(text.encode(encoding))
    assert read_samples(folder / "samples", CARRIER)[0].mean_sinr_db == (-3.5, 10)


@pytest.mark.parametrize("first", ["NaN", "Infinity", "null"])
def test_a_json_list_that_starts_with_no_number_is_not_taken_for_a_log(folder, first):
    (folder / "samples").write_text(f"[{first}, 10]")
    with pytest.raises(InvalidInput, match="mean_sinr_db"):
        read_samples(folder / "samples", CARRIER)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("3,5\n10,2\n", "line 1"),
        ("4\nloud\n5\n", "line 2"),
        ("", "no"),
        ('{"mean": 3, "deviation": 1}', "--samples"),
    ],
)
def test_doubtful_samples_are_refused_with_the_cause(folder, text, said):
    (folder / "samples").write_text(text)
    with pytest.raises(InvalidInput, match=said):
        read_samples(folder / "samples", CARRIER)


def test_a_log_says_which_column_was_used_and_cqi_follows_the_carrier(folder):
    (folder / "log.csv").write_text("SNR,CQI\n3,15\n4,-\n")
    samples, said = read_samples(
        folder / "log.csv", Carrier(1, 1, 1, snr_gap_db=3, cqi_table=2), Reading("cqi")
    )
    assert samples.mean_sinr_db == pytest.approx([3 + 10 * math.log10(2**7.40625 - 1)], abs=1e-3)
    assert "column 'CQI', 1 missing" in said


def test_a_build_takes_the_flags_and_the_formats_of_a_trace(folder):
    np.savez(folder / "run.npz", gamma=[1.0, 10, 100])
    invoke(
        "build", "request.json", "--samples", "run.npz", "--column=gamma", "--quantity=sinr", "--out=a.json"
    )
    built = json.loads((folder / "a.json").read_text())
    assert built["built_from"]["population"]["mean_sinr_db"] == pytest.approx([0, 10, 20])
