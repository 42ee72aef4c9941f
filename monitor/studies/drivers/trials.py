"""Trying one further term beside some others, and what it must show to be worth having."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ...common.arrays import Floats
from .regression import Filter, regularised, solve
from .terms import Term, Terms, smoothed

# The chance of one false term, among all tags, lags and shapes. Lower misses weak drivers.
_FALSE_TERM_CHANCE = 0.02
# The further χ² that a smoothed term must gain. Without it, a plain delay would often be reported
# as a time constant that fits better by chance.
_SMOOTHING_COST = 10
# A lag is plausible if its χ² is within this much of the best: a likelihood ratio of about 20.
_PLAUSIBLE_LOSS = 6
# A term must explain these shares of the remaining variance and of the whole. With many samples,
# effects far too small to matter would pass the test.
_LEAST_OF_RESIDUAL = 0.005
_LEAST_OF_TARGET = 1e-4


class LikelihoodTest(NamedTuple):
    """The likelihood-ratio test that a term must pass.

    Attributes:
        samples: the innovations' degrees of freedom.
        total: their sum of squares without any term.
        tries: the number of terms that could have been chosen, for which the test allows.
    """

    samples: int
    total: float
    tries: int

    def cost(self, term: Term) -> float:
        """Return the χ² that a term must reach."""
        smoothing = _SMOOTHING_COST * bool(term.response or term.spread)
        return _chi2_limit(term.knots - 1, _FALSE_TERM_CHANCE / self.tries) + smoothing

    def evidence(self, without: float, within: float, columns: int) -> float:
        """Return the likelihood ratio's χ², in a regression on so many columns."""
        floor = 1e-9 * self.total + 1e-300
        return max(self.samples - columns, 1) * float(np.log((without + floor) / (within + floor)))

    def net_evidence(self, term: Term, without: float, within: float, columns: int) -> float:
        """Return the evidence less the cost; below 0 too if the term hardly matters."""
        least = max(_LEAST_OF_RESIDUAL * without, _LEAST_OF_TARGET * self.total)
        surplus = self.evidence(without, within, columns) - self.cost(term)
        return surplus if without - within > least else min(surplus, -1)


class Trials:
    """Terms to add to the whitened columns `white`, to explain the whitened `target`."""

    def __init__(
        self, terms: Terms, test: LikelihoodTest, whiten: Filter, white: Floats, target: Floats
    ) -> None:
        self._terms, self._test, self._whiten, self._white = terms, test, whiten, white
        self._inverse = np.linalg.inv(regularised(white.T @ white))
        self.residuals = self._unexplained(target)
        self._known: dict[Term, tuple[Floats, float]] = {}

    def surplus(self, term: Term) -> float:
        return self._fit_term(term)[1] - self._test.cost(term)

    def scan(self) -> tuple[Floats, Floats]:
        """Return lags × tags: roughly, the χ² of a straight line and of a curve."""
        terms = self._terms
        sums = terms.products(self._whiten.weights(self.residuals), terms.scanned)
        now = terms.scanned[terms.samples.at]
        white = self._whiten(now.reshape(len(now), -1)).reshape(-1, *now.shape[1:]).swapaxes(0, 1)
        products = regularised(white.swapaxes(1, 2) @ white * (self.residuals.var() + 1e-30))
        curves = np.einsum("lti,tij,ltj->lt", sums, np.linalg.inv(products), sums)
        return sums[..., 0] ** 2 / products[:, 0, 0], curves

    def refined(self, term: Term) -> Term:
        """Return the best term of this tag: a jump to the likeliest delays, then small steps."""
        terms = self._terms
        shape = terms.basis(term.tag, term.knots) @ self._fit_term(term)[0]
        series = np.column_stack([smoothed(shape, each) for each in terms.responses])
        sums = terms.products(self._whiten.weights(self.residuals), series)
        sizes = np.square(self._whiten(series[terms.samples.at - term.lag])).sum(axis=0)
        scores = sums * np.abs(sums) / sizes.clip(1e-300)
        lags = scores.argmax(axis=0).tolist()
        banks = sorted({0, *np.argsort(-scores.max(axis=0))[:2].tolist()})
        starts = [Term(term.tag, lags[k], term.knots, terms.responses[k]) for k in banks]
        starts += [starts[0]._replace(spread=spread) for spread in terms.spreads[1:2]]
        ends = [
            self._hill_climb(start)
            for start in (max([term, *starts], key=self.surplus), starts[-1])
        ]
        return max(ends, key=self.surplus)

    def plausible_lags(self, term: Term) -> tuple[int, int]:
        """Return the range of lags that fit almost as well as the term's own."""
        least, ends = self.surplus(term) - _PLAUSIBLE_LOSS, [term.lag, term.lag]
        for side, step in enumerate((-1, 1)):
            while 0 <= (lag := ends[side] + step) < len(self._terms.lags):
                if self.surplus(term._replace(lag=lag)) < least:
                    break
                ends[side] = lag
        return ends[0], ends[1]

    def _hill_climb(self, term: Term) -> Term:
        while (best := max([term, *self._terms.neighbours(term)], key=self.surplus)) != term:
            term = best
        return term

    def _fit_term(self, term: Term) -> tuple[Floats, float]:
        """Return the term's coefficients, and its evidence."""
        if term not in self._known:
            own = self._unexplained(self._whiten(self._terms.columns(term)))
            weights = solve(own, self.residuals)
            left = self.residuals - own @ weights
            without, within = float(self.residuals @ self.residuals), float(left @ left)
            columns = self._white.shape[1] + own.shape[1]
            self._known[term] = weights, self._test.evidence(without, within, columns)
        return self._known[term]

    def _unexplained(self, values: Floats) -> Floats:
        """Return what the columns already in the model leave of the values."""
        return values - self._white @ (self._inverse @ (self._white.T @ values))


@cache
def _chi2_limit(degrees: int, chance: float) -> float:
    return float(chdtri(degrees, chance))
