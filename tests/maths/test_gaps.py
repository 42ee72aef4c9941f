"""The numerical helpers, against slow and obvious versions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plants import latent
from scipy.signal import lfilter

from plantwatch.common.runs import runs
from plantwatch.contract.history import History
from plantwatch.maths.gaussian import Gaussian
from plantwatch.maths.smoothing import ewma
from plantwatch.models import PCA, Dynamic


@given(st.integers(0, 200), st.floats(0.01, 1), st.floats(-5, 5))
def test_ewma_equals_the_recursion(rows, weight, previous):
    values = np.random.default_rng(rows).normal(size=(rows + 1, 3))
    start = np.full((1, 3), (1 - weight) * previous)
    slow = lfilter([weight], [1, weight - 1], values, axis=0, zi=start)[0]
    np.testing.assert_allclose(ewma(values, weight, previous), slow, atol=1e-10)


@given(st.lists(st.booleans(), max_size=30), st.integers(0, 3))
def test_runs_equal_a_loop(flags, bridge):
    slow = []
    for row in np.flatnonzero(flags):
        if slow and row - slow[-1][1] <= bridge:
            slow[-1] = (slow[-1][0], row + 1)
        else:
            slow.append((row, row + 1))
    assert runs(np.array(flags, dtype=bool), bridge) == slow


@given(st.integers(0, 1000), st.floats(0.05, 0.7))
def test_filling_is_the_conditional_mean(seed, share):
    random = np.random.default_rng(seed)
    root = random.normal(size=(5, 9))
    mean, covariance, form = random.normal(size=5), root @ root.T, np.diag(np.arange(1.0, 6))
    rows, missing = random.normal(size=(40, 5)), random.random((40, 5)) < share
    missing[:12] = missing[0]
    law = Gaussian.from_covariance(mean, covariance, 0)
    filled, unseen = law.fill(np.where(missing, np.nan, rows), missing), law.unseen(missing, form)
    for row, gone in enumerate(missing):
        cross = covariance[gone][:, ~gone]
        slope = cross @ np.linalg.inv(covariance[~gone][:, ~gone])
        slow = mean[gone] + slope @ (rows[row] - mean)[~gone]
        np.testing.assert_allclose(filled[row, gone], slow, atol=1e-8)
        spread = covariance[gone][:, gone] - slope @ cross.T
        assert unseen[row] == pytest.approx(np.trace(form[gone][:, gone] @ spread), abs=1e-8)


def test_no_window_reaches_across_a_start_or_a_dropped_row():
    usable = np.arange(20) != 14
    history = History(np.arange(20.0)[:, None], ["A"], [8], usable)
    newest = [*range(2, 8), *range(10, 14), *range(17, 20)]
    assert history.windows(2).tolist() == [[row, row - 1, row - 2] for row in newest]
    np.testing.assert_allclose(history.moments(2)[1], np.cov(history.windows(2).T))


def test_gaps_in_the_history_leave_its_covariance_as_it_was():
    rows = latent(4000, memory=0) - 10
    gappy = np.where(np.random.default_rng(0).random(rows.shape) < 0.2, np.nan, rows)
    history = History(gappy, list("ABCDEFGH"), [], np.ones(4000, dtype=bool))
    found, true = (np.linalg.eigvalsh(c) for c in (history.moments()[1], np.cov(rows.T)))
    np.testing.assert_allclose(found, true, rtol=0.1)


@pytest.mark.parametrize("kind", [Dynamic, PCA])
def test_limits_hold_and_faults_show_with_gaps_and_a_dead_tag(kind):
    rows = latent(6000, tags=12)
    detector, batch = kind().fit(rows[:3000]), rows[3000:]
    batch[np.random.default_rng(0).random(batch.shape) < 0.05] = batch[:, 0] = np.nan
    batch[2500:, 3] += 2
    scores = detector.score(batch)
    assert scores.scored.all()
    assert scores.alarm[:2500].mean() < 0.02
    assert scores.alarm[2500:].mean() > 0.9
    assert "No reading at all, and so not watched: x1." in scores.notes
