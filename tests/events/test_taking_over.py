"""States of format 2, which its release saved 225 rows into `rows`, during a step and a freeze."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest
from watching import FAULTY, lines_of, wide_plant

import plantwatch as pw
from plantwatch.events.kept_rows import KeptRows, SavedRows
from plantwatch.events.notices import Announcer, json_place
from plantwatch.events.taking_over import take_over
from plantwatch.events.tracker import Tracker
from plantwatch.models import PCA

SAVED = Path(__file__).parents[1] / "live" / "saved"
MODEL = SAVED / "model.pw"


@pytest.fixture
def rows():
    table = replace(FAULTY, values=FAULTY.values.copy())
    table.values[140:260, 1] += 2
    return table


def test_a_watch_closes_each_open_event_once(cli, rows):
    shutil.copyfile(SAVED / "format2-watch.state", "state")
    for stop in (226, 250, 301):  # the first adds no row
        text = b"\n".join([*lines_of(rows)[:stop], b""])
        cli("watch", MODEL, "--state", "state", "--events", "events", input=text)
    notices = list(map(json.loads, Path("events").read_bytes().splitlines()))
    step, freeze = (
        ("closed", json_place(each.start), each.rows, each.suspects)
        for each in pw.load(MODEL).diagnose(rows).events
    )
    told = [(n["event"], n["start"], n["rows"], n["suspects"]) for n in notices if "rows" in n]
    assert told == [freeze, step]


def test_scheduled_runs_continue_their_events(cli, rows):
    shutil.copyfile(SAVED / "format2-runs.state", "state")
    pw.write_table(rows, "rows.csv")
    cli("score", MODEL, "rows.csv", "--state", "state", "--events", "events.csv")
    found = pl.read_csv("events.csv").select("rows", "suspects", "status").rows()
    events = pw.load(MODEL).diagnose(rows).events
    assert found == [(each.rows, "|".join(each.suspects), "continued") for each in events]
    assert len(found) == 2


def test_events_whose_first_rows_were_no_longer_kept_keep_their_starts():
    detector, table = PCA().fit(wide_plant(0, 2000)), wide_plant(1, 3000)
    table.values[100:2500, 2] += 3
    table.values[300:2600, 5] = table.values[300, 5]
    stream, before = detector.stream(), Announcer(Tracker(detector, pw.EventRule()))
    before.push(stream.push(table[:1000]))
    kept, tracker = KeptRows(detector, SavedRows(1000, 1000)), Tracker(detector, pw.EventRule())
    kept.append(scores := stream.push(table[1000:2000]))
    before.push(scores)
    after = Announcer(tracker, take_over(tracker, kept, before.open_events(), 2000))
    notices = [notice for _, notice in after.push(stream.push(table[2000:])) if "rows" in notice]
    assert [(n["event"], n["start"], n["rows"], n["suspects"]) for n in notices] == [
        ("closed", json_place(table.times[100]), 2400, ["C"]),
        ("closed", json_place(table.times[300]), 2300, ["F"]),
    ]
