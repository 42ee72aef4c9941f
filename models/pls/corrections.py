"""Following lab values: a Kalman filter on what the regression leaves over.

That residual is a bias that fades, plus changes of the intercept and of each component's
coefficient that fade slowly. With only the bias, it is the usual bias update; with all, it is a
recursive regression. Both know how old their last lab value is.
"""

from __future__ import annotations

import numpy as np

from ...common.arrays import Floats, Ints

NONE, BIAS, RECURSIVE = WAYS = ("none", "bias", "recursive")
# The tunings that the back-test tries. The rows in which a bias fades run from a few lab values to
# many shifts; its variance, from as large as the lab's own error to far larger.
_BIAS_ROWS = (10, 30, 100, 1000, 10_000)
_BIAS_VARIANCES = (1, 10, 300)
# The rows in which a change of the coefficients fades, in a recursive tuning.
_COEFFICIENT_ROWS = (100, 1000, 10_000)


def tunings(way: str) -> Floats:
    """Return lines of: the bias's rows and variance, and the coefficients' rows and variance."""
    if way == NONE:
        return np.array([[1.0, 0, 1, 0]])
    slow = _COEFFICIENT_ROWS if way == RECURSIVE else (1,)
    lines = [
        (a, b, c, b * (way == RECURSIVE)) for a in _BIAS_ROWS for b in _BIAS_VARIANCES for c in slow
    ]
    return np.array(lines, dtype=float)


def with_constants(scores: Floats) -> Floats:
    """Return what the filter's terms are multiplied by: 1 for the bias, 1, and the scores."""
    return np.column_stack([np.ones((len(scores), 2)), scores])


class Filter:
    """Filters for several tunings side by side. The lab's own error has the variance 1.

    Attributes:
        terms: tunings × terms, as of the last lab value's row.
        covariance: tunings × terms × terms.
    """

    def __init__(self, tuning: Floats, components: int) -> None:
        repeats = [1, components + 1]
        self._rows = tuning[:, [0, 2]].repeat(repeats, axis=1)
        variances = tuning[:, [1, 3]].repeat(repeats, axis=1)
        variances[:, 2:] /= components
        self._prior = variances[:, :, None] * np.eye(components + 2)
        self.terms, self.covariance = np.zeros(variances.shape), self._prior.copy()

    def take(self, since: float, factors: Floats, residual: float) -> Floats:
        """Take in a lab value that was sampled `since` rows after the last.

        Return, for each tuning, the share of its surprise that the estimate takes over.
        """
        kept = np.exp(-since / self._rows)
        both = kept[:, :, None] * kept[:, None, :]
        terms, covariance = self.terms * kept, self._prior + both * (self.covariance - self._prior)
        pull = covariance @ factors
        gain = pull / (pull @ factors + 1)[:, None]
        self.terms = terms + gain * (residual - terms @ factors)[:, None]
        self.covariance = covariance - gain[:, :, None] * pull[:, None, :]
        return gain @ factors

    def corrections(self, terms: Floats, ages: Floats | Ints, factors: Floats) -> Floats:
        """Return rows × tunings, from each row's `terms` and the rows since they were found."""
        faded = terms * np.exp(-ages[:, None, None] / self._rows)
        return np.einsum("rtk,rk->rt", faded, factors)


def back_test(
    rows: Ints, factors: Floats, residuals: Floats, delay: int, tuning: Floats, every: int
) -> tuple[Floats, Floats]:
    """Return the errors at all lab values, by tuning, had only one in `every` been followed.

    Also return how old the latest usable value was at each: infinite before the first.
    """
    kalman, used = Filter(tuning, factors.shape[1] - 2), np.arange(0, len(rows), every)
    terms = [kalman.terms]
    for place, since in zip(used, np.diff(rows[used], prepend=rows[0]), strict=True):
        kalman.take(since, factors[place], residuals[place])
        terms.append(kalman.terms)
    latest = np.searchsorted(rows[used], rows - delay, side="right")
    ages = rows - np.append(-np.inf, rows[used])[latest]
    return residuals[:, None] - kalman.corrections(np.array(terms)[latest], ages, factors), ages
