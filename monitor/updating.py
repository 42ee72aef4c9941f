"""Teaching a trained detector a further period of normal operation, without its old history.

The model simulates rows like those it learned from. It then learns from those and the new rows,
and its limits are calibrated again.
"""

from __future__ import annotations

import copy
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .arrays import Bools
from .batch import Batch
from .calibration import learn
from .diagnosis.reconstruction import Yardstick
from .errors import PlantwatchError, PlantwatchWarning
from .gaussian import Gaussian, pooled
from .history import BLOCKS, History
from .holds import longest_hold
from .scores import Scores
from .sweep import measure
from .tables.table import Table
from .tags import enough_to_judge
from .threads import suited_threads
from .training import Period, Progress, Trainer, rehearse, set_limits, tolerable_rate
from .upsets import place
from .wording import count, listing, percent

if TYPE_CHECKING:
    from .detector import Detector

_LEAST_ROWS = 40
_RECALLED = 2000, 20_000  # the least rows, and the most
_MOST_REPEATS, _MOST_PERIODS = 10, 12
_UNSOUND = (
    "{} of held-out rows alarm: one model does not cover both the old period and the new. "
    "If only the new one is normal now, use --forget."
)
_SAME_SIZE = 2.0  # within which a statistic's old and new means count as alike


def abnormality(scores: Scores) -> str | None:
    """Return a warning if the model finds these rows abnormal, which it is about to learn."""
    from .diagnosis.findings import Diagnosis

    scored = int(scores.scored.sum())
    rate, verdict = scores.alarm.sum() / max(scored, 1), Diagnosis(scores).verdict()
    usual = tolerable_rate(scores.batch.detector.alpha, max(scored, 1))
    if verdict.level == "normal" and rate <= usual:
        return None
    alarms = f": {percent(rate)} of its rows are in alarm" * bool(rate > usual)
    return (
        f"The model finds this data abnormal{alarms}. "
        f"{verdict.headline}. Once that is learned, the like of it will not alarm again. If it "
        "holds a fault, keep the old model, or leave the fault out with --exclude."
    )


def update(
    old: Detector,
    table: Table,
    exclude: Sequence[Period] | Period,
    forget: bool,
    refuse_abnormal: bool,
    parent: str,
    progress: Progress,
) -> Detector:
    """Return the new model. See `Detector.update`."""
    old.require_fitted()
    trainer = Trainer(table, None, ())
    trainer.exclude(exclude)
    scores = old.score(table if trainer.rows.all() else table.take(trainer.rows))
    batch = scores.batch
    usable = enough_to_judge(~np.isfinite(batch.values[:, old.tags_.used]))
    if usable.sum() < _LEAST_ROWS:
        raise PlantwatchError(
            f"The new period has {count(usable.sum(), 'usable row')}, too few to learn from. "
            f"Give at least {_LEAST_ROWS}; hundreds are better."
        )
    if doubt := abnormality(scores):
        if refuse_abnormal:
            raise PlantwatchError(f"{doubt} Nothing was learned.")
        warnings.warn(doubt, PlantwatchWarning, stacklevel=3)

    with suited_threads(*batch.values.shape):
        new = _afresh(old, batch, progress) if forget else _added(old, batch, usable, progress)
    index = batch.table.index[usable]
    record: dict[str, Any] = {
        "parent": parent,
        "sources": list(table.sources),
        "start": place(index.min()),
        "end": place(index.max()),
        "rows": int(usable.sum()),
        "alarm_rate": float(scores.alarm.sum() / max(1, scores.scored.sum())),
        "forgot": forget,
    }
    new.training_ = replace(
        new.training_,
        updates=[*old.training_.updates, record],
        warnings=[*trainer.warnings, *new.training_.warnings],
        reading=old.training_.reading,
        proven=old.training_.proven,
    )
    for warning in new.training_.warnings:
        warnings.warn(warning, PlantwatchWarning, stacklevel=3)
    return new


def relearn(detector: Detector, batch: Batch, progress: Progress) -> Detector:
    """Have a copy of the batch's detector learn from its own recollection and the batch."""
    old, tags = batch.detector, detector.tags_
    scaled = tags.scaled(batch.values)
    new = History(scaled, tags.modelled, batch.starts, enough_to_judge(np.isnan(scaled)))
    random = np.random.default_rng(len(old.training_.updates))
    history = _mixed(old, new, random)
    detector.periods_ = _periods(old, new)
    for name in ("limits_", "training_"):
        delattr(detector, name)
    yardstick = Yardstick()
    held_out = rehearse(detector, history, yardstick, progress, detector.replan)
    learn(detector, history)
    detector.isolation_ = yardstick.isolation()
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


def _periods(old: Detector, new: History) -> list[Gaussian]:
    """Return the law of each distinct period that has been taught, so that none of them fades."""
    laws = list(getattr(old, "periods_", None) or [old.normal_law()])
    law = new.reference(len(laws[0].mean) // len(new.tags) - 1)
    apart = [float(each.distances(law.mean[None])[0]) for each in laws]
    if min(apart) > 1 and len(laws) < _MOST_PERIODS:
        return [*laws, law]
    nearest = int(np.argmin(apart))
    laws[nearest] = pooled(laws[nearest], law)
    return laws


def _added(old: Detector, batch: Batch, usable: Bools, progress: Progress) -> Detector:
    new, tags = copy.deepcopy(old), old.tags_
    readings = (column[np.isfinite(column)] for column in batch.values[usable][:, tags.used].T)
    holds = [longest_hold(each) if len(each) else 0 for each in readings]
    moved = list(old.score(batch.table).moved) if tags.constants else []
    new.tags_ = replace(
        tags,
        longest_hold=np.maximum(tags.longest_hold, holds),
        constants={tag: value for tag, value in tags.constants.items() if tag not in moved},
    )
    new = new.taught(batch, progress)
    if moved:
        doubt = (
            f"{listing(moved)} did not move in the first history, and cannot be added by an "
            "update, so it is no longer watched. To model it, train again, or use --forget."
        )
        new.training_ = replace(new.training_, warnings=[*new.training_.warnings, doubt])
    return new


def _afresh(old: Detector, batch: Batch, progress: Progress) -> Detector:
    table = replace(batch.table, tags=tuple(old.tags_.column_names(batch.table)))
    wanted = [tag for tag in old.tags_.names if tag in table.tags]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PlantwatchWarning)
        blank = type(old)(**old.settings())
        mute, filters = old.training_.mute, old.training_.filters
        return blank.fit(table, tags=wanted, mute=mute, filters=filters, progress=progress)


def _mixed(old: Detector, new: History, random: np.random.Generator) -> History:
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
