"""A short event that is learned as normal does not come back as the plant moves."""

import numpy as np
import pytest

import plantwatch as pw
from plantwatch.models import Dynamic
from plantwatch.service.looking_back import Scene
from plantwatch.service.new_normal import rows_to_learn
from plantwatch.simulations.reactor import operate


@pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")
@pytest.mark.parametrize(("detector", "earlier"), [(Dynamic(), 0), (pw.Regimes(), 1200)])
def test_an_offset_is_learned_beyond_the_events_own_rows(detector, earlier):
    rows = operate(np.random.default_rng(1), np.ones(5100))[300:]
    old, seen, later = (
        detector.fit(rows[:3000]),
        3030 + earlier,
        slice(3030 + earlier, 3430 + earlier),
    )
    rows["PI-201"][3000 + earlier :] += 6
    diagnosis = old.diagnose(table := rows[3000:seen])
    event = diagnosis.events[-1]
    period, said = rows_to_learn(Scene(table, event.span, diagnosis, event))
    new = old.update(period)
    assert "PI-201 off by +" in said and old.score(rows[later]).alarm.mean() > 0.9
    assert new.score(rows[later]).alarm.mean() < 0.05
    rows["LI-201"][later] += 2
    assert new.score(rows[later]).alarm.mean() > 0.9
