"""A batch's events, layer by layer, so that a lasting fault hides no other.

Frozen tags come first. Then the alarms that are left without them; then, where one sensor explains
an event, the strong alarms that are left without that sensor too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..common.arrays import Bools
from ..contract.suspect_search import Blame
from ..scoring.scores import Scores
from .events import Event
from .explain import Explainer
from .freezes import find_freezes
from .isolation import scores_without
from .spans import EventRule, Span, alarm_spans

_LONG_ROWS = 40  # for an event to be searched for others
_SETTLING_ROWS = 20  # within which an alarm may still be part of what came before
RESUMING_ROWS = 200  # at the start of a part, in which an event from before it shows again
_STRONG = 3  # times the limit


def explain_all(
    scores: Scores, rule: EventRule, blame: Callable[[Scores], Blame], lasting: str | None = None
) -> list[tuple[Event, Explainer]]:
    """Return the events in order of their start, each with what explained it.

    `lasting` is a sensor that is known to have been at fault since before the first row.
    """
    frozen, aside, rest = find_freezes(scores, rule)
    explainer = Explainer(scores, rest, aside, blame(rest))
    events: list[Event] = []
    calm, echo = 0, scores.batch.detector.settling_rows - _SETTLING_ROWS
    for span in alarm_spans(rest, rule):
        goes_on = not calm and span.first < RESUMING_ROWS
        event = explainer.event(span, calm, lasting if goes_on else None)
        if not any(_part_of(event, earlier, echo) for earlier in events[-3:]):
            events.append(explainer.outlasting(event))
        calm = span.stop

    resumed = next((e for e in events[:1] if lasting and e.span.start < RESUMING_ROWS), None)
    inner = _inner_events(scores, rest, aside, events, rule, blame, resumed)
    events = [_beside(event, [each for each, _ in inner], explainer) for event in events]
    outer = [(event, explainer) for event in (*events, *map(explainer.event, frozen))]
    return sorted([*outer, *inner], key=lambda pair: pair[0].span.start)


def _inner_events(
    scores: Scores,
    rest: Scores,
    aside: Bools,
    events: list[Event],
    rule: EventRule,
    blame: Callable[[Scores], Blame],
    resumed: Event | None,
) -> list[tuple[Event, Explainer]]:
    """Return the strong faults that begin during a long event which one sensor explains."""
    hosts = [event for event in events if event.cause == "sensor" and event.rows >= _LONG_ROWS]
    if not hosts:
        return []
    cells = aside.copy()
    for host in hosts:
        cells[host.span, scores.batch.detector.tags_.modelled.index(host.suspects[0])] = True
    left = scores_without(rest, cells & ~aside)

    def is_new(span: Span) -> bool:
        strong = float(np.nanmax(left.ratio[span.first : span.stop])) > _STRONG
        within = any(h.span.start + _SETTLING_ROWS <= span.first < h.span.stop for h in hosts)
        if resumed and span.first < resumed.span.start + _SETTLING_ROWS < span.stop:
            return strong
        return strong and within and all(event.span.start != span.first for event in events)

    spans = list(filter(is_new, alarm_spans(left, rule)))
    if not spans:
        return []
    deeper = Explainer(scores, left, cells, blame(left))
    return [(deeper.event(span, max(0, span.first - _SETTLING_ROWS)), deeper) for span in spans]


def _part_of(event: Event, earlier: Event, echo: int) -> bool:
    """Whether this is but the same sensor's return from a step that outlasted its alarm.

    Or that step once more, as a long window still sees it for `echo` rows.
    """
    faint = abs(event.deviation) < abs(earlier.deviation) / 4
    soon = event.span.start <= earlier.span.stop + max(2, echo * faint)
    return event.suspects[0] == earlier.suspects[0] and soon


def _beside(host: Event, inner: list[Event], explainer: Explainer) -> Event:
    """Return the event without the lesser suspects that have an event of their own within it.

    It ends where its own sensor recovers, if one of those alone keeps the alarm up.
    """
    within = [e for e in inner if host.span.start < e.span.stop and e.span.start < host.span.stop]
    if within and (stop := explainer.blamed_until(host)) and host.span.stop - stop > _LONG_ROWS:
        end = host.span.stop - _LONG_ROWS
        if any(each.span.start <= stop and end <= each.span.stop for each in within):
            host = explainer.ended(host, stop)
    taken = {tag for event in within for tag in event.suspects} - set(host.alike)
    leader, *others = host.details
    return replace(host, details=(leader, *(each for each in others if each.tag not in taken)))
