"""A backtest gives a watch's alerts, credits only those that tell of a fault, and says no more."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from plants import START, latent, table

import plantwatch as pw
from plantwatch.models import MSPCA, PCA, Dynamic
from plantwatch.studies.labels import Label, named_labels

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")
ROWS = latent(6000, tags=5, sources=2)
HISTORY, QUICK = table(ROWS[:2000]), {"margins": [], "try_tags": []}


@pytest.fixture(scope="module")
def model():
    """It knows no time step, so data of any step is one stretch to it."""
    return PCA().fit(replace(HISTORY, times=None))


def later(*steps, rows=4000, minutes=1):
    """The rows after the history, with steps of (tag, first row, stop, size)."""
    times = START + (2000 + minutes * np.arange(rows)) * np.timedelta64(1, "m")
    data = pw.Table(ROWS[2000 : 2000 + rows].copy(), HISTORY.tags, times)
    for tag, first, stop, size in steps:
        data[tag][first:stop] += size
    return data


def fault_at(model, data, first, last, *tags, **options):
    period = data.index[first], data.index[last], tags
    return pw.backtest(model, data, faults=[period], **QUICK, **options).faults[0]


@pytest.mark.parametrize("kind", [PCA, Dynamic])
def test_alerts_and_cases_are_those_of_a_diagnosis_at_each_margin(kind, monkeypatch):
    monkeypatch.setattr("plantwatch.studies.backtest.replay._CHUNK_CELLS", 5 * 700)
    detector = kind().fit(HISTORY)
    data = later(("B", 300, 800, 12), ("D", 1200, 1300, -1.5), rows=1500)
    data = replace(data, starts=(700,))  # a further file begins with a chunk
    found = pw.backtest(detector, data, margins=[6], try_tags=["A"])
    whole = detector.diagnose(data)
    assert found.alerts == whole.alerts
    assert list(map(str, found.cases)) == list(map(str, whole.cases))
    quieter = len(detector.with_margin(6).diagnose(data).alerts)
    assert [each.alerts for each in found.settings] == [len(whole.alerts), quieter]
    assert 0 < quieter < len(whole.alerts)


def test_months_and_standing_time_against_a_direct_count(model):
    data = later(("B", 500, 1300, 3), ("D", 3000, 3050, -3), minutes=30)
    data = data.take(np.r_[:2000, 2480:4000])  # ten days are lost
    found, whole = pw.backtest(model, data, **QUICK), model.diagnose(data)
    days = len(data) / 48
    assert found.alerts_per_month == pytest.approx(len(whole.alerts) / days * 365.25 / 12)
    months = [str(alert.time)[:7] for alert in whole.alerts]
    counted = {each["period"]: each["alerts"] for each in found.periods()}
    assert counted == {name: months.count(name) for name in ("2025-01", "2025-02", "2025-03")}
    assert found.standing_share == pytest.approx(800 / len(data), abs=0.01)
    assert "10 days of gaps aside" in found.judgement().detail
    assert not found.to_dict()["extrapolated"]


def test_a_short_or_untimed_span_proves_no_monthly_rate(model):
    data = later(("B", 300, 400, 3), rows=1000)
    short = pw.backtest(model, data, **QUICK)
    assert short.to_dict()["extrapolated"]
    assert "Extrapolated" in short.judgement().detail
    assert short.judgement().headline == "Not yet proven: less than a month of data"
    untimed = pw.backtest(model, replace(data, times=None), faults=[(310, 399)], **QUICK)
    assert untimed.alerts_per_month is untimed.faults[0].hours_ahead is None
    assert untimed.to_dict()["alerts_per_1000_rows"] == len(untimed.alerts) == 1
    assert untimed.faults[0].rows_ahead == 310 - untimed.alerts[0].row


def test_an_early_alert_counts_if_its_case_lasts_into_the_fault(model):
    data = later(("B", 1000, 1200, 3))
    (alert,) = model.diagnose(data).alerts
    fault = fault_at(model, data, 1150, 1199)
    assert (fault.found, fault.tag) == (True, "B")
    assert fault.hours_ahead == pytest.approx((1150 - alert.row) / 60)
    assert not fault_at(model, data, 1150, 1199, ahead="1h").found
    assert not fault_at(model, data, 1300, 1350).found  # it was over by then
    wrong = fault_at(model, data, 1150, 1199, "C")
    assert (wrong.found, wrong.remark[-8:]) == (False, "named B.")


def test_a_standing_event_counts_only_for_a_fault_in_its_own_tag(model):
    data = later(("B", 1000, 4000, 3))
    unnamed = fault_at(model, data, 1350, 1400)
    assert not unnamed.found
    assert "its last alert, on B, had come 5.8 h earlier" in unnamed.remark
    assert fault_at(model, data, 1350, 1400, "B").found
    assert not fault_at(model, data, 3000, 3100, "B").found


def test_one_alert_is_no_warning_of_each_return(model):
    data = later(*(("B", first, first + 30, 3) for first in (1000, 1150, 1300)))
    faults = [(data.times[first], data.times[first + 29], "B") for first in (1000, 1150, 1300)]
    found = pw.backtest(model, data, faults=faults, **QUICK)
    assert [fault.found for fault in found.faults] == [True, False, False]
    assert found.judgement().headline == "Not ready to go live: it misses most known faults"


def test_a_fault_may_lie_in_the_gap_that_it_caused(model):
    data = later(("B", 1000, 1100, 3))
    trip = data.times[1100], data.times[1400]
    (fault,) = pw.backtest(model, data.take(np.r_[:1100, 1500:4000]), faults=[trip], **QUICK).faults
    assert 1.5 < fault.hours_ahead <= 100 / 60


def test_the_judgement_says_that_a_missed_fault_had_no_rows(model):
    data = later()
    faults = {"Leak": (data.times[1200], data.times[1300])}
    found = pw.backtest(model, data.take(np.r_[:1100, 1500:4000]), faults=faults, **QUICK)
    assert "No row of Leak was scored" in found.judgement().detail


def test_the_chance_is_the_share_of_periods_that_hold_an_alert(model):
    data = later(("B", 1000, 1020, 3), ("C", 2000, 2020, 3), ("D", 3000, 3020, 3))
    assert fault_at(model, data, 900, 1299).chance == pytest.approx(3 * 400 / 3600, abs=0.04)
    assert fault_at(model, data, 900, 1299, "B").chance == pytest.approx(400 / 3600, abs=0.02)
    both = [(data.times[first], data.times[first + 399]) for first in (900, 3500)]
    found = pw.backtest(model, data, faults=both, **QUICK)
    assert found.chance == pytest.approx(1 - np.prod([1 - each.chance for each in found.faults]))
    assert "by luck" in found.judgement().detail


def test_the_smallest_faults_against_diagnoses_of_the_whole_data(model, monkeypatch):
    windows = [slice(first, first + 300) for first in (400, 800, 1200)]
    monkeypatch.setattr("plantwatch.studies.backtest.smallest.trial_windows", lambda fit: windows)
    standing = ("E", 100, 1500, 3)  # the trials must go on from the watch as it stood
    found = pw.backtest(model, later(standing, rows=1500), margins=[], try_tags=["B"]).smallest["B"]

    def delays(bias):
        for turn, window in enumerate(windows):
            first = window.start
            data = later(standing, ("B", first, first + len(bias), (-1) ** turn * bias), rows=1500)
            alerts = model.diagnose(data[: first + len(bias)]).alerts
            yield next((alert.row - first for alert in alerts if alert.tag == "B"), np.inf)

    assert np.isfinite([*delays(np.full(100, found.step))]).sum() >= 2
    assert np.isfinite([*delays(np.full(100, found.step / 1.5))]).sum() < 2
    ramp = 12 * found.sd * np.arange(1, 301) / 300
    assert found.drift == pytest.approx(ramp[sorted(delays(ramp))[1]])


def test_a_tag_without_readings_gets_no_trial(model):
    data = later(("A", 0, 600, np.nan), rows=600)
    found = pw.backtest(model, data, margins=[], try_tags=["A"]).to_dict()["smallest"]["A"]
    assert (found["step"], found["places"]) == (None, 0)


def test_trials_stop_when_their_time_is_up_unless_tags_are_named(model, monkeypatch):
    monkeypatch.setattr("plantwatch.studies.backtest.smallest.MOST_SECONDS", 0)
    data = later(rows=200)
    found = pw.backtest(model, data, faults=[(*data.times[[5, 6]], "D")], margins=[])
    assert list(found.smallest) == ["D"]
    assert "Not tried, for lack of time: 4 tags" in found.html()
    assert len(pw.backtest(model, data, margins=[], try_tags=["A", "B"]).smallest) == 2


def test_a_model_with_an_asset_file(cli):
    asset = pw.Asset(
        inputs=["A"],
        formulas={"gap": "B - C"},
        tags={"B": {"aliases": ["U1.B"]}, "C": {"side": "high"}, "A": {"high": 20}},
    )
    pw.save(PCA().fit(HISTORY, asset=asset), "model.pw")
    data = later(("B", 300, 360, 3), ("A", 500, 520, 20), rows=900)
    frame = data.to_polars()
    # The export spans the day on which B got its other name.
    pw.write_table(frame[:250], "old.csv")
    pw.write_table(frame[250:].rename({"B": "U1.B"}), "new.csv")
    fault = "2025-01-02 14:20..2025-01-02 15:20=u1.b"
    command = "backtest", "model.pw", "old.csv", "new.csv", "--margins", "none"
    found = json.loads(cli(*command, "--faults", fault, "--json", "--report", "page.html").stdout)
    sent = [(alert["tag"], alert["reason"]) for alert in found["alert_list"]]
    assert sent == [(a.tag, a.reason) for a in pw.load("model.pw").diagnose(data).alerts]
    assert ("A", "limit") in sent
    assert found["faults"][0]["tag"] == "B"
    assert list(found["smallest"]) == ["B", "C", "D", "E"]
    assert found["smallest"]["B"]["places"] == 5
    assert found["smallest"]["C"]["step"] < 3  # a step downwards would never be caught
    assert "get no trial" in cli(*command, "--try-tags", "A,gap", status=2).output


def test_many_alerts_rule_a_model_out(model):
    steps = [
        (tag, 300 + 350 * n, 330 + 350 * n, 3 - n // 5 * 6) for n, tag in enumerate("ABCDE" * 2)
    ]
    judgement = pw.backtest(model, later(*steps), **QUICK).judgement()
    assert judgement.headline == "Not ready to go live: too many alerts"
    assert "10 alerts in 2.8 days" in judgement.detail


def test_the_judgement_follows_the_evidence(model):
    data = later(("B", 1000, 1100, 3), minutes=30)
    options = {"faults": [(data.times[1000], data.times[1099], "B")], "margins": []}
    assert pw.backtest(model, data, try_tags=["C"], **options).judgement().level == "normal"
    blind = pw.backtest(model.with_margin(10), data, try_tags=["C"], margins=[])
    assert (blind.alerts, blind.judgement().level) == ([], "fault")
    assert "no fault was tried" in pw.backtest(model, data, **QUICK).judgement().headline


@pytest.mark.parametrize("timed", [True, False])
def test_rows_of_the_history_are_warned_of(timed):
    history, data = (ROWS[:2000], ROWS[1000:5000])
    if timed:
        history, data = table(history), table(data, 1000)
    detector = PCA().fit(history)
    with pytest.warns(pw.PlantwatchWarning, match="rows that it has learned"):
        found = pw.backtest(detector, data, **QUICK)
    assert found.trained_share == pytest.approx(0.25, abs=0.02)
    assert "trained on this period" in found.judgement().headline
    assert pw.backtest(detector, data[1000:], **QUICK).warnings == []


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"faults": ["2031-01-01"]}, "lies outside the data, which runs from 2025-01-02"),
        ({"faults": ["2025-01-02=Bb"]}, "no tag named Bb"),
        ({"faults": [(5, 9)]}, "The data has times"),
        ({"faults": [7]}, "Give a list of faults"),
        ({"ahead": 5}, "a number and a unit"),
        ({"margins": [0]}, "from 0.25 to 10"),
        ({"try_tags": ["Z"]}, "names Z"),
        ({"against": PCA()}, "not trained"),
        ({"against": "other.pw"}, "plantwatch.load"),
    ],
)
def test_bad_input_is_refused(model, options, cause):
    with pytest.raises(pw.PlantwatchError, match=cause):
        pw.backtest(model, later(rows=300), **options)


def test_a_model_that_looks_back_is_refused():
    with pytest.raises(pw.PlantwatchError, match="no watch could"):
        pw.backtest(MSPCA(look_back=True).fit(HISTORY), later(rows=300))


def test_a_model_of_batches_is_refused():
    batches = [table(ROWS[first : first + 40]) for first in range(0, 800, 40)]
    with pytest.raises(pw.PlantwatchError, match="batch process"):
        pw.backtest(pw.Batches().fit(batches), batches[0])


def test_the_forms_of_a_fault(tmp_path):
    path = tmp_path / "faults.csv"
    path.write_text("Name;Start;End;Tags\nTrip;1;2;A|B\nTrip;5;6;\n", encoding="utf-8")
    assert named_labels([path, "Leak@7..8=a@b", (9, 10, "TI-1"), np.array([3, 4])]) == {
        "Trip (1..2)": Label("1", "2", ["A", "B"]),
        "Trip (5..6)": Label("5", "6", []),
        "Leak": Label("7", "8", ["a@b"]),
        "9..10": Label(9, 10, ["TI-1"]),
        "3..4": Label(3, 4, []),
    }


def test_two_models_on_the_command_line(model, cli):
    pw.save(model, "old.pw")
    pw.write_table(later(("B", 300, 400, 1.5), rows=700).to_polars(), "data.csv")
    cli("update", "old.pw", "--margin", 8, "-o", "new.pw")
    fault = "<i>Leak</i>@2025-01-02 14:20..2025-01-02 16:00=B"
    command = "backtest", "new.pw", "data.csv", "--against", "old.pw", "--faults", fault
    quick = "--try-tags", "C", "--margins", "none"
    found = json.loads(cli(*command, *quick, "--json", "--report", "page.html").stdout)
    both = found, found["against"]
    assert [(each["alerts"], each["faults"][0]["found"]) for each in both] == [
        (0, False),
        (1, True),
    ]
    assert found["side_by_side"].startswith("Alerts for no known fault: 0 by new.pw, and 0 by")
    assert found["side_by_side"].endswith("old.pw is ahead.")
    assert found["side_by_side"] in cli(*command, *quick).output
    page = Path("page.html").read_text(encoding="utf-8")
    assert page.index(found["judgement"]["headline"], page.index("<main>")) < page.index("<table")
    assert "<i>Leak" not in page and "&lt;i&gt;Leak" in page
    cli(*command, "--report", "old.pw", status=2)


def test_a_setting_whose_alert_names_another_tag_says_so(model):
    data = later(("B", 300, 400, 12), rows=1000)
    faults = [(data.index[300], data.index[399], [tag]) for tag in "BD"]
    found = pw.backtest(model, data, faults=faults, margins=[1.5], try_tags=[])
    assert [(each.faults_found, each.faults_misnamed) for each in found.settings] == [(1, 1)] * 2
    assert "1 of 2, and 1 by another tag" in found.html()
