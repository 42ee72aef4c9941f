"""Learning a further period of normal operation, without the old history.

The model simulates rows like those it learned from. It then learns from those and the new rows,
and its limits are calibrated again.
"""

from dataclasses import replace

import numpy as np

from ..common.wording import percent
from ..contract.history import BLOCKS, History
from ..contract.method import Method, SomeMethod
from ..contract.tags import enough_to_judge
from ..maths.gaussian import Gaussian, pooled
from ..scoring.batch import Batch
from ..scoring.statistics import measure
from .calibration import learn
from .isolation import IsolationCalibrator
from .trainer import Progress, cross_validate, set_limits, tolerable_rate

_RECALLED = 2000, 20_000  # the least rows, and the most
_MOST_REPEATS, _MOST_PERIODS = 10, 12
_UNSOUND = (
    "{} of held-out rows alarm: one model does not cover both the old period and the new. "
    "If only the new one is normal now, use --forget."
)
_SAME_SIZE = 2.0  # within which a statistic's old and new means count as alike


def relearn(detector: SomeMethod, batch: Batch, progress: Progress) -> SomeMethod:
    """Have a copy of the batch's detector learn from its own recollection and the batch."""
    old, tags = batch.detector, detector.tags_
    scaled = tags.scaled(batch.values)
    new = History(scaled, tags.modelled, batch.starts, enough_to_judge(np.isnan(scaled)))
    random = np.random.default_rng(len(old.training_.updates))
    history = _mixed(old, new, random)
    detector.periods_ = _periods(old, new)
    for name in ("limits_", "training_"):
        delattr(detector, name)
    isolation_calibrator = IsolationCalibrator()
    held_out = cross_validate(detector, history, isolation_calibrator, progress, detector.replan)
    learn(detector, history)
    detector.isolation_ = isolation_calibrator.isolation()
    usual = held_out.usual(held_out.limits(detector, detector.alpha))
    names, taught = measure(detector, scaled, batch.starts)
    taught = taught[enough_to_judge(np.isnan(scaled))]

    def limits(alpha: float) -> dict[str, float]:
        """Simulated rows lack long tails and the old model's error, so a limit does not fall."""
        found = held_out.limits(detector, alpha)
        before = old.limits_ if alpha == old.alpha else old.warning_limits_
        for name, values in zip(names, taught.T, strict=True):
            mean = old.training_.usual.get(name, [np.inf])[0]
            alike = mean / _SAME_SIZE < usual[name][0] < mean * _SAME_SIZE
            # The blocks are short. A long window shows its full height only on the whole period.
            whole = 1.2 * values.max() if name in detector.windowed else 0
            found[name] = max(found[name], before[name] if alike else 0, float(whole))
        return found

    set_limits(detector, limits)
    rate, rows = held_out.alarm_rate(detector), old.training_.rows + len(new)
    doubts = [_UNSOUND.format(percent(rate))] * (rate > tolerable_rate(old.alpha, len(new)))
    detector.training_ = replace(
        old.training_, rows=rows, usual=usual, held_out_rate=rate, warnings=doubts
    )
    detector.training_ = replace(detector.training_, notes=detector.remarks())
    progress(1.0)
    return detector


def _periods(old: Method, new: History) -> list[Gaussian]:
    """Return the law of each distinct period that has been taught, so that none of them fades."""
    laws = list(getattr(old, "periods_", None) or [old.normal_law()])
    law = new.reference(len(laws[0].mean) // len(new.tags) - 1)
    apart = [float(each.distances(law.mean[None])[0]) for each in laws]
    if min(apart) > 1 and len(laws) < _MOST_PERIODS:
        return [*laws, law]
    nearest = int(np.argmin(apart))
    laws[nearest] = pooled(laws[nearest], law)
    return laws


def _mixed(old: Method, new: History, random: np.random.Generator) -> History:
    """Return a history of which every block holds a fifth of the new rows, and old ones.

    Each period that was taught before weighs as much as the new one.

    Were the new rows a block of their own, a model that has not seen them would set the limits.
    """
    wanted = int(np.clip(old.training_.rows, *_RECALLED))
    earlier = min(1 + len(old.training_.updates), _MOST_PERIODS)
    repeats = int(np.clip(round(wanted / len(new) / earlier), 1, _MOST_REPEATS))
    length = max(200, 4 * old.settling_rows)
    parts = [block.stretches(5 * _RECALLED[1], 10 * length) * repeats for _, block in new.folds()]
    sizes = [sum(map(len, part)) for part in parts]
    share = int(np.clip(earlier * max(sizes), _RECALLED[0] // BLOCKS, _RECALLED[1]))
    stretches = []
    for part, size in zip(parts, sizes, strict=True):
        rows = share + max(sizes) - size  # so that the blocks are cut where they were meant to be
        recalled = old.recall(rows, min(length, rows), random)
        ends = np.cumsum([len(each) for each in recalled])
        kept = [
            each[: len(each) + rows - end]
            for each, end in zip(recalled, ends, strict=True)
            if end - len(each) < rows
        ]
        stretches += [*kept, *part]
    ends = np.cumsum([len(each) for each in stretches])
    mixed = History(np.vstack(stretches), new.tags, ends[:-1].tolist(), np.ones(ends[-1], bool))
    # The variance of a mean of the two halves, the recalled one having the old model's error too.
    mixed.novel = 4 / (1 / len(new) + 1 / old.training_.rows + 2 / len(mixed)) / len(mixed)
    return mixed
