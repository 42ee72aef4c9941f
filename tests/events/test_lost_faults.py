"""Faults that go on must stay in an event, and what has ended must not linger."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from event_paths import assert_all_paths_agree, lost_alarms
from watching import lines_of, wide_plant

import plantwatch as pw
from plantwatch.events.tracker import Tracker
from plantwatch.live.watcher import Watcher
from plantwatch.models import PCA, Dynamic

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")


@pytest.fixture(scope="module")
def detector():
    return Dynamic().fit(wide_plant(0, 2000))


def brief(events):
    return [(e.suspects[0], e.span.start, e.span.stop, e.ongoing) for e in events]


def test_a_fault_goes_on_after_a_long_gap(cli, detector):
    table = wide_plant(1, 180)
    table.values[20:, 2] += 3
    table.times[120:] += np.timedelta64(101, "m")
    assert brief(detector.diagnose(table).events) == [("C", 20, 120, False), ("C", 120, 180, True)]
    pw.save(detector, "m.pw")
    for rows in (slice(0, 120), slice(120, 180)):
        pw.write_table(table[rows], "rows.csv")
        cli("score", "m.pw", "rows.csv", "--state", "state", "--fail-on-event", status=3)


def test_a_fault_is_seen_in_a_machine_that_never_runs_long_enough_for_the_rule():
    detector, table = PCA().fit(wide_plant(0, 2000), mute="A < -50"), wide_plant(1, 100)
    table.values[:, 2] += 3
    table.values[np.arange(100) % 10 >= 7, 0] = -60
    events = detector.diagnose(table, rule=pw.EventRule(severe=None)).events
    assert [(e.span.start, e.rows) for e in events] == [(row, 7) for row in range(10, 100, 10)]


def test_a_tag_that_stays_stuck_after_the_event_that_pinned_it_is_a_freeze(detector):
    table = wide_plant(1, 700)
    table.values[100:250, 2:5] += 6
    table.values[150:250, 6], table.values[150:, 7] = 30, table.values[150, 7]
    events = detector.diagnose(table).events
    assert [(e.suspects, e.span.start) for e in events if e.ongoing] == [(["H"], 150)]


def test_the_reported_pump(data, tmp_path):
    history, table = (pw.read_table(data / f"reported/pump_{n}.csv") for n in ("history", "gap"))
    found = assert_all_paths_agree(
        Dynamic().fit(history), table, tmp_path, np.random.default_rng(0)
    )
    assert brief(found.events)[-1] == ("dp", len(table) - 60, len(table), True)


def test_each_of_duponts_batches_that_alarms_has_an_event(data):
    rows = pd.read_csv(data / "batches/dupont.csv")
    detector = pw.Batches(by="batch").fit(rows[rows.batch < 37])
    lines = detector.diagnose(rows[rows.batch.between(50, 53)]).batches_table()
    assert lines["alarm"].to_list() == [1] * 4 and all(lines["suspects"])


def test_a_second_fault_in_the_rows_after_a_recovery_is_not_cut_off(detector):
    table = wide_plant(1, 400)
    table.values[100:130, 2] += 6
    table.values[134:150, 5] += 1
    diagnosis = detector.diagnose(table)
    assert diagnosis.events[-1].span.stop >= 150 and not len(lost_alarms(diagnosis))


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("drift", "drift", [["C", "F"]]),
        ("drift", "step", [["C"], ["F"]]),
        ("step", "drift", [["C"], ["F"]]),
    ],
)
def test_only_a_fault_that_grows_and_spreads_is_one_event(detector, first, second, expected):
    table = wide_plant(2, 900)
    table.values[100:, 2] += np.linspace(1, 5, 800) if first == "drift" else 3
    table.values[300:, 5] += np.linspace(0, 1.5, 600) if second == "drift" else 4
    assert [event.suspects for event in detector.diagnose(table).events] == expected


def test_an_event_does_not_end_while_a_lesser_suspect_still_alarms(detector):
    table = wide_plant(1, 400)
    table.values[100:160, 2] += 6
    table.values[145:164, 5] += 0.8
    diagnosis = detector.diagnose(table)
    assert max(e.span.stop for e in diagnosis.events) >= 164 and not len(lost_alarms(diagnosis))


def test_a_drift_that_is_explained_in_parts_has_the_level_that_it_reached():
    table = wide_plant(1, 20_000)
    table.values[1000:, 2] += np.linspace(0, 10, 19_000)
    events = PCA().fit(wide_plant(0, 2000)).diagnose(table).events
    event = max(events, key=lambda each: each.rows)
    assert (event.suspects, event.shape, event.ongoing) == (["C"], "drift", True)
    assert event.deviation == pytest.approx(10, rel=0.05)


def test_a_long_event_is_led_by_the_tag_with_most_of_its_blame():
    table = wide_plant(1, 16_000)
    table.values[100:, 2] += 1
    table.values[100:, 5] += np.linspace(0.8, 0.9, 15_900) + np.linspace(-8, 24, 15_900).clip(0)
    table.values[100:140, 6] += 1
    event = max(PCA().fit(wide_plant(0, 2000)).diagnose(table).events, key=lambda each: each.rows)
    assert (event.suspects[0], event.shape) == ("F", "drift") and "C" in event.suspects


def test_a_tag_that_has_thawed_is_no_longer_called_frozen(detector):
    table, watcher = wide_plant(1, 600), Watcher(detector)
    table.values[100:, 1], table.values[100:400, 4] = table.values[100, [1, 4]]
    lines = lines_of(table)
    watcher.feed(lines[:401])
    assert [each.finding for each in watcher.open_events] == ["B and E froze at the same time."]
    watcher.feed(lines[401:402])
    (event,) = watcher.open_events
    assert event.finding.startswith("B froze at") and "E" not in event.finding
    table.values[100:, 4], table.values[400:, 1] = (
        table.values[100, 4],
        wide_plant(1, 600)["B"][400:],
    )
    diagnosis = detector.diagnose(table)
    assert diagnosis.verdict().headline == "1 event, standing: look at E"
    assert diagnosis.events[0].finding() == "E and B froze at the same time. Moving again: B."


def test_a_freeze_keeps_a_start_that_lies_before_the_kept_rows():
    history, table = wide_plant(0, 12_000), wide_plant(1, 6000)
    history.values[:, 7] = history.values[::1000, 7].repeat(1000)
    table.values[:500, 7], table.values[500:, 7] = history.values[[0, 1000], 7]
    detector = PCA().fit(history)
    stream, tracker = detector.stream(), Tracker(detector, pw.EventRule())
    for first in range(0, 6000, 200):
        tracker.push(stream.push(table[first : first + 200]))
    (event,) = (each for each in tracker.unfinished() if each.kind == "freeze")
    assert (event.start, event.span.start) == (table.times[500], 500) and tracker.rows.first > 500


def test_what_is_remembered_does_not_grow_with_the_number_of_events(detector):
    table, tracker = wide_plant(1, 12_000), Tracker(detector, pw.EventRule())
    for first in range(100, 12_000, 100):
        table.values[first : first + 20, 3] = table.values[first, 3]
    events = tracker.push(detector.score(replace(table, times=None)))
    assert sum(event.kind == "freeze" for event in events) == 119
    assert len(tracker.progress.cells) < 50


def test_a_sensor_that_is_known_to_be_off_hides_no_early_fault(detector):
    table = wide_plant(1, 300)
    table.values[:, 2] += 3
    table.values[25:, 5] += 6
    events = pw.Diagnosis(detector.score(table), lasting="C").events
    assert [event.suspects for event in events] == [["C"], ["F"]]
