"""Rows come back as they went in, take little room, and a store that is old or damaged is told."""

import json
import sqlite3
import zipfile
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from servers import until
from serving import InProcess, append, write_site
from watching import plant

import plantwatch as pw
from plantwatch.models import Dynamic
from plantwatch.service.storage.packing import packed, unpacked

DECIMALS = st.builds(round, st.floats(-1e6, 1e6), st.integers(0, 6))
CELLS = st.sampled_from([st.floats(), st.floats(width=32), DECIMALS, DECIMALS | st.just(np.nan)])


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    CELLS.flatmap(
        lambda cell: arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=11), elements=cell)
    )
)
def test_packing_loses_nothing(cells):
    wanted = list(range(cells.shape[1]))[::-2]
    np.testing.assert_array_equal(unpacked(packed(cells), *cells.shape, wanted), cells[:, wanted])


def test_a_coarse_slow_signal_takes_under_a_byte():
    steps = np.random.default_rng(0).integers(-2, 3, (256, 50)).cumsum(axis=0)
    assert len(zlib.compress(packed(900 + 0.25 * steps))) < steps.size / 2


def test_fifty_tags_take_under_ten_bytes_a_reading(tmp_path):
    random = np.random.default_rng(0)
    values = random.normal(size=(7000, 5)) @ random.normal(size=(5, 50))
    values = (100 + values + 0.2 * random.normal(size=values.shape)).round(4)
    times = np.datetime64("2025-01-01") + np.arange(len(values)) * np.timedelta64(1, "m")
    table = pw.Table(values, tuple(f"T{n}" for n in range(50)), times)
    pw.save(Dynamic().fit(table[:1000]), tmp_path / "m.pw")
    write_site(tmp_path, {"unit": "rows.csv"})
    sizes = []
    for rows in (table[1000:3000], table[3000:]):  # the first part brings the model and the state
        with InProcess(tmp_path) as service:
            service.feed(rows)
        sizes.append(sum(file.stat().st_size for file in tmp_path.glob("site-store*")))
    assert sizes[1] - sizes[0] < 10 * rows.values.size


def test_a_store_of_format_1_opens_whole_and_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "plantwatch.service.storage.old_rows._MOVED_AT_ONCE", 256
    )  # so it takes steps
    zipfile.ZipFile(Path(__file__).parent / "saved" / "format1.zip").extractall(tmp_path)
    then, table = json.loads((tmp_path / "answers.json").read_bytes()), plant(rows=1300)[600:]
    table.values[540:, 0] += 3
    with InProcess(tmp_path) as service:
        scores = until(lambda: len(s := service.get("/api/assets/unit/scores")) == 600 and s)
        assert json.dumps(scores[::50]) == json.dumps(then["scores"])
        assert service.get("/api/assets/unit/versions") == then["versions"]
        for old in then["events"]:
            new = service.get(f"/api/events/{old['id']}")
            may_grow = ("at", "stop", "end", "rows", "peak", "finding") * (old["state"] == "open")
            assert all(new[key] == value for key, value in old.items() if key not in may_grow)
            assert service.get(f"/api/cases/{new['case']}")["acknowledged"] == old["acknowledged"]
            assert old["suspects"][0] in service.page(f"/events/{old['id']}")
        trend = service.get("/api/assets/unit/trend?tags=A")["tags"]["A"]
        assert trend["measured"] == pytest.approx(table["A"][:600]) and not any(trend["expected"])
        assert service.feed(table[600:])["open_events"] == [then["events"][0]["id"]]
        assert len(service.get("/api/cases")) == 3 and not service.get("/api/alerts")
        assert service.post("/api/assets/unit/undo")["version"] == 1
    assert "anew" not in service.said


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda data: b"", "it is empty"),
        (lambda data: data[: len(data) // 2], "it is damaged"),
        (lambda data: b"x" * 100 + data[100:], "it is damaged"),
        (lambda data: data[:8192] + b"\xff" * 40_000 + data[48_192:], "it is damaged"),
    ],
)
def test_a_damaged_store_is_refused_and_left_alone(wide_site, later, cli, harm, message):
    with InProcess(wide_site) as service:
        service.feed(later[:300])
    (store := wide_site / "site-store.sqlite").write_bytes(harmed := harm(store.read_bytes()))
    for more in (("--port", 0), ("--backup", "copy.sqlite")):
        said = " ".join(cli("serve", "site.toml", *more, status=2).output.split())
        assert message in said and "Restore a backup" in said
    assert store.read_bytes() == harmed


def test_damage_that_is_met_later_is_told_of(served, later):
    served.feed(later[:600])
    with closing(sqlite3.connect(served.folder / "site-store.sqlite")) as other, other:
        other.execute("UPDATE blocks SET data = substr(data, 9) WHERE summary IS NOT NULL")
    answer = served.client.get("/api/assets/unit/trend")
    assert answer.status_code == 503 and "is damaged" in answer.json()["error"]
    assert served.client.get("/healthz").status_code == 503 and "is damaged" in served.page("/")
    assert served.feed(later[600:610])["rows"] == 610


def test_an_event_older_than_the_retention_keeps_both_ends_and_can_be_marked(
    wide_site, later, monkeypatch
):
    write_site(wide_site, {"unit": "rows.csv"}, "retention = '1s'")
    monkeypatch.setattr("plantwatch.service.chores.KEPT_ROWS", 600)
    later.values[100:, 1] += 2
    append(wide_site / "rows.csv", later)
    with InProcess(wide_site) as service:
        (event,) = service.wait_for(len(later))["open_events"]
        trend = until(lambda: (t := service.get("/api/assets/unit/trend"))["rows"] < 2000 and t)
        assert [trend["from"], trend["to"]] == [
            each.item().isoformat() for each in later.times[[0, -1]]
        ]
        assert "Mark it as normal" in service.page(f"/events/{event}")
        assert "Re-zeroed B" in " ".join(service.post(f"/api/events/{event}/normal")["changes"])
        assert not service.asset()["open_events"]
