"""Times over several columns or in rarer spellings, and tags that only look like them."""

import datetime as dt

import numpy as np
import pytest
from tables.samples import TIMES, assert_expected, read, said, wide

NAMES = "FI-101,TI-204,PI-310"


def stamped(spell):
    return "time;a\n" + "".join(f"{spell(time)};{n}.5\n" for n, time in enumerate(TIMES))


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("YYYY,MM,DD,hh,mm,ss", "%Y,%m,%d,%H,%M,%S"),
        ("#YY,MM,DD,hh,mm", "%y,%m,%d,%H,%M"),
        ("Date,Hour,Minute", "%Y-%m-%d,%H,%M"),
        ("Datum,Stunde,Minute,Sekunde", "%d.%m.%Y,%H,%M,%S"),
        ("Year,Month,Day,Time", "%Y,%m,%d,%H:%M"),
        ("Day,Month,Year,HHMM", "%d,%m,%Y,%H%M"),
        ("Year,DOY,HHMM", "%Y,%j,%H%M"),
        ("Rok,Miesiąc,Dzień,Godzina,Minuta", "%Y,%m,%d,%H,%M"),
        ("年,月,日,時,分", "%Y,%m,%d,%H,%M"),
        ("Date,Time,AM/PM", "%m/%d/%Y,%I:%M:%S,%p"),
        ("Time,Millisecond", "%Y-%m-%d %H:%M:%S,0"),
    ],
)
def test_a_time_over_several_columns(header, spelling):
    assert_expected(read(wide(f"{header},{NAMES}", f"{{t:{spelling}}},{{a}},{{b}},{{c}}")))


@pytest.mark.parametrize("halves", [("SA", "CH"), ("ÖÖ", "ÖS"), ("πμ", "μμ"), ("A", "P")])
def test_local_words_for_am_and_pm(halves):
    text = stamped(lambda time: f"{time:%d/%m/%Y %I:%M:%S} {halves[time.hour > 11]}")
    assert read(text).times.tolist() == TIMES


@pytest.mark.parametrize(
    "spelling",
    [
        "%d.%m.%Y г. %H:%M:%S ч.",
        "[%Y-%m-%d %H:%M:%S]",
        "%Y-%m-%d %H h %M min %S s",
        "%d.%m.%Y %H:%M - 02.06.2025 00:00",
    ],
)
def test_rarer_spellings(spelling):
    assert read(stamped(lambda time: time.strftime(spelling))).times.tolist() == TIMES


@pytest.mark.parametrize("stamp", ["2025-05-31T23", "2025-05-31 11 PM"])
def test_an_hour_without_minutes(stamp):
    assert read(f"time,a\n{stamp},1.5\n").times.tolist() == [dt.datetime(2025, 5, 31, 23)]


@pytest.mark.parametrize(
    ("kind", "spell"),
    [
        ("ticks", lambda t: (t - dt.datetime(1, 1, 1)) // dt.timedelta(seconds=1) * 10**7),
        ("filetime", lambda t: (t - dt.datetime(1601, 1, 1)) // dt.timedelta(seconds=1) * 10**7),
        ("labview", lambda t: (t - dt.datetime(1904, 1, 1)).total_seconds()),
        ("matlab", lambda t: (t - dt.datetime(1, 1, 1)) / dt.timedelta(days=1) + 367),
    ],
)
def test_counts_from_other_origins(kind, spell):
    table = read(stamped(spell))
    assert table.times.tolist() == TIMES
    assert f"time_format='{kind}'" in said(table)


def test_a_year_of_another_calendar_gives_a_warning():
    assert "another calendar" in read(stamped(lambda t: f"{t:%d/%m/2568 %H:%M}")).cautions[0]


def test_durations_are_no_tag():
    table = read("time,a\n0 days 00:00:00,1.5\n0 days 00:05:00,2.5\n")
    assert (table.tags, table.times) == (("a",), None)


@pytest.mark.parametrize(
    ("name", "readings"),
    [
        ("HR", [71, 64, 80, 75]),
        ("dT", [20.5, 21.2, 19.8, 20.1]),
        ("TS", [5.1, 5.2, 5.4, 5.9]),
        ("MS", [0, 1, 1, 0]),
        ("SEC", [0.41, 0.42, 0.4, 0.43]),
        ("Line", [1, 2, 1, 2]),
    ],
)
def test_a_tag_that_is_named_like_a_time_or_a_counter(name, readings):
    days = [dt.datetime(2025, 5, day) for day in range(1, 5)]
    rows = (f"{day:%Y-%m-%d},{value},1.5\n" for day, value in zip(days, readings, strict=True))
    table = read(f"Date,{name},b\n" + "".join(rows))
    assert table.tags == (name, "b")
    assert table.times.tolist() == days
    np.testing.assert_array_equal(table.values[:, 0], readings)


@pytest.mark.parametrize(
    ("name", "readings"),
    [("TS", [40100.5, 39800.2, 40350.1, 39950.7]), ("Run Time", [40000.25, 40000.5, 40000.75])],
)
def test_readings_in_the_range_of_serials(name, readings):
    table = read(f"{name},b\n" + "".join(f"{value},1.5\n" for value in readings))
    assert (table.tags, table.times) == ((name, "b"), None)
