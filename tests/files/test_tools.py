"""Logs in the layouts of simulators and RAN stacks. The values are drawn here, and must come back."""

import json

import numpy as np
import pytest

from slotwise.errors import InvalidInput
from slotwise.files.logs import parse_log
from slotwise.files.reading import Reading

ROWS = range(12)
RNG = np.random.default_rng(3)
SINR_DB = RNG.uniform(-5, 115, len(ROWS)).round(3).tolist()
CQI = RNG.integers(1, 16, len(ROWS)).tolist()


def parse(lines, **options):
    return parse_log("\n".join(lines).encode(), Reading(**options))


def tabbed(*cells):
    return "\t".join(map(str, cells))


def test_ns3_lte_has_a_linear_sinr_and_rsrp_in_watts():
    lines = [tabbed("% time", "cellId", "IMSI", "RNTI", "rsrp", "sinr")]
    lines += [
        tabbed(n / 1000, 1 + n // 6, 1 + n % 2, n // 3, 1e-13, f"{10 ** (SINR_DB[n] / 10):g}") for n in ROWS
    ]
    log = parse(lines)
    assert log.values == pytest.approx(SINR_DB, abs=1e-4)
    assert (log.unit, log.user_columns, log.user.tolist()) == ("linear", ("IMSI",), [0, 1] * 6)
    assert parse(lines, column="rsrp").values == pytest.approx(-100)


def test_the_same_names_with_rsrp_in_dbm_are_in_db():
    assert parse(["time,cellId,IMSI,RNTI,rsrp,sinr", "0,1,1,1,-90,20"]).values.tolist() == [20]


def test_ns3_ltes_uplink_is_read_only_when_asked_for():
    lines = [tabbed("% time", "cellId", "IMSI", "RNTI", "sinrLinear"), tabbed(0.1, 1, 1, 1, 100)]
    with pytest.raises(InvalidInput, match="downlink, only 'sinrLinear'"):
        parse(lines)
    log = parse(lines, column="sinrLinear")
    assert (log.values.tolist(), log.direction) == ([20], "uplink")


@pytest.mark.parametrize(("direction", "gap"), [("direction", ()), ("DL/UL", (" ",)), ("", (" ",))])
def test_a_packet_trace_gives_the_downlink_of_each_cells_users(direction, gap):
    lines = [tabbed(direction, "time", "cellId", "rnti", "ccId", "SINR(dB)", "corrupt")]
    for n in ROWS:
        lines += [
            tabbed("DL", n / 100, 1 + n % 2, 1, 0, SINR_DB[n], *gap, 0),
            tabbed("UL", n / 100, 1, 1, 0, -3, 0),
        ]
    log = parse(lines)
    assert (log.values.tolist(), log.user.tolist()) == (SINR_DB, [0, 1] * 6)
    assert (log.missing, log.left_out) == (0, {"uplink rows (--direction)": 12})
    assert parse(lines, direction="ul").values.tolist() == [-3] * 12


@pytest.mark.parametrize(("second_time", "users"), [(0, 2), (1, 1)])
def test_a_users_number_in_two_cells_is_two_users_only_at_one_time(second_time, users):
    assert parse(["time,cell,ue,sinr", "0,1,0,5", f"{second_time},2,0,6", "2,2,0,7"]).user.max() + 1 == users


def test_srsue_counts_milliseconds_and_writes_zeros_until_it_is_attached():
    lines = ["time;cc;pci;rsrp;rsrp_neigh;dl_snr;is_attached", "500;0;0;0.0;n/a;0.0;0.0"]
    log = parse([*lines, "1000;0;7;-80;n/a;0.0;1.0", "1500;0;7;-70;n/a;12;1.0", "#eof"])
    assert (log.values.tolist(), log.time_s.tolist(), log.placeholders) == ([0, 12], [0, 0.5], 1)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            " pci rnti | cqi  ri  brate | pusch  rsrp  brate",
            "   1 460{} | {:3} 1.0    20M |   n/a -26.3    25k",
        ),
        ("rat rnti  cqi  brate (%) | pusch  brate", "lte   4{}  {:3}   1.3M  0% |  99.9    84k"),
        ("rnti  cqi  brate  bler   snr  brate", "  4{}  {:3}   1.3M    0%  31.5    84k"),
    ],
)
def test_a_base_stations_console_gives_cqi_among_its_other_messages(header, row):
    banner = "-" * 60 + "DL" + "-" * 60 + "|---UL---"
    rows = [row.format(n % 3, CQI[n]) for n in ROWS]
    log = parse(
        [*["Starting up"] * 300, banner, header, *rows[:5], "Late: 0; Underflow: 2", "", header, *rows[5:]]
    )
    assert (log.quantity, log.values.tolist(), log.user.tolist()) == ("cqi", CQI, [0, 1, 2] * 4)
    assert log.left_out == {"lines of other text": 301}


def test_a_handsets_console_gives_its_snr():
    header = "rat  pci  rsrp   pl   cfo | mcs  snr  iter  brate | mcs  brate"
    assert parse(
        [header, "lte    1   -81   81  -3.4 |  27   31   0.5   1.2M |  20    41k"]
    ).values.tolist() == [31]


def test_oai_gives_cqi_unless_it_logs_a_downlink_sinr():
    def lines(more):
        for n in ROWS:
            yield "[NR_MAC]   Frame.Slot 128.0"
            yield f"UE RNTI a0{n % 2}f CU-UE-ID 1 in-sync PH 30 dB, average RSRP -87 (16 meas){more}"
            yield f"UE a0{n % 2}f: CQI {CQI[n]}, RI 1, PMI (0,0)"
            yield f"UE a0{n % 2}f: ulsch_rounds 468/23/0/0, NPRB 5 SNR 22.5 dB"

    log = parse(lines(""))
    assert (log.values.tolist(), log.user.tolist(), log.missing) == (CQI, [0, 1] * 6, 0)
    assert parse(lines(", average SINR -3.-5 (8 meas)")).values.tolist() == [-3.5] * 12


def reports():
    for n in range(0, 12, 2):
        users = [{"ue_container": {"ue_rnti": 70, "dl_cqi": CQI[n + k], "ul_snr": 20.5}} for k in (0, 1)]
        cells = [{"cell_container": {"pci": k, "ue_list": [users[k]]}} for k in (0, 1)]
        yield {"cell_list": cells, "neighbour_list": [{"cqi": 1}], "timestamp": 1715003100.5 + n}
        yield {"timestamp": 1715003100.6 + n, "rlc_metrics": []}


@pytest.mark.parametrize(
    "lines",
    [
        ["Listening", *map(json.dumps, reports()), '{"timestamp": 17150'],
        [json.dumps(each, indent=2) for each in reports()],
        ["".join(map(json.dumps, reports()))],
        [json.dumps(list(reports()), indent=1)],
    ],
    ids=["a line each, cut short", "indented", "run together", "one array"],
)
def test_json_metrics_give_a_sample_for_each_user_at_its_reports_time(lines):
    log = parse(lines)
    assert (log.values.tolist(), log.user.tolist()) == (CQI, [0, 1] * 6)
    assert log.time_s.tolist() == [n // 2 * 2 for n in ROWS]


def test_json_may_hold_columns():
    log = parse([json.dumps({"time_s": [0, 2, 3], "sinr_db": [1.5, None, 3]})])
    assert (log.values.tolist(), log.time_s.tolist(), log.missing) == ([1.5, 3], [0, 3], 1)


def test_two_radios_in_json_are_not_merged():
    lines = ['{"lte": {"sinr": 3}, "nr": {"sinr": 9}}']
    with pytest.raises(InvalidInput, match=r"'lte.sinr'.*'nr.sinr'.*--column"):
        parse(lines)
    assert parse(lines, column="nr.sinr").values.tolist() == [9]
