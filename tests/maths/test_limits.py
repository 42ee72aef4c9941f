import numpy as np
import pytest
from plants import latent
from scipy import stats

import plantwatch as pw
from plantwatch.maths import limits
from plantwatch.models import PCA, Dynamic


def test_t2_for_three_components_from_ten_rows():
    # Tables give F(3, 7) = 4.347 at 5 %.
    assert limits.t2_limit(3, 10, 0.05) == pytest.approx(3 * 99 / 70 * 4.347, rel=1e-3)


def test_t2_limits_against_simulation():
    rows = np.random.default_rng(0).normal(size=(40_000, 11, 3))
    centred = rows - rows[:, :10].mean(axis=1, keepdims=True)
    inverse = np.linalg.inv(centred[:, :10].transpose(0, 2, 1) @ centred[:, :10] / 9)
    t2 = (centred @ inverse * centred).sum(axis=2)
    assert (t2[:, 10] > limits.t2_limit(3, 10, 0.05)).mean() == pytest.approx(0.05, abs=0.004)
    own = limits.t2_limit(3, 10, 0.05, training=True)
    assert (t2[:, 0] > own).mean() == pytest.approx(0.05, abs=0.004)


@pytest.mark.parametrize("limit", [limits.box_limit, limits.jackson_mudholkar_limit])
@pytest.mark.parametrize("variances", [[0.5, 0.3, 0.2, 0.1], [1.0] * 12, [1.0] + [0.02] * 60])
def test_spe_limits_against_simulation(limit, variances):
    spe = np.random.default_rng(0).normal(size=(50_000, len(variances))) ** 2 @ variances
    assert (spe > limit(variances, 0.05)).mean() == pytest.approx(0.05, abs=0.012)


def test_chi2_from_a_table():
    assert limits.chi2_limit(10, 0.01) == pytest.approx(23.209, abs=1e-3)


def test_kde_limit_against_scipy():
    sample = np.random.default_rng(0).uniform(size=400)  # its sd is below its quartile spread
    density = stats.gaussian_kde(sample, 0.9 * 400**-0.2)
    beyond = density.integrate_box_1d(limits.kde_limit(sample, 0.02), np.inf)
    assert beyond == pytest.approx(0.02, rel=0.01)


@pytest.mark.parametrize("shift", [0, 5])
def test_sample_limit_of_a_known_law(shift):
    samples = shift + 3 * np.random.default_rng(0).chisquare(4, size=(50, 1000))
    found = np.mean([limits.sample_limit(sample, 0.003) for sample in samples])
    assert found == pytest.approx(shift + 3 * stats.chi2.isf(0.003, 4), rel=0.04)


@pytest.mark.parametrize("kind", [Dynamic, PCA])
@pytest.mark.parametrize(("alpha", "memory"), [(0.01, 0.0), (0.01, 0.9), (0.05, 0.9)])
def test_limits_keep_their_promise(kind, alpha, memory):
    plants = [latent(7000, memory=memory, seed=seed) for seed in range(6)]
    scores = [kind(alpha=alpha).fit(rows[:3000]).score(rows[3000:]) for rows in plants]
    assert 0.6 * alpha < np.mean([each.alarm for each in scores]) < 1.4 * alpha
    warned = np.mean([each.warning for each in scores])
    assert warned == pytest.approx(max(0.05, 2 * alpha), rel=0.3)


@pytest.mark.parametrize("kind", ["textbook", "box", "kde"])
def test_other_limits_hold_where_their_assumptions_do(kind):
    rows = latent(30_000, memory=0)
    detector = PCA(components=3, limits=kind).fit(rows[:10_000])
    assert 0.005 < detector.score(rows[10_000:]).alarm.mean() < 0.013


@pytest.mark.parametrize("kind", [Dynamic, PCA])
def test_the_smallest_bias_is_found_in_most_rows_and_half_of_it_is_not(kind):
    rows = latent(4000)
    detector = kind().fit(rows[:3000])
    for column, bias in enumerate(detector.sensitivity().values()):
        step = bias * np.eye(8)[column]
        assert detector.score(rows[3000:] + step).alarm.mean() > 0.8
        assert detector.score(rows[3000:] + step / 2).alarm.mean() < 0.5


def test_a_short_history_says_so():
    with pytest.warns(pw.PlantwatchWarning, match="too short: 60 rows for 30 tags"):
        Dynamic().fit(latent(60, tags=30))


@pytest.mark.parametrize("level", [0.8, 0.99, 0.99999, 1])
def test_a_high_quantile(level):
    values = np.random.default_rng(0).chisquare(3, 50_000)
    for each in (values, values.round(), np.where(np.arange(50_000) % 53, values, 99)):
        assert limits.high_quantile(each, level) == pytest.approx(
            np.quantile(each, level), rel=1e-9
        )
