import numpy as np
import pytest
from plants import latent
from sklearn import decomposition

from plantwatch.contract.history import History
from plantwatch.models import PCA
from plantwatch.models.components import press, principal_axes, reconstruction_errors

ROWS = latent(1300)


def windows(rows, lags):
    scaled = (rows - ROWS[:1000].mean(axis=0)) / ROWS[:1000].std(axis=0, ddof=1)
    return np.hstack([scaled[lags - lag : len(rows) - lag] for lag in range(lags + 1)])


@pytest.mark.parametrize("lags", [0, 2])
def test_statistics_against_scikit_learn(lags):
    peer = decomposition.PCA().fit(windows(ROWS[:1000], lags))
    squares = peer.transform(windows(ROWS[1000:], lags)) ** 2
    weighted = squares / peer.explained_variance_
    found = PCA(components=3, lags=lags).fit(ROWS[:1000]).score(ROWS[1000:]).statistics
    for name, parts in {
        "t2": weighted[:, :3],
        "spe": squares[:, 3:],
        "swe": weighted[:, 3:],
    }.items():
        np.testing.assert_allclose(found[name][lags:], parts.sum(axis=1))


def test_classic_spe_contributions_are_the_squared_residuals():
    peer = decomposition.PCA(3).fit(windows(ROWS[:1000], 0))
    batch = windows(ROWS[1000:], 0)
    residuals = batch - peer.inverse_transform(peer.transform(batch))
    found = PCA(components=3).fit(ROWS[:1000]).contribute(ROWS[1000:], "spe")
    np.testing.assert_allclose(found, residuals**2, atol=1e-10)


@pytest.mark.parametrize("rule", ["press", "vre", "mean", 0.9, 3])
def test_each_rule_finds_three_sources(rule):
    assert PCA(components=rule).fit(latent(2000, tags=15, memory=0.3)).components_ == 3


def slow_errors(axes, rows, components):
    """Reconstruct each tag from the others by least squares on the loadings."""
    total = 0
    for tag in range(rows.shape[1]):
        others = np.arange(rows.shape[1]) != tag
        scores = np.linalg.lstsq(axes[others, :components], rows[:, others].T)[0]
        error = rows[:, tag] - axes[tag, :components] @ scores
        total += min(error @ error, rows[:, tag] @ rows[:, tag])
    return total


def test_unreconstructed_variance_and_press_against_loops():
    rows = windows(ROWS[:1000], 0)
    axes = principal_axes(rows.T @ rows)[1]
    slow = [slow_errors(axes, rows, components) for components in range(1, 7)]
    np.testing.assert_allclose(reconstruction_errors(axes, rows.T @ rows)[:6], slow)

    slow = np.zeros(6)
    for block in np.split(np.arange(1000), 5):
        rest = np.delete(rows, block, axis=0)
        axes = decomposition.PCA().fit(rest).components_.T
        slow += [slow_errors(axes, rows[block] - rest.mean(axis=0), q) for q in range(1, 7)]
    history = History(rows, list("ABCDEFGH"), [], np.ones(1000, dtype=bool))
    np.testing.assert_allclose(press(history)[:6], slow)


def test_the_ellipse_holds_its_share_of_rows():
    rows = latent(20_000, memory=0)
    detector = PCA(components=5).fit(rows[:10_000])
    radius = np.square(detector.project(rows[10_000:])[:, :2] / detector.ellipse(alpha=0.05))
    assert (radius.sum(axis=1) > 1).mean() == pytest.approx(0.05, abs=0.008)


def test_with_every_component_only_t2_is_left():
    assert list(PCA(components=8).fit(ROWS).limits_) == ["t2"]
