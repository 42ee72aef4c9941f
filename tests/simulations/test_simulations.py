import pytest
from plants import split

from plantwatch.models import Dynamic
from plantwatch.simulations.faults import KINDS, inject
from plantwatch.simulations.reactor import BIAS, FREEZE, POISONING, simulate


@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_touches_its_own_cells_alone(kind):
    batch = split()[1]
    changed = inject(batch, "C", slice(100, 200), kind, 1.0).values != batch.values
    assert changed[101:200, 2].all()
    assert changed.sum() <= 100


@pytest.mark.parametrize("seed", range(3))
def test_the_reactors_faults_are_found_for_what_they_are(seed):
    history, batch = simulate(seed)
    events = Dynamic().fit(history).diagnose(batch).events
    assert [(event.suspects[0], event.shape, event.cause) for event in events] == [
        ("TI-302", "step", "sensor"),
        ("AI-202", "drift", "process"),
        ("PI-201", "frozen", "sensor"),
    ]
    for event, fault in zip(events, (BIAS, POISONING, FREEZE), strict=True):
        assert abs(event.span.start - fault.rows.start) < 30
