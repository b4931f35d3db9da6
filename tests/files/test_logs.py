import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slotwise.errors import InvalidInput
from slotwise.files.logs import parse_log
from slotwise.files.reading import Reading

SAMPLES = Path(__file__).parents[2] / "samples"
LOG = "Time,Place,RSRP,SNR,CQI\n10.5,Zürich,-90,6.5,9\n11.5,Köln,-200,-,-\n13.5,Köln,-99,-2.25,4\n"
SAVED = {
    "utf-8 with a mark": LOG.encode("utf-8-sig"),
    "utf-16": LOG.encode("utf-16"),
    "utf-16 unmarked": LOG.encode("utf-16-be"),
    "cp1252": LOG.encode("cp1252"),
    "shift-jis": LOG.replace("Zürich", "東京表示").replace("Köln", "大阪ポイント").encode("shift_jis"),
    "crlf": LOG.replace("\n", "\r\n"),
    "cr": LOG.replace("\n", "\r"),
    "lower case": LOG.lower(),
    "tabs": LOG.replace(",", "\t"),
    "spaces": LOG.replace(",", "  ").replace("SNR", "SNR (dB)"),
    "decimal commas": LOG.replace(",", ";").replace(".", ","),
    "quoted decimal commas": LOG.replace("6.5", '"6,5"').replace("-2.25", '"-2,25"'),
    "title": "SNR log, drive 7\n\n" + LOG,
    "title that is the column's name": "SNR,,,,\n" + LOG,
    "empty rows": LOG.replace("\n", "\n\n,,,,\n"),
    "commented header": "# by logger 2\n# " + LOG,
    "units row": LOG.replace("CQI\n", "CQI\ns,,dBm,dB,\n"),
    "header again": LOG.replace("13.5", LOG.split("\n")[0] + "\n13.5"),
    "footer": LOG
    + "\nMinimum,,-99,-2.25,4\n5th percentile,,-99,-2,4\nStd. deviation,,4,4,2\nEnd of export,,,,\n",
    "footer with its words last": LOG + "\n,,-99,-2.25,Minimum\n,,-90,6.5,Maximum\n",
    "under a line of JSON": '{"device": "x"}\n' + LOG,
    "message between rows": LOG.replace("13.5", "Logging resumed\n13.5"),
    "joined to a log in another order": LOG.replace("13.5,Köln,-99,-2.25,4", "SNR,PCI,Time\n-2.25,7,13.5"),
    "colours": LOG.replace("6.5", "\x1b[32m6.5\x1b[0m"),
    "totals": LOG + "Total,,-389,4.25,13\n",
    "line break in a cell": LOG.replace("Zürich", '"Zürich,\nnorth"'),
    "minus sign and unit": LOG.replace("-2.25", "\N{MINUS SIGN}2.25 dB"),
    "placeholder": LOG.replace("-200,-", "-200,2147483647"),
    "newest first": "\n".join([LOG.split("\n")[0], *LOG.split("\n")[:0:-1]]),
}


def parse(text, **options):
    return parse_log(text if isinstance(text, bytes) else text.encode(), Reading(**options))


@pytest.mark.parametrize("way", SAVED)
def test_a_log_reads_the_same_however_it_was_saved(way):
    log = parse(SAVED[way])
    assert (log.quantity, log.values.tolist(), log.missing) == ("sinr_db", [6.5, -2.25], 1)
    assert log.time_s.tolist() == [0, 3]


def test_the_drive_sample_agrees_with_the_csv_module():
    with (SAMPLES / "drive.csv").open() as file:
        cells = [row["SNR"] for row in csv.DictReader(file)]
    log = parse((SAMPLES / "drive.csv").read_bytes())
    assert log.values.tolist() == [float(cell) for cell in cells if cell not in ("-", "2147483647")]
    assert (log.column, log.missing, log.placeholders) == ("SNR", 7, 1)


@pytest.mark.parametrize(
    ("text", "options", "column", "quantity", "value"),
    [
        ("rsrp,cqi,sinr\n-90,7,3", {}, "sinr", "sinr_db", 3),
        ("rsrp,cqi,sinr\n-90,7,-", {}, "cqi", "cqi", 7),
        ("NRxRSRP,RSRP,cqi,sinr\n-70,-90,255,", {}, "RSRP", "rsrp_dbm", -90),
        ("ul_sinr,dlCqi\n3,7", {}, "dlCqi", "cqi", 7),
        ("SS-SINR [dB],cqi\n3,7", {}, "SS-SINR [dB]", "sinr_db", 3),
        ("sinr_linear\n100", {}, "sinr_linear", "sinr_db", 20),
        ("rsrp(dbm),sinr\n-90,3", {"column": "RSRP"}, "rsrp(dbm)", "rsrp_dbm", -90),
        ("cqi,sinr\n7,3", {"quantity": "cqi"}, "cqi", "cqi", 7),
        ("cqi,sinr\n7,3", {"column": "1"}, "cqi", "cqi", 7),
        ("a,level\n7,3", {"column": "level", "quantity": "sinr_db"}, "level", "sinr_db", 3),
        ("1.5 7\n2.5 8", {"column": "2"}, None, "cqi", 7),
        ("CQI from the car\n\n7\n8", {}, None, "cqi", 7),
        ("7,\n8,", {}, None, "cqi", 7),
        ("7\n8", {"quantity": "sinr_db"}, None, "sinr_db", 7),
        ("7,5\n8\n9,5", {}, None, "sinr_db", 7.5),
        ("SINR\n7,5\n8,5", {}, "SINR", "sinr_db", 7.5),
        ("-97\n-200\n-101", {}, None, "rsrp_dbm", -97),
        (
            "Neighbor Cell SINR (dB): N1,Serving Cell RS CINR (dB)\n1,3",
            {},
            "Serving Cell RS CINR (dB)",
            "sinr_db",
            3,
        ),
        ("SINR (NR SCell),SINR (NR SpCell),CQI\n1,3,7", {}, "SINR (NR SpCell)", "sinr_db", 3),
        ("LTE KPI SCell[1] CQI,LTE KPI PCell WB CQI CW0\n1,3", {}, "LTE KPI PCell WB CQI CW0", "cqi", 3),
        ("SINR Rx[0],SINR Rx[1],RS SINR\n1,2,3", {}, "RS SINR", "sinr_db", 3),
        ("rsrp,acme_sinr\n-90,3", {}, "acme_sinr", "sinr_db", 3),
        ("t,acme_sinr\n1,3", {}, "acme_sinr", "sinr_db", 3),
        ("RSRP,RSSNR\n-90,3", {}, "RSSNR", "sinr_db", 3),
        ("SNR,CQI\n0.0,7\n0.0,8\n0.0,7", {}, "CQI", "cqi", 7),
        ("SNR,CQI\n0.0,7\n0.0,8\n0.0,7", {"column": "SNR"}, "SNR", "sinr_db", 0),
        ("SS_RSRP,SS_SINR\n-1,-1\n-90,4\n-99,-1", {}, "SS_SINR", "sinr_db", 4),
        ("SINR(dB)\n99\n112.5\n255\n20", {}, "SINR(dB)", "sinr_db", 112.5),
        ("t,level,sent\n1,4.5,,\n2,6,9", {"column": "2"}, "level", "sinr_db", 4.5),
        ("1,4.5\n2,6,9\n3,6,9", {"column": "2"}, None, "sinr_db", 4.5),
    ],
)
def test_the_column_is_sinr_then_cqi_then_rsrp_unless_one_is_asked_for(
    text, options, column, quantity, value
):
    log = parse(text, **options)
    assert (log.column, log.quantity, log.values[0]) == (column, quantity, value)


@pytest.mark.parametrize(
    ("name", "first", "second", "seconds"),
    [
        ("Timestamp", "2020.02.28_23.59.59", "2020.03.01_00.00.01", 86_402),
        ("time", "2024-05-31T14:03:07.25+02:00", "2024-05-31T12:03:08Z", 0.75),
        ("time", "31/05/2024 23:59:59", "01/06/2024 00:00:01", 2),
        ("time", "5/1/2024 11:59:00 AM", "5/1/2024 12:01:00 PM", 120),
        ("time", "31-May-2024 10:00:00", "1-Jun-2024 10:00:00", 86_400),
        ("time", "23:59:59", "00:00:01", 2),
        ("Date;Time", "2024-05-30;10:00:00", "2024-05-31;10:00:01", 86_401),
        ("pub_time(ms)", "100", "155", 0.055),
        ("timestamp", "1722583338971", "1722583339025", 0.054),
        ("timestamp", "1722583338", "1722583340", 2),
        ("time", "45322.9999884259", "45323.0000462963", 5),
        ("time", "739282.5", "739282.5013888889", 120),
        ("time", "0.5", "0.500011574074", 1),
        ("time", "45322.5", "45322.501", 0.001),
        ("time", "20240131235958", "20240201000001", 3),
        ("time", "20240131115959750", "20240131120000000", 0.25),
        ("time", "20,240,131,115,959", "20,240,131,120,001", 2),
        ("time", "20240131_115959", "20240131_120001", 2),
        ("time", "2024-11-03 01:59:58 EDT", "2024-11-03 01:00:02 EST", 4),
        ("time", "2024-03-31 01:59:59 +0100 CET", "2024-03-31 03:00:00 +0200 CEST", 1),
        ("time", "2024-03-31 10:00:00 XYZ", "2024-03-31 10:00:07 XYZ", 7),
        ("time", "Sun Dec 31 23:59:58 UTC 2023", "Mon Jan  1 00:00:01 UTC 2024", 3),
        ("time", "Tue 31 Oct 2023 11:59:58 PM CET", "Wed 01 Nov 2023 12:00:01 AM CET", 3),
        ("time", "Tue, 31 Oct 2023 23:59:58 GMT", "Wed, 01 Nov 2023 00:00:01 GMT", 3),
        ("time", "2023-02-21 17_05_08.250000", "2023-02-21 17_06_08.5", 60.25),
        ("time", "2023-02-21-17-05-08", "2023-02-21-17-05-09", 1),
        ("Date", "14-09-2023_08:30:00:950", "14-09-2023_08:30:01:50", 0.1),
        ("time", "2024-05-30 23:59:59", "2024-05-31", 1),
        ("Time;Date", "23:59:59.500;6/19/2024", "0:00:01.000;6/20/2024", 1.5),
    ],
)
def test_timestamps_become_seconds(name, first, second, seconds):
    assert parse(f"{name};sinr\n{first};1\n{second};2\n").time_s[1] == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no data"),
        ("time,sinr\n", "no usable samples"),
        ("time,speed\n1,2", "no column named SINR.*'time,speed'"),
        ("temperature\n21\n22", "no column named SINR"),
        ("ss_sinr,csi_sinr\n1,2", "equally likely.*--column"),
        ("time,sinr\n1,2\n2,6,5", "line 3.*decimal commas"),
        ("6,5\n7,5", "decimal comma"),
        ("time,sinr\n1,2\n2,high", "line 3.*'high'"),
        ("time sinr cqi\n1 2 3\n2 3\n3 4 5", "line 3.*which is missing"),
        ("time,sinr\n01/02/2024 10:00,1\n02/02/2024 10:00,1", "line 3.*day or the month"),
        ("time,sinr\n2024-02-30 10:00,1", "line 2.*not a date"),
        ("sinr\n3\n100\n200\n300\n400\n500", "line 3.*--quantity"),
        ('a,sinr\nx,1\n"y,2\nz,3', "line 3.*never closed"),
        ("time(ms),sinr\n1722583338.971,1", "line 2.*seconds since 1970"),
        (b"\x1f\x8b\x08", "gzip"),
        ("sinr\n3.5\n85.25\n12", "line 3.*--quantity sinr or --quantity sinr_db"),
        ("t,sinr_1,sinr_2\n1,2,3", "'sinr_1'.*'sinr_2'.*--column"),
        ("t,ul_sinr,SINR target\n1,2,3", "downlink, only 'ul_sinr', 'SINR target'.*--column"),
        ("t,SNR\n1,0\n2,0\n3,0", "0 in every row.*--column"),
        ("dir,sinr\nUL,1\nUL,2", "uplink.*--direction ul"),
        ("time,sinr\n2024-03-31 10:00 AAA,1\n2024-03-31 11:00 CET,1", "line 2.*zone"),
        ("time,sinr\nsoon,1", "line 2.*--time-column none"),
        ('{"time": 1, "speed": 3}', "JSON objects with a field named SINR"),
        ("Dear all,\nthe SINR was 3 dB on Monday.\nRegards", "no table|no column|no usable"),
    ],
)
def test_an_ambiguous_log_is_refused_with_the_cause(text, cause):
    with pytest.raises(InvalidInput, match=cause):
        parse(text)


@pytest.mark.parametrize(
    ("text", "options", "seconds"),
    [
        ("t,sinr\n01/02/24 10:00,1\n02/02/24 10:00,1", {"date_order": "dmy"}, [0, 86_400]),
        ("t,sinr\n01/02/24 10:00,1\n02/02/24 10:00,1", {"date_order": "mdy"}, [0, 31 * 86_400]),
        ("t,sinr\n24-02-01 10:00,1\n24-02-02 10:00,1", {"date_order": "ymd"}, [0, 86_400]),
        ("t,sinr\n0,1\n500,1", {"time_unit": "ms"}, [0, 0.5]),
        ("t,sinr\nms,dB\n0,1\n500,1", {}, [0, 0.5]),
        ("t,tick,sinr\n0,3,1\n500,5,1", {"time_column": "tick"}, [0, 2]),
        ("t,sinr\nsoon,1\nlater,1", {"time_column": "none"}, None),
        ("Round trip time,sinr\n30,1\n20,1\n40,1\n25,1", {}, None),
    ],
)
def test_a_clock_with_two_readings_is_settled(text, options, seconds):
    time_s = parse(text, **options).time_s
    assert (None if time_s is None else time_s.tolist()) == seconds


@pytest.mark.parametrize(
    "option", [{"time_unit": "s"}, {"date_order": "dmy"}, {"direction": "dl"}, {"sheet": "a"}]
)
def test_an_option_with_nothing_to_apply_to_is_refused(option):
    with pytest.raises(InvalidInput, match="applies only"):
        parse("time,sinr\n10:00:00,1\n10:00:01,2", **option)


def test_a_spreadsheet_error_is_a_missing_value_and_a_comment_is_not():
    log = parse("7\n#DIV/0!\n# paused\n8\n")
    assert (log.values.tolist(), log.missing) == ([7, 8], 1)


def test_cqi_and_rsrp_become_sinr():
    text = "cqi,rsrp\n7,-95\n15,-80\n"
    efficiency = np.log2(1 + 10 ** (parse(text).sinr_db() / 10))
    assert efficiency == pytest.approx([1.4766, 5.5547], abs=1e-4)
    assert parse(text, column="rsrp").sinr_db().tolist() == [10, 25]


@given(
    st.lists(st.none() | st.integers(-3000, 5000), min_size=1).filter(lambda drawn: set(drawn) != {None}),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", ","), (" ", "."), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(["", "Tournée 3", "SINR of run 2, 2024"]),
    st.permutations(range(3)),
)
def test_what_is_written_is_read_back(hundredths, marks, encoding, line_end, title, order):
    separator, decimal = marks
    cells = ["-" if each is None else str(each / 100).replace(".", decimal) for each in hundredths]
    rows = [("time", "cell", "SINR"), *((str(row), "5C4", cell) for row, cell in enumerate(cells))]
    lines = [title, *(separator.join(row[index] for index in order) for row in rows)]
    log = parse(line_end.join(lines).encode(encoding))
    assert log.values.tolist() == [each / 100 for each in hundredths if each is not None]
    assert log.missing == hundredths.count(None)


PIECES = [
    "sinr",
    "cqi",
    "time",
    "date",
    "rnti",
    "1",
    "15",
    "-7",
    "1e999",
    "2024-01-01",
    "10:00",
    "nan",
    "x",
    "²",
]
PIECES += [",", ",", ";", " ", "\t", "\n", "\n", "\n", '"', ".", "-", "#", "time,sinr\n", "1,2\n"]
PIECES += [
    '{"cqi":',
    "{",
    "}",
    "[",
    "]",
    '"t":',
    "UE 7c1e: CQI 9\n",
    "rnti cqi brate\n",
    "|",
    "DL",
    "Total",
    "EST",
]


@settings(max_examples=500)
@given(
    st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=25).map("".join),
    st.sampled_from([None, None, "1", "2", "x", ""]),
)
def test_any_file_gives_finite_samples_or_a_refusal(content, column):
    try:
        log = parse(content, column=column)
    except InvalidInput:
        return
    assert len(log.values) and np.isfinite(log.sinr_db()).all()
    assert log.time_s is None or (np.diff(log.time_s) >= 0).all()
