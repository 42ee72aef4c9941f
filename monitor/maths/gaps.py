"""Missing readings: a normal distribution that is fitted despite them, and filling them in."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from .gaussian import Gaussian
from .tuning import TUNING

# Fitting stops once a round changes the log determinant by less than this (the determinant by 5 %),
# or after so many rounds, which bounds the time where most of a tag is missing.
_EM_TOLERANCE = 0.05
_EM_ROUNDS = 25


def variance_floor(columns: int, rows: int) -> float:
    """Return the least variance, in scaled units, that `rows` can establish among `columns`."""
    return TUNING.least_floor + TUNING.wide_floor * min(1.0, columns / rows) ** TUNING.wide_power


def fit_despite_gaps(rows: Floats) -> Gaussian:
    """Return the likeliest distribution of scaled rows with NaN, by expectation-maximisation."""
    missing, floor = np.isnan(rows), variance_floor(rows.shape[1], len(rows))
    filled, unseen = np.where(missing, 0.0, rows), np.diag(missing.sum(axis=0) * 1.0)
    volume = np.inf
    for _ in range(_EM_ROUNDS):
        mean = filled.mean(axis=0)
        covariance = ((filled - mean).T @ (filled - mean) + unseen) / len(filled)
        found = Gaussian.from_covariance(mean, covariance, floor)
        volume, before = np.linalg.slogdet(found.precision)[1], volume
        if abs(volume - before) < _EM_TOLERANCE:
            break
        filled, unseen = found.fill(rows, missing), found.unseen_products(missing)
    return found


def filled_windows(
    rows: Floats, past: Floats | None, lags: int, reference: Gaussian
) -> tuple[Floats, Bools | None, Floats | None]:
    """Give each row the `lags` rows before it, newest first, and fill the gaps by `reference`.

    `past` has the rows before these. Without it, they count as missing.

    Returns:
        The windows; which cells were filled in, or None if none was; and the next rows' past.
    """
    windows = joined = rows
    if lags:
        past = np.full((lags, rows.shape[1]), np.nan) if past is None else past
        joined = np.concatenate([past, rows])
        past = joined[len(rows) :].copy()
        windows = joined.take(_window_rows(len(rows), lags), axis=0).reshape(len(rows), -1)
    cells = joined.ravel("K")
    if not np.isnan(np.vdot(cells, cells)):  # a quick test for any NaN
        return windows, None, past
    missing = np.isnan(windows)
    return reference.fill(windows, missing), missing, past


@lru_cache(maxsize=16)
def _window_rows(rows: int, lags: int) -> Ints:
    return np.arange(lags, rows + lags)[:, None] - np.arange(lags + 1)
