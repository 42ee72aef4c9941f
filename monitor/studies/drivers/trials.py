"""Trying one further term beside some others, and what it must show to be worth having."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ...common.arrays import Floats
from .regression import Filter, solve, steadied
from .terms import Term, Terms, smoothed

_ALPHA = 0.02  # the chance of one false term, among all tags, lags and shapes
_SMOOTHING_COST = 10  # of χ²
_PLAUSIBLE = 6  # χ² from the best lag
_LEAST_OF_RESIDUAL, _LEAST_OF_TARGET = 0.005, 1e-4  # of the variance, for a term to matter


class Judge(NamedTuple):
    """Weighs a fall in the squares of `samples` innovations, which are `total` without any term.

    `tries` is the number of terms that could have been chosen.
    """

    samples: int
    total: float
    tries: int

    def cost(self, term: Term) -> float:
        smoothing = _SMOOTHING_COST * bool(term.response or term.spread)
        return _quantile(term.knots - 1, _ALPHA / self.tries) + smoothing

    def evidence(self, without: float, within: float, columns: int) -> float:
        """Return the likelihood ratio's χ², in a regression on so many columns."""
        floor = 1e-9 * self.total + 1e-300
        return max(self.samples - columns, 1) * float(np.log((without + floor) / (within + floor)))

    def worth(self, term: Term, without: float, within: float, columns: int) -> float:
        """Return the evidence less the cost; below 0 too if the term hardly matters."""
        least = max(_LEAST_OF_RESIDUAL * without, _LEAST_OF_TARGET * self.total)
        surplus = self.evidence(without, within, columns) - self.cost(term)
        return surplus if without - within > least else min(surplus, -1)


class Trials:
    """Terms to add to the whitened columns `white`, to explain the whitened `target`."""

    def __init__(
        self, terms: Terms, judge: Judge, whiten: Filter, white: Floats, target: Floats
    ) -> None:
        self._terms, self._judge, self._whiten, self._white = terms, judge, whiten, white
        self._inverse = np.linalg.inv(steadied(white.T @ white))
        self.residuals = self._beside(target)
        self._known: dict[Term, tuple[Floats, float]] = {}

    def surplus(self, term: Term) -> float:
        return self._tried(term)[1] - self._judge.cost(term)

    def scan(self) -> tuple[Floats, Floats]:
        """Return lags × tags: roughly, the χ² of a straight line and of a curve."""
        terms = self._terms
        sums = terms.products(self._whiten.weights(self.residuals), terms.scanned)
        now = terms.scanned[terms.samples.at]
        white = self._whiten(now.reshape(len(now), -1)).reshape(-1, *now.shape[1:]).swapaxes(0, 1)
        products = steadied(white.swapaxes(1, 2) @ white * (self.residuals.var() + 1e-30))
        curves = np.einsum("lti,tij,ltj->lt", sums, np.linalg.inv(products), sums)
        return sums[..., 0] ** 2 / products[:, 0, 0], curves

    def refined(self, term: Term) -> Term:
        """Return the best term of this tag: a jump to the likeliest delays, then small steps."""
        terms = self._terms
        shape = terms.basis(term.tag, term.knots) @ self._tried(term)[0]
        series = np.column_stack([smoothed(shape, each) for each in terms.responses])
        sums = terms.products(self._whiten.weights(self.residuals), series)
        sizes = np.square(self._whiten(series[terms.samples.at - term.lag])).sum(axis=0)
        scores = sums * np.abs(sums) / sizes.clip(1e-300)
        lags = scores.argmax(axis=0).tolist()
        banks = sorted({0, *np.argsort(-scores.max(axis=0))[:2].tolist()})
        starts = [Term(term.tag, lags[k], term.knots, terms.responses[k]) for k in banks]
        starts += [starts[0]._replace(spread=spread) for spread in terms.spreads[1:2]]
        ends = [
            self._climbed(start) for start in (max([term, *starts], key=self.surplus), starts[-1])
        ]
        return max(ends, key=self.surplus)

    def plausible_lags(self, term: Term) -> tuple[int, int]:
        """Return the range of lags that fit almost as well as the term's own."""
        least, ends = self.surplus(term) - _PLAUSIBLE, [term.lag, term.lag]
        for side, step in enumerate((-1, 1)):
            while 0 <= (lag := ends[side] + step) < len(self._terms.lags):
                if self.surplus(term._replace(lag=lag)) < least:
                    break
                ends[side] = lag
        return ends[0], ends[1]

    def _climbed(self, term: Term) -> Term:
        while (best := max([term, *self._terms.neighbours(term)], key=self.surplus)) != term:
            term = best
        return term

    def _tried(self, term: Term) -> tuple[Floats, float]:
        """Return the term's coefficients, and its evidence."""
        if term not in self._known:
            own = self._beside(self._whiten(self._terms.columns(term)))
            weights = solve(own, self.residuals)
            squares = (
                float(each @ each) for each in (self.residuals, self.residuals - own @ weights)
            )
            columns = self._white.shape[1] + own.shape[1]
            self._known[term] = weights, self._judge.evidence(next(squares), next(squares), columns)
        return self._known[term]

    def _beside(self, values: Floats) -> Floats:
        return values - self._white @ (self._inverse @ (self._white.T @ values))


@cache
def _quantile(degrees: int, chance: float) -> float:
    return float(chdtri(degrees, chance))
