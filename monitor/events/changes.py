"""Changes against the recent past as events, where no run of alarms already tells of them.

The recent past moves on, and soon takes in a new level. So a change keeps the past that it left,
and is measured against that until its tag is halfway back. It does not end by lasting.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from ..common.arrays import Bools, Floats
from ..contract.method import judges_batches
from ..diagnosis.events import Event, Suspect
from ..diagnosis.sightings import HIGH, LOW, Sighting
from ..diagnosis.traces import Trace, around
from ..recent.scales import BLOCK_ROWS, Departure, Gauge, RecentPast, moved_tag
from ..scoring.recent_rows import comparable, scaling_of
from .cases import Cases
from .kept_rows import KeptRows
from .reach import LOOK_BACK_ROWS
from .symptoms import BREAK_ROWS
from .tracks import Change, Run, Track

# Rows that are compared with their past at a time. More take memory; fewer cost more calls.
_STRIDE_ROWS = 32_768
# A change that was found at most so many rows before alarms began is the start of their event.
_LEAD_IN_ROWS = 60
# Blocks by which the middle of the recent past may miss an event that has shifted it.
_SLACK_BLOCKS = 4
# A change back that is under so many times an event's size undoes it. A larger one is a new fault.
_OVERSHOOT = 1.5
# A tag is back once it has been for two blocks, or for this share of the change's rows if that is
# more, up to so many rows. A long change must not end on a short dip.
_BACK_SHARE = 1 / 8
_MOST_BACK_ROWS = 256
# A change is a drift if its tag had already made this share of the move in the rows before it, or
# if it goes on to so many times its first size.
_EARLY_SHARE = 0.2
_DRIFT_GROWTH = 1.5
# Times its size at which a change's errors are clipped, so that a spike does not move its ends.
_CLIP = 2.0


@dataclass
class ChangeState:
    """What is remembered for the changes.

    Attributes:
        cursor: the next row for the `past`.
        tracks: the changes that go on.
        firsts: the first rows of the latest events. An event is known by that row, so a change
            that began in one of them is dated a row later.
    """

    cursor: int
    past: RecentPast
    tracks: list[Change] = field(default_factory=list)
    firsts: list[int] = field(default_factory=list)


class Changes:
    """Opens a change where a tag departs from the recent past, and follows it until it is back."""

    def __init__(self, rows: KeptRows, state: ChangeState, cases: Cases) -> None:
        self._rows, self._state, self._cases = rows, state, cases
        self._tags, self._scaling = rows.detector.tags_, scaling_of(rows.detector)
        self._is_off = judges_batches(rows.detector)  # a batch's past is the good batches
        self._departures = deque[Departure]()

    def next_stop(self, first: int) -> int:
        """Return how far beyond this row the tracker may go before a departure needs it."""
        state, stop = self._state, self._rows.stop
        if self._is_off or stop - state.cursor < state.past.rows_lacking:
            known = stop
        else:
            if state.cursor <= first:
                self._compare(min(stop, first + _STRIDE_ROWS))
            known = state.cursor
        return min(known, self._departures[0].row + 1) if self._departures else known

    def are_calm(self, first: int) -> bool:
        """Return whether all rows from this one on are known to have no departure."""
        return self.next_stop(first) == self._rows.stop and not self._departures

    def depart(self, now: int, tracks: list[Track]) -> None:
        """Take in the departures that are known once there are `now` rows."""
        while self._departures and self._departures[0].row < now:
            self._depart(self._departures.popleft(), now, tracks)

    def look(self, change: Change, now: int, tracks: list[Track]) -> Sighting | None:
        """Measure a change again. Return what it shows, or None if it has ended."""
        age = now - change.first
        needed = min(
            max(2 * change.block, int(_BACK_SHARE * age)), max(_MOST_BACK_ROWS, change.block)
        )
        first = max(change.first, now - LOOK_BACK_ROWS, change.stop - needed)
        leaders = (self._cases.symptoms.of(each)[:1] for each in tracks)
        errors = _errors(
            self._rows, change.gauge, first, now, [s.tag for (s,) in filter(None, leaders)]
        )
        off = _beyond_half(errors, change.size)
        stop = first + len(off) - int(np.append(0, off.cumsum())[::-1].argmax())
        change.stop = max(stop, change.first + 1)
        back = int(np.isfinite(errors[stop - first :]).sum())
        self._describe(change, errors[: stop - first], first)
        if back >= needed:
            change.ended = self.event(change, change.stop, ongoing=False)
            return None
        change.look_by = now + needed - back if back >= change.block else None
        return self._sighting(change)

    def event(self, change: Change, stop: int, ongoing: bool) -> Event:
        """Return a change's event up to this row."""
        return Event(
            start=change.start,
            end=self._rows.place(stop - 1) if stop > self._rows.first else change.start,
            span=slice(change.first, stop),
            peak=change.peak,
            details=(change.suspect,),
            culprits=() if change.gauge.weights is None else (change.suspect.tag,),
            alike=(),
            ongoing=ongoing,
            kind="change",
            gauge=change.gauge,
        )

    def moved(self, first: int, stop: int, blamed: str) -> Sighting | None:
        """Return the tag that left its recent past in these rows, as `moved_tag` does."""
        oldest = max(self._rows.first, stop - LOOK_BACK_ROWS)
        scaled, usable = _scaled(self._rows, oldest, stop)
        since = int(usable[: max(0, first - oldest)].sum())
        usual, tag = self._rows.detector.usual_changes_, self._tags.modelled.index(blamed)
        if since == len(scaled) or not (
            found := moved_tag(scaled, since, tag, usual, self._scaling.least)
        ):
            return None
        return Sighting(self._tags.modelled[found[0]], HIGH if found[1] > 0 else LOW, abs(found[1]))

    def give_way(self, track: Track, now: int) -> None:
        """Withdraw the changes that prove to be the start of this new run or freeze."""
        tags = {each.tag for each in self._cases.symptoms.of(track)}

        def is_start(change: Change) -> bool:
            if isinstance(track, Run):
                is_young = now - change.found_at <= _LEAD_IN_ROWS
                return change.first == track.first or (is_young and change.case == track.case)
            return change.suspect.tag in tags and change.found_at >= track.first

        self._state.tracks[:] = [each for each in self._state.tracks if not is_start(each)]
        self._reserve(track.first, now)

    def _reserve(self, first: int, now: int) -> None:
        firsts = self._state.firsts
        firsts[:] = [each for each in (*firsts, first) if each >= now - LOOK_BACK_ROWS]

    def _compare(self, stop: int) -> None:
        state = self._state
        readings, usable = comparable(self._rows.scores(state.cursor, stop))
        numbers = state.cursor + np.flatnonzero(usable)
        judged = readings if usable.all() else readings[usable]
        self._departures += state.past.push(judged, numbers, self._scaling)
        state.cursor = stop

    def _depart(self, departure: Departure, now: int, tracks: list[Track]) -> None:
        """Open a change, unless the departure undoes an event or is part of one."""
        symptoms, block, side = self._cases.symptoms, departure.block, np.sign(departure.size)
        name = self._tags.modelled[departure.gauge.tag]
        seen = Sighting(name, HIGH if side > 0 else LOW, abs(departure.size))
        symptoms.refresh()
        if undone := symptoms.size_around(seen.opposite(), departure.past, _SLACK_BLOCKS * block):
            for earlier in (each for each in self._state.tracks if each.suspect.tag == name):
                earlier.look_by = now
            if seen.size < _OVERSHOOT * undone:
                return
            seen = seen._replace(size=seen.size - undone)  # the rest is a new fault
            gauge = departure.gauge.shifted(side * undone)
            departure = departure._replace(size=float(side * seen.size), gauge=gauge)
        shown = known.last if (known := symptoms.known.get(seen.key)) else 0
        if shown and shown >= now - max(block, BREAK_ROWS):
            self._cases.moved(seen, departure.past)
            return
        oldest = max(self._rows.first, now - LOOK_BACK_ROWS, departure.past, shown)
        errors = _errors(self._rows, departure.gauge, oldest, now, [])
        off = _beyond_half(errors, departure.size)
        rows = 1 + int(off[::-1].cumsum().argmax())
        if off[-rows:].sum() <= 0:  # it was over before the last block was
            return
        case = self._cases.spreading(now - rows, block // 2)
        runs = (each for each in tracks if isinstance(each, Run) and each.case == case)
        if run := next((each for each in runs if each.stop > departure.first), None):
            symptoms.note(seen, run, now - rows)
            self._cases.moved(seen, departure.past)
        elif change := self._opened(departure, errors, rows, now):
            seen = max(seen, self._sighting(change), key=lambda each: each.size)
            self._cases.opened(change, [seen], block // 2)
            symptoms.known[seen.key].moved = now

    def _opened(self, departure: Departure, errors: Floats, rows: int, now: int) -> Change | None:
        """Return a new change, which has had the last so many `rows` of these errors."""
        first, tag, size = now - rows, departure.gauge.tag, departure.size
        while first in self._state.firsts:
            first += 1
        if first >= now:
            return None
        self._reserve(first, now)
        before = errors[-2 * rows : -rows] / size
        is_drift = np.isfinite(before).any() and np.nanmean(before) > _EARLY_SHARE
        name, scale = self._tags.modelled[tag], float(self._tags.scale[tag])
        suspect = Suspect(
            tag=name,
            share=1.0,
            shape="drift" if is_drift else "step",
            deviation=size * scale,
            unit=self._tags.units.get(name, ""),
            onset=self._rows.place(first),
            measured=np.nan,
            expected=np.nan,
            band=abs(size) / departure.ratio * scale,
        )
        change = Change(
            first=first,
            start=suspect.onset,
            stop=now,
            found_at=now,
            block=departure.block,
            size=size,
            latest=size,
            peak=departure.ratio,
            gauge=departure.gauge,
            suspect=suspect,
        )
        self._describe(change, errors[-rows:], now - rows)
        self._state.tracks.append(change)
        return change

    def _describe(self, change: Change, errors: Floats, first: int) -> None:
        """Take a change's size from these errors, which begin at the row `first`.

        A drift is described by its latest rows, and a step by all.
        """
        tag, known, suspect = change.gauge.tag, np.isfinite(errors), change.suspect
        if (rows := int(known.sum())) < min(change.block, BLOCK_ROWS[1]):
            return
        change.latest, scale = float(errors[known].mean()), float(self._tags.scale[tag])
        deviation = change.latest * scale
        measured = float(self._rows.readings(first, first + len(errors))[known, tag].mean())
        change.peak = max(change.peak, abs(deviation) / suspect.band)
        if change.rows and abs(deviation) > _DRIFT_GROWTH * abs(suspect.deviation):
            suspect = replace(suspect, shape="drift")
        if change.rows and suspect.shape == "step":
            earlier = change.rows / (change.rows + rows)
            deviation += earlier * (suspect.deviation - deviation)
            measured += earlier * (suspect.measured - measured)
        change.rows += rows
        change.suspect = replace(
            suspect, deviation=deviation, measured=measured, expected=measured - deviation
        )

    def _sighting(self, change: Change) -> Sighting:
        return Sighting(change.suspect.tag, HIGH if change.size > 0 else LOW, abs(change.latest))


def change_trace(event: Event, rows: KeptRows) -> Trace:
    """Return the trace of a change as far as its rows are kept."""
    assert event.gauge is not None
    near, tag = around(event.span, rows.stop), event.gauge.tag
    near = slice(max(near.start, rows.first), near.stop)
    errors = _errors(rows, event.gauge, near.start, near.stop, [])
    measured = rows.readings(near.start, near.stop)[:, [tag]]
    measured = np.where(np.isfinite(measured), measured, np.nan)
    return Trace(near, measured, measured - errors[:, None] * rows.detector.tags_.scale[tag])


def _errors(rows: KeptRows, gauge: Gauge, first: int, stop: int, aside: list[str]) -> Floats:
    """Return a gauge's errors in these rows, with NaN where they are not judged."""
    (scaled, usable), errors = _scaled(rows, first, stop), np.full(stop - first, np.nan)
    errors[usable] = gauge.errors(scaled, list(map(rows.detector.tags_.modelled.index, aside)))
    return errors


def _scaled(rows: KeptRows, first: int, stop: int) -> tuple[Floats, Bools]:
    """Return those of these rows that are judged, in standard deviations, and which they are."""
    readings, usable = comparable(rows.scores(first, stop))
    return scaling_of(rows.detector).scaled(readings[usable]), usable


def _beyond_half(errors: Floats, size: float) -> Floats:
    """Return by how much each error is beyond half of this size, in sizes; 0 if unknown."""
    return np.nan_to_num((errors / size).clip(-_CLIP, 1 + _CLIP) - 0.5)
