import numpy as np
import pytest
from scipy.signal import lfilter

from plantwatch.maths.autocorrelation import independent_rows


@pytest.mark.parametrize(
    ("rows", "memory"), [(800, 0.0), (800, 0.8), (30_000, 0.5), (30_000, 0.98)]
)
def test_an_autoregression_is_worth_what_theory_says(rows, memory):
    columns = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(rows, 30)), axis=0)
    expected = rows * (1 - memory) / (1 + memory)
    assert np.median(independent_rows(columns)) == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize("rows", [100, 100_000])
def test_a_trend_is_worth_three_rows_despite_a_spike_and_gaps(rows):
    trend = np.linspace(0, 1, rows)[:, None]
    trend[rows // 3], trend[::17] = 1e6, np.nan
    assert independent_rows(trend)[0] == pytest.approx(3, abs=0.6)


def test_empty_constant_and_nearly_constant_columns_get_a_number():
    columns = np.zeros((1000, 3))
    columns[:, 0], columns[500:520, 2] = np.nan, 1
    empty, constant, one_stretch = independent_rows(columns)
    assert (empty, constant) == (1, 1000)
    assert one_stretch == pytest.approx(1000 / 20, rel=0.2)
