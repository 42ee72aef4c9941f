"""Finding regimes in a history: clusters of rows with a valley of density between them."""

import warnings
from itertools import combinations
from typing import Any

import numpy as np

from ..common.arrays import Floats, Ints
from ..maths.sampling import evenly

# The rows, principal axes and parts of the mixture. They bound the time, since a mixture with full
# covariances is fitted for each number of parts.
_SAMPLED_ROWS = 4000
_MOST_AXES = 10
_MOST_PARTS = 12
_ROWS_PER_PART = 50  # a part's covariance cannot be learned from far fewer
# The fall in log density that separates two regimes: to a seventh. Two equal Gaussians have that
# at 4.6 sd apart. Regimes that lie closer would often be confused when single rows are scored.
_LEAST_VALLEY_DEPTH = 2.0
_RIDGE_POINTS = np.linspace(0, 1, 41)  # where the density is sampled between two parts


def find_regimes(rows: Floats) -> Ints:
    """Return a label for each row, from 0.

    A Gaussian mixture covers the rows. Its parts then merge, the best connected first, unless the
    density between them falls well below the lower peak. So a long or curved cloud is one regime.
    """
    from sklearn.mixture import GaussianMixture

    sample = rows[evenly(len(rows), _SAMPLED_ROWS)]
    axes = np.linalg.eigh(np.atleast_2d(np.cov(sample.T)))[1][:, -_MOST_AXES:]
    points, best, least, misses = sample @ axes, None, np.inf, 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of few distinct rows, or a slow last digit
        for parts in range(1, min(_MOST_PARTS, max(1, len(sample) // _ROWS_PER_PART)) + 1):
            mixture = GaussianMixture(parts, reg_covar=1e-4, n_init=2, random_state=0).fit(points)
            if (criterion := mixture.bic(points)) < least:
                best, least, misses = mixture, criterion, 0
            elif (misses := misses + 1) == 2:
                break
    assert best is not None
    return np.unique(_merge_parts(best)[best.predict(rows @ axes)], return_inverse=True)[1]


def _merge_parts(mixture: Any) -> Ints:
    """Return the regime of each part of the mixture."""
    peaks, groups = mixture.score_samples(mixture.means_), np.arange(mixture.n_components)
    passes = [(_saddle(mixture, a, b), a, b) for a, b in combinations(range(len(groups)), 2)]
    for saddle, first, second in sorted(passes, reverse=True):
        one, other = groups == groups[first], groups == groups[second]
        if min(peaks[one].max(), peaks[other].max()) - saddle < _LEAST_VALLEY_DEPTH:
            groups[other] = groups[first]
    return groups


def _saddle(mixture: Any, first: int, second: int) -> float:
    """Return the least log density along the ridge line, which holds two Gaussians' saddle."""
    precisions, means = mixture.precisions_[[first, second]], mixture.means_[[first, second]]
    odds = np.exp(16 * (_RIDGE_POINTS - 0.5))
    shares = np.column_stack([1 / (1 + odds), odds / (1 + odds)])
    pulls = shares @ (precisions @ means[..., None])[..., 0]
    ridge = np.linalg.solve(np.tensordot(shares, precisions, 1), pulls[..., None])[..., 0]
    return float(mixture.score_samples(ridge).min())
