"""Choosing the terms: the Lasso proposes, stepwise tests decide, and held-out blocks confirm."""

from __future__ import annotations

import numpy as np
from sklearn.linear_model import Lasso

from ...common.arrays import Floats
from .regression import BLOCKS, Blind, Fit, Part, steadied
from .terms import SCANNED_KNOTS, Term, Terms, slots
from .trials import Judge, Trials

MOST_TERMS = 12
_SHORTLIST = 8
_SAMPLES_PER_TERM = 10


class Search:
    """The terms that explain the `target`, in the samples of one `part`.

    Attributes:
        chosen: the terms, with their `fit`; `null` is the fit without any.
        offered: to the Lasso: each tag at once, and at the lag where it matches the target best.
    """

    def __init__(self, terms: Terms, target: Floats, part: Part) -> None:
        self._terms, self._target, self.part = terms, target, part
        self._most = min(MOST_TERMS, len(part.judged) // _SAMPLES_PER_TERM)
        self.null = part.fit(terms.design([]), target, part.white, 1)
        tries = len(terms.samples.tags) * len(terms.lags) * len(terms.knots)
        self._judge = Judge(len(part.judged) - len(part.white) - 1, self.null.squares, tries)
        self._adopt([], self.null)
        lags = self.trials().scan()[0].argmax(axis=0).tolist()
        self.offered = [
            Term(tag, each) for tag, lag in enumerate(lags) for each in sorted({0, lag})
        ]
        self._adopt(self._proposed())
        self._polish()
        for _ in range(2):
            while len(self.chosen) < self._most and self._grow():
                pass
            before = self.chosen
            self._polish()
            if self.chosen == before:
                break
        self._confirm()

    def trials(self, without: int | None = None) -> Trials:
        """Return the trials of a further term, or of one in the place of a chosen one."""
        white = np.delete(self._white, [] if without is None else slots(self.chosen)[without], 1)
        return Trials(self._terms, self._judge, self._whiten, white, self._white_target)

    def _adopt(self, chosen: list[Term], fit: Fit | None = None) -> None:
        self.chosen, self.fit = chosen, fit or self._fitted(chosen)
        self._whiten = self.part.filter(self.fit.memory)
        self._white = self._whiten(self._terms.design(chosen))
        self._white_target = self._whiten(self._target)

    def _fitted(self, chosen: list[Term]) -> Fit:
        """Start from the present memory and from none, since each may be a local optimum."""
        design, part = self._terms.design(chosen), self.part
        fits = (part.fit(design, self._target, each, 2) for each in (self.fit.memory, part.white))
        return min(fits, key=lambda fit: fit.squares)

    def _proposed(self) -> list[Term]:
        white = self._whiten(self._terms.design(self.offered))
        white /= white.std(axis=0).clip(1e-12)
        penalty = 1.5 * self._white_target.std() / np.sqrt(len(white)) + 1e-12
        lasso = Lasso(penalty, fit_intercept=False, precompute=white.shape[1] < len(white))
        sizes = np.abs(lasso.fit(white, self._white_target).coef_)
        best: dict[int, Term] = {}
        for place in np.argsort(-sizes)[: np.count_nonzero(sizes)]:
            best.setdefault(self.offered[place].tag, self.offered[place])
        return list(best.values())[: self._most]

    def _grow(self) -> bool:
        """Add the best term, if it is worth its cost."""
        trials, judge, taken = self.trials(), self._judge, {term.tag for term in self.chosen}
        lines, curves = trials.scan()
        extra = judge.cost(Term(0, 0, SCANNED_KNOTS)) - judge.cost(Term(0, 0))
        scores = np.maximum(lines, curves - extra)
        tags = [tag for tag in np.argsort(-scores.max(axis=0)).tolist() if tag not in taken]
        offered = [
            Term(tag, lag, knots)
            for tag in tags[:_SHORTLIST]
            for lag in sorted({0, int(scores[:, tag].argmax())})
            for knots in self._terms.knots
        ]
        if not offered:
            return False
        best = trials.refined(max(offered, key=trials.surplus))
        fit = self._fitted([*self.chosen, best])
        if judge.worth(best, self.fit.squares, fit.squares, len(fit.coefficients)) <= 0:
            return False
        self._adopt([*self.chosen, best], fit)
        return True

    def _polish(self) -> None:
        """Refine each term given the others, and drop those that are not worth their cost."""
        self._prune(lenient=True)
        for place, term in enumerate(self.chosen):
            if (better := self.trials(place).refined(term)) != term:
                chosen = [*self.chosen[:place], better, *self.chosen[place + 1 :]]
                design = self._terms.design(chosen)
                self._adopt(chosen, self.part.fit(design, self._target, self.fit.memory, 1))
        self._prune()

    def _prune(self, lenient: bool = False) -> None:
        """Drop the weakest terms. `lenient` keeps those that have half the evidence they need."""
        while self.chosen:
            inverse, columns = (
                np.linalg.inv(steadied(self._white.T @ self._white)),
                self._white.shape[1],
            )
            weights = inverse @ (self._white.T @ self._white_target)
            squares = float(np.square(self._white_target - self._white @ weights).sum())
            worths = [
                self._judge.worth(term, squares + gain, squares, columns)
                + lenient * self._judge.cost(term) / 2
                for term, own in zip(self.chosen, slots(self.chosen), strict=True)
                for gain in [weights[own] @ np.linalg.solve(inverse[own, own], weights[own])]
            ]
            place = int(np.argmin(worths))
            if lenient and worths[place] > 0:
                return
            fewer = self.chosen[:place] + self.chosen[place + 1 :]
            fit = self._fitted(fewer)
            # Without the term, a longer memory may explain as much.
            worth = self._judge.worth(self.chosen[place], fit.squares, self.fit.squares, columns)
            if min(worths[place], worth) > 0:
                return
            self._adopt(fewer, fit)

    def _confirm(self) -> None:
        """Drop terms that do not help on most blocks of time, such as one event's coincidences."""
        while self.chosen:
            blind = Blind(self._white, self._white_target)
            gains = np.array([blind.errors(own) - blind.errors() for own in slots(self.chosen)])
            failed = (gains.sum(axis=1) <= 0) | ((gains > 0).sum(axis=1) <= BLOCKS // 2)
            if not failed.any():
                return
            place = int(np.where(failed, gains.sum(axis=1), np.inf).argmin())
            self._adopt(self.chosen[:place] + self.chosen[place + 1 :])
            self._prune()
