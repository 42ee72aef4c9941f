"""A batch that is too short for the event rules says so."""

import numpy as np
import pytest
from plants import split

import plantwatch as pw
from plantwatch.models import PCA


@pytest.fixture
def plant():
    return split()


def test_too_few_rows_for_settling_and_persistence(plant):
    history, batch = plant
    detector = PCA().fit(history)
    short = detector.diagnose(batch[:27]).verdict()
    assert (short.level, "too short" in short.headline) == ("doubt", True)
    assert "can take 28 rows to show, and it has 27" in short.detail and "state=" in short.detail
    assert detector.diagnose(batch[:28]).verdict().level == "normal"
    slow = pw.EventRule(alarms=30, window=40)
    assert "can take 50 rows" in detector.diagnose(batch[:40], rule=slow).verdict().detail


def test_an_event_in_a_short_batch_is_still_a_fault(plant):
    history, batch = plant
    batch.values[:12, 1] += 5
    verdict = PCA().fit(history).diagnose(batch[:12]).verdict()
    assert (verdict.level, "too short" in verdict.detail) == ("fault", False)


def test_a_tag_that_stands_still_for_less_than_its_freeze_length(plant):
    history, batch = plant
    history.values[:, 2] = history.values[::20, 2].repeat(20)
    detector = PCA().fit(history)
    assert "too short" not in detector.diagnose(batch[:60]).verdict().detail
    batch.values[:, 2] = 10
    verdict = detector.diagnose(batch[:60]).verdict()
    assert verdict.level == "doubt"
    assert "C stood still throughout, and a freeze takes 61 readings" in verdict.detail
    assert [event.shape for event in detector.diagnose(batch[:61]).events] == ["frozen"]


def test_a_set_point_may_stand_still(plant):
    history, batch = plant
    history.values[:, 2] = np.repeat([1, 2, 3, 2], 500)
    batch.values[:, 2] = 2
    assert "too short" not in PCA().fit(history).diagnose(batch[:60]).verdict().detail


def test_an_update_does_not_call_a_short_period_abnormal(plant):
    history, batch = plant
    detector = PCA().fit(history)
    assert len(detector.update(batch[:40], refuse_abnormal=True).training_.updates) == 1
