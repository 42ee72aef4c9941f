"""Where the regimes lie among the tags: which is nearest to a row, and what lies between them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..gaussian import Gaussian
from ..history import evenly, variance_floor
from ..runs import runs

_ONE_FAULT = 25.0  # what it costs to take one tag as faulty, in squared distance
_FAR = 4.0  # standard deviations
_UNDER_WAY = 11.0  # what moving towards another regime must explain, in squared distance
_ROWS, _CHUNK = 20_000, 8192


class Bearing(NamedTuple):
    """Per row: the nearest regime, and more about that.

    Attributes:
        distance: the squared distance from it.
        astray: the same from the straight way to another regime; infinite if it is not on one.
        foreign: whether a third of the tags are far outside that regime's range.
    """

    regimes: Ints
    distance: Floats
    astray: Floats
    foreign: Bools


def law_of(rows: Floats) -> Gaussian:
    rows = rows[evenly(len(rows), _ROWS)]
    covariance = np.atleast_2d(np.cov(rows.T))
    floor = variance_floor(rows.shape[1], len(rows)) * np.diag(covariance) + 1e-6
    return Gaussian.from_covariance(rows.mean(axis=0), covariance + np.diag(floor), 0)


def bearing(laws: list[Gaussian], rows: Floats) -> Bearing:
    """Return where the scaled rows lie. One faulty tag does not move a row to another regime."""
    parts = (_bearing(laws, rows[first:][:_CHUNK]) for first in range(0, len(rows) or 1, _CHUNK))
    return Bearing(*map(np.concatenate, zip(*parts, strict=True)))


def _bearing(laws: list[Gaussian], rows: Floats) -> Bearing:
    missing, means = np.isnan(rows), np.array([law.mean for law in laws])
    costs, distances, astray, foreign = (np.empty((len(laws), len(rows))) for _ in range(4))
    for regime, law in enumerate(laws):
        deviations = np.where(missing, 0, rows - law.mean)
        pull = law.pull(deviations[:, None], missing)[:, 0]
        distances[regime] = distance = (pull * deviations).sum(axis=1)
        gain = (pull**2 / np.diag(law.precision)).max(axis=1) if rows.shape[1] > 2 else 0
        costs[regime] = distance - np.maximum(gain - _ONE_FAULT, 0) - law.log_determinant
        ways = means - law.mean
        lengths, along = (ways @ law.precision * ways).sum(axis=1) + 1e-12, pull @ ways.T
        gone = (along / lengths).clip(0, 1)
        explained = (gone * (2 * along - gone * lengths)).max(axis=1)
        astray[regime] = np.where(explained > _UNDER_WAY, distance - explained, np.inf)
        far = (deviations**2 > _FAR**2 * law.variances).sum(axis=1)
        foreign[regime] = far >= max(min(2, rows.shape[1]), rows.shape[1] / 3)
    nearest = costs.argmin(axis=0), np.arange(len(rows))
    return Bearing(nearest[0], distances[nearest], astray[nearest], foreign[nearest] > 0)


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
    middle = np.abs((np.arange(len(labels)) - edges[visit] + 0.5) / length - 0.5) <= 0.3
    odd = np.zeros(len(labels), dtype=bool)
    for label in np.unique(labels[labels >= 0]):
        own = labels == label
        core = own & middle & (length >= np.median(length[own]) / 3)
        if core.sum() > 2 * rows.shape[1]:
            distances = law_of(rows[core]).distances(rows[own])
            odd[own] = distances > 1.5 * np.quantile(distances[core[own]], 0.99)
            odd[core] = False
    return odd
