import numpy as np
import pytest
from plants import split

import plantwatch as pw
from plantwatch.events.persistence import Thresholds
from plantwatch.models import PCA, Dynamic
from plantwatch.simulations.faults import inject


@pytest.fixture(scope="module", params=[Dynamic, PCA])
def detector(request):
    return request.param().fit(split()[0])


@pytest.fixture
def batch():
    return split()[1]


def spans(pattern, **rule):
    """The events of rows written as: . normal, w warning, A alarm, S severe, ? unscored."""
    detector = PCA()
    detector.limits_, detector.warning_limits_ = {"x": 1}, {"x": 0.8}
    ratio = np.array([{".": 0.1, "w": 0.9, "A": 1.1, "S": 9, "?": np.nan}[c] for c in pattern])
    rule = pw.EventRule(**{"alarms": 3, "window": 4, "release": 4, **rule})
    found = []
    for state in Thresholds(detector, rule).applied(ratio[:, None], ~np.isnan(ratio)):
        if state.is_open and not (found and found[-1][0] == state.first):
            found.append((state.first, state.stop))
        elif found:
            found[-1] = found[-1][0], state.stop
    return found


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("..A...A.A...AA..", []),
        ("..A.AA..", [(2, 6)]),
        ("AAA...AAA", [(0, 9)]),
        ("AAA....AAA", [(0, 3), (7, 10)]),
        ("AAAwwwwwwwwAAA", [(0, 14)]),
        ("AAA????????AAA", [(0, 14)]),
        ("A??A??A", [(0, 7)]),
        ("A...AAA...A", [(4, 7)]),
        ("....S....", [(4, 5)]),
    ],
)
def test_persistence_and_hysteresis(pattern, expected):
    assert spans(pattern) == expected


def test_severe_rows_need_not_be_events():
    assert spans("....S....", severe=None) == []


def test_stray_alarms_are_no_events(detector):
    normal = split(batch=5000)[1]
    diagnosis = type(detector)().fit(split(batch=5000)[0]).diagnose(normal)
    assert diagnosis.scores.alarm.sum() > 15
    assert diagnosis.events == []
    assert diagnosis.verdict().level == "normal"
    assert diagnosis.events_table().columns[:5] == ["start", "end", "rows", "peak", "suspects"]


@pytest.mark.parametrize(
    ("fault", "rows", "size", "shape", "deviation"),
    [
        ("bias", 1, 9, "spike", 9),
        ("bias", 2, -9, "spike", -9),
        ("bias", 20, 3, "step", 3),
        ("bias", 200, -3, "step", -3),
        ("drift", 200, 2, "drift", 4),
        ("noise", 150, 3, "noise", 3),
        ("freeze", 100, 0, "frozen", None),
    ],
)
def test_one_fault_is_one_event_of_its_shape(detector, batch, fault, rows, size, shape, deviation):
    faulty = inject(batch, "D", slice(200, 200 + rows), fault, size)
    (event,) = detector.diagnose(faulty).events
    assert (event.suspects, event.shape, event.cause) == (["D"], shape, "sensor")
    assert deviation is None or event.deviation == pytest.approx(deviation, rel=0.15)
    late = np.timedelta64(20 if fault == "drift" else 3, "m")
    assert abs(event.details[0].onset - batch.times[200]) <= late
    assert abs(event.end - batch.times[199 + rows]) <= np.timedelta64(3, "m")
    assert not event.ongoing


def test_two_faults_in_turn_are_two_events_and_the_last_goes_on(detector, batch):
    batch["A"][100:160] += 3
    batch["F"][500:] -= 3
    events = detector.diagnose(batch.values).events
    assert [(event.suspects, event.ongoing) for event in events] == [(["A"], False), (["F"], True)]
    assert events[1].end == 599


def test_tags_that_freeze_together_are_one_event(detector, batch):
    batch.values[200:300, :3] = batch.values[200, :3]
    (event,) = detector.diagnose(batch).events
    assert "A, B and C froze at the same time" in str(event)


def test_a_freeze_is_not_lost_in_another_tags_event(detector, batch):
    batch["A"][100:] += 5
    batch["F"][300:400] = batch["F"][300]
    events = detector.diagnose(batch).events
    assert [(event.suspects[0], event.shape) for event in events] == [
        ("A", "step"),
        ("F", "frozen"),
    ]


def test_a_stopped_machine_raises_no_event_when_muted(detector, batch):
    batch.values[200:300] = 0
    assert detector.diagnose(batch).events
    diagnosis = detector.diagnose(batch, mute="A < 1")
    assert diagnosis.events == []
    assert np.flatnonzero(~diagnosis.scores.scored).tolist() == list(range(200, 300))


def test_a_batch_without_readings_is_not_called_normal(detector, batch):
    batch.values[:] = np.nan
    assert detector.diagnose(batch).verdict().headline == "No row could be scored"


def test_a_sensor_that_fails_to_zero_is_one_frozen_event(detector, batch):
    batch["B"][200:300] = 0
    (event,) = detector.diagnose(batch).events
    assert (event.suspects, event.shape, event.rows) == (["B"], "frozen", 100)


def test_a_sensor_that_drifts_to_the_end_of_its_scale_is_one_event(detector, batch):
    batch["B"][200:] = np.minimum(batch["B"][200:] + np.arange(400) / 10, 25)
    (event,) = detector.diagnose(batch).events
    assert event.suspects == ["B"]


def test_a_fault_is_not_lost_in_another_tags_freeze(detector, batch):
    batch["F"][100:] = batch["F"][100]
    batch["A"][300:360] += 3
    freeze, step = detector.diagnose(batch).events
    assert (freeze.suspects, step.suspects, step.cause) == (["F"], ["A"], "sensor")


@pytest.mark.parametrize(("rows", "shape"), [(1, "spike"), (20, "step")])
def test_a_second_fault_during_a_long_one_is_an_event_too(detector, batch, rows, shape):
    batch["A"][100:] += 3
    batch["F"][400 : 400 + rows] -= 12
    events = detector.diagnose(batch).events
    assert [(event.suspects, event.shape) for event in events] == [(["A"], "step"), (["F"], shape)]


@pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")
def test_a_step_in_a_wandering_tag_lasts_until_it_comes_back():
    history, batch = split()
    trend = np.linspace(0, 5, 2600) + 0.1 * np.random.default_rng(0).normal(size=2600)
    history["A"][:], batch["A"][:] = trend[:2000], trend[2000:]
    detector = Dynamic().fit(history)
    assert detector.diagnose(batch.values + 20 * np.eye(8)[0]).verdict().level != "normal"
    batch["A"][200:500] += 10
    (event,) = detector.diagnose(batch).events
    assert (event.details[0].onset, event.span.stop) == (batch.times[200], 500)


@pytest.mark.parametrize("cells", [np.s_[300:], np.s_[:, :3]])
def test_a_half_unseen_plant_is_not_called_normal(detector, batch, cells):
    batch.values[cells] = np.nan
    assert detector.diagnose(batch).verdict().level == "doubt"


def test_the_largest_number_is_a_spike(detector, batch):
    batch["B"][200] = 1.7e308
    (event,) = detector.diagnose(batch).events
    assert (event.suspects[0], event.shape) == ("B", "spike")
