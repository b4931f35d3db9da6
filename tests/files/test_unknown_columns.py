"""A log's users and clock are found under any name, or a note says which column was passed over."""

import json
from datetime import datetime, timedelta

import pytest

from slotwise.errors import InvalidInput
from slotwise.files.logs import parse_log
from slotwise.files.reading import Reading

START = datetime(2031, 7, 19, 8, 15)
STAMPS = {
    "iso": lambda s: (START + timedelta(seconds=s)).isoformat(),
    "day first": lambda s: f"{START + timedelta(seconds=s):%d.%m.%Y %H:%M:%S}",
    "compact": lambda s: f"{START + timedelta(seconds=s):%Y%m%d%H%M%S}",
    "time of day": lambda s: f"{START + timedelta(seconds=s):%H:%M:%S}",
    "days": lambda s: 48_000.25 + s / 86_400,
    "seconds since 1970": lambda s: 1_900_000_000.5 + s,
    "milliseconds since 1970": lambda s: 1_900_000_000_000 + 1000 * s,
}
IDS = {
    "numbers": [3, 17, 40],
    "names": ["ann", "bo", "cy"],
    "addresses": ["10.0.0.2", "10.0.0.3", "10.0.0.4"],
}


def as_csv(header, rows):
    return "\n".join(",".join(map(str, row)) for row in [header, *rows])


def as_json(header, rows):
    return "\n".join(json.dumps(dict(zip(header, row, strict=True))) for row in rows)


def parse(header, rows, write=as_csv, **options):
    return parse_log(write(header, rows).encode(), Reading(**options))


def mentions(log, name):
    return [note for note in log.notes if repr(name) in note]


@pytest.mark.parametrize("write", [as_csv, as_json])
@pytest.mark.parametrize("by_user", [False, True])
@pytest.mark.parametrize("ids", IDS)
@pytest.mark.parametrize("stamps", STAMPS)
def test_users_and_timestamps_under_unknown_names_are_recognised(stamps, ids, by_user, write):
    pairs = [(second, user) for second in range(0, 8, 2) for user in range(3)]
    written = sorted(pairs, key=lambda pair: pair[1]) if by_user else pairs
    rows = [(STAMPS[stamps](second), user + 5, IDS[ids][user], user - 0.5) for second, user in written]
    log = parse(["zeit", "mcs", "wer", "sinr"], rows, write)
    assert (log.time_column, log.user_columns) == ("zeit", ("wer",))
    assert log.time_s.tolist() == [second for second, _ in pairs]
    assert len(set(zip(log.user, log.values, strict=True))) == len(set(log.user)) == 3
    assert mentions(log, "zeit") and mentions(log, "wer")


@pytest.mark.parametrize(
    ("name", "times", "labels"),
    [
        ("wer", range(6), "ababab"),
        ("wer", range(6), "111222"),
        ("wer", [0, 0, 0, 1, 1, 1], "aabaab"),
        ("wer", [""] * 6, "ababab"),
        ("beam", [0, 0, 1, 1, 2, 2], "121212"),
    ],
    ids=["in turn", "one after the other", "twice at a time", "no clock", "known as something else"],
)
def test_a_column_that_may_hold_users_is_named_in_a_note(name, times, labels):
    log = parse(["time", name, "sinr"], zip(times, labels, range(6), strict=True))
    assert not log.user.any()
    assert "one user's" in mentions(log, name)[0]


def test_no_guess_overrules_an_imsi():
    log = parse(["time", "imsi", "wer", "sinr"], [(n // 2, 9, n % 2, n) for n in range(6)])
    assert (log.user_columns, log.user.any(), len(mentions(log, "wer"))) == (("imsi",), False, 1)


def test_a_plain_drive_log_gets_no_note():
    rows = [(n // 2, 20 + n // 4, n % 4 / 4, "LTE" if n < 5 else "NR", n - 3) for n in range(12)]
    assert parse(["time(s)", "MCS", "x", "NetworkMode", "sinr"], rows).notes == ()


@pytest.mark.parametrize("name", ["ueImsiComplete", "UE (imsi)", "Handset", "device_name"])
def test_a_users_column_is_known_by_a_longer_name_without_any_clock(name):
    assert parse([name, "sinr"], [(1, 5), (2, 6), (1, 7)]).user.tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("stamps", "options", "seconds"),
    [
        ([0.5, 1, 2], {"time_column": "zeit"}, [0, 0.5, 1.5]),
        ([f"0{day}/02/2031 10:00" for day in (1, 2, 3)], {"date_order": "dmy"}, [0, 86_400, 172_800]),
    ],
)
def test_a_doubtful_clock_is_named_in_a_note_with_the_flag_that_settles_it(stamps, options, seconds):
    rows = [(stamp, -1.5) for stamp in stamps]
    log = parse(["zeit", "sinr"], rows)
    assert log.time_s is None
    assert "--" + next(iter(options)).replace("_", "-") in mentions(log, "zeit")[0]
    assert parse(["zeit", "sinr"], rows, **options).time_s.tolist() == seconds


@pytest.mark.parametrize("day", ["date", "datum"])
def test_an_unknown_column_of_times_is_joined_with_the_dates(day):
    rows = [("2031-07-19", "10:00:00", 1), ("2031-07-21", "10:00:01", 2)]
    assert parse([day, "zeit", "sinr"], rows).time_s.tolist() == [0, 2 * 86_400 + 1]


def test_timestamps_are_used_in_place_of_a_named_time_that_stands_still_unless_none_is_asked_for():
    header, rows = ["start time", "zeit", "sinr"], [("09:00:00", f"10:00:0{n}", n) for n in range(3)]
    assert parse(header, rows).time_s.tolist() == [0, 1, 2]
    assert parse(header, rows, time_column="none").time_s is None


@pytest.mark.parametrize(
    "cells", [[1_900_000_007, 1_900_000_001, 1_900_000_004] * 2, ["ue_10_20", "ue_10_21"]]
)
def test_ids_that_resemble_times_are_no_clock(cells):
    assert parse(["wer", "sinr"], [(cell, -1.5) for cell in cells]).time_s is None


@pytest.mark.parametrize(
    "stamps",
    [
        [0.25, "6:00:01.500", 0.25 + 3 / 86_400],
        ["06:00:00", 0.25 + 1.5 / 86_400, "06:00:03"],
        [45_292.25, "2024-01-01 06:00:01.5", 45_292.25 + 3 / 86_400],
    ],
)
def test_times_that_a_spreadsheet_turned_into_days_only_in_part_are_one_clock(stamps):
    assert parse(["time", "sinr"], [(stamp, 1) for stamp in stamps]).time_s.tolist() == [0, 1.5, 3]


def test_text_among_counted_times_is_refused_with_the_way_out():
    with pytest.raises(InvalidInput, match=r"line 3.*'10:00:00'.*--time-column none"):
        parse(["time", "sinr"], [(7, 1), ("10:00:00", 2)])


def test_ns3_counts_seconds_even_where_they_would_be_round_as_days():
    rows = [(n / 86_400 * 5, 1, 1, 1, 1e-13, 10) for n in range(3)]
    assert parse(["time", "cellId", "IMSI", "RNTI", "rsrp", "sinr"], rows).clock == "s"


@pytest.mark.parametrize(
    ("rntis", "users", "left_out"),
    [("0055", [0, 0, 0, 0], 0), ("00565", [0, 1, 0], 2), ("0101", [0, 1, 0, 1], 0)],
    ids=["one handset", "two handsets", "counted from 0"],
)
def test_a_handset_that_has_not_attached_is_not_another_user(rntis, users, left_out):
    log = parse(["time", "cellId", "rnti", "sinr"], [(n, 1, rnti, n) for n, rnti in enumerate(rntis)])
    assert (log.user.tolist(), sum(log.left_out.values()), log.missing) == (users, left_out, 0)


@pytest.mark.parametrize(
    ("header", "row", "column"),
    [
        (["L3 serving SINR 3gpp", "L3 serving SINR"], [60, 7.25], "L3 serving SINR"),
        (["acme SINR encoded", "acme SINR"], [60, 7], "acme SINR"),
        (["3GPP RSRP"], [-90], "3GPP RSRP"),
        (["sinr_avg", "ss_sinr_avg", "ss_sinr"], ["", 5, 7], "ss_sinr"),
        (["ss_sinr", "nr_sinr"], [7, 7.0], "ss_sinr"),
    ],
)
def test_a_level_is_preferred_to_its_code_its_average_and_its_copy(header, row, column):
    log = parse(["t", *header], [[0, *row]])
    assert log.column == column
    assert all(mentions(log, other) for other in header if other != column)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("RS-SINR.Bin58", "histogram"), ("cqi_hist_3", "histogram"), ("SINR 3gpp", "codes.*--quantity")],
)
def test_counts_and_codes_are_not_taken_for_levels(name, cause):
    rows = [(0, 11), (1, 12)]
    with pytest.raises(InvalidInput, match=cause):
        parse(["t", name], rows)
    assert parse(["t", name], rows, column=name, quantity="sinr_db").values.tolist() == [11, 12]
