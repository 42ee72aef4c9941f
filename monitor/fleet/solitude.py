"""An asset whose sisters are all silent: how wide its bands are then, and what is said of that."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from ..common.arrays import Bools, Floats
from ..common.messages import Message
from ..common.wording import count
from ..contract.tags import Tags, is_of_sisters
from ..detector import Detector
from ..live.silences import SILENT_ROWS
from ..tables.table import Table

# The powers of the first estimate of the blur that are tried, the widest bands first. That estimate
# suits the slowest statistic that a detector might have, and so is too wide for most.
_POWERS = 1.0, 0.85, 0.7, 0.55, 0.4, 0.25, 0.1, 0.0
# The share of the history's rows that narrower bands may put in alarm. It is far below what is
# asked of a model, since the curves have seen these rows, and slow errors go further in time.
_MOST_ALARMS = 0.001
_MOST_ROWS = 10_000  # the latest of the history, which bounds the time that this takes
# Rows without sisters are told of from this share on. Fewer come with every export's ragged end.
_TOLD_SHARE = 0.05
_WIDER = 1.2  # bands that are less than so many times as wide are not worth a word


def with_narrowest_blur(detector: Detector, history: Table) -> Detector:
    """Return the model with bands for rows without sisters that keep its history just quiet."""
    weights = detector.tags_.sisters
    if not weights or weights.blur.max() < _WIDER:
        return detector
    history = history[-_MOST_ROWS:]
    said = list(map(is_of_sisters, history.tags))
    alone = replace(history, values=np.where(said, np.nan, history.values))

    def blurred(power: float) -> Detector:
        other = copy.copy(detector)
        other.tags_ = replace(detector.tags_, sisters=replace(weights, blur=weights.blur**power))
        return other

    upsets, quiet = detector.score(alone).alarm, 0
    for power in _POWERS[1:]:
        if np.mean(blurred(power).score(alone).alarm & ~upsets) > _MOST_ALARMS:
            break
        quiet += 1
    return blurred(_POWERS[max(0, quiet - 1)])  # one step back, as a margin


def rows_alone(tags: Tags, values: Floats) -> Bools:
    """Return in which rows an asset has a reading that sisters bear on, and no word from them."""
    if not tags.sisters:
        return np.zeros(len(values), dtype=bool)
    read = np.isfinite(values[:, tags.used]) & (tags.sisters.weight > 0)
    is_said = np.isfinite(tags.said_by_sisters(values)[0])
    return np.logical_and(read.any(axis=1), ~(read & is_said).any(axis=1))


def notes_on_solitude(tags: Tags, alone: int, rows: int) -> list[Message]:
    """Return a warning, if so many rows without sisters may have hidden a fault."""
    if alone < max(2, _TOLD_SHARE * rows) or not (bands := _wider_bands(tags)):
        return []
    text = f"No sister had a reading in {alone:,} of its {count(rows, 'row')}."
    return [Message("sisters_silent", f"{text} Those were judged alone, {bands}.")]


def solitude_now(tags: Tags, alone: int) -> str:
    """Return the same for a running asset, whose last so many rows had no sisters; or nothing."""
    if alone < SILENT_ROWS or not (bands := _wider_bands(tags)):
        return ""
    return f"No sister has had a reading for {count(alone, 'row')}. It is judged alone, {bands}."


def _wider_bands(tags: Tags) -> str:
    wider = float(np.max(tags.sisters.blur / tags.sisters.error)) if tags.sisters else 1
    return f"within bands up to about {wider:.2g} times as wide" if wider >= _WIDER else ""
