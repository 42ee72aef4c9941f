import numpy as np
import pytest
from plants import latent
from sklearn.linear_model import Ridge

from plantwatch.models import PCA, Dynamic


def test_statistics_against_a_ridge_regression_and_a_loop():
    rows = latent(2300)
    scaled = (rows - rows[:2000].mean(axis=0)) / rows[:2000].std(axis=0, ddof=1)
    past, now = np.hstack([scaled[1:-1], scaled[:-2]]), scaled[2:]
    errors = now - Ridge(alpha=0.1 * 1997).fit(past[:1998], now[:1998]).predict(past)
    precision = np.linalg.inv(np.cov(errors[:1998].T))
    spe, local, slow = 0, 0, []
    for error in errors:
        spe = 0.8 * spe + 0.2 * error @ precision @ error
        local = 0.8 * local + 0.2 * (precision @ error) ** 2 / np.diag(precision)
        slow.append([spe, local.max()])
    t2 = (scaled @ np.linalg.inv(np.cov(scaled[:2000].T)) * scaled).sum(axis=1)

    found = Dynamic().fit(rows[:2000]).score(rows).statistics
    np.testing.assert_allclose(found["spe"][2000:], np.array(slow)[1998:, 0], rtol=0.003)
    np.testing.assert_allclose(found["local"][2000:], np.array(slow)[1998:, 1], rtol=0.003)
    np.testing.assert_allclose(found["t2"][2000:], t2[2000:], rtol=0.02)


def test_a_small_lasting_bias_is_found_where_pca_misses_it():
    rows = latent(3000)
    rows[2500:, 1] += 0.7
    found = [
        kind().fit(rows[:2000]).score(rows[2000:]).alarm[520:].mean() for kind in (Dynamic, PCA)
    ]
    assert found[0] > 0.9 > 0.5 > found[1]


@pytest.mark.filterwarnings("ignore:.*held-out rows alarm")
def test_broken_dynamics_are_found_though_every_row_looks_normal():
    rows = latent(3000, memory=0.98, noise=0.05)
    shuffled = np.random.default_rng(0).permutation(rows[2000:])
    assert Dynamic().fit(rows[:2000]).score(shuffled).alarm.mean() > 0.9


@pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")
def test_a_wandering_tag_is_named_and_watched_for_sudden_changes():
    rows = latent(2500)
    rows[:, 0] = np.linspace(0, 25, 2500) + 0.05 * np.random.default_rng(0).normal(size=2500)
    rows[2400:, 0] += 2
    detector = Dynamic().fit(rows[:1000])
    assert "sudden changes: x1." in detector.training_.notes[0]
    alarm = detector.score(rows[1000:]).alarm
    assert alarm[:1400].mean() < 0.05
    assert alarm[1400]
    assert Dynamic(wander=False).fit(rows[:1000]).score(rows[1000:]).alarm[:1400].mean() > 0.5


@pytest.mark.filterwarnings("ignore::plantwatch.PlantwatchWarning")
def test_a_plant_that_wanders_as_a_whole_still_alarms_far_from_its_range():
    rows = np.random.default_rng(1).normal(size=(1100, 3)).cumsum(axis=0)
    detector = Dynamic().fit(rows[:1000])
    assert detector.score(rows[900:1000] + 12 * rows[:1000].std(axis=0)).alarm.mean() > 0.9
