"""From a track to its event. The work is bounded, since a long event is explained in parts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import Floats
from ..diagnosis.alarm_blame import AlarmBlame
from ..diagnosis.events import Event
from ..diagnosis.explain import Explainer
from ..diagnosis.known_faults import recognised
from ..diagnosis.sightings import Sighting
from ..diagnosis.spans import EventRule, Span
from ..diagnosis.traces import Trace, around
from ..scoring.scores import Scores
from .following import change_trace
from .guards import breach_trace
from .kept_blame import BlameStore, KeptBlame
from .kept_rows import KeptRows
from .persistence import Thresholds
from .reach import PART_ROWS, lead_rows, run_in_rows
from .set_aside import Cells, Remainder
from .tracks import Explained, Freeze, Run

# The latest rows of a run from which it is told what it shows now. Fewer would be too noisy.
_SIGHTED_ROWS = 40


class Describer:
    """Explains the events in the kept rows, with the `cells` of other events set aside.

    Attributes:
        thresholds: the levels of the event rule.
        outer: what is left without those cells.
        inner: what is left without the sensor that explains a long run, too.
        retired: the cells of earlier events, which only their charts still need.
        blames: the blame that has been worked out.
        zone: the zone of the rows' times, if it is known.
    """

    def __init__(self, rows: KeptRows, cells: list[Cells], rule: EventRule, method: str) -> None:
        self.thresholds = Thresholds(rows.detector, rule)
        self.rows, self.cells, self._method, self.zone = rows, cells, method, ""
        self.outer = Remainder(rows, cells)
        self.inner = Remainder(rows, cells, self.outer)
        self.retired: list[Cells] = []
        self.blames = BlameStore(run_in_rows(rows.detector))

    def explainer(self, track: Explained, stop: int, before: Floats | None = None) -> Explainer:
        """Return what explains the rows of a track, which it counts from `track.earliest`."""
        layer = self.inner if isinstance(track, Run) and track.is_inner else self.outer
        return self._explainer(layer, track.earliest, stop, before)

    def sightings(self, run: Run, likely: Sequence[str] = ()) -> list[Sighting]:
        """Return what a run shows in its latest alarms. That is nothing if it has had none."""
        first = max(run.part_first, run.stop - _SIGHTED_ROWS)
        begin = max(run.earliest, first - run_in_rows(self.rows.detector))
        if first >= run.stop:
            return []
        explainer = self._explainer(self.inner if run.is_inner else self.outer, begin, run.stop)
        return explainer.sightings(Span(first - begin, run.stop - begin), run.first - begin, likely)

    def blame(self, scores: Scores, first: int, layer: Remainder | None = None) -> AlarmBlame:
        """Return the blame on a layer's scores from this row on; without one, on the whole ones."""
        return KeptBlame(scores, self._method, self.blames, first, layer.cells if layer else [])

    def event(self, track: Explained, ongoing: bool = False, now: int = 0) -> Event:
        """Return a track's event as far as it has come. One that goes on is judged up to `now`."""
        return self._explained(track, track.stop, ongoing, now, is_last=True)

    def explain_part(self, track: Explained) -> None:
        """Explain the next part of a long track, so that its rows can be forgotten."""
        stop = track.part_first + PART_ROWS
        track.earlier = self._explained(track, min(stop, track.stop), False, 0, is_last=False)
        track.part_first, track.earliest = stop, stop - lead_rows(self.rows.detector)

    def trace(self, event: Event) -> tuple[Trace, np.ndarray]:
        """Return an event's trace as far as its rows are kept, and their times or numbers."""
        rows, start = self.rows, event.span.start
        if event.gauge or event.guard:
            found = (change_trace if event.gauge else breach_trace)(event, rows)
            return found, rows.scores(found.rows.start, found.rows.stop).index.copy()
        near = around(event.span, rows.stop)
        first = max(rows.first, near.start - run_in_rows(rows.detector))
        cells = [c for c in (*self.retired, *self.cells) if c.first < near.stop and first < c.stop]
        layer = Remainder(rows, cells)
        if event.kind != "freeze" and any(c.is_host and c.first < start < c.stop for c in cells):
            layer = Remainder(rows, cells, layer)
        explainer = self._explainer(layer, first, near.stop)
        found = explainer.trace(event, slice(max(0, start - first), event.span.stop - first))
        shown = slice(first + found.rows.start, first + found.rows.stop)
        return found._replace(rows=shown), explainer.scores.index[found.rows].copy()

    def ratio_left(self, first: int, stop: int) -> Floats:
        """Return the ratio of these rows without the frozen readings."""
        if first == stop:
            return np.empty(0)
        frozen = Remainder(self.rows, [c for c in (*self.retired, *self.cells) if c.owner is None])
        return frozen.scores(self.rows.scores(first, stop), first).ratio

    def _explainer(
        self, layer: Remainder | None, first: int, stop: int, before: Floats | None = None
    ) -> Explainer:
        if not self.rows.detector.causal:
            stop = min(self.rows.stop, stop + run_in_rows(self.rows.detector))
        whole = self.rows.scores(first, stop)
        rest, aside = (
            layer.scores(whole, first) if layer else whole,
            (layer or self.outer).mask(first, stop),
        )
        return Explainer(whole, rest, aside, self.blame(rest, first, layer), before)

    def _with_all_alarms(
        self, event: Event, span: Span, explainer: Explainer, is_last: bool
    ) -> Event:
        """Let an event end where its sensors recovered only if later alarms are its aftermath."""
        if event.span.stop == span.stop:
            return event
        if is_last:
            first = max(span.first, event.span.stop - self.thresholds.rule.window)
            rows = slice(first, span.stop)
            left = explainer.without_fault(event, rows), explainer.scores.scored[rows]
            states = self.thresholds.applied(*left)
            if not any(first + state.stop > event.span.stop for state in states):
                return event
        end = explainer.place(span.stop - 1)
        return replace(event, span=slice(span.first, span.stop), end=end, ongoing=span.ongoing)

    def _explained(
        self, track: Explained, stop: int, ongoing: bool, now: int, is_last: bool
    ) -> Event:
        offset, earlier = track.earliest, track.earlier
        if earlier and stop <= track.part_first:
            return replace(earlier, ongoing=ongoing)
        explainer = self.explainer(track, max(stop, now * ongoing), track.blame)
        frozen = tuple(track.tags) if isinstance(track, Freeze) else ()
        span = Span(track.part_first - offset, stop - offset, ongoing, frozen)
        if not (frozen or explainer.scores.alarm[span.first : span.stop].any()):
            if earlier:
                return replace(earlier, ongoing=ongoing)
            explainer = self._explainer(None, offset, stop)  # more was set aside since it opened
        run = track if isinstance(track, Run) else None
        calm = span.first if earlier else max(0, run.calm - offset) if run else 0
        culprit = run.sensor if run and run.shares_rows else None
        beside = (run.others, run.is_inner) if run else ((), False)
        event = explainer.event(span, calm, culprit, earlier, *beside)
        if run and not is_last:
            track.blame = explainer.ranking.sums(span)
        event = self._with_all_alarms(event, span, explainer, is_last)
        if not earlier:
            event = recognised(event, explainer.scores.batch)
        if run:  # lesser suspects that have an event of their own are not listed twice
            (leader, *others), taken = event.details, set(run.others) - set(event.alike)
            left = max(1 - sum(each.share for each in others if each.tag in taken), 1e-9)
            own = leader, *(each for each in others if each.tag not in taken)
            event = replace(event, details=tuple(replace(s, share=s.share / left) for s in own))
        event = explainer.with_outlook(event)
        if frozen and not earlier and track.first < track.part_first:
            event = replace(
                event, details=tuple(replace(each, onset=track.start) for each in event.details)
            )
        rows = slice(track.first, offset + event.span.stop)
        return replace(event, start=track.start, span=rows)
