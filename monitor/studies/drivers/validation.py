"""Predictions for each block of time, by models that chose their terms without it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold

from ...common.arrays import Floats, Ints
from .regression import BLOCKS, Blind, Part, blocks, centred, solve
from .search import Search
from .terms import Term, Terms

MEAN, LINEAR, LASSO, ADDITIVE = "mean", "linear", "lasso", "additive"


class Validation(NamedTuple):
    """The held-out `predictions` by model, and the tags that each fold `found`.

    `gain` is the share of the held-out innovations that the additive model explains.
    """

    predictions: dict[str, Floats]
    found: list[set[int]]
    gain: float


def validate(terms: Terms, target: Floats, progress: Callable[[float], None]) -> Validation:
    fresh, size = terms.samples.fresh, len(target)
    predictions = {name: np.empty(size) for name in (MEAN, LINEAR, LASSO, ADDITIVE)}
    plain = terms.design([Term(tag, 0) for tag in range(len(terms.samples.tags))])
    found, squares = [], np.zeros(2)
    for number, block in enumerate(blocks(size)):
        own = np.delete(np.arange(size), block)
        search = Search(terms, target, Part(own, fresh))
        design = terms.design(search.chosen)
        fitted = {
            MEAN: np.zeros(size),
            LINEAR: plain @ solve(centred(plain[own]), target[own]),
            LASSO: _lasso(terms, [*search.offered, *search.chosen], target, own),
            ADDITIVE: design @ level_coefficients(search, design, target),
        }
        for name, values in fitted.items():
            predictions[name][block] = values[block] + (target - values)[own].mean()
        if len((held := Part(block, fresh)).judged):
            residuals = target - design @ search.fit.coefficients
            cases = (search.null, target), (search.fit, residuals)
            squares += [np.square(held.filter(fit.memory)(left)).sum() for fit, left in cases]
        found.append({term.tag for term in search.chosen})
        progress((number + 1) / (BLOCKS + 1))
    return Validation(predictions, found, 1 - squares[1] / squares[0] if squares[0] else 0.0)


def level_coefficients(search: Search, design: Floats, target: Floats) -> Floats:
    """Return the coefficients from the innovations, unless plain ones predict levels better.

    An unseen drift misleads the plain ones. Noise in a tag shrinks the others.
    """
    own, whiten = search.part.own, search.part.filter(search.fit.memory)
    levels, whole = design[own], target[own]
    errors = np.empty((2, BLOCKS))
    for way, blind in enumerate((Blind(levels, whole), Blind(whiten(design), whiten(target)))):
        residuals = whole[:, None] - levels @ blind.coefficients().T
        for number, block in enumerate(blocks(len(own))):
            left = residuals[:, number]
            errors[way, number] = np.square(left[block] - np.delete(left, block).mean()).sum()
    plain = (errors[0] < errors[1]).sum() > BLOCKS // 2 and errors[0].sum() < errors[1].sum()
    return solve(centred(levels), whole) if plain else search.fit.coefficients


def _lasso(terms: Terms, offered: Sequence[Term], target: Floats, own: Ints) -> Floats:
    design = terms.design(list(dict.fromkeys(term._replace(knots=2) for term in offered)))
    design = design / design.std(axis=0).clip(1e-12)
    lasso = LassoCV(alphas=np.geomspace(1, 1e-3, 16), cv=KFold(BLOCKS - 1), tol=1e-3)
    return lasso.fit(design[own], target[own]).predict(design)
