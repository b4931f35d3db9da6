import io
import zipfile
from datetime import date, datetime, time, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from slotwise.errors import InvalidInput
from slotwise.files.logs import parse_log, workbook
from slotwise.files.reading import Reading

DRIVE = [["Time", "Place", "SINR (dB)"], [0, 'a\t"b', 4.5], [1, None, None], [2, None, -3]]


def saved(**sheets):
    book, file = Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def rewritten(data, change):
    source, file = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name in source.namelist():
            archive.writestr(
                name, change(source.read(name)) if name.endswith("sheet2.xml") else source.read(name)
            )
    return file.getvalue()


@pytest.mark.parametrize(
    ("names", "first", "second"),
    [
        (["Time"], [datetime(2024, 1, 31, 23, 59, 58, 500_000)], [datetime(2024, 2, 1)]),
        (["Date", "Time"], [date(2024, 1, 31), time(23, 59, 59)], [date(2024, 2, 1), time(0, 0, 0, 500_000)]),
        (["Time"], [timedelta(seconds=2)], [timedelta(seconds=3.5)]),
    ],
)
def test_cells_of_dates_and_times_are_the_clock(names, first, second):
    rows = [
        ["Drive 7"],
        [],
        [None, *names, "SINR"],
        [None, *first, 1],
        [None, *second, 2],
        ["Average", None, 1.5],
    ]
    log = parse_log(saved(drive=rows))
    assert (log.values.tolist(), log.time_s.tolist()) == ([1, 2], pytest.approx([0, 1.5], abs=0.002))


def test_the_sheet_is_the_one_with_a_measurement_and_two_need_a_choice():
    log = parse_log(saved(about=[["Route", "A7"]], drive=DRIVE))
    assert (log.values.tolist(), log.missing) == ([4.5, -3], 1)
    assert "the sheet is 'drive' (--sheet)" in log.notes
    both = saved(lte=[["CQI"], [7]], nr=DRIVE)
    with pytest.raises(InvalidInput, match=r"'lte', 'nr'.*--sheet"):
        parse_log(both)
    assert parse_log(both, Reading(sheet="lte")).values.tolist() == [7]


def test_a_workbook_is_limited_by_its_unpacked_size_and_its_farthest_cell(monkeypatch):
    data = saved(drive=DRIVE)
    with pytest.raises(InvalidInput, match=r"at most .* cells"):
        parse_log(rewritten(data, lambda xml: xml.replace(b'r="C4"', b'r="XFD1048576"')))
    monkeypatch.setattr(workbook, "_MOST_BYTES", len(data))
    with pytest.raises(InvalidInput, match="when unpacked"):
        parse_log(data)


WHOLE = saved(drive=DRIVE)


@settings(max_examples=200)
@given(st.integers(0, 1100), st.sampled_from([b"", b"<", b'"', b"9", b"Z", b"-", b"\xff", b"0"]))
def test_a_damaged_sheet_gives_samples_or_a_refusal(place, damage):
    try:
        log = parse_log(rewritten(WHOLE, lambda xml: xml[:place] + damage + xml[place + 1 :]))
    except InvalidInput:
        return
    assert 1 <= len(log.values) <= 3
