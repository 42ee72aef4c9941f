"""How many independent rows a history is worth, given that neighbouring rows are alike."""

import numpy as np

from ..common.arrays import Floats
from .tuning import TUNING

# A longer column is first averaged down to about so many points. That bounds the time, and loses
# nothing: the variance of a mean is the same whether it is taken over rows or over their averages.
_MOST_POINTS = 1024
# Rows from which those quantiles are taken, which are then good to about 3 % of the spread.
_SAMPLED_ROWS = 4000
# `mean_uncertainty` takes a wave for every so many independent rows. Quicker waves would scatter
# less than the mean does. It takes a few more than there are columns, or their covariance would be
# singular, and no more than the last number, by which it is good to 15 %.
_ROWS_PER_WAVE = 12
_SPARE_WAVES = 2
_MOST_WAVES = 100


def independent_rows(columns: Floats) -> Floats:
    """Return, for each column, the number of independent rows whose mean would be as precise.

    It is the rows divided by the integrated autocorrelation time. The autocorrelations are summed
    up to the first that is not positive. White noise gives about the number of rows, and a steady
    trend about 3, however many rows it has.

    Args:
        columns: rows × columns, in time order, with NaN where a reading is missing.
    """
    rows, count = columns.shape
    present = np.maximum(np.isfinite(columns).sum(axis=0), 1)
    sample = columns[:: max(1, rows // _SAMPLED_ROWS)]
    sample = np.where(np.isfinite(sample).any(axis=0), sample, 0.0)
    quantile = np.nanquantile if np.isnan(sample).any() else np.quantile
    low, high = quantile(sample, [TUNING.clipped_share, 1 - TUNING.clipped_share], axis=0)
    # A column that is constant but for a few rows has nothing else to be judged by.
    clipped = columns.clip(np.where(low < high, low, -np.inf), np.where(low < high, high, np.inf))
    clipped = np.nan_to_num(clipped - np.nansum(clipped, axis=0) / present, copy=False)
    variance = np.square(clipped).mean(axis=0)

    size = -(-rows // _MOST_POINTS)
    points = rows // size
    means = clipped[: points * size].reshape(points, size, count).mean(axis=1)
    power = np.abs(np.fft.rfft(means, 2 * points, axis=0)) ** 2
    covariances = np.fft.irfft(power, axis=0)[:points] / points
    positive = np.logical_and.accumulate(covariances > 0, axis=0)
    variance_of_mean = (2 * (covariances * positive).sum(axis=0) - covariances[0]) / points
    found = np.divide(variance, variance_of_mean, out=present * 1.0, where=variance_of_mean > 0)
    return np.clip(found, 1, present)


def mean_uncertainty(columns: Floats) -> tuple[Floats, int, float]:
    """Return the covariance of the columns' means, allowing for their autocorrelation.

    It is measured on the columns' slowest cosine waves, which scatter as the mean does.

    Args:
        columns: rows × columns, in time order, without gaps.

    Returns:
        The covariance; its degrees of freedom, which is the number of those waves; and the
        independent rows of the slowest column.
    """
    from scipy.fft import dct

    rows, count = columns.shape
    independent = float(independent_rows(columns).min())
    wanted = min(independent / _ROWS_PER_WAVE, _MOST_WAVES)
    waves = min(max(int(wanted), count + _SPARE_WAVES), rows - 1)
    slowest = dct(columns - columns[0], norm="ortho", axis=0)[1 : waves + 1]
    return slowest.T @ slowest / (waves * rows), waves, independent
