"""Moving averages, against slow and obvious versions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from plantwatch.maths.smoothing import ewma


@given(st.integers(0, 200), st.floats(0.01, 1), st.floats(-5, 5))
def test_ewma_equals_the_recursion(rows, weight, previous):
    values = np.random.default_rng(rows).normal(size=(rows + 1, 3))
    start = np.full((1, 3), (1 - weight) * previous)
    slow = lfilter([weight], [1, weight - 1], values, axis=0, zi=start)[0]
    np.testing.assert_allclose(ewma(values, weight, previous), slow, atol=1e-10)


@pytest.mark.parametrize("rows", [2, 64, 65, 320, 5000])
@pytest.mark.parametrize("weight", [1e-4, 0.2, 0.999, 1])
def test_a_moving_average_against_a_loop(rows, weight):
    values, expected = np.random.default_rng(0).normal(size=(rows, 3)), [np.arange(3.0)]
    for row in values:
        expected.append(weight * row + (1 - weight) * expected[-1])
    for overwrite in (False, True):  # in this order, so the first must leave the values alone
        found = ewma(values, weight, expected[0], overwrite)
        assert found == pytest.approx(np.array(expected[1:]), abs=1e-11)
