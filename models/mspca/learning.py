"""The moments of the bands, and each scale's limits."""

from collections.abc import Callable, Iterable
from functools import reduce

import numpy as np

from ...common.arrays import Floats
from ...common.errors import PlantwatchError
from ...maths.reconstruction import LEAST_GAIN, seldom_exceeded
from ...training.calibration import block_limit
from .scales import ScaleModel, Scales
from .signal import Signal

Sums = tuple[Floats, Floats, int]

# Held-out values are capped at this factor times a typical block's high quantile. Normal values
# seldom reach the cap, and one block's upset cannot then raise the limit above itself.
_HIGH_QUANTILE = 0.995
_CAP_FACTOR = 3


def sums(signal: Signal) -> Sums:
    """Return the sums, the sums of products and the number of the rows that have every band."""
    bands = signal.bands.values[:, signal.complete]
    flat = bands.transpose(1, 0, 2).reshape(bands.shape[1], bands.shape[0] * bands.shape[2])
    return bands.sum(axis=1), flat.T @ flat, len(flat)


def moments(parts: Iterable[Sums]) -> tuple[Floats, Floats]:
    """Return the mean and the covariance, as `Scales` takes them."""
    total, products, rows = _add_sums(parts)
    mean = total / max(rows, 1)
    covariance = (products - rows * np.outer(mean, mean)) / max(rows - 1, 1)
    return mean, covariance.reshape(mean.shape * 2)


def require_two_blocks(blocks: list[list[Signal]]) -> None:
    """Refuse a history in which no block with every band can be held out."""
    if sum(any(len(signal.complete) for signal in signals) for signals in blocks) < 2:
        raise PlantwatchError(
            "The history is too short to set limits for each scale. Give a longer one, or use "
            "fewer levels or the wavelet haar."
        )


def scale_share(alpha: float, scales: int, statistics: int) -> float:
    """Return the share of normal rows that may be beyond one statistic's limit at one scale."""
    return alpha / scales / min(2, statistics)  # SPE and SWE mostly alarm together


def calibrate_scales(
    blocks: list[list[Signal]], make: Callable[[Floats, Floats], Scales], alpha: float
) -> tuple[Floats, Floats]:
    """Return the `Scales.allowances`, from blocks of the history that the models have not seen.

    `make` gives the models for some moments.
    Also return the mean and the variance of each statistic at the slow scale.
    """
    totals = [_add_sums(map(sums, signals)) for signals in blocks]
    values: list[list[Floats]] = [[] for _ in totals[0][0]]
    for held, signals in enumerate(blocks):
        if totals[held][2]:
            others = moments(totals[:held] + totals[held + 1 :])
            scales = make(*others)
            for scale, found in enumerate(values):
                view = scales.view(1 << scale)
                found.append(
                    np.vstack([_statistics_and_gain(view, signal, scale) for signal in signals])
                )
    statistics = values[0][0].shape[1] - 1
    share = scale_share(alpha, len(values), statistics)
    allowances = np.empty((len(values), statistics + 1))
    for scale, found in enumerate(values):
        # An upset in one block must stay beyond the limits, for training to find it.
        high = np.median([np.quantile(block, _HIGH_QUANTILE, axis=0) for block in found], axis=0)
        found[:] = [np.minimum(block, _CAP_FACTOR * high) for block in found]
        for column in range(statistics):
            limit = block_limit([block[:, column] for block in found], share)
            allowances[scale, column] = max(1, limit)
        allowances[scale, -1] = max(seldom_exceeded(np.vstack(found)[:, -1]), LEAST_GAIN)
    slow = np.minimum(np.vstack(values[-1]), allowances[-1])
    return allowances, np.column_stack([slow.mean(axis=0), slow.var(axis=0)])


def _statistics_and_gain(view: ScaleModel, signal: Signal, scale: int) -> Floats:
    band = signal.of(np.array([scale]), signal.complete)
    return np.column_stack([view.measure(*band), view.gains(*band)])


def _add_sums(parts: Iterable[Sums]) -> Sums:
    return reduce(lambda a, b: (a[0] + b[0], a[1] + b[1], a[2] + b[2]), parts)
