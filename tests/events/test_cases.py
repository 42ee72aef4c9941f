"""Each thing is said once, and a fault shows however the plant has moved since training."""

import json
import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from event_paths import assert_all_paths_agree
from watching import wide_plant

import plantwatch as pw
from plantwatch.diagnosis.cases import cases_without_events
from plantwatch.models import MSPCA, PCA, SBM, TLS, Dynamic

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")
A, B, C, D, E, F, G, H = range(8)


@pytest.fixture(scope="module")
def detector():
    return Dynamic().fit(wide_plant(0, 2000))


def told(diagnosis):
    return [(alert.tag, alert.reason) for alert in diagnosis.alerts]


def moved_plant(rows):
    """Return a plant in which, from row 100 on, five tags are far from their history."""
    table = wide_plant(1, rows)
    table.values[100:, :5] += [6, -5, 7, 6, -8]
    return table


def test_normal_rows_give_nothing(detector):
    diagnosis = detector.diagnose(wide_plant(1, 20_000))
    assert (diagnosis.cases, diagnosis.alerts) == ([], [])


def test_a_lasting_fault_is_told_once_and_stands_until_it_ends(detector):
    table = wide_plant(1, 9000)
    table.values[500:8000, C] += 2
    young, old, whole = (detector.diagnose(table[:stop]) for stop in (600, 7900, 9000))
    assert [each.cases[0].status for each in (young, old, whole)] == ["active", "standing", "ended"]
    assert told(young) == told(whole) == [("C", "new")] and len(whole.events) == 1
    assert (
        500 <= whole.alerts[0].row < 512
        and whole.alerts[0].time == table.times[whole.alerts[0].row]
    )
    assert old.verdict()[:2] == ("fault", "1 event, standing: look at C")
    assert str(old.cases[0]).startswith("Case 1, C: standing since 2025-01-01 08:2")


def test_a_drift_does_not_stand_and_is_told_again_as_it_grows(detector):
    table = wide_plant(1, 4000)
    table.values[:, D] += np.arange(-500, 3500).clip(0) / 200
    diagnosis = detector.diagnose(table)
    (case,) = diagnosis.cases
    assert case.status == "active"
    assert told(diagnosis) in ([("D", "new"), *[("D", "worse")] * more] for more in (1, 2))


def test_a_standing_fault_that_jumps_is_worse(detector):
    table = wide_plant(1, 3000)
    table.values[500:, C] += 2
    table.values[2000:, C] += 2.5
    diagnosis = detector.diagnose(table)
    assert told(diagnosis) == [("C", "new"), ("C", "worse")] and len(diagnosis.cases) == 1
    assert 2000 < diagnosis.alerts[1].row < 2040


def test_what_comes_and_goes_is_one_case_until_it_stays(detector):
    table = wide_plant(1, 5000)
    for first in range(200, 3500, 300):
        table.values[first : first + 40, E] -= 2
    table.values[3600:, E] -= 2
    diagnosis = detector.diagnose(table)
    assert told(diagnosis) == [("E", "new"), ("E", "worse")] and diagnosis.alerts[1].row > 3700
    assert [len(case.events) for case in diagnosis.cases] == [12]
    assert diagnosis.verdict().headline == "1 case (12 events), standing: look at E"


def test_a_fault_that_was_mended_and_returns_is_new(detector):
    table = wide_plant(1, 3000)
    table.values[200:700, B] += 2
    table.values[2000:2500, B] += 2
    diagnosis = detector.diagnose(table)
    assert told(diagnosis) == [("B", "new")] * 2
    assert [event.case for event in diagnosis.events] == [1, 2]


def test_the_other_side_is_another_case(detector):
    table = wide_plant(1, 1000)
    table.values[200:300, B] += 2
    table.values[500:600, B] -= 2
    assert [alert.case for alert in detector.diagnose(table).alerts] == [1, 2]


@pytest.mark.parametrize(("tag", "size"), [(E, 2), (G, 0.6)], ids=["its twin", "a small fault"])
def test_a_tag_that_has_come_back_is_not_named_for_the_next_fault(detector, tag, size):
    table = wide_plant(1, 600)
    table.values[200:420, B] += 4
    table.values[500:, tag] += size
    assert told(detector.diagnose(table)) == [("B", "new"), (table.tags[tag], "new")]


def test_stops_of_the_machine_mend_nothing(detector):
    table = wide_plant(1, 9000)
    table.values[100:, F] += 2
    for first in (500, 3000, 5500):
        table.values[first : first + 2000, A] = -99
    diagnosis = detector.diagnose(table, mute="A < -50")
    assert told(diagnosis) == [("F", "new")] and len(diagnosis.events) == 4


def test_an_upset_that_spreads_is_one_case(detector):
    table = wide_plant(1, 2500)
    for tag, first in zip((A, C, E, G), (500, 510, 560, 640), strict=True):
        table.values[first:1500, tag] += 4
    diagnosis = detector.diagnose(table)
    assert told(diagnosis) == [("A", "new")] and len(diagnosis.cases) == 1


def test_a_tag_that_keeps_freezing_is_told_once(detector):
    table = wide_plant(1, 2000)
    for first in (300, 600, 900):
        table.values[first : first + 100, H] = table.values[first, H]
    diagnosis = detector.diagnose(table)
    assert [each for each in told(diagnosis) if each[1] == "frozen"] == [("H", "frozen")]
    assert len(diagnosis.cases) == 1


@pytest.mark.parametrize("kind", [Dynamic, PCA, MSPCA, SBM, TLS])
def test_a_standing_upset_hides_no_other_fault(kind):
    table = moved_plant(2500)
    table.values[1500:1900, G] += 3
    diagnosis = kind().fit(wide_plant(0, 1000)).diagnose(table)
    (alert,) = (each for each in diagnosis.alerts if each.row > 400)
    assert (alert.tag, alert.reason) == ("G", "new") and 1500 < alert.row < 1540
    (event,) = (each for each in diagnosis.events if each.case == alert.case)
    assert event.kind == "change" and event.deviation == pytest.approx(3, abs=0.4)
    assert (event.span.start, event.span.stop) == pytest.approx((1500, 1900), abs=3)
    assert diagnosis.cases[0].standing
    trace = diagnosis.trace(event)
    errors = (trace.measured - trace.expected)[:, 0]
    assert errors[:300].mean() == pytest.approx(0, abs=0.3)
    assert errors[450:750].mean() == pytest.approx(3, abs=0.3)


def test_a_change_does_not_turn_normal_by_lasting(detector):
    table = moved_plant(30_000)
    table.values[1500:, G] += 3
    diagnosis = detector.diagnose(table)
    (case,) = (each for each in diagnosis.cases if each.tags == ["G"])
    assert (case.status, len(case.alerts), case.events[0].span.stop) == ("standing", 1, 30_000)


def test_a_change_from_one_side_to_the_other_ends_when_the_tag_is_well(detector):
    table = moved_plant(3500)
    table.values[1500:1900, G] -= 3
    table.values[1900:2300, G] += 3
    diagnosis = detector.diagnose(table)
    spans = [(e.span.start, e.span.stop) for e in diagnosis.events if e.kind == "change"]
    np.testing.assert_allclose(spans, [(1500, 1900), (1900, 2300)], atol=3)


def test_a_creep_under_a_standing_upset_is_told(detector):
    table = wide_plant(1, 40_000)
    table.values[100:, :2] += [6, -5]
    table.values[:, G] += np.linspace(0, 5, 40_000)
    assert "G" in [alert.tag for alert in detector.diagnose(table).alerts if alert.row > 1000]


def test_a_creep_too_slow_for_the_recent_past_is_found_against_the_history(detector):
    table = wide_plant(1, 60_000)
    table.values[:, D] += np.linspace(0, 1, 60_000)
    diagnosis = detector.diagnose(table)
    assert told(diagnosis)[0] == ("D", "new") and diagnosis.events[-1].ongoing
    assert {event.kind for event in diagnosis.events} == {"alarms"}


def test_a_creep_in_a_tag_that_the_model_lets_wander_is_told():
    table = wide_plant(1, 30_000)
    table.values[:2000, A] = np.linspace(-1.7, 1.7, 2000)
    table.values[2000:, A] = np.linspace(1.7, 8, 28_000)
    table.values[:, A] += np.random.default_rng(0).normal(0, 0.01, 30_000)
    diagnosis = Dynamic().fit(table[:2000]).diagnose(table[2000:])
    assert told(diagnosis)[0] == ("A", "new") and diagnosis.cases[0].ongoing
    assert table.values[2000 + diagnosis.alerts[0].row, A] < 5.2


def test_a_model_without_usual_changes_learns_them_from_the_stream(detector):
    old, table = detector._with(usual_changes_=()), moved_plant(2500)
    table.values[1500:, G] += 3
    assert told(old.diagnose(table))[-1] == ("G", "new")


def test_a_switch_of_regime_is_no_change():
    def in_regimes(seed, rows, switches):
        table = wide_plant(seed, rows)
        table.values[:] += 20 * (np.searchsorted(switches, np.arange(rows)) % 2)[:, None]
        return table

    detector = pw.Regimes(detector="pca").fit(in_regimes(0, 4000, [2000]))
    assert not detector.diagnose(in_regimes(1, 4000, [1000, 2500])).events


def test_alerts_use_no_hindsight_on_any_path(detector, tmp_path):
    table = moved_plant(4000)
    table.values[1500:1900, G] += 3
    table.values[2500:, H] -= np.linspace(0, 12, 1500)
    table.values[1600:1700, F] = np.nan
    table.values[:] = table.values.round(4)
    whole = assert_all_paths_agree(detector, table, tmp_path, np.random.default_rng(0))
    assert {"G", "H"} <= {alert.tag for alert in whole.alerts}
    for alert in whole.alerts:
        assert detector.diagnose(table[: alert.row + 1]).alerts[-1] == alert


def test_the_command_line(cli, detector, tmp_path):
    table = wide_plant(1, 1500)
    table.values[300:, C] += 2
    pw.save(detector, "m.pw")
    pw.write_table(table[:1000], "first.csv")
    pw.write_table(table[1000:], "second.csv")
    options = (
        "--state",
        "state",
        "--alerts",
        "alerts.csv",
        "--events",
        "events.csv",
        "--fail-on-alert",
    )
    first = cli("score", "m.pw", "first.csv", *options, "--report", "report.html", status=3)
    alerts = pl.read_csv("alerts.csv")
    assert alerts.select("tag", "case", "reason").rows() == [("C", 1, "new")]
    assert "Case 1, C: standing since" in first.output
    assert "1 · standing" in (tmp_path / "report.html").read_text("utf-8")
    second = cli("score", "m.pw", "second.csv", *options)
    assert pl.read_csv("alerts.csv").is_empty() and "standing" in second.output
    assert pl.read_csv("events.csv").select("case", "standing").rows() == [(1, 1)]
    cli("watch", "m.pw", "first.csv", "--idle", "0.1", "--events", "notices.jsonl")
    notices = map(json.loads, (tmp_path / "notices.jsonl").read_text("utf-8").splitlines())
    assert [n["row"] for n in notices if n["event"] == "alert"] == alerts["row"].to_list()


def test_a_table_of_events_from_before_cases_is_still_added_to(cli, detector):
    sqlite3 = pytest.importorskip("sqlite3")
    pytest.importorskip("sqlalchemy")
    table = wide_plant(1, 500)
    table.values[300:, C] += 2
    pw.save(detector, "m.pw")
    pw.write_table(table, "batch.csv")
    old = detector.diagnose(table).events_table().drop("case", "standing", "kind").clear()
    columns = ", ".join(f'"{name}"' for name in old.columns)
    (connection := sqlite3.connect("plant.db")).execute(f"CREATE TABLE events ({columns})")
    with pytest.warns(match="no column case, standing and kind"):
        pw.write_table(detector.diagnose(table).events_table(), "sqlite:///plant.db#events")
    assert connection.execute("SELECT suspects FROM events").fetchall() == [("C",)]
    connection.close()


def test_a_worse_alert_gives_the_size_that_the_fault_had_kept_within(detector):
    table = wide_plant(1, 3000)
    table.values[:, D] += np.arange(-500, 2500).clip(0) / 50
    first, second, *_ = detector.diagnose(table).alerts
    was, now, within = map(float, re.findall(r"\d+(?:\.\d+)?", first.finding + second.finding))
    assert "Earlier in this case it was within" in second.finding
    assert was <= within <= now / 2.9
    assert within < (first.row + 60 - 500) / 50  # it is a size from soon after the first alert


def test_a_spike_in_a_third_tag_is_not_the_peak_of_a_fault_within_another(detector):
    table = wide_plant(1, 1500)
    table.values[300:, C] += 2
    table.values[900:, F] += 3
    (before,) = (each.peak for each in detector.diagnose(table).events if each.suspects[0] == "F")
    table.values[1200:1203, A] += 40
    (after,) = (each.peak for each in detector.diagnose(table).events if each.suspects[0] == "F")
    assert after < 2 * before


def test_an_alert_whose_event_was_withdrawn_is_accounted_for(detector):
    table = wide_plant(1, 600)
    table.values[300:, C] += 2
    found = detector.diagnose(table)
    assert not cases_without_events(found.cases, found.alerts)
    orphan = replace(found.alerts[0], case=2)
    said = cases_without_events(found.cases, [*found.alerts, orphan])
    assert said.startswith("Not listed: case 2, with 1 alert.")


def test_a_worse_alert_gives_no_size_that_another_event_measured(detector):
    table = wide_plant(1, 1500)
    table.values[300:400, C] += 1.5
    table.values[500:, C] += 9
    first, second = detector.diagnose(table).alerts
    assert (second.case, second.reason) == (first.case, "worse")
    assert "Earlier in this case" not in second.finding
