from dataclasses import dataclass

import numpy as np
import pytest
from plants import split

import plantwatch as pw
from plantwatch.models import PCA
from plantwatch.training.bias_trials import is_quadratic, tried_biases

FORMULAS = {
    "largest": lambda values: np.abs(values).max(axis=1),
    "fourth power": lambda values: (values**4).sum(axis=1),
    "levels off": lambda values: np.tanh(values**2).sum(axis=1),
    "upwards only": lambda values: (values.clip(0) ** 2).sum(axis=1),
    "off the two levels": lambda values: np.abs(np.abs(values) - 1).max(axis=1),
}


@dataclass(kw_only=True, eq=False)
class Formula(pw.Detector):
    name: str = "largest"

    def learn(self, history):
        pass

    def measure(self, block):
        return {"score": FORMULAS[self.name](block.values)}


def noise(seed):
    return np.random.default_rng(seed).normal(50, 2, (3000, 4))


@pytest.mark.parametrize("name", ["largest", "fourth power"])
def test_the_stated_bias_of_a_plug_in_alarms_in_nine_rows_of_ten(name):
    detector = Formula(name=name).fit(noise(0))
    for bias in np.diag(list(detector.sensitivity().values())):
        assert min(detector.score(noise(1) + way * bias).alarm.mean() for way in (1, -1)) > 0.8
        assert detector.score(noise(1) + 0.7 * bias).alarm.mean() < 0.8
    assert detector.coverage().poor == {}


@pytest.mark.parametrize("name", ["levels off", "upwards only"])
def test_a_plug_in_that_misses_any_bias_does_not_watch_the_tag(name):
    detector = Formula(name=name).fit(noise(0))
    assert detector.score(noise(1) - [1000, 0, 0, 0]).alarm.mean() < 0.5
    assert set(detector.coverage().poor.values()) == {"no bias shows"}
    assert detector.coverage().well == []


def test_nothing_is_stated_if_the_simulated_rows_alarm_anyway():
    history = noise(0) + np.random.default_rng(2).choice([0, 200], (3000, 4))
    coverage = Formula(name="off the two levels").fit(history).coverage()
    assert coverage.poor == dict.fromkeys(coverage.tags, "sensitivity unknown")


def test_trials_agree_with_the_formula_for_a_quadratic_detector():
    detector = PCA().fit(split()[0])
    assert is_quadratic(detector)
    assert tried_biases(detector) == pytest.approx(detector.sensitivity(), rel=0.25)
