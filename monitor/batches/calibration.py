"""Limits that a good batch seldom passes at any time, from batches that the model has not seen."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.arrays import Floats, Ints
from .alignment import unfolded
from .multiway import SMOOTHING, Model, Views, learn_model, score_sizes, statistics, usual_sizes
from .resolution import resolutions

# Each statistic's part of alpha. Multiway PCA's own two get most. The others guard against a fault
# in one of many tags, and against a small one that lasts through the batch.
SHARES = {"t2": 0.35, "spe": 0.35, "local": 0.15, "whole": 0.15}
_FOLDS = 10
# A coarse tag's spread is at least this share of its step, even where all good batches read alike.
# A reading that is one step off is then usual, and a tag that stays a step off is not.
_LEAST_STEPS = 0.5
# That of a valve or a set point, as a share of its standard deviation over the history. Any real
# move of it still alarms, but by a ratio that can be drawn. At 0.002, a sixth nylon batch alarms.
_LEAST_STATE_SD = 0.0005
# T² is not judged at the first places, where the scores rest on a few cells and have long tails.
_UNSCORED_PLACES = 5
# Robust standard deviations at which a batch's peak is cut off when the limits are drawn, so that
# an odd batch in the history does not blind the model.
_ODD_SDS = 2.5
_SD_PER_MAD = 1.4826
# A batch is not overdue before it is this much longer than usual, and by so many rows, even if
# all good ones were equally long.
_LEAST_DELAY_SHARE = 0.05
_LEAST_DELAY_ROWS = 2


class Calibrated(NamedTuple):
    """The model of all batches, the usual size of its views, and each batch's held-out peaks."""

    model: Model
    scales: Views
    peaks: dict[str, Floats]


def calibrate(
    batches: Sequence[Floats], places: Sequence[Ints], size: int, components: int
) -> Calibrated:
    cube, folds = unfolded(batches, places, size), min(_FOLDS, len(batches))
    steps = resolutions(batches)
    least = np.where(steps > 0, _LEAST_STEPS * steps, _LEAST_STATE_SD)
    model, fold_of = learn_model(cube, components, least), np.arange(len(batches)) % folds
    models = [learn_model(cube[fold_of != fold], components, least) for fold in range(folds)]
    pairs = list(zip(batches, places, strict=True))
    held_out = [models[fold].views(*pair, {}) for fold, pair in zip(fold_of, pairs, strict=True)]

    def sums(views: Sequence[Floats]) -> Floats:
        squares = unfolded([view**2 for view in views], places, size)
        return np.stack([np.nan_to_num(squares), np.isfinite(squares)], axis=1)

    # A fold's components differ from the model's, so the scores are scaled by the model's own.
    scores = score_sizes(*sums([model.views(*pair, {}).scores for pair in pairs]).sum(axis=0))
    scores[: min(_UNSCORED_PLACES, size // 10)] = np.inf
    parts = [sums([views[kind] for views in held_out]) for kind in (0, 1)]
    totals = [part.sum(axis=0) for part in parts]
    peaks: dict[str, list[float]] = {name: [] for name in SHARES}

    def sizes(residuals: Floats, departures: Floats) -> Views:
        """One reading that is a step off moves the average by `SMOOTHING` of that step."""
        floor = least / model.sd
        return Views(
            np.maximum(usual_sizes(*residuals), floor),
            np.maximum(usual_sizes(*departures), SMOOTHING * floor),
            scores,
        )

    for number, views in enumerate(held_out):
        others = sizes(*(total - part[number] for total, part in zip(totals, parts, strict=True)))
        found = statistics(views.over(others, places[number]), size, {})
        for name, values in found.items():
            peaks[name].append(values.max())
    return Calibrated(model, sizes(*totals), {name: np.array(each) for name, each in peaks.items()})


def peak_limit(peaks: Floats, share: float) -> float:
    """Return what a new batch's peak passes with this chance, if peaks are log-normal."""
    logs = np.log(np.maximum(peaks, 1e-12))
    middle = np.median(logs)
    reach = _ODD_SDS * _SD_PER_MAD * np.median(np.abs(logs - middle))
    return float(np.exp(_upper_bound(np.minimum(logs, middle + reach), share)))


def longest_rows(rows: Ints, share: float) -> float:
    """Return the rows after which a batch or a phase is overdue, from those of good ones."""
    usual = float(np.median(rows))
    least = usual + max(_LEAST_DELAY_ROWS, _LEAST_DELAY_SHARE * usual)
    bound = np.exp(_upper_bound(np.log(rows), share)) if len(rows) > 2 else 2 * rows.max()
    return max(least, float(bound), float(rows.max()))


def shortest_rows(rows: Ints, share: float) -> float:
    """Return the rows under which a phase has ended early. It is 0 if a good batch skipped it."""
    if not rows.all():
        return 0.0
    usual = float(np.median(rows))
    most = usual - max(_LEAST_DELAY_ROWS, _LEAST_DELAY_SHARE * usual)
    bound = np.exp(-_upper_bound(-np.log(rows), share))
    return max(0.0, min(most, float(bound), float(rows.min())))


def _upper_bound(sample: Floats, share: float) -> float:
    from scipy.special import stdtrit

    size = len(sample)
    return float(
        sample.mean() + stdtrit(size - 1, 1 - share) * sample.std(ddof=1) * np.sqrt(1 + 1 / size)
    )
