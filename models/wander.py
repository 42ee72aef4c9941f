"""Directions in which a history wanders instead of keeping to a level."""

import numpy as np

from ..common.arrays import Floats
from ..contract.history import History

_SHARE = 0.3
_FINE_SHARE = 0.9
_ROWS = 20_000
_LEAST_ROWS_PER_PART = 10


def wandering_axes(history: History) -> Floats:
    """Return orthonormal axes, tags × axes, along which the level keeps changing.

    A tag wanders if the means of four parts of the history hold much of its variance, or those of
    sixteen nearly all. Among such tags, only the principal axes that do so themselves count: two
    temperatures that rise together wander, but their difference may hold steady, and is then
    watched as any other relation.
    """
    rows = history.windows(most=_ROWS)
    if len(rows) < 4 * _LEAST_ROWS_PER_PART:
        return np.empty((rows.shape[1], 0))
    finely = len(rows) >= 16 * _LEAST_ROWS_PER_PART
    slow = finely and _share_between(rows, 16) > _FINE_SHARE
    tags = np.flatnonzero((_share_between(rows, 4) > _SHARE) | slow)
    variances, axes = np.linalg.eigh(history.moments()[1][np.ix_(tags, tags)])
    scores = rows[:, tags] @ axes
    share = _share_between(scores, 4)
    if finely:
        share = np.maximum(share, _share_between(scores, 16))
    chosen = (share > _SHARE) & (variances > history.floor)
    wandering = np.zeros((rows.shape[1], chosen.sum()))
    wandering[tags] = axes[:, chosen]
    return wandering


def _share_between(columns: Floats, parts: int) -> Floats:
    means = np.array([part.mean(axis=0) for part in np.array_split(columns, parts)])
    return means.var(axis=0) / np.maximum(columns.var(axis=0), 1e-300)
