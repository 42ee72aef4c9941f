"""Trends give what was stored when the rows were scored, on the site's clock."""

import csv
import io
from dataclasses import replace

import numpy as np
import pytest
from serving import InProcess, write_site
from watching import lines_of

import plantwatch as pw
from plantwatch.models import Dynamic

ROUTE = "/api/assets/unit/trend"


def numbers(cells):
    return np.array(cells, dtype=float)


def test_expected_values_are_those_of_a_diagnosis_however_the_rows_come(served, wide_model, later):
    table = later[:700]
    table.values[300:400, 1] += 2
    table.values[[5, 350], 2] = np.nan
    for first, stop in [(0, 1), (1, 2), (2, 290), *((n, n + 5) for n in range(290, 310, 5))]:
        served.feed(table[first:stop])
    served.__exit__()
    served.__enter__().feed(table[310:])
    trend, expected = served.get(f"{ROUTE}?tags=B,C"), wide_model.diagnose(table).expected
    for tag, own in trend["tags"].items():
        np.testing.assert_array_equal(numbers(own["measured"]), table[tag])
        band = numbers(own["high"]) - own["expected"]
        is_off = np.abs(own["expected"] - expected[tag]) > band / 19
        assert is_off.mean() < 0.01  # a diagnosis sets a suspect aside in a few quiet rows too
        assert not is_off[290:400].any()
        assert (np.abs(table[tag] - own["expected"]) > band)[:300].mean() < 0.02
    assert (trend["tags"]["B"]["measured"] > numbers(trend["tags"]["B"]["high"]))[300:400].all()
    assert trend["ratio"] == pytest.approx(wide_model.score(table).ratio)
    assert trend["events"][0]["start"] == table.times[300].item().isoformat()


@pytest.mark.parametrize(("rows", "unpacked"), [(900, 10**5), (4000, 10**5), (4000, 500)])
def test_an_outage_is_a_gap_and_a_wild_value_flattens_nothing(
    served, later, monkeypatch, rows, unpacked
):
    monkeypatch.setattr("plantwatch.service.web.trend._MOST_UNPACKED_ROWS", unpacked)
    table = later[:rows]
    table.times[500:] += np.timedelta64(5, "h")
    table.values[200, 0] = -5000
    served.feed(table)
    trend = served.get(f"{ROUTE}?tags=A")
    own, times = trend["tags"]["A"], np.array(trend["times"], "M8[us]")
    (gap,) = np.flatnonzero(np.isnan(numbers(own["measured"])))
    assert table.times[499] < times[gap] < table.times[500] and (times[1:] > times[:-1]).all()
    assert np.nanmax(np.abs(numbers(served.get(f"{ROUTE}?tags=B")["tags"]["B"]["expected"]))) < 20
    assert trend["rows"] == rows and trend["summarised"] == (rows > 2000) and len(times) < 1100
    assert np.nanmin(numbers(own.get("least", own["measured"]))) == -5000
    assert np.nanmax(numbers(own.get("most", own["measured"]))) == pytest.approx(table["A"].max())
    assert (
        -20 < own["range"][0] < np.sort(table["A"])[5]
        and own["range"][1] >= table["A"].max() - 1e-5
    )


def test_times_with_a_zone_are_shown_in_that_of_the_site(served, later):
    header, *lines = lines_of(later[:120])
    zoned = (line.replace(b",", b"Z,", 1) for line in lines)
    (served.folder / "rows.csv").write_bytes(b"\n".join([header, *zoned, b""]))
    served.wait_for(120)
    first = (later.times[0] + np.timedelta64(1, "h")).item()
    trend = served.get(ROUTE)
    assert (trend["zone"], trend["from"]) == ("Europe/Berlin", first.isoformat())
    for start in (
        f"{first:%Y-%m-%dT}11:00",
        f"{first:%Y-%m-%dT}10:00Z",
        f"{first:%Y-%m-%dT}12:00:00+02:00",
    ):
        assert served.get(f"{ROUTE}?from={start}")["times"][0] == f"{first:%Y-%m-%dT}11:00:00"
    assert served.get(f"{ROUTE}?last=10min")["rows"] == 11
    assert "Times are in Europe/Berlin" in served.page("/")


def test_the_csv_has_every_row_and_no_formula(tmp_path, later):
    table = replace(later, tags=("=A1, x", *later.tags[1:]))
    pw.save(Dynamic().fit(table[:1000]), tmp_path / "m.pw")
    write_site(tmp_path, {"unit": "rows.csv"})
    with InProcess(tmp_path) as service:
        service.feed(table[1000:])
        text = service.client.get(ROUTE, params={"tags": ["=A1, x", "B"], "format": "csv"}).text
    header, *rows = csv.reader(io.StringIO(text))
    assert header[:4] == ["time", "ratio", "'=A1, x", "'=A1, x_expected"]
    np.testing.assert_array_equal(
        [float(row[header.index("B")]) for row in rows], table["B"][1000:]
    )


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("tags=Z", "no tag Z"),
        ("from=soon", "from is not understood"),
        ("last=0s", "Give a span"),
        ("from=2025-02-01&to=2025-01-01", "ends before"),
    ],
)
def test_a_wrong_request(served, query, message):
    assert message in served.client.get(f"{ROUTE}?{query}").json()["error"]
    assert served.get(ROUTE)["rows"] == 0
