"""The estimate of each tag from all the others, whose error is that tag's residual.

A residual is judged mainly by its moving average, so the regression is fitted to moving averages.
Each tag gets the ridge penalty that estimates it best in blocks that were held out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats
from ..maths.bands import BAND_SMOOTHING
from ..maths.smoothing import ewma
from ..maths.tuning import TUNING


class Movement(NamedTuple):
    """A block's `mean`, and the `covariance` of its moving average around that."""

    mean: Floats
    covariance: Floats


def movement(rows: Floats) -> Movement:
    """Return that of a block's rows, which are in time order and have no gaps."""
    mean = rows.mean(axis=0)
    average = ewma(rows - mean, BAND_SMOOTHING, overwrite=True)
    return Movement(mean, average.T @ average / len(rows))


def regression(blocks: Sequence[Movement], penalties: Floats) -> tuple[Floats, Floats]:
    """Return the matrix that turns rows into residuals, and what is then taken off.

    `penalties` has one for each tag.
    """
    mean, covariance = _pooled(blocks)
    variances, axes = np.linalg.eigh(covariance)
    weights = axes @ _ridge(variances, axes, penalties)
    return weights, mean @ weights


def best_penalties(blocks: list[Movement]) -> Floats:
    """Return for each tag the penalty that leaves the least residual in held-out blocks."""
    errors = np.zeros((len(TUNING.penalties), len(blocks[0].mean)))
    for own, held in enumerate(blocks):
        mean, covariance = _pooled(blocks[:own] + blocks[own + 1 :])
        variances, axes = np.linalg.eigh(covariance)
        products = axes.T @ (held.covariance + np.outer(held.mean - mean, held.mean - mean)) @ axes
        for error, penalty in zip(errors, TUNING.penalties, strict=True):
            weights = _ridge(variances, axes, penalty)
            error += (products @ weights * weights).sum(axis=0)
    return np.array(TUNING.penalties)[errors.argmin(axis=0)]


def _ridge(variances: Floats, axes: Floats, penalty: Floats | float) -> Floats:
    """Return axes × tags: each tag's residual, along the principal axes of the covariance."""
    precision = axes.T / (variances[:, None] + penalty)
    return precision / (axes.T * precision).sum(axis=0)


def _pooled(blocks: Sequence[Movement]) -> Movement:
    """Return the blocks as one. Their means count for less, as trends often agree by chance."""
    means = np.array([block.mean for block in blocks])
    apart = means - means.mean(axis=0)
    within = sum(block.covariance for block in blocks)
    return Movement(
        means.mean(axis=0), (within + TUNING.trend_weight * apart.T @ apart) / len(means)
    )
