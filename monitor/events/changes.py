"""Changes against the recent past as events, where no run of alarms already tells of them."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from ..contract.method import judges_batches
from ..diagnosis.parts import MOST_CULPRITS
from ..diagnosis.sightings import HIGH, LOW, Sighting
from ..recent.scales import MOST_ROWS_BEFORE, Departure, RecentPast, moved_tag
from ..recent.usual import LASTING_BLOCKS
from ..scoring.recent_rows import comparable, scaling_of
from ..scoring.tolerances import tolerances
from .cases import Cases
from .following import begun, follow, onset, scaled_rows
from .kept_rows import KeptRows
from .reach import LOOK_BACK_ROWS
from .symptoms import BREAK_ROWS
from .tracks import Change, Run, Track

# Rows that are compared with their past at a time. More take memory; fewer cost more calls.
_STRIDE_ROWS = 32_768
# A change that was found at most so many rows before alarms began is the start of their event.
_LEAD_IN_ROWS = 60
# An event counts as part of a recent past if it came within so many blocks of that past's middle.
_SLACK_BLOCKS = 4
# A change back that is under so many times an event's size undoes it. A larger one is a new fault.
_OVERSHOOT = 1.5
# A tag that went from halfway to far out in fewer rows has not crept. The time scales judge it.
_LEAST_CREEP_ROWS = 400


@dataclass
class ChangeState:
    """What is remembered for the changes.

    Attributes:
        cursor: the next row for the `past`.
        tracks: the changes that go on.
        firsts: the first rows of the latest events. No two may share one, since an event is known
            by it. So a change that began in such a row is dated to the next that is free.
    """

    cursor: int
    past: RecentPast
    tracks: list[Change] = field(default_factory=list)
    firsts: list[int] = field(default_factory=list)


class Changes:
    """Opens a change where a tag departs from the recent past, and keeps those that go on."""

    def __init__(self, rows: KeptRows, state: ChangeState, cases: Cases) -> None:
        self._rows, self._state, self._cases = rows, state, cases
        self._tags, self._scaling = rows.detector.tags_, scaling_of(rows.detector)
        self._is_off = judges_batches(rows.detector)  # a batch's past is the good batches
        self._tolerances = tolerances(rows.detector)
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
            departure = self._departures.popleft()
            if not self._matters(departure.gauge.tag, departure.size, self._unsure(departure)):
                continue
            if not departure.gauge.is_history or self._has_crept(departure, now):
                self._depart(departure, now, tracks)

    def look(self, change: Change, now: int, tracks: list[Track]) -> list[Sighting]:
        """Measure a change again. Return what it shows, which is nothing if it has ended."""
        follow(change, self._rows, now, self._faulty(tracks))
        return [] if change.ended else [_sighting(change)]

    def moved(self, first: int, stop: int, blamed: str) -> Sighting | None:
        """Return the tag that left its recent past in these rows, as `moved_tag` does.

        A tag that has only come back from an event in that past is not returned.
        """
        oldest = max(self._rows.first, stop - LOOK_BACK_ROWS)
        scaled, usable = scaled_rows(self._rows, oldest, stop)
        since = int(usable[: max(0, first - oldest)].sum())
        if since == len(scaled):
            return None
        usual, tag = self._rows.detector.usual_changes_, self._tags.modelled.index(blamed)
        found = moved_tag(scaled, since, tag, usual, self._scaling.least)
        if not (found and self._matters(*found)):
            return None
        seen, half = self._sighted(*found), MOST_ROWS_BEFORE // 2
        undone = self._cases.symptoms.size_around(seen.opposite(), first - half, half)
        return None if seen.size < _OVERSHOOT * undone else seen._replace(has_moved=True)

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

    def _faulty(self, tracks: list[Track]) -> tuple[int, ...]:
        """Return the tags that these events are about, which say nothing of any other."""
        shown = (self._cases.symptoms.of(track)[:MOST_CULPRITS] for track in tracks)
        return tuple(self._tags.modelled.index(each.tag) for own in shown for each in own)

    def _sighted(self, tag: int, bias: float) -> Sighting:
        return Sighting(self._tags.modelled[tag], HIGH if bias > 0 else LOW, abs(bias))

    def _matters(self, tag: int, size: float, unsure: float = 0.0) -> bool:
        """Return whether a move of so many standard deviations is beyond the tag's tolerance.

        `unsure` is how far its curve may have gone wrong meanwhile, in its usual errors.
        """
        least = max(self._tolerances[int(size > 0)][tag], unsure * self._tags.unexplained_sd[tag])
        return bool(abs(size) * self._tags.scale[tag] >= least)

    def _unsure(self, departure: Departure) -> float:
        """Return how much further into new conditions, or out of them, the inputs have gone.

        A curve is off there by an amount that holds while the inputs do. So the recent past sees a
        sudden fault even where the bands of the history are too wide for it.
        """
        if not (curves := self._tags.curves):
            return 0.0
        first = max(self._rows.first, departure.row + 1 - LOOK_BACK_ROWS)
        values = self._rows.column("values", first, departure.row + 1)[:, self._tags.input_columns]
        novelty = curves.novelty(values)
        is_near = departure.past >= first and not departure.gauge.is_history
        before = (
            np.median(novelty[: departure.past - first + 1][-departure.block :]) if is_near else 1
        )
        return float(np.abs(novelty[-LASTING_BLOCKS * departure.block :] - before).max())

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

    def _has_crept(self, departure: Departure, now: int) -> bool:
        first = onset(departure, self._rows, max(self._rows.first, now - LOOK_BACK_ROWS))
        return first is not None and now - first >= _LEAST_CREEP_ROWS

    def _depart(self, departure: Departure, now: int, tracks: list[Track]) -> None:
        """Open a change, unless the departure undoes an event or is part of one."""
        symptoms, block, side = self._cases.symptoms, departure.block, np.sign(departure.size)
        seen = self._sighted(departure.gauge.tag, departure.size)
        symptoms.refresh()
        undone = symptoms.size_around(seen.opposite(), departure.past, _SLACK_BLOCKS * block)
        if undone and not departure.gauge.is_history:
            for earlier in (each for each in self._state.tracks if each.suspect.tag == seen.tag):
                earlier.look_by = now
            if seen.size < _OVERSHOOT * undone:
                return
            seen = seen._replace(size=seen.size - undone)  # the rest is a new fault
            gauge = departure.gauge.shifted(side * undone)
            departure = departure._replace(size=float(side * seen.size), gauge=gauge)
        shown = known.last if (known := symptoms.known.get(seen.key)) else 0
        if shown and shown >= now - max(block, BREAK_ROWS):
            self._cases.moved(seen, departure)
            return
        oldest = max(self._rows.first, now - LOOK_BACK_ROWS, departure.past, shown)
        faulty = self._faulty([each for each in tracks if isinstance(each, Run)])
        departure = departure._replace(gauge=replace(departure.gauge, aside=faulty))
        if (first := onset(departure, self._rows, oldest)) is None:
            return
        case = self._cases.spreading(seen, first, block // 2)
        runs = (each for each in tracks if isinstance(each, Run) and each.case == case)
        if run := next((each for each in runs if each.stop > departure.first), None):
            symptoms.note(seen, run, first)
            self._cases.moved(seen, departure)
        else:
            self._open(seen, departure, first, now)

    def _open(self, seen: Sighting, departure: Departure, first: int, now: int) -> None:
        while first in self._state.firsts:
            first += 1
        if first < now:
            self._reserve(first, now)
            self._state.tracks.append(change := begun(departure, self._rows, first))
            seen = max(seen, _sighting(change), key=lambda each: each.size)
            self._cases.opened(change, [seen], departure.block // 2)
            self._cases.symptoms.known[seen.key].note_move(now, departure.block)


def _sighting(change: Change) -> Sighting:
    return Sighting(change.suspect.tag, HIGH if change.size > 0 else LOW, abs(change.latest))
