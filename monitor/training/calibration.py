"""Limits from rows that the model has not seen."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..common.arrays import Floats
from ..common.errors import PlantwatchError
from ..common.threads import in_parallel
from ..contract.blocks import starts_within
from ..contract.history import History
from ..contract.hooks import Widening
from ..contract.method import Method, record_of
from ..contract.scaled import Scaled
from ..maths.autocorrelation import independent_rows
from ..maths.bands import band_limit
from ..maths.limits import high_quantile, kde_limit, sample_limit
from ..maths.sampling import evenly
from ..maths.tuning import TUNING
from ..scoring.statistics import measure

# Rows from the middle of each learned block, on which a fold's usual level is measured. A median
# needs few, and each fold scores them for all of its blocks.
_LEVEL_ROWS = 200
# Held-out rows past which the blocks are judged on threads. On far fewer, starting the threads
# costs more than it saves.
_LEAST_ROWS_FOR_THREADS = 50_000
# Limits rest on so many held-out rows at most, or on as many as give so many alarms. The rate of
# false alarms is then within about 3 % of what all rows would give, and plants vary far more.
_ENOUGH_ROWS, _ENOUGH_ALARMS = 100_000, 1000
# Stands in for 0 in a limit, a level or a variance, so that one can divide by it.
_TINY = 1e-12
# The held-out rows from which independent ones are counted. Only counts far below this matter.
_COUNTED_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Fold:
    """One round of cross-validation: a detector that learned from all held-out blocks but one.

    Attributes:
        detector: that detector.
        scaled: the block that it has not seen, after enough rows for its averages to settle.
        starts: the rows of `scaled` at which a stretch starts.
        own: the block's usable rows within `scaled`.
    """

    detector: Method
    scaled: Scaled
    starts: list[int]
    own: np.ndarray


@dataclass(frozen=True, eq=False)
class HeldOut:
    """What each block scores under a model that learned on the other blocks.

    Attributes:
        names: the statistics.
        blocks: each block's rows × statistics.
        levels: the median statistics of each of those models on rows that it learned from.
        widening: the factor on each statistic's limit, for want of independent rows.
        no_upsets: the statistics that are not used to find upsets.
    """

    names: list[str]
    blocks: list[Floats]
    levels: list[Floats]
    widening: Floats
    no_upsets: tuple[str, ...] = ()

    def thinned(self, alpha: float) -> HeldOut:
        """Return it with no more rows than the limits at this `alpha` need, evenly spread."""
        most = max(_ENOUGH_ROWS, round(_ENOUGH_ALARMS / alpha)) // len(self.blocks)
        blocks = [each.T.take(evenly(len(each), most), axis=1).T for each in self.blocks]
        return replace(self, blocks=blocks)

    def limits(self, detector: Method, alpha: float) -> dict[str, float]:
        """Return limits that a share `alpha` of normal rows exceeds, all statistics together."""
        pooled = np.concatenate(self.blocks)
        records = [record_of(detector, name) for name in self.names]
        banded = np.array([record.banded for record in records])
        even = alpha / _independent_statistics(pooled[:, ~banded], alpha)
        limits = {}
        for column, (name, record) in enumerate(zip(self.names, records, strict=True)):
            if record.banded:
                limits[name] = band_limit(alpha, len(detector.tags_.used))
                continue
            share = even if record.share is None else alpha * record.share
            if detector.limits == "kde":
                limit = kde_limit(pooled[:, column], share)
            else:
                limit = block_limit([block[:, column] for block in self.blocks], share)
            limits[name] = max(limit * float(self.widening[column]), _TINY)
        return detector.settle_limits(limits, alpha)

    def alarm_rate(self, detector: Method) -> float:
        """Return the share of rows in alarm, each block judged by limits set on the others."""

        def alarms(position: int) -> int:
            others = replace(self, blocks=self.blocks[:position] + self.blocks[position + 1 :])
            limits = others.limits(detector, detector.alpha)
            return int((self.blocks[position] > [limits[n] for n in self.names]).any(axis=1).sum())

        rows, each = sum(map(len, self.blocks)), range(len(self.blocks))
        return (
            sum(in_parallel(alarms, each) if rows > _LEAST_ROWS_FOR_THREADS else map(alarms, each))
            / rows
        )

    def usual(self, limits: dict[str, float]) -> dict[str, list[float]]:
        """Return each statistic's mean and variance, with values above its limit clipped to it."""
        pooled = np.minimum(np.concatenate(self.blocks), [limits[name] for name in self.names])
        return {
            name: [float(column.mean()), float(column.var())]
            for name, column in zip(self.names, pooled.T, strict=True)
        }


def learn(detector: Method, history: History) -> None:
    """Have a detector learn, and give it the default reference unless it makes its own."""
    vars(detector).pop("reference_", None)
    detector.learn(history)
    if not hasattr(detector, "reference_"):
        detector.reference_ = history.reference(detector.lags_)


def folds(detector: Method, history: History) -> Iterator[Fold]:
    """Yield a copy of the planned detector for each block, trained without that block."""
    for rows, (rest, _) in zip(history.blocks, history.folds(), strict=True):
        fold_detector = copy.deepcopy(detector)
        learn(fold_detector, rest)
        span = slice(max(0, int(rows[0]) - detector.settling_rows), int(rows[-1]) + 1)
        scaled = history.judged.part(span)
        # A tag that moves in this block alone is unknown to this fold, but not to the final model.
        unknown = np.diag(rest.moments()[1]) < _TINY
        if unknown.any() and not unknown.all():
            scaled = replace(scaled, hidden=unknown)
        yield Fold(fold_detector, scaled, starts_within(history.starts, span), rows - span.start)


def hold_out(detector: Method, history: History, visit: Callable[[Fold], None]) -> HeldOut:
    """Score every block with a model that has not seen it, and call `visit` with each fold."""
    names: list[str] = []
    blocks, levels = [], []
    for number, fold in enumerate(folds(detector, history)):
        names, statistics = measure(fold.detector, fold.scaled, fold.starts)
        unbroken = fold.own[0] + len(fold.own) == len(statistics)
        if unbroken:  # a slice needs no copy
            blocks.append(statistics[fold.own[0] :])
        else:
            blocks.append(statistics.T.take(fold.own, axis=1).T)
        if not np.isfinite(blocks[-1]).all():
            raise PlantwatchError(
                f"{type(detector).__name__} gave statistics that are not finite on this history, "
                "so it has no limits. Train on more rows or fewer tags."
            )
        levels.append(_median_on_learned_rows(fold.detector, history, number))
        visit(fold)
    widening = _widening(detector, history, names, blocks)
    records = {name: record_of(detector, name) for name in names}
    no_upsets = tuple(name for name, own in records.items() if own.banded or not own.marks_upsets)
    return HeldOut(names, blocks, levels, widening, no_upsets)


def _widening(detector: Method, history: History, names: list[str], blocks: list[Floats]) -> Floats:
    """Return the factor on each statistic's limit. A statistic is taken as a squared distance."""
    sample = np.vstack([each[evenly(len(each), _COUNTED_ROWS // len(blocks))] for each in blocks])
    counts = zip(names, independent_rows(np.log(np.maximum(sample, _TINY))).tolist(), strict=True)
    factors = [
        Widening.of(detector).widening(name, own, history.independent) for name, own in counts
    ]
    return np.clip(factors, 1, TUNING.most_widening) ** 2


def _median_on_learned_rows(detector: Method, history: History, held: int) -> Floats:
    """Return a fold's median statistics on a run of rows from each block that it learned."""
    parts = [
        rows[max(0, len(rows) - _LEVEL_ROWS) // 2 :][:_LEVEL_ROWS]
        for number, rows in enumerate(history.blocks)
        if number != held
    ]
    starts = np.cumsum([len(rows) for rows in parts[:-1]]).tolist()
    return np.median(measure(detector, history.rows[np.concatenate(parts)], starts)[1], axis=0)


def _independent_statistics(pooled: Floats, alpha: float) -> float:
    """Return how many ways to split alpha: statistics that alarm together count as one."""
    level = min(max(alpha, TUNING.tail_rows / len(pooled)), 0.5)
    beyond = np.array([each > high_quantile(each, 1 - level) for each in pooled.T])
    if not beyond.any() or level > TUNING.widest_tail:
        return pooled.shape[1]
    # With k independent statistics, a share (1 − each)^k of the rows is beyond none. Solve for k.
    together = beyond.any(axis=0).mean()
    each = max(map(np.count_nonzero, beyond)) / len(pooled)
    return float(np.clip(np.log1p(-min(together, 0.99)) / np.log1p(-each), 1, pooled.shape[1]))


def block_limit(blocks: list[Floats], share: float) -> float:
    """Return the pooled limit, raised by the standard error of the blocks' mean level.

    Blocks that disagree show that the next period will differ too. Where they agree, the margin
    vanishes. A few wild rows are clipped, or they alone would set the variance.
    """
    pooled = np.concatenate(blocks)
    ceiling = TUNING.clip_times * high_quantile(pooled, max(0.99, 1 - share))
    np.minimum(pooled, ceiling, out=pooled)
    edges = np.cumsum([0, *map(len, blocks)])
    levels = np.add.reduceat(pooled, edges[:-1]) / np.diff(edges)
    margin = levels.std(ddof=1) / np.sqrt(len(levels)) / max(levels.mean(), _TINY)
    return sample_limit(pooled, share) * (1 + TUNING.block_errors * float(margin))
