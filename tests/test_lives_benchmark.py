"""The measures of the benchmark of lives, on simulated lives whose answers can be worked out."""

import importlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plantwatch as pw

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")

HISTORY, REST = 800, 2400  # so a fault lasts 100 rows, and slots begin 300 rows apart


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module


@pytest.fixture
def measures(bench):
    return bench("life_measures")


def still_life():
    """Two tags that vary in the history and then rest at 0, so that a fault is all that shows."""
    values = np.zeros((HISTORY + REST, 2))
    values[:HISTORY] = np.random.default_rng(0).normal(size=(HISTORY, 2))
    return pd.DataFrame(values, columns=["flow", "level"])


def flow_limit(measures, sds, delay=0, names="flow", busy=slice(0)):
    """Return a trainer that alerts `delay` rows after the flow passes a limit."""

    def train(history):
        def watch(readings):
            beyond = readings["flow"].abs().to_numpy() > sds * history["flow"].std()
            firsts = np.flatnonzero(np.diff(beyond.astype(int), prepend=0) > 0)
            beyond[busy] = True
            return measures.Outcome([(row + delay, names) for row in firsts], beyond)

        return watch

    return train


@pytest.mark.parametrize(
    ("sds", "step", "drift", "creep"),
    [(2.9, 50, 50, 100), (3.1, 0, 50, 100), (6.1, 0, 0, 100), (8.1, 0, 0, 0)],
)
def test_a_limit_finds_the_faults_that_pass_it(measures, sds, step, drift, creep):
    figures = measures.measure(flow_limit(measures, sds), still_life())
    assert figures == {"alerts": 0, "in_event": 0, "step": step, "drift": drift, "creep": creep}


def test_an_alert_on_another_tag_earns_nothing(measures):
    figures = measures.measure(flow_limit(measures, 2, names="level"), still_life())
    assert figures["step"] == figures["drift"] == figures["creep"] == 0


@pytest.mark.parametrize(("length", "rows"), [(0.25, 25), (1, 100), (4, 400)])
def test_an_alert_counts_only_while_the_fault_lasts(measures, length, rows):
    in_time, late = (flow_limit(measures, 2, delay) for delay in (rows - 1, rows))
    assert measures.measure(in_time, still_life(), length)["step"] == 50
    assert measures.measure(late, still_life(), length)["step"] == 0


def test_an_alert_that_comes_without_the_fault_is_no_trial(measures):
    life = still_life()
    life.loc[HISTORY + 150, "flow"] = 100  # within the first of the flow's four faults
    figures = measures.measure(flow_limit(measures, 2), life)
    assert figures["alerts"] == 1
    assert figures["step"] == pytest.approx(100 * 3 / 7)
    assert "creep" not in figures


def test_faults_that_begin_within_an_event_are_in_its_shadow(measures):
    busy = slice(0, 120)  # holds only the onset of the flow's first step and first drift
    figures = measures.measure(flow_limit(measures, 4, busy=busy), still_life())
    assert figures["in_event"] == pytest.approx(5)
    assert figures["in_shadow"] == 50  # the drift passes the limit, and the step does not


def test_longer_faults_keep_their_onsets_and_are_cut_at_the_end(measures):
    history = still_life()[:HISTORY]
    usual, long = (
        [fault for faults in measures.passes(history, REST, length) for fault in faults]
        for length in (1, 4)
    )
    assert [fault.onset for fault in long] == [fault.onset for fault in usual]
    last = max((fault for fault in long if fault.kind == "drift"), key=lambda fault: fault.onset)
    bias = last.bias(REST) / history[last.tag].std()
    assert not bias[:2200].any()
    assert abs(bias[-1]) == pytest.approx(6 * 199 / 400)


def test_our_detector_is_judged_without_its_freezes(measures):
    random = np.random.default_rng(0)
    meters = random.normal(size=(2000, 1)) + 0.1 * random.normal(size=(2000, 4))
    meters[1200:1260, 1] += 3
    plant = pd.DataFrame(meters, columns=list("ABCD")).assign(E=random.normal(size=2000))
    plant.loc[1700:1900, "E"] = 0
    sent = pw.detector_class("pca")().fit(plant[:1000]).diagnose(plant[1000:]).alerts
    assert "frozen" in [alert.reason for alert in sent]
    outcome = measures.train_ours("pca", plant[:1000])(plant[1000:])
    ((row, tag),) = outcome.alerts
    assert (tag, 200 <= row < 212) == ("B", True)
    assert outcome.in_event[200:260].all()
    assert not outcome.in_event[700:].any()


def peer_outcome(bench, *faults):
    """Return what is sent for a peer that alarms in these rows, with these errors of two tags."""
    module, errors = bench("peer_alerts"), np.zeros((REST, 2))
    for rows, error in faults:
        errors[rows] = error
    verdicts = module.Verdicts(np.ones(REST, dtype=bool), errors.any(axis=1), errors, errors**2)
    return module.Alerter(["flow", "level"], np.full(2, 0.1), HISTORY).outcome(verdicts)


def test_a_peers_alarms_must_persist(bench):
    outcome = peer_outcome(bench, (slice(100, 107), (3, 1)), (slice(500, 530), (1, -3)))
    assert outcome.alerts == [(507, "level")]  # at the eighth alarm
    assert np.flatnonzero(outcome.in_event).tolist() == list(range(500, 530))


def test_a_peers_fault_is_told_once_until_it_has_been_mended(bench):
    faults = [(slice(first, first + 30), (3, 0)) for first in (100, 160, 220, 2000)]
    assert peer_outcome(bench, *faults).alerts == [(107, "flow"), (2007, "flow")]


def test_a_peers_fault_is_told_again_when_it_is_much_worse(bench):
    outcome = peer_outcome(bench, (slice(100, None), (3, 0)), (slice(1000, None), (30, 0)))
    assert [(row >= 1000, tag) for row, tag in outcome.alerts] == [(False, "flow"), (True, "flow")]


def test_the_alerts_of_real_faults_are_counted_by_the_labels(bench):
    module, labels = bench("real_faults"), np.repeat([0, -1, 1], 10)
    sent = [(2, "new"), (3, "frozen"), (15, "new"), (20, "new"), (25, "worse"), (29, "frozen")]
    alerts = [pw.Alert(row, row, "flow", 1, reason) for row, reason in sent]
    runs = [(alerts, labels), ([], labels), (alerts[:1], np.zeros(30))]
    assert module.summary([module.tally(*run) for run in runs]) == {
        "Faults": 2,
        "With no alert": 1,
        "Alerts per fault": "1 (0 to 2)",
        "With freezes": "1.5 (0 to 3)",
        "Alerts on normal rows": 2,
        "Normal rows": 50,
    }
