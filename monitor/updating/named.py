"""The offsets of the tags that a person has named, and whether the data bears them out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..common.arrays import Floats
from ..common.errors import PlantwatchError
from ..common.messages import Message, option
from ..common.wording import count, moment, quantity
from ..contract.record import place
from ..scoring.scores import Scores
from .offsets import LEAST_READINGS, Offset, measured_offsets, scatter, stuck

# An offset stands clear of the noise from so many standard errors. Chance seldom gives more.
_CLEAR_ERRORS = 3
_MEDIAN_ERROR = 1.25  # the standard error of a median, in those of a mean
# Readings are at another level from so many times their scatter. Noise seldom goes that far.
_APART_SCATTERS = 4
_LEAST_LATE = 3  # readings at a new level. Fewer are a spike.
_LATE_WINDOW = 70  # the last readings, in which a late step is sought. More take in slow movement.
# An earlier offset is over if it was so many times the present one. With less, it has only shrunk.
_OVER_TIMES = 3


def named_offsets(scores: Scores, tags: Sequence[str]) -> tuple[list[Offset], list[Message]]:
    """Return the offsets of these tags and any doubts of them, or refuse if they cannot be told."""
    if len(tags) > (modelled := len(scores.batch.detector.tags_.used)) / 2 and modelled > 1:
        raise PlantwatchError(
            f"An offset is measured against the other tags, so at most {modelled // 2} of the "
            f"{modelled} can be re-zeroed at once. For more, use {option('forget', True)}."
        )
    if frozen := [tag for tag in tags if tag in stuck(scores)]:
        raise PlantwatchError(
            f"{frozen[0]} is frozen at the end of this data, so it has no zero to go by. Give a "
            "period in which it reads again."
        )
    found = measured_offsets(scores, tags)
    return found, [doubt for offset in found if (doubt := _judged(offset, scores))]


def _judged(offset: Offset, scores: Scores) -> Message | None:
    """Refuse an offset that is not lasting and clear. Return a warning if a larger one is over."""
    tag, size = offset.tag, offset.size
    rows = np.flatnonzero(np.isfinite(offset.errors))
    known, since = offset.errors[rows], offset.errors[rows[rows >= offset.onset]]

    def amount(value: float) -> str:
        return quantity(value, scores.batch.detector.tags_.units.get(tag, ""), signed=True)

    def time(reading: int) -> str:
        return moment(place(scores.batch.table.index[rows[reading]]))

    if np.isnan(size):
        raise PlantwatchError(
            f"{tag} has {count(len(rows), 'usable reading')} in this data, too few to re-zero it. "
            f"Give at least {LEAST_READINGS}."
        )
    # A step too near the end is placed at the last reading that leaves enough, or is not found.
    late, step = _late_step(since if len(since) > LEAST_READINGS else known)
    if late and abs(step) > abs(size) / 2:
        is_back = abs(np.median(known[-late:])) < abs(step) / _OVER_TIMES
        raise PlantwatchError(
            f"{tag} stepped by {amount(step)} at {time(-late)}, "
            + (
                "back towards its old zero, so its offset seems to be over. Keep the model, or "
                "give a longer period."
                if is_back
                else f"and has only {count(late, 'usable reading')} since, too few to re-zero it. "
                f"Give a period with at least {LEAST_READINGS} after the step."
            )
        )
    past = ""
    if earlier := _larger_earlier(known, size):
        level, last = earlier
        # What comes and goes after a step is an upset, and casts no doubt on that step.
        if not offset.onset or last < len(known) - len(since) + LEAST_READINGS:
            past = f"{tag} was off by {amount(level)} until about {time(last)}, but that is over."
    if abs(size) <= _CLEAR_ERRORS * _standard_error(since):
        remedy = (
            f"Keep the model. If that was normal running, update without {option('rezero')}."
            if past
            else "Check the tag's name, and give a period that goes on well after the change."
        )
        raise PlantwatchError(
            f"{past} {'It' if past else tag} has no offset to re-zero at the end of this data: "
            f"{amount(size)} does not stand clear of its noise. {remedy}".lstrip()
        )
    if not past:
        return None
    text = (
        f"{past} It was re-zeroed only by the {amount(size)} that remains. Unless its sensor has "
        "changed since, keep the old model."
    )
    return Message("offset_over", text, tag=tag)


def _late_step(errors: Floats) -> tuple[int, float]:
    """Return the readings since a step that is too near the end, and its size. 0 if none is."""
    errors = errors[-_LATE_WINDOW:]
    sums = np.cumsum(errors - errors.mean())[:-1]
    places = np.arange(1, len(errors))
    before, after = np.split(errors, [1 + np.argmax(sums**2 / (places * places[::-1]))])
    step = float(np.median(after) - np.median(before))
    is_late = _LEAST_LATE <= len(after) < LEAST_READINGS and len(before) >= _LEAST_LATE
    is_clear = abs(step) > _APART_SCATTERS * max(scatter(before), scatter(after))
    return (len(after), step) if is_late and is_clear else (0, 0.0)


def _larger_earlier(errors: Floats, size: float) -> tuple[float, int] | None:
    """Return the level and the last reading of an offset far larger than `size` that is over."""
    windows = np.lib.stride_tricks.sliding_window_view(errors, LEAST_READINGS)
    levels = np.median(windows, axis=1)
    peak = levels[np.argmax(np.abs(levels))]
    off = levels * np.sign(peak) > abs(peak) / 2
    rest = np.delete(errors, np.flatnonzero(off) + LEAST_READINGS // 2)
    if off[-1] or abs(peak) <= max(_OVER_TIMES * abs(size), _APART_SCATTERS * scatter(rest)):
        return None
    return float(np.median(levels[off])), int(np.flatnonzero(off)[-1]) + LEAST_READINGS // 2


def _standard_error(errors: Floats) -> float:
    """Return that of their median. Readings that follow each other closely count as fewer."""
    if not (spread := scatter(errors)):
        return 0.0
    calm = np.clip((errors - np.median(errors)) / spread, -_APART_SCATTERS, _APART_SCATTERS)
    calm -= calm.mean()
    alike = max(0.0, float(calm[1:] @ calm[:-1] / (calm @ calm)))
    independent = max(1.0, len(errors) * (1 - alike) / (1 + alike))
    return float(_MEDIAN_ERROR * spread / independent**0.5)
