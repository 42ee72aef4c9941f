"""Which changes are usual at one time scale, and the bands that follow from that.

A *change* is a block's mean less the level of the recent past, for each tag. It has two views: the
change itself, and its residual, which is what the other tags' changes do not account for. Arrays
of views have all changes first, and then all residuals.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from statistics import median

import numpy as np

from ..common.arrays import Floats, Ints

# Blocks on end for which a change must hold. A spike moves one block, or two if it straddles them.
LASTING_BLOCKS = 3
# Each view's peak is kept for this many periods or more. At twice as many, the periods merge in
# pairs. So the longer a plant has been watched, the more a change must stand out.
_PERIODS = 12
# The longest period. Beyond it the oldest is forgotten, so that the bands still follow the plant.
_MOST_PERIOD_BLOCKS = 512
# The share of the periods whose peak is usual. The others may hold faults, which widen no band.
_USUAL_SHARE = 0.9
# Standard deviations that a usual peak is taken to reach at least. A few periods may show less.
_LEAST_PEAK_SDS = 1.5
# The margin on a usual peak, for ten tags. On real plants, a tenth more saves about one alert in
# twenty, and misses about two more faults in a hundred.
_MARGIN = 1.9
# More tags give more chances of a false change, so it grows with this power of their number.
_MARGIN_POWER = 0.15
# The ridge penalty, as a share of a tag's variance and of the typical tag's. Without one, a change
# in one tag leaks into the residuals of its near twins.
_PENALTY = 0.02
# The weight that is left to the earlier periods' scatter after each new one.
_REMEMBERED = 0.9
# Blocks that must have been seen before a scale judges any. With fewer, the bands are a guess.
_LEAST_BLOCKS = 30
_FOLDS = 4  # of a history, whose residuals must come from a regression that has not seen them
# In a history, a change beyond twice this quantile of its tag weighs less in the regression.
_ORDINARY_QUANTILE = 0.95


@dataclass(frozen=True, eq=False)
class Usual:
    """What has been seen at one time scale.

    Attributes:
        scatter: the sum of the changes' outer products, with the older ones faded.
        weight: the number of blocks in that sum, faded likewise.
        peaks: periods × views, the largest lasting value of each view.
        period: the blocks in a period.
    """

    scatter: Floats
    weight: float
    peaks: Floats
    period: int

    @classmethod
    def unknown(cls, tags: int) -> Usual:
        return cls(np.zeros((tags, tags)), 0.0, np.empty((0, 2 * tags)), LASTING_BLOCKS)

    @classmethod
    def of_history(cls, changes: Floats) -> Usual:
        """Return what a history's changes show. They are blocks × tags, with 0 where missing."""
        changes, tags = changes[-_PERIODS * _MOST_PERIOD_BLOCKS :], changes.shape[1]
        if len(changes) < 2 * _FOLDS:
            return cls.unknown(tags)
        ordinary = 2 * np.quantile(np.abs(changes), _ORDINARY_QUANTILE, axis=0) + 1e-6
        tamed = changes / np.maximum(1, (np.abs(changes) / ordinary).max(axis=1))[:, None]
        scatter, residuals = tamed.T @ tamed, []
        for own, held in zip(*(np.array_split(a, _FOLDS) for a in (tamed, changes)), strict=True):
            residuals.append(held @ _weights((scatter - own.T @ own) / (len(tamed) - len(own))))
        sizes = np.abs(lasting(np.hstack([changes, np.vstack(residuals)])))
        period = max(1, len(sizes) // _PERIODS)
        peaks = sizes[len(sizes) % period :].reshape(-1, period, 2 * tags).max(axis=1)
        return cls(scatter, float(len(changes)), peaks, period)

    def after_period(self, scatter: Floats, peaks: Floats) -> Usual:
        """Return what is usual once a further period has shown this scatter and these peaks."""
        peaks, period = np.vstack([self.peaks, peaks]), self.period
        if len(peaks) == 2 * _PERIODS and 2 * period > _MOST_PERIOD_BLOCKS:
            peaks = peaks[1:]
        elif len(peaks) == 2 * _PERIODS:
            peaks, period = np.maximum(peaks[::2], peaks[1::2]), 2 * period
        weight = _REMEMBERED * self.weight + self.period
        return Usual(_REMEMBERED * self.scatter + scatter, weight, peaks, period)

    def for_tags(self, places: Ints, factors: Floats, fallback: Usual) -> Usual:
        """Return this for other tags: those at these `places`, with their sizes times `factors`.

        A place of −1 is a new tag. It starts with what is usual in the `fallback`.
        """
        is_new, tags = places < 0, len(self.scatter)
        scatter = self.scatter[np.ix_(places, places)] * np.outer(factors, factors)
        peaks = self.peaks[:, np.append(places, tags + places)] * np.tile(factors, 2)
        if is_new.any():
            if not len(fallback.peaks):
                return fallback
            scatter *= np.outer(~is_new, ~is_new)
            scatter += np.diag(is_new * np.diag(fallback.scatter) * self.weight / fallback.weight)
            peaks = np.where(np.tile(is_new, 2), np.median(fallback.peaks, axis=0), peaks)
        return Usual(scatter, self.weight, peaks, self.period)

    @property
    def is_known(self) -> bool:
        return len(self.peaks) * self.period >= _LEAST_BLOCKS

    @cached_property
    def weights(self) -> Floats:
        """The matrix that turns changes into residuals."""
        return _weights(self.scatter / max(self.weight, 1))

    @cached_property
    def bands(self) -> Floats:
        """Each view's half width. It is infinite until a period has been seen."""
        tags = len(self.scatter)
        if not len(self.peaks):
            return np.full(2 * tags, np.inf)
        covariance = self.scatter / self.weight
        residual = ((covariance @ self.weights) * self.weights).sum(axis=0)
        sds = np.sqrt(np.abs(np.append(np.diag(covariance), residual)))
        place, peaks = _USUAL_SHARE * (len(self.peaks) - 1), np.sort(self.peaks, axis=0)
        below, above = peaks[int(place)], peaks[int(np.ceil(place))]
        usual = np.maximum(below + place % 1 * (above - below), _LEAST_PEAK_SDS * sds)
        margin = _MARGIN * (tags / 10) ** _MARGIN_POWER
        return np.asarray(usual * margin, float)


def lasting(views: Floats) -> Floats:
    """Return how far each view has been from 0 throughout the last `LASTING_BLOCKS` blocks.

    The first blocks, which have too few before them, get no line.
    """
    count = len(views) - LASTING_BLOCKS + 1
    first, second, *later = (views[shift : shift + count] for shift in range(LASTING_BLOCKS))
    low, high = np.minimum(first, second), np.maximum(first, second)
    for each in later:
        np.minimum(low, each, out=low)
        np.maximum(high, each, out=high)
    return np.maximum(low, np.minimum(high, 0, out=high), out=low)


def _weights(covariance: Floats) -> Floats:
    variances = np.diag(covariance)
    ridge = _PENALTY * (variances + median(variances.tolist())) + 1e-9
    precision = np.linalg.inv(covariance + np.diag(ridge))
    return np.asarray(precision / np.diag(precision), float)
