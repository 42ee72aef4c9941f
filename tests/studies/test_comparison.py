import numpy as np
import pytest
from plants import split

import plantwatch as pw
from plantwatch.models import PCA, Dynamic
from plantwatch.simulations.faults import KINDS
from plantwatch.studies.comparison import compare


@pytest.mark.filterwarnings("ignore:.*held-out rows alarm")
def test_a_loud_detector_is_not_recommended_for_its_detections():
    class Loud(PCA):
        def settle_limits(self, limits, alpha):
            return {name: limit / 100 for name, limit in limits.items()}

    detectors = {"loud": Loud(), "pca": PCA(), "dynamic": Dynamic(), "broken": PCA(components=99)}
    result = compare(split()[0], detectors, size=1)
    assert result.trials["loud"].overall.detection > result.trials["dynamic"].overall.detection
    assert result.recommended == "dynamic"
    assert "99 components" in result.failures["broken"]
    assert list(result.trials["pca"].results) == list(KINDS)


def test_labelled_periods_against_a_direct_count():
    history, batch = split()
    batch["B"][200:300] += 1
    label = (batch.times[200], batch.times[299], ["B"])
    trial = compare(history, {"pca": PCA()}, test=batch, faults=[label]).trials["pca"]
    alarm = PCA().fit(history).score(batch).alarm
    assert trial.overall.detection == alarm[200:300].mean()
    assert trial.false_alarms == np.delete(alarm, np.s_[200:315]).mean()
    assert trial.overall.isolation == 1


def test_labelled_faults_in_the_history_are_not_trained_on():
    history = split()[0]
    history["B"][1000:1100] += 3
    result = compare(history, faults=[(history.times[1000], history.times[1099])])
    assert result.trained_rows == 700
    assert result.trials["dynamic"].overall.detection == 1
    with pytest.raises(pw.PlantwatchError, match="holds no row"):
        compare(history, faults=[("2030-01-01", "2030-01-02")])
