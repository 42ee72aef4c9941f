"""Kinds of file and of source, several files at once, and options remembered from training."""

import bz2
import datetime as dt
import gzip
import io
import json
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from tables.samples import (
    PLAIN,
    TAGS,
    TIMES,
    VALUES,
    assert_expected,
    long,
    read,
    refusal,
    said,
    sheet_rows,
    wide,
    workbook,
)

from plantwatch import read_table

HEADER, *LINES = PLAIN.splitlines(keepends=True)
HALVES = [HEADER + "".join(LINES[:6]), HEADER + "".join(LINES[6:])]


def zipped(*texts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for number, text in enumerate(texts):
            archive.writestr(f"{number}.csv", text)
    return file.getvalue()


def parquet(frame):
    file = io.BytesIO()
    (getattr(frame, "write_parquet", None) or frame.to_parquet)(file)
    return file.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_packed_files(pack):
    assert_expected(read(pack(PLAIN.encode())))


def test_sources(tmp_path, monkeypatch):
    for number, text in enumerate(HALVES):
        (tmp_path / f"part[{number}].csv").write_text(text, encoding="utf-8")
    assert_expected(read_table(str(tmp_path / "*.csv")))
    assert_expected(read_table(tmp_path / "part[0].csv", tmp_path / "part[1].csv"))
    assert_expected(read_table(io.StringIO(PLAIN)))
    assert_expected(read(zipped(*HALVES)))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(PLAIN.encode("utf-16")), "ascii"))
    assert_expected(read_table("-"))


def test_parquet_from_pandas():
    frame = read(PLAIN).to_pandas()
    assert_expected(read(parquet(frame.rename_axis(None))))
    assert_expected(read(parquet(frame.tz_localize("UTC").tz_convert("Asia/Tokyo"))))
    assert_expected(read(parquet(frame.reset_index().melt("time"))))
    table = read(parquet(frame.assign(on=True, grade="A", nested=[[1]] * 12)))
    assert table["on"].tolist() == [1] * 12
    assert set(table.left_out) == {"grade", "nested"}


def test_the_sheet_with_the_readings_is_chosen_and_named():
    book = workbook(Info=[["Site", "North"], ["Rows", 12]], Empty=[], Data=sheet_rows("#N/A"))
    table = read(book)
    assert_expected(table)
    assert "'Data'" in table.notes[0]
    assert not table.cautions


def test_other_sheets_with_readings_are_pointed_out():
    book = workbook(May=sheet_rows()[:7], All=sheet_rows())
    assert "'May'" in read(book).cautions[0]
    assert len(read(book, sheet="may")) == len(read(book, sheet=1)) == 6
    assert "May and All" in refusal(book, sheet="June")


def test_a_workbook_keeps_every_digit_and_reads_numbers_stored_as_text():
    rows = [["a", "b", "c"], [1.23456789012e-9, "1,5", True], ["Bad", "1.234,5", False]]
    table = read(workbook(S=[[], *([None, *row] for row in rows)]))
    np.testing.assert_array_equal(table.values, [[1.23456789012e-9, 1.5, 1], [np.nan, 1234.5, 0]])


def test_times_in_a_workbook():
    header, *rows = sheet_rows()
    apart = [[row[0].date(), row[0].time(), *row[1:]] for row in rows]
    assert_expected(read(workbook(S=[["Date", *header], *apart])))
    drifted = [[row[0] - dt.timedelta(milliseconds=1), *row[1:]] for row in rows]
    assert_expected(read(workbook(S=[header, *drifted])))
    assert_expected(read(workbook(S=list(zip(header, *rows, strict=True)))))


def test_text_in_one_column_of_a_workbook():
    assert_expected(read(workbook(S=[[line] for line in PLAIN.splitlines()])))


def test_a_line_for_each_tag():
    cells = [line.split(",") for line in PLAIN.splitlines()]
    lines = [",".join(line) for line in zip(*cells, strict=True)]
    assert_expected(read("\n".join(lines)))
    assert_expected(read("\n".join(lines[1:]), transpose=True), timed=False)


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_small_batches(rows):
    for header, line in [("time;a;b;c", "{t:%d.%m.%Y %H:%M};{a};{b};{c}"), ("", "{a} {b} {c}")]:
        lines = wide(header, line, mark=",").splitlines()[: rows + bool(header)]
        assert read("\n".join(lines)).values.tolist() == VALUES[:rows].tolist()
    numbers = np.random.default_rng(0).lognormal(3, 2, 52) * np.ones((rows, 1))
    assert read("\n".join(" ".join(map(str, row)) for row in numbers)).shape == (rows, 52)


def test_a_short_table_above_very_many_empty_rows():
    assert_expected(read(PLAIN.replace(",", ";") + ";;;\n" * 50_000))


def test_one_column():
    assert read("flow\n41,5\n42,25\n")["flow"].tolist() == [41.5, 42.25]
    assert read("Feed flow\n41.5\nBad Input\n")["Feed flow"][0] == 41.5
    assert read("pump\non\noff\n")["pump"].tolist() == [1, 0]


def test_header_lines_can_be_given():
    text = wide("1,2,3\n0,0,0\nA,B,C\n9,9,9", "{a},{b},{c}", footer="x,1,1\n")
    options = {"header_line": 1, "units_line": 3, "data_line": 5, "footer_lines": 1}
    table = read(text, **options)
    assert_expected(table, ("1", "2", "3"), timed=False)
    assert table.units == {"1": "A", "2": "B", "3": "C"}
    assert json.loads(json.dumps(table.options)) == options
    assert_expected(read(text, remembered=options, expect=table.tags), table.tags, timed=False)
    assert_expected(read(PLAIN, header_line=0), ("x1", "x2", "x3"))
    assert_expected(read(PLAIN.replace(",", "~"), separator="~"))


def test_files_are_matched_by_name_and_put_in_order():
    later = "\n".join(
        wide("Zeit;PI-310;FI-101;TI-204", "{t};{c};{a};{b}", mark=",").splitlines()[n]
        for n in (0, *range(7, 13))
    )
    table = read(later, HALVES[0])
    assert_expected(table.select(TAGS))
    assert table.starts == (6,)
    assert table.missing == {"empty": 2}


def test_a_tag_that_one_file_lacks_is_reported():
    table = read("a,b\n1,2\n", "a\n3\n")
    np.testing.assert_array_equal(table.values, [[1, 2], [3, np.nan]])
    assert "lacks 1 tag" in table.cautions[0]


def test_a_file_for_each_tag(tmp_path):
    for tag, letter in zip(TAGS, "abc", strict=True):
        text = wide("Timestamp,Value", f"{{t}},{{{letter}}}")
        (tmp_path / f"{tag}.csv").write_text(text, encoding="utf-8")
    assert_expected(read_table(tmp_path / "*.csv").select(TAGS))
    assert_expected(read(wide("t,FI-101", "{t},{a}"), wide("t,TI-204,PI-310", "{t},{b},{c}")))


def test_one_file_settles_the_dates_of_another():
    table = read("time,a\n01/06/2025 10:00,1\n", "time,a\n31/05/2025 10:00,2\n")
    assert table.times[1] == np.datetime64("2025-06-01T10:00")
    assert table.proven["date_order"] == "dmy"


def test_files_that_do_not_go_together():
    assert "only one of them has times" in refusal(PLAIN, "a,b\n1,2\n")
    assert "overlap" in read(PLAIN, PLAIN).cautions[0]


def test_files_that_were_joined_end_to_end():
    assert_expected(read("".join("\ufeffUnit 3\n" + half for half in HALVES)))
    swapped = HALVES[1].replace("FI-101,TI-204", "TI-204,FI-101")
    assert read(HALVES[0] + swapped)["TI-204"][5:7].tolist() == [87.85, 42.24]


@pytest.mark.parametrize(
    "remembered",
    [
        {"sheet": "Data", "encoding": "utf-16"},
        {"separator": ";", "decimal": "comma", "thousands": "point", "encoding": "cp1251"},
        {"separator": "space"},
        {"header_line": 3, "units_line": 4},
        {"header_line": 0},
        {"units_line": 2},
        {"description_line": 2},
        {"data_line": 5},
        {"data_line": 1},
        {"footer_lines": 2},
        {"transpose": True},
        {"time_column": ["Datum", "Zeit"], "time_format": "%d.%m.%Y", "date_order": "mdy"},
        {"time_column": "2", "time_format": "excel"},
        {"time_column": "none"},
        {"layout": "long", "tag_column": "2", "value_column": "3", "quality_column": "4"},
        {"layout": "pairs", "good_quality": "7", "keep": "RECORD"},
        {"quality_column": "3"},
        {"from_a_later_version": 1},
    ],
    ids=str,
)
@pytest.mark.parametrize("expect", [TAGS, None])
def test_remembered_options_never_harm_a_file_of_another_dialect(remembered, expect):
    timeless = wide("row,FI-101,TI-204,PI-310", "{n},{a},{b},{c}")
    for data in (PLAIN, parquet(read(PLAIN).to_polars()), workbook(S=sheet_rows()), timeless):
        table = read(data, remembered=remembered, expect=expect)
        assert_expected(table, timed=data is not timeless)
        assert table.options == {}


def test_remembered_options_settle_what_is_ambiguous_and_given_ones_win():
    text = "time\ta\n04/03/2025\t1,234\n"
    remembered = {"date_order": "dmy", "decimal": ","}
    table = read(text, remembered=remembered)
    assert (table.times[0], table["a"][0]) == (np.datetime64("2025-03-04"), 1.234)
    table = read(text, remembered=remembered, date_order="mdy", decimal="point")
    assert (table.times[0], table["a"][0]) == (np.datetime64("2025-04-03"), 1234)


def test_what_a_history_proves_lets_a_short_batch_be_read():
    history = read(wide("time\ta\tc", "{t:%d/%m/%Y %H:%M}\t{a}\t{c}", gap="-200", mark=","))
    batch = read("time\ta\tc\n02/06/2025 10:00\t-200\t1,234\n", remembered=history.proven)
    assert batch.times[0] == np.datetime64("2025-06-02T10:00")
    np.testing.assert_array_equal(batch.values, [[np.nan, 1.234]])


def test_a_remembered_option_that_is_set_aside_is_named():
    text = long("time,tag,value", "{t},{tag},{v}", gap="")
    table = read(text, remembered={"layout": "wide"}, expect=TAGS)
    assert table.times.tolist() == TIMES
    assert "layout=" in said(table)


def test_importing_the_package_does_not_import_the_readers():
    code = "import sys, plantwatch; print({'polars', 'fastexcel'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
