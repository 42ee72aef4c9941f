"""A band for each tag's own signal, so that one restless tag widens no other tag's limit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from ..common.arrays import Bools, Floats
from .gaussian import Gaussian
from .reconstruction import find_suspects
from .smoothing import ewma
from .suspect_search import Blame

# The weight of the newest row in a signal's moving average. It cuts independent noise to under a
# quarter. A weight of 0.03 found no more on real plants, whose noise is slow, and found it later.
BAND_SMOOTHING = 0.1
# Rows after which less than a billionth of a row is left in that average: 0.9²⁰⁰ is 7·10⁻¹⁰.
BAND_REACH = 200
# The alpha for which a band is drawn. At any other, `band_limit` widens or narrows it.
DRAWN_FOR_ALPHA = 0.01
# Keeps a matrix invertible where the tags outnumber the bands. It is far too small to move blame.
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Bands:
    """Where each column of a signal stays in normal operation.

    `span`, `independent` and `width` have a line per view and a column per tag. The first view is
    the signal's moving average, and the second, if there is one, its single rows.

    Attributes:
        centre: the middle of each band.
        span: the half width that the history asks for.
        independent: the independent rows that showed that span.
        rows: the rows that did.
        width: the half width in use, which allows for how little those rows may have shown.
        cap: the farthest from the centre that the average remembers a row to be.
    """

    centre: Floats
    span: Floats
    independent: Floats
    rows: float
    width: Floats
    cap: Floats

    @cached_property
    def packed(self) -> Floats:
        """The lines that `loops.band_pass` takes. A second view that is lacking gets zeros."""
        return np.vstack([self.centre, self.cap, 1 / self.width, 0 * self.cap])[:4].copy()

    def departures(
        self, signal: Floats, absent: Bools | None, state: dict[str, Floats], name: str
    ) -> list[Floats]:
        """Return each view's signed distance from the centre in half widths, rows × columns.

        It is 0 where a reading is `absent`. The average is carried on in ``state[name]``. It counts
        a wild row as if it were at the cap, so a spike neither moves it far nor lingers.
        """
        deviations = signal - self.centre
        remembered = np.minimum(deviations, self.cap)
        np.maximum(remembered, -self.cap, out=remembered)
        average = ewma(remembered, BAND_SMOOTHING, state.get(name, 0.0), overwrite=True)
        state[name] = average[-1].copy()
        views = [average, deviations][: len(self.width)]
        for view, width in zip(views, self.width, strict=True):
            view /= width
            if absent is not None:
                view[absent] = 0
        return views


def squared_departures(views: list[Floats]) -> Floats:
    """Return rows × columns: the square of each column's largest departure in any view."""
    squares = np.square(views[0])
    for view in views[1:]:
        np.maximum(squares, np.square(view), out=squares)
    return squares


def farthest(views: list[Floats]) -> Floats:
    """Return each row's largest squared departure. Above 1, some column is outside its band."""
    return np.ascontiguousarray(squared_departures(views).T).max(axis=0)


def blame_departures(effects: Floats, departures: Floats, absent: Bools) -> Blame:
    """Return the fewest tags whose biases explain the departures.

    A bias in one tag also moves the residuals of the tags that are estimated from it. So the tag
    that is farthest outside its band need not be the one at fault.

    Args:
        effects: tags × bands, the departures that a bias of 1 in each tag would cause.
        departures: rows × bands.
        absent: rows × tags, true where a reading is missing.
    """
    if not len(departures):
        return Blame(np.zeros(absent.shape), absent)
    precision = effects @ effects.T
    precision += np.diag(_NUDGE * np.diag(precision) + _NUDGE**2)
    biases = np.asarray(np.linalg.solve(precision, effects @ departures.T).T, float)
    distribution = Gaussian(np.zeros(len(precision)), precision)
    return find_suspects(distribution, biases[:, None], absent, np.zeros_like(absent))


def residual_weights(covariance: Floats, penalty: float) -> Floats:
    """Return the matrix that takes from each column its ridge regression on all the others."""
    precision = np.linalg.inv(covariance + penalty * np.eye(len(covariance)))
    return precision / np.diag(precision)


def normal_span(alpha: float, columns: int) -> float:
    """Return the standard deviations that any of so many normal columns passes with `alpha`."""
    return -NormalDist().inv_cdf(alpha / 2 / columns)


def band_limit(alpha: float, columns: int) -> float:
    """Return the limit of `farthest` at `alpha`. Bands scale as they would for normal noise."""
    return (normal_span(alpha, columns) / normal_span(DRAWN_FOR_ALPHA, columns)) ** 2
