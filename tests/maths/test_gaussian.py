"""Filling gaps under a normal distribution, against the textbook formula."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plantwatch.maths.gaussian import Gaussian


@given(st.integers(0, 1000), st.floats(0.05, 0.7))
def test_filling_is_the_conditional_mean(seed, share):
    random = np.random.default_rng(seed)
    root = random.normal(size=(5, 9))
    mean, covariance, form = random.normal(size=5), root @ root.T, np.diag(np.arange(1.0, 6))
    rows, missing = random.normal(size=(40, 5)), random.random((40, 5)) < share
    missing[:12] = missing[0]
    distribution = Gaussian.from_covariance(mean, covariance, 0)
    filled, unseen = (
        distribution.fill(np.where(missing, np.nan, rows), missing),
        distribution.unseen(missing, form),
    )
    for row, gone in enumerate(missing):
        cross = covariance[gone][:, ~gone]
        slope = cross @ np.linalg.inv(covariance[~gone][:, ~gone])
        slow = mean[gone] + slope @ (rows[row] - mean)[~gone]
        np.testing.assert_allclose(filled[row, gone], slow, atol=1e-8)
        spread = covariance[gone][:, gone] - slope @ cross.T
        assert unseen[row] == pytest.approx(np.trace(form[gone][:, gone] @ spread), abs=1e-8)


@pytest.mark.parametrize("others", [[], [3], [0, 7, 39], [38, 39]])
def test_the_spread_at_the_start_of_a_stretch_is_the_plain_inverse(others):
    root = np.random.default_rng(0).normal(size=(120, 200))
    distribution = Gaussian(np.zeros(120), root @ root.T)
    for past in (range(40, 120), range(80, 120), range(40, 120)):  # the third is a kept one
        gone = [*others, *past]
        slow = np.linalg.inv(distribution.precision[gone][:, gone])
        np.testing.assert_allclose(distribution.spread(np.array([gone])), [slow], atol=1e-12)
