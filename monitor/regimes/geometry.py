"""Where the regimes lie among the tags: which is nearest to a row, and what lies between them."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.runs import runs
from ..contract.history import variance_floor
from ..maths.gaussian import Gaussian, pooled
from ..maths.sampling import evenly

_ONE_FAULT = 25.0  # what it costs to take one tag as faulty, in squared distance
_FAR = 4.0  # standard deviations
_UNDER_WAY = 5.0  # in squared distance, beyond what is usual
_ROWS, _CHUNK = 20_000, 8192


class Bearing(NamedTuple):
    """Per row: the nearest regime, and more about that.

    Attributes:
        distance: the squared distance from it.
        foreign: whether a third of the tags are far outside that regime's range.
    """

    regimes: Ints
    distance: Floats
    foreign: Bools


def law_of(rows: Floats) -> Gaussian:
    rows = rows[evenly(len(rows), _ROWS)]
    covariance = np.atleast_2d(np.cov(rows.T))
    floor = variance_floor(rows.shape[1], len(rows)) * np.diag(covariance) + 1e-6
    return Gaussian.from_covariance(rows.mean(axis=0), covariance + np.diag(floor), 0)


def usual_distance(tags: int) -> float:
    """Return a squared distance that few rows of a regime exceed."""
    return tags + 3 * (2 * tags) ** 0.5


def bearing(laws: list[Gaussian], rows: Floats) -> Bearing:
    """Return where the scaled rows lie. One faulty tag does not move a row to another regime."""
    parts = (_bearing(laws, rows[first:][:_CHUNK]) for first in range(0, len(rows) or 1, _CHUNK))
    return Bearing(*map(np.concatenate, zip(*parts, strict=True)))


def _bearing(laws: list[Gaussian], rows: Floats) -> Bearing:
    missing = np.isnan(rows)
    costs, distances, foreign = (np.empty((len(laws), len(rows))) for _ in range(3))
    for regime, law in enumerate(laws):
        deviations = np.where(missing, 0, rows - law.mean)
        pull = law.pull(deviations[:, None], missing)[:, 0]
        distances[regime] = distance = (pull * deviations).sum(axis=1)
        gain = (pull**2 / np.diag(law.precision)).max(axis=1) if rows.shape[1] > 2 else 0
        costs[regime] = distance - np.maximum(gain - _ONE_FAULT, 0) - law.log_determinant
        far = (deviations**2 > _FAR**2 * law.variances).sum(axis=1)
        foreign[regime] = far >= max(min(2, rows.shape[1]), rows.shape[1] / 3)
    nearest = costs.argmin(axis=0), np.arange(len(rows))
    return Bearing(nearest[0], distances[nearest], foreign[nearest] > 0)


def astray(laws: list[Gaussian], rows: Floats, found: Bearing) -> Floats:
    """Return the squared distance from the nearest straight way between two regimes.

    It is infinite for a row that is not plainly under way: one that is at home in its regime, or
    would be but for one tag.
    """
    tags, least = rows.shape[1], np.full(len(rows), np.inf)
    usual = usual_distance(tags)
    odd = np.flatnonzero(found.distance > usual + _UNDER_WAY)
    missing = np.isnan(rows[odd])
    for first, second in combinations(laws, 2) if len(odd) else ():
        law, way = pooled(first, second, apart=False), second.mean - first.mean
        deviations = np.where(missing, 0, rows[odd] - first.mean)
        vectors = np.stack([deviations, np.broadcast_to(way, deviations.shape)], axis=1)
        products = law.pull(vectors, missing) @ vectors.transpose(0, 2, 1)
        distance, along, length = products[:, 0, 0], products[:, 0, 1], products[:, 1, 1] + 1e-12
        gone = (along / length).clip(0, 1)
        off = distance - gone * (2 * along - gone * length)
        least[odd] = np.minimum(least[odd], np.where((gone > 0) & (gone < 1), off, np.inf))
    for regime, law in enumerate(laws) if tags > 2 else ():
        own = odd[found.regimes[odd] == regime]
        pull = law.pull((rows[own] - law.mean)[:, None], np.isnan(rows[own]))[:, 0]
        left = found.distance[own] - (pull**2 / np.diag(law.precision)).max(axis=1)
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
    if not len(lengths) or np.mean(lengths[:, 0] > 0) < 0.25:
        return np.zeros(len(labels), dtype=bool), 0, 0
    whole, after = np.quantile(lengths, 0.9, axis=0, method="higher").tolist()
    return moving, int(1.5 * whole), int(after)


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
            distances = law_of(rows[core]).distances(rows[own])
            usual = np.flatnonzero(core)[
                distances[core[own]] <= np.quantile(distances[core[own]], 0.85)
            ]
            distances = law_of(rows[usual]).distances(rows[own])
            odd[own] = distances > 2.5 * np.quantile(distances[core[own]], 0.85)
            odd[core & (off_centre < 0.1)] = False
    return odd
