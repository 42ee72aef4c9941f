"""The quick ways for long work and for single rows give what the plain ways give."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plantwatch as pw
from plantwatch.diagnosis.isolation import blame
from plantwatch.live.watcher import Watcher
from plantwatch.models import PCA, Dynamic
from plantwatch.scoring import stream
from plantwatch.sources import formats

pytestmark = pytest.mark.filterwarnings("ignore:The history")
TAGS = tuple("ABCDEF")


def plant(rows, seed, wanders=False):
    random = np.random.default_rng(seed)
    sources = random.normal(size=(rows, 2))
    sources = 0.1 * sources.cumsum(axis=0) if wanders else sources
    values = sources @ np.random.default_rng(0).normal(size=(2, 6))
    values += 50 + 0.1 * random.normal(size=(rows, 6))
    times = np.datetime64("2025-03-17") + np.arange(rows) * np.timedelta64(5, "m")
    return pw.Table(values.round(3), TAGS, times)


def troubled(rows):
    table = plant(rows, 2)
    table.values[100:140, 1] += 1
    table.values[200, 2] = 1e12
    table.values[[220, 221, 300], [3, 3, 0]] = np.nan, np.inf, np.nan
    table.values[320:370, 4] = 50
    table.times[400:] += np.timedelta64(3, "h")
    return table


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("wanders", [False, True])
def test_compiled_loops(monkeypatch, wanders, order, two_threads):
    detector, table = Dynamic().fit(plant(1500, 1, wanders)), troubled(9000)
    table = pw.Table(np.array(table.values, order=order), TAGS, table.times)
    plain = detector.diagnose(table)
    monkeypatch.setattr(stream, "LONG_CELLS", 0)
    quick = detector.diagnose(table)
    assert quick.scores.batch.long and not plain.scores.batch.long
    for name, values in plain.scores.statistics.items():
        assert_allclose(quick.scores.statistics[name], values, rtol=1e-4)
        assert_allclose(quick.scores.statistics[name][:800], values[:800], rtol=1e-9)
    assert not np.allclose(quick.scores.ratio[2000:], plain.scores.ratio[2000:], 1e-9, 0)
    assert quick.suspect == plain.suspect
    assert list(map(str, quick.events)) == list(map(str, plain.events))
    assert_allclose(quick.contributions.values[500:], plain.contributions.values[500:], 1e-9, 1e-9)


@pytest.mark.parametrize("blank", [Dynamic(), Dynamic(lags=0)], ids=repr)
def test_single_precision_changes_no_alarm_and_leaves_an_exact_state(blank, monkeypatch):
    detector, table = blank.fit(plant(1500, 1)), plant(12_000, 2)
    table.values[7000, 1], table.values[9000:9100, 2] = np.nan, 1e4
    plain = detector.score(table).statistics
    # Each limit is set a hair below one row's statistic, or above it.
    for place, (name, values) in enumerate(plain.items()):
        detector.limits_[name] = values[2000 + 700 * place] * (1 + (-1) ** place * 1e-11)
    monkeypatch.setattr(stream, "LONG_CELLS", 10_000)
    live = detector.stream()
    parts = [live.push(table[rows]) for rows in np.s_[:6000, 6000:11_990, 11_990:]]
    for name, limit in detector.limits_.items():
        found = np.concatenate([part.statistics[name] for part in parts])
        assert_allclose(found, plain[name], rtol=1e-4)
        assert ((found > limit) == (plain[name] > limit)).all()
        assert_allclose(found[-10:], plain[name][-10:], rtol=1e-9)


def test_blame_on_demand_is_the_blame_on_all_alarms():
    found = Dynamic().fit(plant(1500, 1)).diagnose(troubled(9000))
    assert found.events
    scores = found.scores
    leaders = blame(scores, "reconstruction", scores.scored).contributions.argmax(axis=1)
    assert found.suspect == [
        TAGS[n] if a else None for n, a in zip(leaders, scores.alarm, strict=True)
    ]


def as_mapping(row, time):
    return dict(zip(TAGS[::-1], row[::-1].tolist(), strict=True)), time.item()


FORMS = {
    "array": lambda row, time: (row, time),
    "mapping": as_mapping,
    "time inside": lambda row, time: ({"time": str(time), **as_mapping(row, time)[0]}, None),
    "zone": lambda row, time: (row, pd.Timestamp(time, tz="UTC").tz_convert("Asia/Tokyo")),
    "table": lambda row, time: (pw.Table([row], TAGS, [time]), None),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("blank", [Dynamic(), Dynamic(lags=0), PCA()], ids=repr)
def test_single_rows(blank, form):
    detector, table = blank.fit(plant(1500, 1)), troubled(450)
    whole, live = detector.score(table), detector.stream()
    rows = [live.push(row, time=time) for row, time in map(form, table.values, table.times)]
    assert sum(type(each).__name__ == "RowScores" for each in rows) > 300
    for name, values in whole.statistics.items():
        assert_allclose([each.statistics[name][0] for each in rows], values, rtol=1e-9)
    assert [each.warning[0] for each in rows] == whole.warning.tolist()
    assert [each.index[0] for each in rows] == list(table.times)
    assert ["E" in each.frozen for each in rows] == whole.frozen["E"].tolist()


SPELLINGS = {
    "iso": ("time", "{t:%Y-%m-%dT%H:%M:%S}", ",", "."),
    "offset": ("time", "{t:%Y-%m-%d %H:%M:%S.250}+02:00", ",", "."),
    "german": ("Datum;Zeit", "{t:%d.%m.%Y;%H:%M}", ";", ","),
    "american": ("No,Time", "{n},{t:%m/%d/%Y %I:%M:%S %p}", ",", "."),
}


@pytest.mark.parametrize(
    ("header", "start", "separator", "mark"), SPELLINGS.values(), ids=SPELLINGS
)
def test_lines_that_come_singly_are_read_as_in_a_file(header, start, separator, mark):
    detector, table = Dynamic().fit(plant(1500, 1)), plant(180, 2)
    table.times[:] += np.timedelta64(11, "h")  # so that they pass noon and midnight
    table.values[100:140, 1] += 1
    lines = [separator.join([header, *TAGS, "F Quality"])]
    for n, (time, row) in enumerate(zip(table.times.tolist(), table.values, strict=True)):
        cells = [f"{value:.3f}".replace(".", mark) for value in row]
        cells[0] = {50: "", 60: "Bad", 70: "-9999"}.get(n, cells[0])
        lines.append(separator.join([start.format(t=time, n=n), *cells, "0" if n == 80 else "192"]))
    given = {"reading": {"missing": ["-9999"]}}
    watcher = Watcher(detector, **given)
    singly = [json.loads(r) for line in lines for r in watcher.feed([line.encode()]).results]
    together = Watcher(detector, **given).feed([line.encode() for line in lines]).results
    assert len(singly) == 180
    pd.testing.assert_frame_equal(
        pd.DataFrame(singly), pd.DataFrame(map(json.loads, together)), rtol=1e-9
    )


@pytest.mark.parametrize(
    ("spelling", "reading", "by_reader"),
    [("%Y-%m-%d %H:%M", {}, 1), ("%Y-%d-%m %H:%M", {"time_format": "%Y-%d-%m %H:%M"}, 3)],
)
def test_a_new_day_needs_the_reader_only_if_its_date_may_be_misread(
    monkeypatch, spelling, reading, by_reader
):
    calls, read_more = [], formats.read_more
    monkeypatch.setattr(formats, "read_more", lambda *given: calls.append(1) or read_more(*given))
    times = pd.date_range("2030-02-02 22:00", "2030-02-04 02:00", freq="h")
    watcher = Watcher(Dynamic().fit(plant(1500, 1)), reading=reading)
    watcher.feed([",".join(["time", *TAGS]).encode()])
    read = []
    for time, row in zip(times, plant(len(times), 2).values.round(3), strict=True):
        line = ",".join([time.strftime(spelling), *map(str, row)])
        read += [json.loads(each)["time"] for each in watcher.feed([line.encode()]).results]
    assert read == [time.isoformat() for time in times]
    assert len(calls) == by_reader
