"""The measures of the 25-plant benchmark, on a tiny plant whose answers can be worked out."""

import importlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from plantwatch.models import PCA

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")


@pytest.fixture
def measure(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    cases, measures = map(importlib.import_module, ("plant_cases", "plant_measures"))

    def measure_one_run(make, history, readings, labels, diagnose=False):
        case = cases.Case(history, [cases.Run(readings, labels)])
        return measures.measure(make, [case], diagnose)

    return measure_one_run


class FlowLimit:
    """Alarms when the flow is more than 3.75 sd from 0, and ignores the level."""

    def fit(self, history):
        self.limit = 3.75 * history["flow"].std()
        return self

    def score(self, readings):
        return SimpleNamespace(alarm=readings["flow"].abs().to_numpy() > self.limit)


def noise(rows):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 2)), columns=["flow", "level"])


def test_the_shares_of_rows_in_alarm(measure):
    labels = np.repeat([0, -1, 1], [600, 50, 100])
    readings = 0 * noise(750)
    readings.loc[[*range(150, 180), *range(600, 690)], "flow"] = 100
    figures = measure(FlowLimit, noise(500), readings, labels)
    assert figures["false"] == pytest.approx(5)
    assert figures["found"] == pytest.approx(40)
    assert figures["step"] == 0  # the false alarms lie under a step, and earn nothing
    assert figures["drift"] == pytest.approx(75 / 2, abs=0.5)  # 3.75 to 6 sd, in one tag of two
    assert figures["blind"] == 50


def test_a_plant_that_always_alarms_gets_no_credit_for_added_faults(measure):
    assert measure(FlowLimit, noise(500), noise(300) + 100, np.zeros(300)) == {"false": 100}


def test_only_events_wholly_in_normal_rows_are_false(measure):
    random = np.random.default_rng(0)
    meters = random.normal(size=(2000, 1)) + 0.1 * random.normal(size=(2000, 4))
    meters[1050:1080, 0] += 3  # in normal rows
    meters[1490:1530, 1] += 3  # starts just before the rows that are labelled faulty
    plant = pd.DataFrame(meters, columns=list("ABCD"))
    labels = np.repeat([0, 1], 500)
    figures = measure(PCA, plant[:1000], plant[1000:], labels, diagnose=True)
    assert figures["false_events"] == 2  # one in 500 rows
    assert figures["named"] == 100
    assert figures["stated"] > 80
