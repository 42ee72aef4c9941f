"""Training on good batches: their course, their model, the limits, and the odd ones among them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Floats, Ints
from ..common.errors import PlantwatchError
from ..common.messages import Message, option, setting
from ..common.wording import count, listing, quantity
from ..contract.tags import Tags
from ..maths.reconstruction import Isolation
from ..tables.table import Table
from ..training.trainer import Trainer
from .alignment import AUTO, INDICATOR, ROWS, WARP, learn_course, unfolded
from .calibration import SHARES, calibrate, longest_rows, peak_limit
from .cutting import BY_FILE, cut, labels, require_unmixed
from .quality import LEAST_BATCHES, final_values, learn_quality

_ENOUGH_BATCHES = 20  # with fewer, the limits are wide, and are themselves uncertain
_LEAST_ROWS = 4  # in a batch, to have a course at all
_WARNING_TIMES = 5  # the warning levels are passed by so many times more batches than the limits
# The part of alpha for a batch that takes too long. It is small, since a late batch does show.
_DURATION_SHARE = 0.1
_ALIGNED = {ROWS: "by counting rows", WARP: "by time warping", INDICATOR: "by their indicator"}


class Good(NamedTuple):
    """The good batches: their names, scaled rows and phases, and the phases' names in order."""

    names: list[str]
    rows: list[Floats]
    phases: list[Ints]
    phase_names: list[str]


def good_batches(trainer: Trainer, tags: Tags, by: str, phase: str | None) -> Good:
    source = trainer.source
    for column in (None if by == BY_FILE else by, phase):
        if column is not None and column not in source.text:
            source.positions([column])
    runs = cut(source, by)
    require_unmixed(runs, by)
    runs = [run._replace(name=run.name or str(n)) for n, run in enumerate(runs, 1)]
    runs = [run for run in runs if trainer.rows[run.rows].sum() >= _LEAST_ROWS]
    if len(runs) < LEAST_BATCHES:
        raise PlantwatchError(
            f"The history has {count(len(runs), 'batch', 'batches')} of {_LEAST_ROWS} rows or "
            f"more, by {by}: too few to tell how good ones differ. Give at least {LEAST_BATCHES}; "
            f"{_ENOUGH_BATCHES} or more are better."
        )
    scaled = np.where(trainer.rows[:, None], tags.scaled(trainer.table.values), np.nan)
    named = labels(source, phase) if phase else None
    texts = [
        np.full(len(scaled[run.rows]), "", object) if named is None else named[run.rows]
        for run in runs
    ]
    seen: dict[str, list[float]] = {}
    for own in texts:
        for name in dict.fromkeys(own):
            seen.setdefault(name, []).append(float(np.argmax(own == name) / len(own)))
    order = sorted(seen, key=lambda name: float(np.median(seen[name])))
    phases = [np.array([order.index(name) for name in own]) for own in texts]
    return Good([run.name for run in runs], [scaled[run.rows] for run in runs], phases, order)


def learned(
    good: Good, tags: Tags, settings: dict[str, Any], quality: Table | None
) -> dict[str, Any]:
    """Return the attributes of a trained `Batches`, but for its tags, reference and record."""
    align, alpha = settings["align"], settings["alpha"]
    is_tag = align not in (AUTO, ROWS, WARP)
    indicator = tags.positions([align], setting("align"))[0] if is_tag else 0
    course, places = learn_course(good.rows, good.phases, INDICATOR if is_tag else align, indicator)
    size, components = int(course.edges[-1]), min(settings["components"], len(good.rows) // 3)
    model, scales, peaks = calibrate(good.rows, places, size, components)
    counts = np.array([np.bincount(own, minlength=len(good.phase_names)) for own in good.phases])
    share = _DURATION_SHARE * alpha / len(good.phase_names)

    def limits(alpha: float) -> dict[str, float]:
        return {name: peak_limit(peaks[name], alpha * SHARES[name]) for name in SHARES} | {
            "duration": 1.0
        }

    pairs = list(zip(good.rows, places, strict=True))
    found = {
        "course_": course._asdict(),
        "model_": model._asdict(),
        "scales_": scales._asdict(),
        "phases_": good.phase_names,
        "longest_": np.array([longest_rows(own[own > 0], share) for own in counts.T]),
        "limits_": limits(alpha),
        "warning_limits_": limits(min(_WARNING_TIMES * alpha, (1 + alpha) / 2)),
        "good_": good.names,
        "good_scores_": np.array([model.views(*pair, {}).scores[-1] for pair in pairs]),
        "isolation_": Isolation(1.0, 1.0, 1.0, np.median(model.sd, axis=0)),
        "quality_": None,
    }
    found["good_ratios_"] = np.max([peaks[name] / limits(alpha)[name] for name in SHARES], axis=0)
    if quality is not None:
        names, values = final_values(quality, settings["by"], good.names)
        found["quality_"] = learn_quality(
            model, unfolded(good.rows, places, size), names, values
        )._asdict()
    return found


def described(good: Good, found: dict[str, Any]) -> tuple[list[Message], list[Message]]:
    """Return the notes and the warnings of training."""
    lengths = sorted(map(len, good.rows))
    rows = f"{lengths[0]:,}" + (f" to {lengths[-1]:,}" if lengths[-1] > lengths[0] else "")
    phases = f", in the phases {listing(good.phase_names, 10)}" if any(good.phase_names) else ""
    notes = [
        Message(
            "batches",
            f"Learned {len(lengths):,} batches of {rows} rows, aligned "
            f"{_ALIGNED[found['course_']['way']]}{phases}. The alarm rates are shares of the "
            "batches, not of the rows.",
            batches=len(lengths),
        )
    ]
    if quality := found["quality_"]:
        shares = (
            f"{name} {q2:.2f}" for name, q2 in zip(quality["names"], quality["q2"], strict=True)
        )
        text = f"Q² of the final quality in held-out batches: {listing(shares, 12)}."
        notes.append(Message("final_quality", text))
    warnings, ratios = [], found["good_ratios_"]
    if odd := [
        f"{good.names[n]} ({quantity(ratios[n], digits=2)} × the limit)"
        for n in np.argsort(-ratios)
        if ratios[n] > 1
    ]:
        text = (
            f"Odd among the good batches: {listing(odd)}. If such a batch was not good, leave "
            f"it out with {option('exclude_batches', flag='--exclude-batch')}."
        )
        warnings.append(
            Message(
                "odd_batches", text, batches=[good.names[n] for n in np.flatnonzero(ratios > 1)]
            )
        )
    if len(lengths) < _ENOUGH_BATCHES:
        text = (
            f"With only {len(lengths)} batches, the limits are wide and rough. Give "
            f"{_ENOUGH_BATCHES} or more if you can."
        )
        warnings.append(Message("few_batches", text, batches=len(lengths)))
    return notes, warnings


def without_batches(table: Table, by: str, names: list[str]) -> Table:
    """Return the table with no readings in the batches that are named."""
    runs = [run._replace(name=run.name or str(n)) for n, run in enumerate(cut(table, by), 1)]
    if unknown := [name for name in names if name not in {run.name for run in runs}]:
        raise PlantwatchError(
            f"The history has no batch {listing(unknown)}. It has "
            f"{listing(run.name for run in runs)}."
        )
    values, readings = np.array(table.values), [n for n, tag in enumerate(table.tags) if tag != by]
    for run in (run for run in runs if run.name in names):
        values[run.rows, readings] = np.nan
    return replace(table, values=values)
