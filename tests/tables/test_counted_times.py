"""Times that a count completes, titled sections with the same names, and text that is no table."""

import io

import numpy as np
import pytest

import plantwatch as pw

WIDE_DIGITS = str.maketrans("0123456789", "０１２３４５６７８９")
pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")


def read(head, line, rows=12):
    text = head + "".join(f"\n{line(n)},{20 + n * 7 % 5}.5" for n in range(rows))
    return pw.read_table(io.BytesIO(text.encode()))


@pytest.mark.parametrize(
    ("head", "line", "last"),
    [
        ("Date,Seconds", lambda n: f"2025-04-15,{28800 + 600 * n}", "15T09:50"),
        ("Date,Seconds of day", lambda n: f"2025-04-{15 + n // 6},{n % 6 * 14400}", "16T20:00"),
        ("Start,Elapsed [min]", lambda n: f"2025-04-15 08:00:00,{n / 2}", "15T08:05:30"),
        ("Start,Time (s)", lambda n: f"2025-04-15 0{8 + n // 6}:00:00,{n % 6}", "15T09:00:05"),
        ("Start,Elapsed [s]", lambda n: f"2025-04-15 08:00:00,{30 * n} s", "15T08:05:30"),
        ("sec,nanosec", lambda n: f"{1744704000 + n // 4},{n % 4 * 250000000}", "15T08:00:02.75"),
        ("날짜,오전/오후,시간", lambda n: f"2025-04-15,오후,{1 + n // 6}:{n % 6}0", "15T14:50"),
        ("Time", lambda n: f"15/04/2025 3:{10 + n}:00 e pasdites", "15T15:21"),
        # These count from another start, and only say the time again.
        ("Time,Elapsed (s)", lambda n: f"2025-04-15 08:0{n // 6},{10 * n}", "15T08:01"),
        ("Time,Elapsed (s)", lambda n: f"2025-04-15 08:00,{5000 + n}", "15T08:00"),
        (
            "Time,Elapsed",
            lambda n: f"2025-04-15 08:{n:02},{str(60 * n).translate(WIDE_DIGITS)}",
            "15T08:11",
        ),
    ],
)
def test_the_parts_of_a_time_are_no_tags(head, line, last):
    table = read(f"{head},Flow", line)
    assert table.tags == ("Flow",) and table.times[-1] == np.datetime64(f"2025-04-{last}")


def test_a_total_does_not_hide_the_elapsed_time():
    table = read(
        "Start,Elapsed [s],Flow", lambda n: f"2025-04-15 08:00:00,{n}" if n < 11 else "Total,55"
    )
    assert len(table) == 11 and table.times[-1] == np.datetime64("2025-04-15T08:00:10")


@pytest.mark.parametrize("title", ["Unit {}", "[Unit {}]"])
@pytest.mark.parametrize(("offset", "tags"), [(50, ("Unit 1.A", "Unit 2.A")), (0, ("A",))])
def test_sections_with_one_name_for_different_readings_are_not_mixed(title, offset, tags):
    text = "".join(
        f"{title.format(unit)}\nTime,A\n"
        + "".join(f"2025-04-15 08:0{n},{n * 7 % 5 + offset * unit}.5\n" for n in range(10))
        + "\n"
        for unit in (1, 2)
    )
    table = pw.read_table(io.BytesIO(text.encode()))
    assert table.tags == tags and table[tags[-1]].mean() == 2.5 + 2 * offset


def test_settings_are_no_table_and_a_log_gives_a_warning():
    with pytest.raises(pw.PlantwatchError, match="not a table"):
        pw.read_table(io.BytesIO("".join(f"gain{n} = {n}.5\n" for n in range(20)).encode()))
    log = "".join(
        f"2025-04-15 08:{n:02}:00 INFO worker has done job in {n % 7}.5 ms\n" for n in range(20)
    )
    assert "mostly_words" in [
        each.code for each in pw.read_table(io.BytesIO(log.encode())).cautions
    ]
