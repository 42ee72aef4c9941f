"""Notes on the data that was scored: what was missing, stuck, or unlike the history in kind."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .regimes.course import CHANGING, UNKNOWN
from .tables.stretches import sampling
from .wording import count, duration, listing, moment, quantity, tally

if TYPE_CHECKING:
    from .scores import Scores

_MOST_NAMED = 6
_OTHER_STEP = 1.5
_FAR = 8  # standard deviations
_SAMPLE_ROWS = 5000
_LOOKING_BACK = (
    "This model looks back: each result rests on later rows too, so it may mark a fault sooner "
    "than a live alarm could."
)


def quality_notes(scores: Scores) -> list[str]:
    notes = [*_unscored(scores), *_missing(scores), *_stuck(scores), *_unlike_history(scores)]
    return notes if scores.batch.detector.causal else [_LOOKING_BACK, *notes]


def dead_tags(scores: Scores) -> list[str]:
    """Return the modelled tags that have no reading in any scored row."""
    tags = scores.batch.detector.tags_
    read = (np.isfinite(scores.batch.values) & scores.scored[:, None]).sum(axis=0)
    dead = (tags.names[tag] for tag in tags.used if not read[tag])
    return [tag for tag in dead if tag != scores.batch.detector.regime_column]


def out_of_range(scores: Scores) -> list[str]:
    """Return the tags that were far from their mean without an alarm, as wandering ones can be."""
    tags, quiet = scores.batch.detector.tags_, np.flatnonzero(scores.scored & ~scores.alarm)
    sample = scores.batch.values[quiet[:: max(1, len(quiet) // _SAMPLE_ROWS)]]
    rows = (np.abs(tags.scaled(sample)) > _FAR).sum(axis=0)
    return [tags.modelled[tag] for tag in np.flatnonzero(rows > len(sample) / 10)]


def _unscored(scores: Scores) -> Iterator[str]:
    if muted := int(scores.muted.sum()):
        yield f"Muted while the machine was stopped: {count(muted, 'row')}."
    thin = ~scores.scored & ~scores.muted
    if scores.batch.course:
        changing, unknown = (scores.batch.course.names == name for name in (CHANGING, UNKNOWN))
        thin &= ~changing & ~unknown
        if changing.any():
            yield f"Not scored while the regime was changing: {count(changing.sum(), 'row')}."
        if unknown.any():
            fate = "judged by the nearest regime" if scores.scored[unknown].any() else "not scored"
            yield (
                f"In an unknown regime, never seen in training, and {fate}: "
                f"{count(unknown.sum(), 'row')}, the first at "
                f"{moment(scores.index[unknown.argmax()])}. If that is normal, teach it with "
                "plantwatch update."
            )
    if thin.any():
        yield (
            f"Not scored, since fewer than half of the tags had a reading: "
            f"{count(thin.sum(), 'row')}, the first at {moment(scores.index[thin.argmax()])}."
        )


def _missing(scores: Scores) -> Iterator[str]:
    batch, tags = scores.batch, scores.batch.detector.tags_
    label = batch.detector.regime_column
    if absent := [tag for tag in batch.absent if tag != label]:
        yield f"Not in the data, and so not watched: {listing(absent)}."
    known = {*tags.columns, *tags.names}
    if extra := [name for name in tags.column_names(batch.table) if name not in known]:
        yield f"Not in the model, and so not watched: {listing(extra)}."
    if not scores.scored.any():
        return
    cells = (~np.isfinite(batch.values) & scores.scored[:, None]).sum(axis=0)[tags.used]
    lost = {
        tag: number
        for tag, number in zip(tags.modelled, cells.tolist(), strict=True)
        if number and tag not in (*batch.absent, label)
    }
    if dead := [tag for tag, number in lost.items() if number == scores.scored.sum()]:
        yield f"No reading at all, and so not watched: {listing(dead)}."
    if gappy := sorted((tag for tag in lost if tag not in dead), key=lambda tag: -lost[tag]):
        yield (
            f"Missing readings: {sum(lost[tag] for tag in gappy):,}, in "
            f"{tally({tag: lost[tag] for tag in gappy})}. "
            "Those rows were scored from the tags that remained."
        )


def _stuck(scores: Scores) -> Iterator[str]:
    tags, values = scores.batch.detector.tags_, scores.batch.values
    if scores.frozen:
        since = (
            f"{tag} (noticed at {moment(scores.index[rows.argmax()])})"
            for tag, rows in scores.frozen.items()
        )
        yield f"Frozen, repeating one value far longer than in training: {listing(since)}."
    for tag, rows in list(scores.moved.items())[:_MOST_NAMED]:
        unit, first = tags.units.get(tag, ""), rows.argmax()
        yield (
            f"{tag} was constant at {quantity(tags.constants[tag], unit, digits=6)} in training, "
            f"but moved in {count(rows.sum(), 'row')}, first at {moment(scores.index[first])} "
            f"to {quantity(values[first, tags.names.index(tag)], unit, digits=6)}."
        )
    if others := list(scores.moved)[_MOST_NAMED:]:
        yield f"Also constant in training, but moved: {listing(others, 50)}."


def _unlike_history(scores: Scores) -> Iterator[str]:
    table, detector = scores.batch.table, scores.batch.detector
    changed = [
        f"{tag} ({table.units[tag]}, was {unit})"
        for tag, unit in detector.tags_.units.items()
        if tag in detector.tags_.modelled and table.units.get(tag, unit) != unit
    ]
    if changed:
        yield f"Units differ from the history's: {listing(changed)}. Nothing was converted."
    if far := out_of_range(scores):
        yield (
            f"Over {_FAR} standard deviations from the history's mean, without an alarm: "
            f"{listing(far)}. If that is normal now, train again on recent data."
        )
    step, trained = sampling(table)[0], detector.training_.step
    if step and trained and not 1 / _OTHER_STEP < step / trained < _OTHER_STEP:
        yield (
            f"Rows are {duration(step)} apart, but the history's were {duration(trained)} apart, "
            "so the limits may not hold. Export at the same interval, or align with --time-step."
        )
    names = detector.tags_.column_names(table)
    pairs = zip(table.tags, names, strict=True)
    if cased := [f"{a} as {b}" for a, b in pairs if a != b and a.casefold() == b.casefold()]:
        yield f"Matched though their case differs: {listing(cased)}."
    elif detector.tags_.named != table.named and names != list(table.tags):
        side = "history" if table.named else "data"
        yield f"The {side} has no tag names, so columns were matched by position."
