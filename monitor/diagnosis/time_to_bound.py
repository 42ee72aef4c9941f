"""When a drift that is still going on will reach a bound."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..common.arrays import Floats
from ..common.messages import Message, joined
from ..common.wording import quantity
from ..maths.autocorrelation import independent_rows
from ..maths.trends import LEAST_ROWS, forecast, outside_bursts
from ..scoring.bounds import Bound, parse_bound
from ..scoring.scores import Scores
from .events import Event, Outlook, Place
from .traces import Trace

# The probability of a trend, against a step or a random walk, that a time needs.
_SURE = 0.95
# A time is given only up to so many times as far ahead as the trend has lasted.
_MOST_AHEAD = 5
# Rows before the event that are fitted too, beyond its own length. A drift starts before its alarm.
_LEAD_ROWS = 200
_MOST_ROWS = 4000  # the latest, which bounds the time
_MOVED_ERRORS = 3  # standard errors by which the load must have moved, or it is only scatter
_DRAWN_POINTS = 100  # of the tag's readings that a forecast keeps for its chart
_PASSED = "the tag is past it already"


def with_outlook(event: Event, scores: Scores, traced: Callable[[slice, int], Trace]) -> Event:
    """Return the event with the bound that it will reach first, or with why no time is given."""
    detector = scores.batch.detector
    if not event.ongoing or event.is_freeze or not detector.bounds:
        return event
    bounds = [b for b in map(parse_bound, detector.bounds) if b.tag in detector.tags_.modelled]
    # A sensor's fault says nothing of other tags. A move of the process may carry any with it.
    bounds = [b for b in bounds if b.tag in event.suspects or event.cause == "process"]
    found = [_outlook(event, bound, scores, traced) for bound in bounds]
    if outlooks := [each for each in found if isinstance(each, Outlook)]:
        event = replace(event, outlook=min(outlooks, key=lambda each: each.reaches))
    pairs = sorted(zip(bounds, found, strict=True), key=lambda pair: pair[1] != _PASSED)
    reasons = [
        Message("no_time_to_bound", f"No time is given for {bound}: {why}.", bound=str(bound))
        for bound, why in pairs
        if why == _PASSED or not outlooks
    ]
    return replace(event, remark=joined(event.remark, *reasons[:2]))


def _outlook(
    event: Event, bound: Bound, scores: Scores, traced: Callable[[slice, int], Trace]
) -> Outlook | str:
    """Fit the tag's departure from its expected value, so that a change of load is no trend."""
    tags, stop = scores.batch.detector.tags_, len(scores)
    first = max(0, event.span.start - event.rows - _LEAD_ROWS, stop - _MOST_ROWS)
    first = max([first, *(row for row in scores.batch.batch_starts if row <= event.span.start)])
    trace = traced(slice(first, stop), tags.modelled.index(bound.tag))
    own = slice(first - trace.rows.start, None)
    measured, expected = trace.measured[own, 0], trace.expected[own, 0]
    known = np.isfinite(measured - expected)
    ticks = scores.index[first:][known].astype(np.int64)
    if known.sum() < LEAST_ROWS or ticks[-1] <= ticks[0]:
        return "there are too few readings to show a trend"
    measured, expected = measured[known], expected[known]
    length = float(ticks[-1] - ticks[0])
    places, departures = (ticks - ticks[0]) / length, bound.side * (measured - expected)
    kept = outside_bursts(places, departures)
    if bound.side * (np.median(measured[-5:]) - bound.value) >= 0:
        return _PASSED
    usual = _usual_level(expected)
    found = forecast(places[kept], departures[kept], bound.side * (bound.value - usual))
    if found.has_levelled and found.trend >= _SURE:
        return "the tag has stopped moving towards it"
    if found.trend < _SURE:
        return "the tag shows no sound trend towards it"
    if found.times[1] > _MOST_AHEAD * found.lasted:
        return (
            f"at the present trend it is over {_MOST_AHEAD} times as far ahead as that has lasted"
        )

    def place(time: float) -> Place:
        """Return a time on the data's own steps."""
        step = max(1, int(np.median(np.diff(ticks))))
        tick = int(ticks[-1]) + step * math.ceil(min(time, 1000) * length / step)
        return np.datetime64(tick, "us") if scores.index.dtype.kind == "M" else tick

    earliest, likeliest, latest = map(place, found.times)
    words = quantity(bound.value, tags.units.get(bound.tag, ""), digits=6)
    drawn = np.unique(np.linspace(0, len(ticks) - 1, _DRAWN_POINTS).astype(int))
    past = tuple(ticks[drawn].tolist()), tuple(measured[drawn].tolist())
    level = usual + bound.side * found.now
    burst = int(kept[::-1].argmax())
    is_nearer = burst > 1 and bound.side * (measured[-burst:].mean() - level) > 0
    times = likeliest, earliest, latest
    return Outlook(bound.tag, bound.value, words, level, *times, past, burst * bool(is_nearer))


def _usual_level(expected: Floats) -> float:
    """Return where the tag would be without its drift: at its mean, unless the load has moved."""
    latest = expected[-len(expected) // 4 :]
    chance = latest.std() / np.sqrt(independent_rows(latest[:, None])[0])
    has_moved = abs(latest.mean() - expected.mean()) > _MOVED_ERRORS * chance
    return float(np.median(latest) if has_moved else expected.mean())
