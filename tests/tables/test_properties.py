"""Random tables in random dialects, and damaged files."""

import csv
import datetime as dt
import io
from contextlib import suppress

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st
from tables.samples import EXPORTS, read

from plantwatch import PlantwatchError, Table
from plantwatch.tables.write import table_writer

STAMPS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%SZ",
    "%d.%m.%Y %H:%M:%S",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d-%b-%y %H:%M:%S",
    "%a %b %d %H:%M:%S %Y",
]
NAMES = st.from_regex(r"[A-Z]{2,3}[-_ ]?[0-9]{2,4}(\.PV|/OUT| é| ;x|,y)?", fullmatch=True)


@st.composite
def tables(draw, names=NAMES, numbers=None, timed=True):
    tags = draw(st.lists(names, min_size=1, max_size=5, unique=True))
    rows = draw(st.integers(1, 25))
    random = np.random.default_rng(draw(st.integers(0, 999)))
    if numbers is None:
        values = (
            random.normal(size=(rows, len(tags))) * 10 ** random.uniform(0, 5, len(tags))
        ).round(2)
    else:
        values = random.choice(draw(st.lists(numbers, min_size=1, max_size=8)), (rows, len(tags)))
    values[1:][random.random(values[1:].shape) < draw(st.sampled_from([0, 0.15]))] = np.nan
    day = draw(st.dates(dt.date(2001, 1, 1), dt.date(2024, 12, 31)))
    start = np.datetime64(day.replace(day=13 + day.day % 15), "s") + np.timedelta64(
        draw(st.integers(0, 86399)), "s"
    )
    times = start + np.arange(rows) * draw(st.sampled_from([1, 60, 600, 3600]))
    return Table(values, tuple(tags), times if timed else None)


@st.composite
def exports(draw):
    table = draw(tables())
    stamp, marks = (
        draw(st.sampled_from(STAMPS)),
        draw(st.sampled_from([".", ",", ".,", ",.", ", "])),
    )
    gap = draw(st.sampled_from(["", "NaN", "Bad Input", "#N/A", "I/O Timeout", "Hiba", "-"]))

    def number(value):
        text = f"{value:,.2f}".translate({ord("."): marks[0], ord(","): marks[1:]})
        return gap if np.isnan(value) else text

    times = [time.strftime(stamp) for time in table.times.tolist()]
    body = [[t, *map(number, row)] for t, row in zip(times, table.values, strict=True)]
    layout = draw(st.sampled_from(["wide", "newest first", "units", "long", "pairs"]))
    if layout == "long":
        header = [["Tag", "Time", "Value"]]
        body = [[tag, row[0], row[n]] for row in body for n, tag in enumerate(table.tags, 1)]
    elif layout == "pairs":
        header = [[cell for tag in table.tags for cell in ("Time", tag)]]
        body = [[cell for value in row[1:] for cell in (row[0], value)] for row in body]
    else:
        header = [[draw(st.sampled_from(["Time", "Zeit", "", "When"])), *table.tags]]
        header += [["", *["kg/h"] * len(table.tags)]] * (layout == "units")
        body = body[::-1] if layout == "newest first" else body
    title = draw(st.sampled_from([[], [["Unit 3 trend"], []], [["# exported"]], [["Site:", "N"]]]))
    file = io.StringIO(newline="")
    csv.writer(
        file,
        delimiter=draw(st.sampled_from(",;\t|")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows([*title, *header, *body, *draw(st.sampled_from([[], [[]], [["End of report"]]]))])
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return table, file.getvalue().encode(encoding)


def assert_same(found, table):
    assert found.tags == table.tags
    np.testing.assert_array_equal(found.values, table.values)
    np.testing.assert_array_equal(found.index, table.index)


@settings(max_examples=100)
@given(exports())
def test_any_dialect_reads_back(export):
    table, data = export
    found = read(data)
    assert_same(found, table)
    assert sum(found.missing.values()) == np.isnan(table.values).sum()


ODD_NAMES = st.one_of(
    st.text(st.characters(exclude_categories=["Cs", "Cc", "Cf", "Z"]), min_size=1, max_size=6),
    st.sampled_from(["=A1+1", "index", "value", "tag", "Quality", "kg", "Total", "1", "2", "NaN"]),
    st.sampled_from(["date", "year", "month", "day", "ms", "a;b", "on", "2025-01-01", "# a"]),
)
# Large numbers of few digits, such as -999.25, may be codes for a missing reading.
READINGS = st.floats(-1e12, 1e12).filter(lambda value: value != round(value, 2) or abs(value) < 50)


@settings(max_examples=80)
@given(
    st.booleans().flatmap(lambda timed: tables(ODD_NAMES, READINGS, timed)),
    st.sampled_from(["t.csv", "t.tsv", "t.parquet"]),
)
def test_our_own_files_read_back(table, name):
    file = io.BytesIO()
    table_writer(table, name)(file)
    assert_same(read(file.getvalue()), table)


SAMPLES = [path.read_bytes() for path in sorted(EXPORTS.glob("[!.]*"))]
EDITS = st.tuples(
    st.floats(0, 1),
    st.sampled_from([0, 1, 7, 60, 9999]),
    st.sampled_from([b"", b'"', b",", b";", b"\n", b"\r", b"\0", b"\xff", b"9" * 30, b"-", b"e9"]),
)


@settings(max_examples=100)
@given(st.sampled_from(SAMPLES), st.lists(EDITS, min_size=1, max_size=3))
@example(b"1", [(0, 0, b"")])
def test_a_damaged_file_is_read_or_refused_but_never_crashes(data, edits):
    for place, length, insert in edits:
        at = int(place * len(data))
        data = data[:at] + insert + data[at + length :]
    with suppress(PlantwatchError):
        table = read(data)
        assert table.values.size
        assert not np.isinf(table.values).any()
