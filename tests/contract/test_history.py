"""The windows and moments that a method learns from."""

import numpy as np
from plants import latent

from plantwatch.contract.history import History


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
