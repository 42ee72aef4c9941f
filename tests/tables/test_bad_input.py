import gzip
import io

import numpy as np
import openpyxl
import pytest
from tables.samples import PLAIN, assert_expected, read, refusal, sheet_rows, wide, workbook

from plantwatch import PlantwatchError, read_table
from plantwatch.tables import size_limits as bounds

LINES = PLAIN.splitlines()


def with_line(number, line):
    return "\n".join([*LINES[: number - 1], line, *LINES[number:], ""])


def parquet():
    file = io.BytesIO()
    read(PLAIN).to_polars().write_parquet(file)
    return file.getvalue()


FAULTS = {
    "empty": (b"", "empty"),
    "blank": (b"\xef\xbb\xbf \r\n\r\n", "empty"),
    "header only": (LINES[0] + "\n", "no rows"),
    "header and separators": (LINES[0] + "\n,,,\n", "no rows"),
    "header and units": ("Interval,5\ntime,a,b\n,kg,m\n", "no rows"),
    "logger header only": ("TOA5,A,CR1000,1234,Std.24,P,5678,T\nTIMESTAMP,a\nTS,V\n", "no rows"),
    "facts only": ("Start,2025-05-31 23:30,,\nEnd,2025-06-01 00:25,,\n", "no rows"),
    "facts and a header": ("Start,2025-05-31 23:30,\n,,\n,FI-101,TI-204\n", "no rows"),
    "prose": ("Dear all,\nthe export follows.\n", "no rows"),
    "only text": ("time,who\n2025-05-01,me\n2025-05-02,you\n", "no column of readings"),
    "noise": (np.random.default_rng(0).bytes(4000), "binary"),
    "zeros": (bytes(4000), "binary|empty"),
    "pdf": (b"%PDF-1.7 1,2", "PDF"),
    "html": (b"<html><table><tr><td>1", "HTML"),
    "json": (b'[{"a": 1.5, "b": 2.5}]', "JSON"),
    "cut gzip": (gzip.compress(PLAIN.encode())[:-20], "truncated"),
    "cut parquet": (parquet()[:-30], "truncated"),
    "cut workbook": (workbook(S=sheet_rows())[:-300], "truncated"),
    "empty workbook": (workbook(S=[]), "empty"),
    "workbook with a header only": (workbook(S=[["time", "a"]]), "no rows"),
    "old or locked workbook": (b"\xd0\xcf\x11\xe0" + bytes(600), "password"),
    "cut in a number": (PLAIN[:-12], "truncated"),
    "cut in a time": (PLAIN[:-26], "truncated"),
    "cut in quotes": (PLAIN[:-8] + '"120', "truncated"),
    "cut at a quote": (PLAIN + '2025-06-01T00:30:00,1.5,2.5,"', "truncated"),
    "cut without a header": ("1.5 2.5 3.5\n1.5 2.5 3.5\n1.5 2", "truncated"),
    "a cell too many": (with_line(6, LINES[5].replace("42.61", "42,61")), "line 6"),
    "bare decimal commas": (wide(LINES[0], "{t},{a},{b},{c}", mark=","), "line 2"),
    "open quote": (with_line(4, LINES[3].replace(",", ',"', 1)), "line 4"),
    "short line of spaces": ("1.5 2.5 3.5\n1.5 2.5\n1.5 2.5 3.5\n", "line 2"),
    "zeros in the middle": (with_line(5, "\0" * 30 + LINES[4][9:]), "line 5|binary"),
}


@pytest.mark.parametrize(("data", "cause"), FAULTS.values(), ids=FAULTS)
def test_the_cause_is_named(data, cause, capfd):
    with pytest.raises(PlantwatchError, match=cause):
        read(data)
    assert not capfd.readouterr().err


def test_missing_files_and_other_things(tmp_path):
    for source, cause in [(tmp_path / "a.csv", "no such"), (tmp_path, "folder"), (5, "not a file")]:
        with pytest.raises(PlantwatchError, match=cause):
            read_table(source)


def test_a_truncated_last_line_can_be_left_out():
    assert len(read(PLAIN[:-12], footer_lines=1)) == 11


def test_a_last_number_that_may_be_cut_gives_a_caution():
    assert "truncated" in read(PLAIN[:-5]).cautions[0]
    assert not read(PLAIN[:-1]).cautions


def test_a_short_line_gives_a_caution():
    table = read(with_line(10, LINES[9].rstrip(",")))
    assert_expected(table)
    assert "line 10" in table.cautions[0]


def test_remarks_between_the_rows_are_skipped_with_a_note():
    for remark in ('# 2" valve, changed, by, me, today', "Logger restarted", ",,,", "-----"):
        table = read(with_line(5, f"{remark}\n{LINES[4]}"))
        assert_expected(table)
        assert any(note.startswith("Skipped") for note in table.notes)


def test_quotes_and_line_breaks_in_text():
    text = 'time,"a\n(kg)",note\n2025-05-01,1.5,2" pipe\n2025-05-02,2.5,"one,\ntwo"\n'
    table = read(text)
    assert table["a (kg)"].tolist() == [1.5, 2.5]
    assert table.text["note"].tolist() == ['2" pipe', "one,\ntwo"]


@pytest.mark.parametrize(
    ("bound", "most", "data"),
    [
        ("MOST_COLUMNS", 3, PLAIN),
        ("MOST_COLUMNS", 3, parquet()),
        ("MOST_COLUMNS", 3, workbook(S=sheet_rows())),
        ("MOST_CELLS", 40, PLAIN),
        ("MOST_CELLS", 40, parquet()),
        ("LONGEST_LINE", 30, PLAIN),
        ("LARGEST_UNPACKED", 100, gzip.compress(PLAIN.encode())),
        ("LARGEST_WORKBOOK", 1000, workbook(S=sheet_rows())),
    ],
    ids=lambda value: str(value)[:4],
)
def test_limits(monkeypatch, bound, most, data):
    monkeypatch.setattr(bounds, bound, most)
    assert "limit" in refusal(data)


def test_a_stray_cell_in_the_far_corner_of_a_sheet_is_refused():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(file)
    assert "stray cells" in refusal(file.getvalue())


@pytest.mark.parametrize(
    "options",
    [
        {"separator": "ab"},
        {"decimal": ";"},
        {"encoding": "rot13"},
        {"header_line": -1},
        {"header_line": 99},
        {"data_line": 99},
        {"footer_lines": 99},
        {"date_order": "day"},
        {"timezone": "Mars"},
        {"time_step": "0s"},
        {"max_hold": "long"},
        {"time_format": "%Q"},
        {"decimal": "comma", "thousands": "comma"},
    ],
    ids=str,
)
def test_bad_options_are_named(options):
    assert f"{next(iter(options))}=" in refusal(PLAIN, **options)
