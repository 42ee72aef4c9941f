import numpy as np
from numpy.testing import assert_array_equal
from tables.samples import PLAIN, VALUES, assert_expected, long, read, refusal, said, wide

NAN = np.nan
START = np.datetime64("2025-10-26T01:00:00.000")


def logged(**tags):
    """A long table in which each reading is the second at which it was taken."""
    lines = [
        f"{tag},{START + np.timedelta64(int(1000 * second), 'ms')},{second:.1f}"
        for tag, seconds in tags.items()
        for second in seconds
    ]
    return "\n".join(["tag,time,value", *lines, ""])


def seconds(table):
    return ((table.times - START) / np.timedelta64(1, "s")).tolist()


def test_tags_out_of_step_are_held_and_never_used_early():
    table = read(logged(a=range(0, 240, 60), b=range(20, 200, 60)))
    assert seconds(table) == [0, 60, 120, 180]
    assert_array_equal(table.values, [[0, NAN], [60, 20], [120, 80], [180, 140]])
    assert "1 min" in said(table)


def test_a_slow_tag_is_held_until_its_next_reading_is_due():
    table = read(logged(fast=range(0, 160, 10), slow=[0, 30, 60, 90]))
    assert_array_equal(table["slow"][7:14], [60, 60, 90, 90, 90, NAN, NAN])


def test_a_tag_logged_on_change_is_held():
    table = read(logged(fast=range(0, 200, 10), valve=[0, 13, 47, 58, 121]))
    assert table["valve"][[1, 2, 12, 19]].tolist() == [0, 13, 58, 121]


def test_a_tag_that_is_stored_only_when_it_moves_is_held():
    table = read(logged(a=range(0, 120, 10), b=[0, 10, 40, 50, 80, 110]))
    assert table["b"][:6].tolist() == [0, 10, 10, 10, 40, 50]


def test_lab_results_add_no_rows():
    table = read(logged(**dict.fromkeys("abcd", range(0, 600, 60)), lab=[15, 250, 470]))
    assert seconds(table) == list(range(0, 600, 60))


def test_a_tag_that_is_mostly_too_old_gives_a_caution():
    assert "max_hold=" in read(logged(a=range(0, 600, 10), setpoint=[0])).cautions[0]


def test_the_step_and_the_hold_can_be_given():
    text = logged(a=range(0, 130, 10), b=[5, 110])
    table = read(text, time_step="30s", max_hold="40s")
    assert seconds(table) == [0, 30, 60, 90, 120]
    assert_array_equal(table["b"], [NAN, 5, NAN, NAN, 110])
    assert_array_equal(read(PLAIN, time_step="10min").values[:4], VALUES[:8:2])


def test_an_outage_is_not_filled():
    times = [*range(0, 300, 60), *range(6000, 6300, 60)]
    table = read(logged(a=times, b=[time + 20 for time in times]))
    assert not [second for second in seconds(table) if 400 < second < 6000]


def test_a_bad_reading_ends_a_hold():
    text = logged(a=range(0, 60, 10), b=[0, 15, 45]).replace(",15.0\n", ",Bad\n")
    assert_array_equal(read(text, time_step="10s")["b"], [0, 0, NAN, NAN, NAN, 45])


def test_jitter_of_a_scan_is_rounded_away():
    table = read(logged(a=[0.1, 60.2, 119.9], b=[0.3, 60.4, 120.3]))
    assert seconds(table) == [0, 60, 120]
    assert table["a"].tolist() == [0.1, 60.2, 119.9]


def test_a_clock_change_in_a_long_table_keeps_every_row():
    times = [1800, 3600, 5400, 3600, 5400, 7200]
    table = read(logged(a=times, b=times))
    assert seconds(table) == times
    assert "clock went back" in said(table)


def test_two_readings_for_one_time_are_reported():
    text = (
        logged(a=[0, 10, 20], b=[0, 10, 20], c=[0, 10, 20])
        + f"a,{START + np.timedelta64(10, 's')},99.0\n"
    )
    table = read(text)
    assert table["a"].tolist() == [0, 99, 20]
    assert "two different readings" in table.cautions[0]


def test_pairs_of_different_lengths():
    text = "Time,a,Time,b\n2025-05-01 10:00,1.5,2025-05-01 10:00,7.5\n"
    text += "2025-05-01 10:01,2.5,2025-05-01 10:02,8.5\n2025-05-01 10:02,3.5,,\n"
    assert read(text).values.tolist() == [[1.5, 7.5], [2.5, 7.5], [3.5, 8.5]]


def test_a_wide_table_with_one_reading_in_each_row_is_aligned():
    lines = [
        f"{START + np.timedelta64(30 * n, 's')},{f'{n}.5,' if n % 2 else f',{n}.5'}"
        for n in range(8)
    ]
    assert read("\n".join(["time,a,b", *lines])).values[1].tolist() == [1.5, 2.5]


def test_a_grid_past_the_limit_is_refused():
    assert "time_step=" in refusal(logged(a=[0, 1e7], b=[5]), time_step="1ms")


def test_the_layout_can_be_given():
    text = long("when,k,x,y", "{t},{k},{v},9", gap="")
    assert_expected(read(text, tag_column="k", value_column="x"), ("0", "1", "2"))
    text = long("time,tag,value", "{t},{tag},{v}")
    assert read(text, layout="wide").shape == (36, 1)
    assert "tag_column=" in refusal(PLAIN, layout="long")
    assert "layout=" in refusal(PLAIN, layout="pairs")


def test_one_tag_beside_a_mode_is_not_a_long_table():
    table = read(wide("time,flow,mode", "{t},{b},Mode {t:%d}"))
    assert (table.tags, list(table.text)) == (("flow",), ["mode"])
