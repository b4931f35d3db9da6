"""The frames are worked up here with pandas alone, and must give the scores that the emulator summed."""

import csv
import sys

import numpy as np
import pandas
import pytest
from scipy import stats

from slotwise_client import InvalidRequest, compare

POLICIES = ["mlwdf", "proportional_fair"]
SHORT = {"slots": 150, "window_slots": 20, "warmup_slots": 30}
FRAMES = {"kind": "xr", "frames_per_s": 400, "discard_late": True}
CLASSES = [
    {
        "name": "=robot",
        "flows": [
            {
                "id": "007",
                "demand_bps": 2e6,
                "delay_budget_s": 0.004,
                "whole_frames": True,
                "traffic": FRAMES,
            },
            {"id": "@log", "demand_bps": 1e6, "traffic": {"kind": "constant", "buffer_s": 0.02}},
        ],
    },
    {
        "name": "late",
        "demand_bps": 9e6,
        "delay_budget_s": 0.002,
        "traffic": {"kind": "constant", "buffer_s": 0.004},
    },
    {"name": "download", "traffic": {"kind": "download", "held_bytes": 3000}},
]
CELLS = {
    "overloaded": ("nr-rates", {"users": 6, "classes": CLASSES}),
    "calls": (
        "nr-rates",
        {"users": 6, "classes": CLASSES, "arrivals": {"calls_per_s": 150, "mean_call_s": 0.04}},
    ),
    "uplink": ("factory-uplink", {"users": 6}),
}


@pytest.fixture(scope="module", params=CELLS)
def scores(request):
    scenario, changes = CELLS[request.param]
    return compare(scenario, POLICIES, drops=2, keep=["packets", "slots"], **SHORT, **changes)


@pytest.fixture(scope="module")
def small():
    return compare("nr-rates", POLICIES, drops=2, keep="packets", users=6, classes=CLASSES, **SHORT)


def assert_gives(scores, frame, **figures):
    """Each function of one drop's rows gives that drop's figure."""
    drops = scores.to_frame("drops").set_index(["policy", "drop"])
    groups = dict(iter(frame.groupby(["policy", "drop"], observed=True)))
    assert list(groups) == list(drops.index)
    for name, of_rows in figures.items():
        assert [of_rows(rows) for rows in groups.values()] == pytest.approx(list(drops[name]), rel=1e-9), name


def test_the_packets_add_up_to_the_scores(scores):
    assert_gives(
        scores,
        scores.to_frame("packets"),
        late_packets=lambda rows: rows.late.mean(),
        packet_delay_s=lambda rows: rows.delay_s.mean(),
        packets_per_s=lambda rows: rows.delay_s.count() / 0.06,
        packet_delay_p50_s=lambda rows: np.nanpercentile(rows.delay_s, 50, method="inverted_cdf"),
        packet_delay_p99_s=lambda rows: np.nanpercentile(rows.delay_s, 99, method="inverted_cdf"),
        queue_loss=lambda rows: rows.lost_bytes[~rows.warm_up].sum() / rows.bytes[~rows.warm_up].sum(),
    )


def test_each_flows_packets_add_up_to_its_row(scores):
    names = ["policy", "drop", "user", "flow"]
    packets = scores.to_frame("packets").groupby(names, observed=True)
    flows = scores.to_frame("flows").set_index(names)
    counted = packets.agg(
        due_packets=("late", "count"), late_packets=("late", "sum"), packets=("delay_s", "count")
    )
    counted = counted.reindex(flows.index, fill_value=0)
    assert counted.to_numpy().tolist() == flows[counted.columns].to_numpy().tolist()


def test_the_slots_add_up_to_the_scores(scores):
    assert_gives(
        scores,
        scores.to_frame("slots"),
        outage=lambda rows: rows.outage.mean(),
        utility=lambda rows: rows.utility.sum() / 120,
        throughput_bps=lambda rows: rows.rate_bps.sum() / 120,
        user_rate_p5_bps=lambda rows: (
            rows.groupby(["user", "slot"], observed=True).rate_bps.sum().groupby("user", observed=True).mean()
        ).quantile(0.05),
    )


def test_the_users_add_up_to_the_scores(scores):
    assert_gives(
        scores,
        scores.to_frame("users"),
        outage=lambda rows: np.average(rows.outage, weights=rows.scored_slots * rows.flows),
        throughput_bps=lambda rows: rows.rate_bps @ rows.scored_slots / 120,
        block_errors=lambda rows: rows.failed_blocks.sum() / rows.blocks.sum(),
        jain_index=lambda rows: 1 / (1 + stats.variation(rows.rate_bps) ** 2),
        satisfied=lambda rows: rows.satisfied.mean(),
    )


def test_every_figure_has_its_mean_and_its_paired_difference_over_the_drops(small):
    drops = small.to_frame("drops").drop(columns=["drop", "scored_slots"])
    ours, theirs = (drops[drops.policy == each].drop(columns="policy") for each in POLICIES)
    assert {"satisfied_of_=robot", "packet_delay_p95_s_of_=robot/007", "spectral_efficiency"} <= set(ours)
    for name in ours:
        differences = (ours[name] - theirs[name].to_numpy()).dropna()
        half_width = stats.t.ppf(0.975, 1) * differences.sem() if len(differences) == 2 else None
        assert small["mlwdf"][name].mean == pytest.approx(ours[name].mean())
        assert small["mlwdf"][f"{name}_over_baseline"] == pytest.approx((differences.mean(), half_width))
    figures = small.summary["policies"]["mlwdf"]
    assert figures["class_satisfied"]["=robot"] == small["mlwdf"]["satisfied_of_=robot"]._asdict()
    # 51 PRBs of 360 kHz, in the four slots out of five that are not the uplink's.
    assert figures["spectral_efficiency"]["mean"] == pytest.approx(
        figures["throughput_bps"]["mean"] / (51 * 360e3 * 0.8)
    )


def test_a_packet_is_late_if_it_is_not_delivered_within_its_budget(small):
    packets = small.to_frame("packets").query("~warm_up")
    assert set(packets.fate) == {"delivered", "discarded", "overflowed", "waiting"}
    judged = packets[packets.late.notna()]
    budget_s = judged.flow.astype(str).map({"007": 0.004, "late": 0.002})
    assert list(judged.late) == list(~(judged.delay_s <= budget_s + 1e-9))
    assert list(packets.delay_s.notna()) == list(packets.fate == "delivered")
    # Constant traffic brings a packet in every slot, even when its queue has no room at all.
    constant = packets[packets.flow == "late"]
    assert (constant.lost_bytes == constant.bytes).any()
    assert set(constant.groupby(["policy", "drop", "user"], observed=True).size()) == {120}


def test_a_user_is_satisfied_if_each_of_its_promises_is_kept(small):
    flows, users = small.to_frame("flows"), small.to_frame("users")
    promised = flows[flows.flow != "download"]
    kept = (promised.outage <= 0.03).where(
        promised.flow == "@log", promised.late_packets <= 0.01 * promised.due_packets
    )
    expected = kept.groupby([promised.policy, promised["drop"], promised.user], observed=True).all()
    assert users.satisfied.dropna().tolist() == expected.tolist() and 0 < expected.mean() < 1
    assert set(users.user_class[users.satisfied.isna()]) == {"download"}


def test_the_delay_cdf_is_that_of_the_packets_in_the_frame_and_in_the_plot(small):
    rows = "policy == 'mlwdf' and flow == 'late'"
    cdf = stats.ecdf(small.to_frame("packets").query(rows).delay_s.dropna()).cdf
    ours = small.to_frame("delay_cdf").query(rows)
    assert (ours.delay_s.tolist(), ours.share.tolist()) == (
        cdf.quantiles.tolist(),
        pytest.approx(cdf.probabilities),
    )
    [panel] = [axes for axes in small.plot().axes if axes.get_title() == "Packet delay of late"]
    assert panel.lines[0].get_xydata()[1:] == pytest.approx(np.c_[1e3 * cdf.quantiles, cdf.probabilities])


def test_ids_stay_text_in_csv_and_parquet(small, tmp_path):
    small.save(tmp_path)
    small.save(tmp_path, "parquet")
    assert {path.stem for path in tmp_path.iterdir()} == {
        "policies",
        "drops",
        "users",
        "flows",
        "delay_cdf",
        "packets",
    }
    text, packets = (tmp_path / "packets.csv").read_text(), small.to_frame("packets")
    rows = list(csv.DictReader(text.splitlines()))
    assert {row["flow"] for row in rows} == {
        "007",
        "'@log",
        "late",
        "download",
    } and ',"007","\'=robot",' in text
    assert [float(row["bytes"]) for row in rows] == packets.bytes.tolist()
    read = pandas.read_parquet(tmp_path / "packets.parquet")
    pandas.testing.assert_frame_equal(read, packets, check_categorical=False)


def test_only_what_keep_asks_for_is_kept(small):
    drop = small._comparison.drops["mlwdf"][0]
    assert drop.slot_log is None and drop.packet_log.itemsize < 40
    with pytest.raises(InvalidRequest, match='keep="slots"'):
        small.to_frame("slots")
    with pytest.raises(InvalidRequest, match=r"one of policies, drops, users.*got 'packet'"):
        small.to_frame("packet")


def test_a_cell_with_no_queues_or_no_scored_user_has_empty_frames(tmp_path):
    brief = {"calls_per_s": 1, "mean_call_s": 0.001}
    scores = compare(
        "nr-rates", "mlwdf", drops=1, keep=["packets", "slots"], users=1, arrivals=brief, **SHORT
    )
    scores.save(tmp_path)
    assert [len(scores.to_frame(name)) for name in ("drops", "users", "packets", "slots")] == [1, 0, 0, 0]
    assert "delay_s" in (tmp_path / "packets.csv").read_text() and "jain_index" not in scores["mlwdf"]


@pytest.mark.parametrize(("package", "extra"), [("pandas", "pandas"), ("pyarrow", "parquet")])
def test_a_missing_extra_names_its_install_command(small, tmp_path, monkeypatch, package, extra):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=rf"pip install 'slotwise\[{extra}\]'"):
        small.save(tmp_path / "new", "parquet")
    assert not (tmp_path / "new").exists()
