"""Directions in which a history wanders instead of keeping to a level."""

import numpy as np

from ..common.arrays import Floats
from ..contract.history import History

# The history is cut into this many equal parts, whose means are compared. Few parts show a drift.
# Many parts also show a slow swing, which averages out within a quarter.
_COARSE_PARTS = 4
_FINE_PARTS = 16
# The share of a tag's variance that must lie between the parts' means. If it were much lower,
# merely autocorrelated tags would count as wandering, and lose the watch on their level.
_LEAST_BETWEEN_SHARE = 0.3
# The same for the fine parts. It is higher, since the means of short parts differ more by chance.
_LEAST_FINE_SHARE = 0.9
_SAMPLED_ROWS = 20_000  # bounds the time; over 1,000 rows still go into each mean
_LEAST_ROWS_PER_PART = 10  # a mean of fewer rows is mostly noise


def wandering_axes(history: History) -> Floats:
    """Return orthonormal axes, tags × axes, along which the level keeps changing.

    A tag wanders if the means of four parts of the history hold much of its variance, or those of
    sixteen nearly all. Among such tags, only the principal axes that do so themselves count: two
    temperatures that rise together wander, but their difference may hold steady, and is then
    watched as any other relation.
    """
    rows = history.windows(most=_SAMPLED_ROWS)
    if len(rows) < _COARSE_PARTS * _LEAST_ROWS_PER_PART:
        return np.empty((rows.shape[1], 0))
    finely = len(rows) >= _FINE_PARTS * _LEAST_ROWS_PER_PART
    slow = finely and _share_between(rows, _FINE_PARTS) > _LEAST_FINE_SHARE
    tags = np.flatnonzero((_share_between(rows, _COARSE_PARTS) > _LEAST_BETWEEN_SHARE) | slow)
    variances, axes = np.linalg.eigh(history.moments()[1][np.ix_(tags, tags)])
    scores = rows[:, tags] @ axes
    share = _share_between(scores, _COARSE_PARTS)
    if finely:
        share = np.maximum(share, _share_between(scores, _FINE_PARTS))
    chosen = (share > _LEAST_BETWEEN_SHARE) & (variances > history.floor)
    wandering = np.zeros((rows.shape[1], chosen.sum()))
    wandering[tags] = axes[:, chosen]
    return wandering


def _share_between(columns: Floats, parts: int) -> Floats:
    """Return the share of each column's variance that lies between the means of equal parts."""
    means = np.array([part.mean(axis=0) for part in np.array_split(columns, parts)])
    return means.var(axis=0) / np.maximum(columns.var(axis=0), 1e-300)
