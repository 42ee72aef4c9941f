"""Directions in which a history wanders instead of keeping to a level."""

import numpy as np

from ..common.arrays import Floats
from ..contract.history import History
from ..maths.tuning import TUNING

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
    if len(rows) < TUNING.wander_parts * _LEAST_ROWS_PER_PART:
        return np.empty((rows.shape[1], 0))
    finely = len(rows) >= TUNING.swing_parts * _LEAST_ROWS_PER_PART
    slow = finely and _share_between(rows, TUNING.swing_parts) > TUNING.swing_share
    tags = np.flatnonzero((_share_between(rows, TUNING.wander_parts) > TUNING.wander_share) | slow)
    variances, axes = np.linalg.eigh(history.moments()[1][np.ix_(tags, tags)])
    scores = rows[:, tags] @ axes
    share = _share_between(scores, TUNING.wander_parts)
    if finely:
        share = np.maximum(share, _share_between(scores, TUNING.swing_parts))
    chosen = (share > TUNING.wander_share) & (variances > history.floor)
    wandering = np.zeros((rows.shape[1], chosen.sum()))
    wandering[tags] = axes[:, chosen]
    return wandering


def _share_between(columns: Floats, parts: int) -> Floats:
    """Return the share of each column's variance that lies between the means of equal parts."""
    means = np.array([part.mean(axis=0) for part in np.array_split(columns, parts)])
    return means.var(axis=0) / np.maximum(columns.var(axis=0), 1e-300)
