"""Headers, clocks and layouts that look like something else."""

import io

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from .samples import TIMES, VALUES, assert_expected, long, read, refusal, said, wide

UNNAMED = ("x1", "x2", "x3")
HALVES = [
    "{clock} dop.|{clock} odp.",
    "{clock} a.\u00a0m.|{clock} p.\u00a0m.",
    "{clock} ap.|{clock} ip.",
    "{clock} π.μ.|{clock} μ.μ.",
    "{clock} SA|{clock} CH",
    "{clock} PG|{clock} PTG",
    "de. {clock}|du. {clock}",
    "ÖÖ {clock}|ÖS {clock}",
    "上午 {clock}|下午 {clock}",
    "오전 {clock}|오후 {clock}",
]


@pytest.mark.parametrize("between", ";  ")
@pytest.mark.parametrize("halves", HALVES)
def test_am_and_pm_in_other_languages(halves, between):
    header = "Date;Time" if between == ";" else "Time"
    text = wide(f"{header};FI-101;TI-204;PI-310", "{t:%d.%m.%Y}@{t:%p %I:%M:%S}@;{a};{b};{c}")
    for time in TIMES:
        clock = halves.split("|")[time.hour >= 12].format(clock=f"{time:%I:%M:%S}")
        text = text.replace(f"@{time:%p %I:%M:%S}@", between + clock)
    assert_expected(read(text))


def test_times_of_day_with_an_unknown_word_are_refused_and_not_pivoted_on():
    text = wide("Date,Time,A,B,C", "{t:%d.%m.%Y},{t:%I:%M} xyz.,{a},{b},{c}")
    assert "time_format=" in refusal(text)


@pytest.mark.parametrize("stamp", ["{t:%Y%m%d%H%M}", "{t:%Y%m%d%H%M%S}", "{t:%Y%m%d},{t:%H%M}"])
def test_compact_dates_without_a_header(stamp):
    assert_expected(read(wide("", stamp + ",{a},{b},{c}")), UNNAMED)


@pytest.mark.parametrize("name", ["MST", "CET", "LST", "UTC+1"])
def test_a_clock_named_after_its_zone(name):
    text = wide(f"Year,DOY,{name},FI-101,TI-204,PI-310", "{t:%Y,%j,%H%M},{a},{b},{c}")
    assert_expected(read(text))


def test_a_tag_named_like_a_zone_stays_a_tag():
    rows = [f"2025-03-{13 + n // 4},{value}\n" for n, value in enumerate([41, 39, 42, 40] * 3)]
    assert read("Date,CST\n" + "".join(rows)).tags == ("CST",)


@pytest.mark.parametrize(
    "text",
    [
        wide("Time,FI-101,TI-204,PI-310", "{t},{a},{b},{c}"),
        long("Time,Tag,Value", "{t},{tag},{v}", gap=""),
        long("Time,Tag,Value", "{t},{tag},{v}", gap="", by_tag=True),
    ],
)
def test_midnight_under_the_old_date(text):
    assert_expected(read(text.replace("2025-06-01 00:00:00", "2025-05-31 00:00:00")))


def test_a_tag_that_starts_the_day_again_keeps_its_midnight():
    rows = [f"2025-03-17 {hour:02}:00,{tag},1.5\n" for tag in "AB" for hour in range(24)]
    table = read("Time,Tag,Value\n" + "".join(rows))
    assert (len(table), table.missing) == (24, {})


@pytest.mark.parametrize(
    ("names", "first"),
    [
        ([f"{h:02}:00-{(h + 1) % 24:02}:00" for h in range(24)], 0),
        ([f"{h}:00" for h in range(24)], 0),
        ([f"{(h + 1) % 24:02}:00" for h in range(24)], 1),
        ([f"HE{h + 1}" for h in range(24)], 0),
    ],
)
def test_a_line_for_each_day(names, first):
    values = np.arange(72).reshape(3, 24) + 0.5
    rows = [f"{17 + n}/03/2025,{','.join(map(str, v))},{v.sum()}" for n, v in enumerate(values)]
    text = "\n".join([",".join(["Day", *names, "Total"]), *rows, ""])
    table = read(text)
    assert_array_equal(table.values, values.reshape(-1, 1))
    hours = (first + np.arange(72)).astype("m8[h]")
    assert_array_equal(table.times, np.datetime64("2025-03-17T00") + hours)
    assert len(read(text, layout="wide").tags) == 25


def test_a_line_for_each_day_and_meter():
    rows = [f"2025-03-{day},{meter},1.5,2.5,3.5,4.5\n" for day in (17, 18) for meter in "AB"]
    table = read("Date,Meter,00:00,06:00,12:00,18:00\n" + "".join(rows))
    assert (table.tags, table["B"].tolist()) == (("A", "B"), [1.5, 2.5, 3.5, 4.5] * 2)


@pytest.mark.parametrize(
    "prose", ["Dryer trial (f,p,t).", "Results of dryer", "Dryer trial of March, with the new fan"]
)
def test_prose_is_no_row_of_names(prose):
    table = read(wide(prose + "\n", "  {a}  {b}  {c}", gap="nan"))
    assert_expected(table, UNNAMED, timed=False)
    assert "header_line=" in table.cautions[0]


@pytest.mark.parametrize("line", ["##\tAxis\t{}\t{}(bar)\tclRed", "CH{}\t{}\tbar\tscaled"])
def test_a_list_of_channels(line):
    header = "\n".join(["#6\tMark:\t.", *map(line.format, (1, 2, 3), ("Flow", "Heat", "Head"))])
    table = read(wide(header, "{t}\t{a}\t{b}\t{c}"))
    assert_expected(table, ("Flow", "Heat", "Head"))
    assert "list of channels" in table.cautions[0]


@pytest.mark.parametrize("above", ["", "\n,MEAN VALUE:,4.5,4.5,4.5\n\n"])
def test_a_second_session_with_more_columns(above):
    first = wide("Time,FI-101,TI-204", "{t},{a},{b}").splitlines(keepends=True)[:7]
    second = wide("Time,FI-101,TI-204,PI-310", "{t},{a},{b},{c}").splitlines(keepends=True)
    table = read("".join([*first, above, second[0], *second[7:]]))
    assert_array_equal(table.values[:, :2], VALUES[:, :2])
    assert_array_equal(table["PI-310"], [np.nan] * 6 + list(VALUES[6:, 2]))


def test_plain_serials_in_a_workbook_of_1904():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row in [["Time", "A"], [44271.25, 1.5], [44271.5, 2.5]]:
        book.active.append(row)
    book.save(file)
    assert read(file.getvalue()).times[0] == np.datetime64("1904-01-01T06") + np.timedelta64(
        44271, "D"
    )


def test_an_excel_4_sheet_is_named():
    assert "Excel 4" in refusal(b"\x09\x04\x06\x00\x00\x00\x10\x00\x00\x00")


def test_a_long_table_without_its_tags_names_is_refused():
    assert "tag_column=" in refusal(long("Time,Tag,Value", "{t},,{v}"))


def test_empty_rows_keep_their_place_in_an_uneven_file():
    table = read("A,B\n1.5,2.5\n,\n# a remark\n\n3.5,4.5\n")
    assert_array_equal(table["A"], [1.5, np.nan, 3.5])
    assert "1 empty row" in said(table) and "1 blank line" in said(table)


@pytest.mark.parametrize(
    ("text", "period"),
    [
        (wide("Time,A,B,C", "{t},{a},{b},{c}", gap="Bad"), {"start": "2025-06-01"}),
        (wide("Time,A,B,C", "{t},{a},{b},{c}", gap="-9999"), {"end": "2025-05-31"}),
        (wide("A,B,C", "{a},{b},{c}"), {"start": 6}),
        (long("Time,Tag,Value,Quality", "{t},{tag},{v},{q}", "192", "0"), {"end": "2025-05-31"}),
    ],
)
def test_missing_cells_are_counted_within_the_period(text, period):
    table = read(text, **period)
    assert sum(table.missing.values()) == np.isnan(table.values).sum() < np.isnan(VALUES).sum()
