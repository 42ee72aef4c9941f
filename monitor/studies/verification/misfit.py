"""The test that an equation's error does not follow its terms.

Let C be the covariance of the terms, N that of their noise, and a the coefficients. If the equation
holds, its error is noise alone, and so C a = N a. The difference is Huang's primary residual. He
knows N but for a factor. Here N may be any mix of some given matrices, with weights of at least 0,
and the statistic is the distance to the nearest such mix. With one matrix, that is his test.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Floats
from ...maths.autocorrelation import mean_uncertainty
from ...maths.gaussian import whitening

# The least variance of the error, as a share of a term's. It stands in for the round-off of an
# equation that holds exactly, as one does for a computed tag.
_ROUND_OFF = 1e-14


class Misfit(NamedTuple):
    """A squared distance, its degrees of freedom, and its chance if the equation holds."""

    chi2: float
    degrees: int
    p_value: float


class MisfitTest:
    """Tests the given coefficients, and others near them.

    Args:
        values: rows × terms. Each term must vary.
        coefficients: those of the equation.
        noises: the matrices of which the noise's covariance is a mix.
        doubts: where the noise was measured, the standard error of each tag's part in it.

    Attributes:
        independent: the independent rows that the test rests on.
    """

    def __init__(
        self,
        values: Floats,
        coefficients: Floats,
        noises: Sequence[Floats],
        doubts: Sequence[Floats] = (),
    ) -> None:
        self._given = values, coefficients, noises, doubts
        # From here on each term holds its coefficient, so that all are in the equation's unit.
        scale = np.abs(values.std(axis=0) * coefficients).max()
        weights = np.outer(coefficients, coefficients) / scale**2
        terms = (values - values.mean(axis=0)) * coefficients / scale
        self._covariance = terms.T @ terms / len(terms)
        self._noises = np.array(noises) * weights
        self._sizes = np.sqrt(np.diag(self._covariance))

        # A wrong coefficient puts signal into the error. Left there, it would pass for chance.
        self._whitening = self._whitener(self._covariance, 0)
        ones = np.ones(len(coefficients))
        beyond_noise = self._nearest(ones)[0]
        error = terms @ (ones - self._whitening @ beyond_noise)
        spread, self._frequencies, self.independent = mean_uncertainty(terms * error[:, None])
        spread *= 1 + len(ones) / self._frequencies  # taking it out takes some slow noise too
        for doubt in doubts:
            spread += np.outer(pull := doubt * weights @ ones, pull)
        self._whitening = self._whitener(spread, _ROUND_OFF / len(terms))

    def misfit(self, factors: Floats) -> Misfit:
        """Test the equation with each coefficient multiplied by its factor.

        Each matrix that has a part in the nearest mix takes one degree of freedom. Hotelling's
        distribution then allows for the few frequencies on which the statistic's own scatter was
        measured.
        """
        from scipy.special import fdtrc

        remainder, used = self._nearest(factors)
        chi2, degrees = float(remainder @ remainder), len(factors) - used
        if degrees <= 0:
            return Misfit(0.0, 0, 1.0)
        spare = self._frequencies - degrees + 1
        chance = fdtrc(degrees, spare, chi2 * spare / (degrees * self._frequencies))
        return Misfit(chi2, degrees, float(chance))

    def around(self, factors: Floats) -> MisfitTest:
        """Return the test of the equation with each coefficient multiplied by its factor."""
        values, coefficients, noises, doubts = self._given
        return MisfitTest(values, coefficients * factors, noises, doubts)

    def looseness(self, factors: Floats) -> float:
        """Return the variance of that equation's error ÷ the sum of its terms' variances."""
        share = factors @ self._covariance @ factors / np.square(factors * self._sizes).sum()
        return max(float(share), _ROUND_OFF)

    def _nearest(self, factors: Floats) -> tuple[Floats, int]:
        """Return what the nearest mix leaves of the whitened residual, and the matrices in it."""
        from scipy.optimize import nnls

        residual = self._covariance @ factors @ self._whitening
        pulls = (self._noises @ factors @ self._whitening).T
        pulls = pulls / np.maximum(np.linalg.norm(pulls, axis=0), 1e-300)
        weights = nnls(pulls, residual, maxiter=100 * pulls.shape[1])[0]
        return residual - pulls @ weights, max(1, int(np.count_nonzero(weights)))

    def _whitener(self, covariance: Floats, floor: float) -> Floats:
        """Return W with Wᵀ · covariance · W = I, however much the terms differ in size."""
        correlation = covariance / np.outer(self._sizes, self._sizes)
        floor = max(floor, _ROUND_OFF * np.trace(correlation))
        return whitening(correlation + floor * np.eye(len(correlation)), 0) / self._sizes[:, None]
