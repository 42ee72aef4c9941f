"""The figures that the product stands for, by the benchmarks' own protocols."""

import importlib
from pathlib import Path

import numpy as np
import pytest

from plantwatch.models import PCA, Dynamic

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")


@pytest.fixture
def bench(data, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module


@pytest.mark.parametrize(("kind", "most", "least"), [(Dynamic, 0.015, 0.96), (PCA, 0.03, 0.90)])
def test_tennessee_eastman(bench, kind, most, least):
    false_alarms, detection, _ = bench("detection").tep(kind)
    assert false_alarms <= most
    assert detection >= least


def test_skab(bench):
    f1, false_alarms = bench("detection").skab(Dynamic)
    assert f1 >= 0.8
    assert false_alarms <= 0.18


def test_gas_turbine(bench):
    alarms, found = bench("detection").turbine(Dynamic)
    assert alarms <= 0.03
    assert found >= 0.44  # over all 11 tags, some of which the others hardly predict


def test_petrobras(bench):
    normal, fault = bench("dirty_data").petrobras(Dynamic, drop_upsets=False)
    assert normal <= 0.05
    assert fault >= 0.6


def test_tennessee_eastman_with_gaps(bench):
    detector = Dynamic().fit(bench("datasets").tep_history())
    results = [bench("dirty_data").tep_with_gaps(detector, dead) for dead in range(0, 52, 10)]
    scored, false_alarms, detection = np.mean(results, axis=0)
    assert scored >= 0.99
    assert false_alarms <= 0.03
    assert detection >= 0.92


def test_diagnosis_on_tennessee_eastman(bench):
    datasets, isolation = bench("datasets"), bench("isolation")
    history, normal = datasets.tep_history(), datasets.tep_run(0)
    detector, cases = Dynamic().fit(history), [(tag,) for tag in history.tags]
    right, error = isolation.biases(detector, "reconstruction", history, normal, cases)
    assert right >= 0.95
    assert error <= 0.1
    leaders = isolation.known_faults(detector, "reconstruction")
    assert sum(bool(set(top) & set(datasets.TEP_CULPRITS[n])) for n, top in leaders.items()) >= 6
    assert len(detector.diagnose(normal).events) <= 1
