import numpy as np
import pytest

from slotwise_client import compare
from slotwise_client.emulator.drop import run_drop
from slotwise_client.emulator.report.page import write_report
from slotwise_client.emulator.report.verdict import in_words
from slotwise_client.emulator.scenario import load_scenario
from slotwise_client.intervals import Estimate

SHORT = {"slots": 120, "window_slots": 20, "warmup_slots": 20}


def test_each_class_has_the_figures_that_apply_to_it_in_the_json_the_terminal_and_the_page(local, tmp_path):
    scores = compare("nr-everyday", ["mlwdf"], drops=1, **SHORT)
    classes = scores.summary["policies"]["mlwdf"]["classes"]
    assert set(classes["video"]) == {
        "outage",
        "late_packets",
        "user_rate_bps",
        "packet_delay_s",
        "packet_delay_p50_s",
        "packet_delay_p95_s",
        "packet_delay_p99_s",
        "satisfied",
    }
    assert set(classes["download-5qi9"]) == {"user_rate_bps"}

    slots = []
    run_drop(local, load_scenario("nr-everyday").changed(**SHORT), "mlwdf", (0, 0), watch=slots.append)
    last_two_bps = np.sum([slot.rate_bps[-2:] for slot in slots if slot.number >= 20]) / 100 / 2
    assert classes["download-5qi9"]["user_rate_bps"]["mean"] == pytest.approx(last_two_bps)
    write_report(tmp_path / "page.html", [scores._comparison], "in-process")
    for text in (repr(scores), (tmp_path / "page.html").read_text()):
        assert f"{last_two_bps / 1e6:.2f}" in text.partition("Class download-5qi9")[2]


@pytest.mark.parametrize(
    ("difference", "words"),
    [
        (Estimate(-0.02, 0.01), "2.00 ± 1.00 points lower, so the difference is real"),
        (Estimate(0.02, 0.01), "2.00 ± 1.00 points higher, so the difference is real"),
        (Estimate(-0.01, 0.02), "a tie"),
        (Estimate(0.0, 0.0), "a tie"),
        (Estimate(-0.5, None), "cannot tell"),
    ],
)
def test_a_difference_is_called_real_only_if_its_interval_leaves_out_zero(difference, words):
    assert words in in_words("ours", difference)
