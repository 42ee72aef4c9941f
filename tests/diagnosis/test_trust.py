"""No event both doubts the estimates and blames a sensor."""

import numpy as np
import pytest
from plants import split

import plantwatch as pw
from plantwatch.models import PCA, SBM

pytestmark = pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")


def machine(rows, seed=0):
    random = np.random.default_rng(seed)
    load, air = random.uniform(0, 2, rows), random.uniform(-1, 1, rows)
    outputs = np.column_stack([np.sin(2 * load) + air, load**2 - air**2, load * air + load])
    values = np.column_stack([load, air, outputs + random.normal(0, 0.03, (rows, 3))])
    grade = np.arange(rows) // 400 % 2
    return pw.Table(np.column_stack([values, grade]), ("load", "air", "P", "Q", "R", "grade"))


def assert_blames_no_sensor(event):
    assert (event.trusted, event.culprits, event.alike) == (False, (), ())
    assert "cannot tell" in event.advice() and "explain" not in str(event)


@pytest.mark.parametrize("regimes", [False, True])
def test_an_input_beyond_the_memory_is_not_called_a_faulty_sensor(regimes):
    model = SBM(inputs=["load", "air"], outputs=["P", "Q", "R"])
    detector = (pw.Regimes(detector=model, by="grade") if regimes else model).fit(machine(1600))
    batch = machine(400, 1)
    batch["load"][50:120] += 4
    batch["Q"][250:320] += 1
    events = detector.diagnose(batch).events
    beyond, biased = (next(e for e in events if e.span.start <= r < e.span.stop) for r in (90, 290))
    assert beyond.suspects[0] == "load" and "cannot be trusted" in beyond.remark
    assert_blames_no_sensor(beyond)
    assert (biased.trusted, biased.culprits) == (True, ("Q",))


def test_any_detectors_doubt_outweighs_the_test_for_a_culprit():
    class Doubtful(PCA):
        def trusts_estimates(self, scores, rows):
            return False

    history, batch = split()
    batch["C"][200:300] += 3
    assert PCA().fit(history).diagnose(batch).events[0].cause == "sensor"
    (event,) = Doubtful().fit(history).diagnose(batch).events
    assert_blames_no_sensor(event)
