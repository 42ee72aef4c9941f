"""A fleet as one entry in a site file."""

import json

import numpy as np
import polars as pl
import pytest
from servers import until
from serving import InProcess

from plantwatch.common.errors import PlantwatchError
from plantwatch.fleet import score_fleet
from plantwatch.service.check import findings
from plantwatch.service.fleets.feed import feed_from_files
from plantwatch.service.fleets.hub import Hub
from plantwatch.service.site import read_site

PUMP, ROW, FLOW = pl.col("pump"), pl.col("row"), pl.col("flow")
NAMES = [f"P{number}" for number in range(1, 7)]


def site_in(folder, models, source="rows.csv", more=""):
    text = f"[fleets.pumps]\nmodels = '{models}'\nsource = '{source}'\n{more}"
    (folder / "site.toml").write_text(text, "utf-8")
    return folder / "site.toml"


def append(path, rows):
    with path.open("ab") as file:
        rows.drop("row").write_csv(file, include_header=not file.tell())


def ratios(service, name):
    return [each["ratio"] for each in service.get(f"/api/assets/{name}/scores?limit=1000")]


def test_the_service_gives_what_a_file_gives_through_a_kill(pumps, tmp_path, monkeypatch):
    models, _, rows = pumps
    flow = FLOW + 12 * ((PUMP == "P1") & (ROW >= 60)) - 40 * (ROW >= 130)
    rows = rows.with_columns(flow=flow).filter(ROW < 160, (PUMP != "P3") | (ROW < 100))
    score_fleet(models, rows.drop("row"), tmp_path / "out", reports=False, workers=1)
    site_in(tmp_path, models, more="late = 0.1")
    first = 6 * 70 + 2  # it ends within a slot
    with InProcess(tmp_path) as service:
        append(tmp_path / "rows.csv", rows[:first])
        service.wait_for(70, "pumps/P6")
        monkeypatch.setattr(Hub, "_checkpoint", lambda hub: [])  # as if killed: only its journal
    monkeypatch.undo()
    append(tmp_path / "rows.csv", rows[first:])
    with InProcess(tmp_path) as service:
        for name, file in (("pumps/P1", "P1"), ("pumps/P6", "P6"), ("pumps", "fleet/scores")):
            service.wait_for(160, name)
            expected = pl.read_csv(tmp_path / f"out/{file}.csv")["ratio"]
            assert np.allclose(ratios(service, name), expected, rtol=1e-4)
        assert {each["asset"] for each in service.get("/api/cases")} == {"pumps", "pumps/P1"}
        page, charts = service.page("/fleets/pumps"), service.get("/api/fleets/pumps?last=10d")
        assert 'href="/assets/pumps%2FP1"' in page and "below that of its sisters" in page
        assert 'href="/fleets/pumps"' in service.page("/assets/pumps%2FP1")
        assert charts["period"] == "2025-03-09 16:00 to 2025-03-10 18:30"
        assert charts["against"]["mapped"] == ["The whole fleet", *NAMES]
        assert "read anew" not in service.said


def test_a_fault_that_is_taught_on_one_is_named_on_another(pumps, tmp_path):
    models, _, rows = pumps
    hot = ((PUMP == "P1") & ROW.is_between(20, 59)) | ((PUMP == "P4") & (ROW >= 100))
    rows = rows.with_columns(bearing=pl.col("bearing") + 6 * hot).filter(ROW < 140)
    site_in(tmp_path, models, "{asset}.csv")

    def send(part):
        for (name,), own in part.group_by("pump"):
            append(tmp_path / f"{name}.csv", own.drop("pump"))

    send(rows.filter(ROW < 90))
    with InProcess(tmp_path) as service:
        service.wait_for(90, "pumps/P1")
        (event,) = service.get("/api/events?asset=pumps/P1")
        service.post(f"/api/events/{event['id']}/fault", name="Dry bearing", confirm=True)
        until(lambda: "now knows" in service.said)
        send(rows.filter(ROW >= 90))
        service.wait_for(140, "pumps/P4")
        assert service.get("/api/events?asset=pumps/P4")[0]["resembles"] == "Dry bearing"


def test_an_asset_is_not_called_normal_while_its_sisters_are_silent(pumps, tmp_path):
    models, _, rows = pumps
    site_in(tmp_path, models, more="late = 0.1")
    is_read = (PUMP == "P1") | ~ROW.is_between(20, 39)
    rows = rows.with_columns(pl.when(is_read).then(pl.col("flow", "bearing")))
    append(tmp_path / "rows.csv", rows.filter(ROW < 40))

    def standing():
        return next(each for each in service.get("/api/assets") if each["name"] == "pumps/P1")

    with InProcess(tmp_path) as service:
        service.wait_for(40, "pumps/P1")
        assert standing()["status"] == "partial" and "judged alone" in standing()["detail"]
        append(tmp_path / "rows.csv", rows.filter(ROW.is_between(40, 44)))
        service.wait_for(45, "pumps/P1")
        assert "judged alone" not in standing()["detail"]


def as_wide(rows):
    wide = rows.pivot("pump", index=["time", "ambient"], values=["speed", "flow", "bearing"])
    return wide.write_csv(), "by = '{tag}_{asset}'"


def as_long(rows):
    long = rows.unpivot(index=["time", "pump"], variable_name="tag").sort("time")
    return long.write_csv(), ""


def as_json(rows):
    lines = ({"tags": {"Pump": row.pop("pump")}, **row} for row in rows.to_dicts())
    return "\n".join(json.dumps(each, default=str) for each in lines), ""


@pytest.mark.parametrize("layout", [as_wide, as_long, as_json])
def test_every_layout_gives_each_asset_its_rows_and_its_sisters(pumps, tmp_path, layout):
    rows = pumps[2].filter(ROW < 4).drop("row")
    text, more = layout(rows)
    feed = feed_from_files(read_site(site_in(tmp_path, pumps[0], more=more)).fleets[0], print)
    (found,) = feed.take({"": text.encode().splitlines()}, 1.0)["P2"]
    assert found["flow"].tolist() == rows.filter(PUMP == "P2")["flow"].to_list()
    assert np.abs(found["flow (by sisters)"] - found["flow"]).max() < 6


def test_a_silent_sister_is_waited_for_only_so_long_and_a_stranger_is_told_of(pumps, tmp_path):
    said, rows = [], pumps[2].filter(ROW < 2).drop("row")
    settings = read_site(site_in(tmp_path, pumps[0])).fleets[0]
    feed = feed_from_files(settings, lambda name, text: said.append(text))
    header, *lines = rows.write_csv().replace("P5", "P9").encode().splitlines()
    assert feed.take({"": [header, *lines[:6]]}, 1.0) == {} and "pump is P9" in said[0]
    assert "P1" in feed.take({}, 610.0)
    assert "P1" not in feed.take({"": lines[6:]}, 1.0)
    assert "P1" in feed.take({}, 5.0)  # one that was silent before gets only `late`
    (late,) = feed.take({"": [lines[4].replace(b"P9", b"P5")]}, 1.0)["P5"]
    assert "flow" in late.tags and "flow (by sisters)" not in late.tags


def test_a_source_that_is_read_anew_gives_no_slot_twice(pumps, tmp_path):
    rows = pumps[2].filter(ROW < 5).drop("row")
    feed = feed_from_files(read_site(site_in(tmp_path, pumps[0])).fleets[0], lambda *said: None)
    feed.go_on_after({"P1": "2025-03-09T16:00:00", "The whole fleet": "2025-03-09T16:20:00"})
    found = feed.take({"": rows.write_csv().encode().splitlines()}, 1.0)
    sizes = {name: list(map(len, found[name])) for name in ("P1", "P2", "The whole fleet")}
    assert sizes == {"P1": [2, 2], "P2": [2], "The whole fleet": [2]}


def test_check_names_the_silent_assets_and_a_wrong_column(pumps, tmp_path):
    append(tmp_path / "rows.csv", pumps[2].filter(ROW < 3, PUMP != "P2"))
    for more, verdict, text in (("", "warning", "no row of P2"), ("by = 'unit'", "FAILED", "unit")):
        last = [*findings(read_site(site_in(tmp_path, pumps[0], more=more)), "127.0.0.1", False)][
            -1
        ]
        assert (last.verdict, last.subject) == (verdict, "Fleet pumps") and text in last.text


@pytest.mark.parametrize(
    ("source", "more", "text"),
    [
        ("{asset}.csv", "by = 'pump'", "one thing must name the assets"),
        ("rows.csv", "formerly = 'old'", "formerly is for a single asset"),
        ("rows.csv", "[assets.'pumps/P1']\nmodel = 'a.pw'\nsource = 'a.csv'", "Rename one"),
    ],
)
def test_a_wrong_entry_is_refused(pumps, tmp_path, source, more, text):
    with pytest.raises(PlantwatchError, match=text):
        read_site(site_in(tmp_path, pumps[0], source, more))
