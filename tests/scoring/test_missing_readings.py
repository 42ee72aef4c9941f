"""Scoring a batch that has gaps."""

import numpy as np
import pytest
from plants import latent

from plantwatch.models import PCA, Dynamic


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
