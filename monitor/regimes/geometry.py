"""Where the regimes lie among the tags: which is nearest to a row, and what lies between them."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.runs import runs
from ..maths.gaps import variance_floor
from ..maths.gaussian import Gaussian, pooled
from ..maths.sampling import evenly

# In choosing a row's regime, its worst tag adds at most this squared distance: that of 5 sd. With a
# higher cost one faulty sensor could move the row. With none, a regime's one telling tag is lost.
_FAULTY_TAG_COST = 25.0
# A tag is outside a regime's range beyond this many standard deviations, as 1 in 16,000 normal
# readings is.
_FOREIGN_SD = 4.0
# The squared distance, beyond the usual, from which a row may be between regimes. Without a margin,
# the outer rows of a regime would pass for changing, and go unscored.
_TRANSITION_MARGIN = 5.0
_SAMPLED_ROWS = 20_000  # for a regime's mean and covariance; it bounds the time
_PIECE_ROWS = 8192  # rows that are placed at a time, to keep the temporary arrays small
# Changes count as sudden unless this share of them has unsettled rows. A few will by chance.
_LEAST_GRADUAL_SHARE = 0.25
# A change may take this many times as long as the history's slow ones. A larger allowance would
# delay the alarm for a plant that is stuck between regimes.
_TRANSITION_ALLOWANCE = 1.5
# A regime's settled state is learned from this share of the mid-visit rows, the nearest ones, so
# that ramps and upsets stay out. A row is unsettled beyond this factor times their largest
# squared distance. A lower factor would mark normal rows, and a higher one miss more of each ramp.
_SETTLED_SHARE = 0.85
_UNSETTLED_FACTOR = 2.5


class NearestRegime(NamedTuple):
    """Where each row lies.

    Attributes:
        regimes: the nearest regime.
        distance: the squared distance from it.
        foreign: whether a third of the tags are far outside that regime's range.
    """

    regimes: Ints
    distance: Floats
    foreign: Bools


def distribution_of(rows: Floats) -> Gaussian:
    """Return the normal distribution of some scaled rows, with a floor under each variance."""
    rows = rows[evenly(len(rows), _SAMPLED_ROWS)]
    covariance = np.atleast_2d(np.cov(rows.T))
    floor = variance_floor(rows.shape[1], len(rows)) * np.diag(covariance) + 1e-6
    return Gaussian.from_covariance(rows.mean(axis=0), covariance + np.diag(floor), 0)


def usual_distance(tags: int) -> float:
    """Return a squared distance that few rows of a regime exceed: χ²'s mean plus 3 sd."""
    return tags + 3 * (2 * tags) ** 0.5


def nearest_regime(distributions: list[Gaussian], rows: Floats) -> NearestRegime:
    """Return where the scaled rows lie. One faulty tag does not move a row to another regime."""
    firsts = range(0, len(rows) or 1, _PIECE_ROWS)
    pieces = (_nearest_regime(distributions, rows[first : first + _PIECE_ROWS]) for first in firsts)
    return NearestRegime(*map(np.concatenate, zip(*pieces, strict=True)))


def _nearest_regime(distributions: list[Gaussian], rows: Floats) -> NearestRegime:
    missing = np.isnan(rows)
    costs, distances, foreign = (np.empty((len(distributions), len(rows))) for _ in range(3))
    for regime, distribution in enumerate(distributions):
        deviations = np.where(missing, 0, rows - distribution.mean)
        pull = distribution.pull(deviations[:, None], missing)[:, 0]
        distances[regime] = distance = (pull * deviations).sum(axis=1)
        gain = (pull**2 / np.diag(distribution.precision)).max(axis=1) if rows.shape[1] > 2 else 0
        costs[regime] = (
            distance - np.maximum(gain - _FAULTY_TAG_COST, 0) - distribution.log_determinant
        )
        far = (deviations**2 > _FOREIGN_SD**2 * distribution.variances).sum(axis=1)
        foreign[regime] = far >= max(min(2, rows.shape[1]), rows.shape[1] / 3)
    nearest = costs.argmin(axis=0), np.arange(len(rows))
    return NearestRegime(nearest[0], distances[nearest], foreign[nearest] > 0)


def distance_from_transitions(
    distributions: list[Gaussian], rows: Floats, found: NearestRegime
) -> Floats:
    """Return the squared distance from the nearest straight line between two regimes.

    It is infinite for a row that fits its regime, or would fit it without one tag. Such a row is
    not between regimes.
    """
    tags, least = rows.shape[1], np.full(len(rows), np.inf)
    usual = usual_distance(tags)
    odd = np.flatnonzero(found.distance > usual + _TRANSITION_MARGIN)
    missing = np.isnan(rows[odd])
    for first, second in combinations(distributions, 2) if len(odd) else ():
        distribution, way = pooled(first, second, apart=False), second.mean - first.mean
        deviations = np.where(missing, 0, rows[odd] - first.mean)
        vectors = np.stack([deviations, np.broadcast_to(way, deviations.shape)], axis=1)
        products = distribution.pull(vectors, missing) @ vectors.transpose(0, 2, 1)
        distance, along, length = products[:, 0, 0], products[:, 0, 1], products[:, 1, 1] + 1e-12
        gone = (along / length).clip(0, 1)
        off = distance - gone * (2 * along - gone * length)
        least[odd] = np.minimum(least[odd], np.where((gone > 0) & (gone < 1), off, np.inf))
    for regime, distribution in enumerate(distributions) if tags > 2 else ():
        own = odd[found.regimes[odd] == regime]
        pull = distribution.pull((rows[own] - distribution.mean)[:, None], np.isnan(rows[own]))[
            :, 0
        ]
        left = found.distance[own] - (pull**2 / np.diag(distribution.precision)).max(axis=1)
        least[own[left < usual]] = np.inf
    return least


def transitions(rows: Floats, labels: Ints, starts: list[int]) -> tuple[Bools, int, int]:
    """Return the rows in which the plant is on its way to or from a regime.

    Also return how many rows such a change takes: in all, and after the label has changed. Rows
    that are labelled −1 are passed over.
    """
    changes = np.setdiff1d(np.flatnonzero(np.diff(labels)) + 1, starts)
    changes = changes[(labels[changes] >= 0) & (labels[changes - 1] >= 0)]
    moving, lengths = np.zeros(len(labels), dtype=bool), np.zeros((len(changes), 2))
    for first, stop in runs(_unsettled(rows, labels, starts), 2):
        touched = slice(*np.searchsorted(changes, [first, stop + 1]))
        if touched.start < touched.stop:
            spare = (stop - first + 4) // 8  # a ramp's ends are within the noise
            moving[max(0, first - spare) : stop + spare] = True
            lengths[touched] = stop - first + 2 * spare, stop + spare - changes[touched.start]
    if not len(lengths) or np.mean(lengths[:, 0] > 0) < _LEAST_GRADUAL_SHARE:
        return np.zeros(len(labels), dtype=bool), 0, 0
    whole, after = np.quantile(lengths, 0.9, axis=0, method="higher").tolist()
    return moving, int(_TRANSITION_ALLOWANCE * whole), int(after)


def _unsettled(rows: Floats, labels: Ints, starts: list[int]) -> Bools:
    """Return the rows that are unlike the middle of the longer visits to their regime."""
    edges = np.union1d(np.flatnonzero(np.diff(labels)) + 1, [0, *starts, len(labels)]).astype(int)
    visit = np.searchsorted(edges, np.arange(len(labels)), side="right") - 1
    length = np.diff(edges)[visit]
    off_centre = np.abs((np.arange(len(labels)) - edges[visit] + 0.5) / length - 0.5)
    odd = np.zeros(len(labels), dtype=bool)
    for label in np.unique(labels[labels >= 0]):
        own = labels == label
        core = own & (off_centre <= 0.25) & (length >= np.median(length[own]) / 3)
        if core.sum() > 2 * rows.shape[1]:
            distances = distribution_of(rows[core]).distances(rows[own])[core[own]]
            usual = np.flatnonzero(core)[distances <= np.quantile(distances, _SETTLED_SHARE)]
            distances = distribution_of(rows[usual]).distances(rows[own])
            bound = _UNSETTLED_FACTOR * np.quantile(distances[core[own]], _SETTLED_SHARE)
            odd[own] = distances > bound
            odd[core & (off_centre < 0.1)] = False
    return odd
