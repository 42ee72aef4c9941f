"""The five ways in which rows come to the tracker, and a slow check that it loses no alarm.

Each way returns its events as (first row, stop, suspects), with no stop for one that is not final.
Each also checks that it gives the `alerts` of the whole table, but for the service.
"""

import json
from dataclasses import replace
from itertools import pairwise
from threading import Event
from unittest.mock import patch

import numpy as np
import polars as pl

import plantwatch as pw
from plantwatch.contract.method import records
from plantwatch.events.tracks import identity_of
from plantwatch.file_scoring import Targets, score_files
from plantwatch.live.state import StateFile
from plantwatch.live.watcher import Watcher
from plantwatch.service import events as stored
from plantwatch.service import status
from plantwatch.service.asset import Asset
from plantwatch.service.sending.messages import Outbox
from plantwatch.service.site import read_site
from plantwatch.service.storage.store import Store

RULE = pw.EventRule()


def random_parts(random, rows, parts):
    """Return slices of all lengths, with some runs of single rows."""
    stops = random.integers(2, rows, parts)
    return list(
        map(slice, *zip(*pairwise(sorted({0, *stops, *(stops[:3] + 1), rows})), strict=True))
    )


def brief(events):
    return sorted((e.span.start, e.span.stop, e.suspects) for e in events)


def sent(alerts):
    return [(alert.row, alert.tag, alert.case, alert.reason) for alert in alerts]


def labels(events):
    return sorted((e.span.start, e.kind, e.case, e.standing) for e in events)


def as_frame(table):
    texts = {name: pl.Series(list(cells)) for name, cells in table.text.items()}
    return table.to_polars().drop("row", strict=False).with_columns(**texts)


def lines_of(table):
    return as_frame(table).write_csv().encode().splitlines()


def export(table, folder):
    as_frame(table).write_parquet(folder / "export.parquet")
    return [folder / "export.parquet"]


def in_chunks(detector, table, folder, rows, whole):
    with (
        patch("plantwatch.tables.chunks.LONG", 1),
        patch("plantwatch.tables.chunk_sources._PARQUET_CELLS", rows * len(table.tags)),
        patch("plantwatch.events.windows._WINDOW_CELLS", 1),
        patch("plantwatch.events.windows._LEAST_LEADS", 0),
    ):
        found = score_files(detector, export(table, folder), Targets()).found
    assert (sent(found.alerts), labels(found.events)) == (sent(whole.alerts), labels(whole.events))
    return brief(found.events)


def in_scheduled_runs(detector, table, folder, parts, meets, alerts):
    """Also check each run's verdict, given the rows that meet the rule."""
    latest, raised = {}, []
    for rows in parts:
        recent = table[max(0, rows.start - 2) : rows.stop]
        run, _ = score_files(detector, export(recent, folder), Targets(), state=folder / "runs")
        assert not (meets[rows.stop - 1] and run.verdict().level == "normal")
        raised += run.alerts
        for event, said in run._statuses:
            latest[identity_of(event)] = None if said == "withdrawn" else event
    assert sent(raised) == sent(alerts)
    return brief(filter(None, latest.values()))


def in_a_watch(detector, table, folder, parts, alerts):
    """The watch is stopped after every second part. Return the closed events, and the open ones."""
    (header, *lines), notices = lines_of(table), []
    watcher = Watcher(detector, listener=lambda scores, own: notices.extend(own))
    file = StateFile(folder / "watch", b"model")
    for number, rows in enumerate(parts):
        watcher.feed([header] * (not number) + lines[rows])
        with file.saved(watcher.state()):
            pass
        if number % 2:
            watcher = Watcher(detector, listener=lambda scores, own: notices.extend(own))
            watcher.restore(file.load()[0])
    opened, ended = (
        [notice.event.identity for notice in notices if notice["event"] in kinds]
        for kinds in (["opened"], ["closed", "withdrawn"])
    )
    assert sorted(opened) == sorted([*ended, *(each.identity for each in watcher.open_events)])
    raised = (notice for notice in notices if notice["event"] == "alert")
    assert [(n["row"], n["tag"], n["case"], n["reason"]) for n in raised] == sent(alerts)
    closed = [notice.event for notice in notices if notice["event"] == "closed"]
    return sorted((e.first, e.stop, e.suspects) for e in closed), sorted(
        each.first for each in watcher.open_events
    )


def in_the_service(detector, table, folder, parts, meets):
    """The service is killed after every third part. Its status is checked after each."""
    pw.save(detector, folder / "m.pw")
    (folder / "site.toml").write_text("[assets.a]\nmodel = 'm.pw'\nsource = 'a.csv'", "utf-8")
    site, (header, *lines) = read_site(folder / "site.toml"), lines_of(table)
    store = Store(site.store)
    try:
        for number, rows in enumerate(parts):
            if not number % 3:
                asset = Asset(site.assets[0], store, Outbox(site, store, print, Event()), len)
            asset.take([header] * (not number) + lines[rows], 0)
            store.write(asset.taken(None))
            (standing,) = status.ranked(store, {"a": asset}, {"a": ""})
            assert standing["status"] == "alarm" or not meets[rows.stop - 1], json.dumps(standing)
        closed, still = (stored.find(store, "state = ?", each) for each in ("closed", "open"))
    finally:
        store.close()
    return sorted((e["first"], e["stop"], e["suspects"]) for e in closed), sorted(
        each["first"] for each in still
    )


def meeting_the_rule(scores):
    """Return the alarms that meet the default rule as the manual states it, found row by row."""
    detector, meets, recent = scores.batch.detector, np.zeros(len(scores), bool), []
    counts, severe, ignored = np.zeros((3, len(scores)), bool)
    for name, record in records(detector).items():
        values, limit = scores.statistics[name], scores.limits[name]
        least = 3 if record.banded else 0.1
        margin = max(limit - scores.warning_limits[name], least * limit)
        counts |= values > limit + 2 * margin * record.windowed
        severe |= values > limit + RULE.severe * margin * (not record.per_batch)
    times, step, breaks = scores.batch.table.times, detector.training_.step, scores.batch.starts
    if times is not None and step:
        gaps = np.abs(np.diff(times) / np.timedelta64(1, "s")) > 100 * step
        breaks = {*(1 + np.flatnonzero(gaps | scores.muted[:-1])).tolist()}
    changing = np.flatnonzero(scores.indicators.get("regime", np.zeros(0)) == "changing")
    for change in np.split(changing, 1 + np.flatnonzero(np.diff(changing) > 4)):
        if len(change) and (rows := change[-1] + 1 - change[0]) >= 3:
            ignored[max(0, change[0] - 1 - rows // 4) : change[-1] + 2 + rows // 4] = True
    for row in range(len(scores)):
        if row in breaks:  # five alarms still count
            recent = [each and sum(recent[place:]) <= 5 for place, each in enumerate(recent)]
        if scores.scored[row] and not ignored[row]:
            recent = [*recent, counts[row]][-RULE.window :]
            meets[row] = scores.alarm[row] and (severe[row] or sum(recent) >= RULE.alarms)
    return meets


def lost_alarms(diagnosis):
    """Return the alarms that meet the rule, and neither lie in an event nor are its aftermath.

    An aftermath is what a detector remembers of a sensor's fault once that sensor has recovered.
    It goes when the readings of the events' culprits are left out.
    """
    scores, detector = diagnosis.scores, diagnosis.scores.batch.detector
    lost, values = meeting_the_rule(scores), scores.batch.values.copy()
    for event in diagnosis.events:
        lost[event.span] = False
        values[event.span, [detector.tags_.names.index(tag) for tag in event.culprits]] = np.nan
    left = {name: each.copy() for name, each in scores.statistics.items()}
    for rows, block in replace(scores.batch, values=values).blocks():
        for name, each in detector.measure(block).items():
            left[name][rows] = np.minimum(left[name][rows], each)
    return np.flatnonzero(lost & meeting_the_rule(pw.Scores(scores.batch, left, scores.scored, {})))


def assert_all_paths_agree(detector, table, folder, random, parts=8):
    """Return the diagnosis of the whole table, once the other ways have given its events too."""
    diagnosis = detector.diagnose(table)
    events, meets = brief(diagnosis.events), meeting_the_rule(diagnosis.scores)
    assert lost_alarms(diagnosis).tolist() == []
    assert diagnosis.verdict().level == "fault" or not meets.any()
    assert in_chunks(detector, table, folder, int(random.integers(50, 900)), diagnosis) == events
    cuts = [random_parts(random, len(table), parts) for _ in range(3)]
    assert in_scheduled_runs(detector, table, folder, cuts[0], meets, diagnosis.alerts) == events
    closed, still = in_a_watch(detector, table, folder, cuts[1], diagnosis.alerts)
    assert [event for event in closed if event not in events] == []
    assert [event[0] for event in events if event not in closed] == still
    assert in_the_service(detector, table, folder, cuts[2], meets) == (closed, still)
    return diagnosis
