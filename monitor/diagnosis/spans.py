"""Which rows make an event: alarms that persist."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ..common.arrays import Bools, Ints
from ..common.errors import PlantwatchError
from ..common.runs import runs
from ..common.settings import require_positive, require_whole
from ..contract.regime_labels import CHANGING
from ..scoring.scores import Scores
from ..tables.stretches import intervals

# Alarms in a run before it prolongs an event. Chance alarms mostly come in ones and twos. A change
# of regime must last as many rows to have fringes.
STRAY = 3
# Margins by which a statistic of a long window must pass its limit to count towards an event. Its
# chance alarms come in long runs, so persistence alone proves nothing. A margin is the distance
# from the warning level to the limit.
_WINDOWED_MARGINS = 2.0
# Time steps without rows that end an event. Much lower, a brief outage of the logger would split
# one fault in two.
_LONG_GAP_STEPS = 100
# The least margin, as a share of the limit. Without it, a warning level close to the limit would
# make every alarm severe.
_LEAST_MARGIN = 0.1
# The same for a statistic of single tags' bands. A band leaves out its tag's rare spikes on
# purpose, so at the default `severe` one row must be five half widths out, 25 times the limit.
_BAND_MARGIN = 3.0
# A change of regime is noticed late and ends early, so a quarter of its length on either side is
# not counted. A wider fringe would hide faults that come with the change.
_FRINGE_DIVISOR = 4


@dataclass(frozen=True, kw_only=True)
class EventRule:
    """When alarms make an event.

    Attributes:
        alarms: an event opens once this many of the last `window` scored rows are in alarm.
        window: see `alarms`.
        release: it closes after this many scored rows on end below the warning level.
        severe: one row opens an event alone if a statistic passes its limit by this many times
            the distance from its warning level to its limit. None: never.

    Examples:
        >>> EventRule(alarms=3, window=5, severe=None)
        EventRule(alarms=3, window=5, release=15, severe=None)
    """

    alarms: int = 8
    window: int = 12
    release: int = 15
    severe: float | None = 8.0

    @classmethod
    def described(cls, persistence: str, release: int, severe: bool) -> Self:
        """Return the rule that the command line's options describe.

        Args:
            persistence: so many alarms in so many rows, such as ``8/12``.
            release: the calm rows that close an event.
            severe: whether a severe alarm opens one at once.

        Returns:
            The rule.
        """
        match = re.fullmatch(r"\s*(\d{1,6})\s*(?:(?:/|of)\s*(\d{1,6}))?\s*", persistence)
        if match is None:
            raise PlantwatchError(
                f"--persistence cannot be {persistence}. Give K/N: 8/12 is 8 alarms in 12 rows."
            )
        alarms, window = int(match[1]), int(match[2] or match[1])
        return cls(
            alarms=alarms, window=window, release=release, severe=cls.severe if severe else None
        )

    def __post_init__(self) -> None:
        require_whole("The persistence window", self.window, 1)
        require_whole("The number of alarms that opens an event", self.alarms, 1, self.window)
        require_whole("release", self.release, 1)
        if self.severe is not None:
            require_positive("severe", self.severe)


class Span(NamedTuple):
    """The rows of an event, before any diagnosis.

    Attributes:
        first: its first row.
        stop: the row after its last.
        ongoing: whether its alarms reach the end of the batch.
        frozen: the tags that froze, if the event is a freeze.
        closed: whether the rule has closed it, so that no later alarm can prolong it.
    """

    first: int
    stop: int
    ongoing: bool = False
    frozen: tuple[str, ...] = ()
    closed: bool = False


def alarm_spans(scores: Scores, rule: EventRule) -> list[Span]:
    """Return the runs of alarms that the rule accepts. Unscored rows neither open nor close one."""
    counted = scores.scored & ~_regime_fringes(scores)
    counting, severe = _opening_alarms(scores, rule)
    spans = []
    for begin, end in pairwise(_breaks(scores)):
        rows = begin + np.flatnonzero(counted[begin:end])
        for first, stop, calm in _persistent_runs(
            scores.alarm[rows], scores.warning[rows], counting[rows], severe[rows], rule
        ):
            ongoing = end == len(scores) and len(rows) - stop < min(rule.release, STRAY)
            closed = end < len(scores) or len(rows) - calm >= rule.release
            spans.append(Span(int(rows[first]), int(rows[stop - 1]) + 1, ongoing, closed=closed))
    return spans


def _opening_alarms(scores: Scores, rule: EventRule) -> tuple[Bools, Bools]:
    """Return the alarms that count towards opening an event, and those that open one alone."""
    windowed = scores.batch.detector.windowed
    counting = _beyond(
        scores, {name: _WINDOWED_MARGINS * (name in windowed) for name in scores.limits}
    )
    severe = _beyond(scores, dict.fromkeys(scores.limits, rule.severe) if rule.severe else {})
    return counting, scores.alarm if scores.batch.detector.PER_BATCH else severe


def _regime_fringes(scores: Scores) -> Bools:
    """Return the rows at either end of a change of regime, which only hindsight shows to be so."""
    fringes, labels = np.zeros(len(scores), dtype=bool), scores.batch.regime_labels
    for first, stop in runs(labels.names == CHANGING, STRAY) if labels else ():
        if stop - first >= STRAY:
            spare = 1 + (stop - first) // _FRINGE_DIVISOR
            fringes[max(0, first - spare) : stop + spare] = True
    return fringes


def _beyond(scores: Scores, times: Mapping[str, float]) -> Bools:
    """Return the rows where a statistic passes its limit by so many margins."""
    beyond, banded = np.zeros(len(scores), dtype=bool), scores.batch.detector.banded
    for name, each in times.items():
        limit = scores.limits[name]
        least = _BAND_MARGIN if name in banded else _LEAST_MARGIN
        spacing = max(limit - scores.warning_limits[name], least * limit)
        beyond |= scores.statistics[name] > limit + each * spacing
    return beyond


def _breaks(scores: Scores) -> list[int]:
    """Return the rows that no event reaches across: a stop, a long gap, a file without times."""
    batch = scores.batch
    starts: Ints = np.array(batch.starts, dtype=np.int64)
    starts = starts[starts > 0]
    times, step = batch.table.times, batch.detector.training_.step
    if times is not None and step and not batch.detector.PER_BATCH:
        long = np.abs(intervals(times)[starts - 1]) > _LONG_GAP_STEPS * step
        starts = starts[long | scores.muted[starts - 1]]
    stops = [first for first, _ in runs(scores.muted)]
    return sorted({0, *starts.tolist(), *stops, len(scores)})


def _persistent_runs(
    alarm: Bools, warning: Bools, counting: Bools, severe: Bools, rule: EventRule
) -> list[tuple[int, int, int]]:
    """Return each event's first alarm, the row after its last, and that after its last warning."""
    total = np.concatenate([np.zeros(rule.window, dtype=np.int64), counting.cumsum()])
    opens = alarm & ((total[rule.window :] - total[: -rule.window] >= rule.alarms) | severe)
    opened = np.append(0, opens.cumsum())
    found = []
    for first, stop in runs(warning, rule.release - 1) if opened[-1] else ():
        if opened[stop] == opened[first]:
            continue
        groups = [
            slice(first + begin, first + end)
            for begin, end in runs(alarm[first:stop], rule.window - rule.alarms)
        ]
        opening = next(group for group in groups if opens[group].any())
        closing = next(g for g in reversed(groups) if opens[g].any() or alarm[g].sum() >= STRAY)
        found.append((opening.start, closing.stop, stop))
    return found
