"""Predictions for each block of time, by models that chose their terms without it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold

from ...common.arrays import Floats, Ints
from .regression import FOLDS, HeldOutRegression, Subset, centred, held_out_blocks, solve
from .search import Search
from .terms import Term, Terms

MEAN = "mean"
LINEAR = "linear"
LASSO = "lasso"
ADDITIVE = "additive"
# The penalties tried for the Lasso that serves as a baseline. On standardised data, 1 keeps no tag
# and 0.001 keeps nearly all.
_LASSO_PENALTIES = np.geomspace(1, 1e-3, 16)


class Validation(NamedTuple):
    """The held-out `predictions` by model, and the tags that each fold `found`.

    `gain` is the share of the held-out innovations that the additive model explains.
    """

    predictions: dict[str, Floats]
    found: list[set[int]]
    gain: float


def validate(terms: Terms, target: Floats, progress: Callable[[float], None]) -> Validation:
    """Repeat the whole search without each block of time, and predict that block."""
    restarts, size = terms.samples.restarts, len(target)
    predictions = {name: np.empty(size) for name in (MEAN, LINEAR, LASSO, ADDITIVE)}
    plain = terms.design([Term(tag, 0) for tag in range(len(terms.samples.tags))])
    found, squares = [], np.zeros(2)
    for number, block in enumerate(held_out_blocks(size)):
        own = np.delete(np.arange(size), block)
        search = Search(terms, target, Subset(own, restarts))
        design = terms.design(search.chosen)
        fitted = {
            MEAN: np.zeros(size),
            LINEAR: plain @ solve(centred(plain[own]), target[own]),
            LASSO: _lasso(terms, [*search.offered, *search.chosen], target, own),
            ADDITIVE: design @ level_coefficients(search, design, target),
        }
        for name, values in fitted.items():
            predictions[name][block] = values[block] + (target - values)[own].mean()
        if len((held := Subset(block, restarts)).judged):
            residuals = target - design @ search.fit.coefficients
            cases = (search.null, target), (search.fit, residuals)
            squares += [np.square(held.filter(fit.memory)(left)).sum() for fit, left in cases]
        found.append({term.tag for term in search.chosen})
        progress((number + 1) / (FOLDS + 1))
    return Validation(predictions, found, 1 - squares[1] / squares[0] if squares[0] else 0.0)


def level_coefficients(search: Search, design: Floats, target: Floats) -> Floats:
    """Return the coefficients with which to predict the target's level.

    Those fitted to the innovations are used, unless plain least squares does better on held-out
    blocks. An unmeasured drift misleads plain least squares; noise in a tag shrinks the others.
    """
    own, whiten = search.subset.own, search.subset.filter(search.fit.memory)
    levels, whole = design[own], target[own]
    errors = np.empty((2, FOLDS))
    for way, held_out in enumerate(
        (HeldOutRegression(levels, whole), HeldOutRegression(whiten(design), whiten(target)))
    ):
        residuals = whole[:, None] - levels @ held_out.coefficients().T
        for number, block in enumerate(held_out_blocks(len(own))):
            left = residuals[:, number]
            errors[way, number] = np.square(left[block] - np.delete(left, block).mean()).sum()
    plain = (errors[0] < errors[1]).sum() > FOLDS // 2 and errors[0].sum() < errors[1].sum()
    return solve(centred(levels), whole) if plain else search.fit.coefficients


def _lasso(terms: Terms, offered: Sequence[Term], target: Floats, own: Ints) -> Floats:
    design = terms.design(list(dict.fromkeys(term._replace(knots=2) for term in offered)))
    design = design / design.std(axis=0).clip(1e-12)
    lasso = LassoCV(alphas=_LASSO_PENALTIES, cv=KFold(FOLDS - 1), tol=1e-3)
    return lasso.fit(design[own], target[own]).predict(design)
