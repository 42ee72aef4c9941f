"""The one tracker of events: for a whole file, a chunk, a scheduled run, a watch and the service.

It takes the rows in order, and makes each decision at a row that the data alone settles, from the
rows up to that one. So the events are the same however the rows are split, and across stops.

An event is final once it has ended and nothing that is still unclear could explain its alarms: a
tag that stands still may prove frozen, and a change of regime may go on. Until then, what is
learned late takes the rule back a bounded number of rows, and the event may change or be withdrawn.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..common.messages import Message
from ..common.threads import suited_threads
from ..common.wording import listing
from ..contract.method import Method, judges_batches
from ..contract.regime_labels import CHANGING
from ..diagnosis.cases import Alert
from ..diagnosis.events import Event
from ..diagnosis.isolation import RECONSTRUCTION
from ..diagnosis.spans import EventRule
from ..recent.scales import RecentPast
from ..scoring.scores import Scores
from ..tables.stretches import intervals
from .alarm_runs import AlarmRuns, RunState
from .cases import Cases, CaseState
from .changes import Changes, ChangeState
from .describing import Describer
from .following import change_event
from .freezes import Freezes, FreezeState
from .guards import Guards, breach_event
from .kept_rows import FORGOTTEN_AT_ONCE, KeptRows, SavedRows
from .looks import Looks
from .persistence import STRAY
from .reach import LOOK_BACK_ROWS, PART_ROWS, lead_rows, run_in_rows
from .set_aside import Cells
from .symptoms import SymptomState
from .tracks import STANDING_ROWS, Breach, Change, Explained, Freeze, Run, Track, identity_of

# Time steps without rows that end an event. Much lower, a brief outage of the logger would split
# one fault in two.
_LONG_GAP_STEPS = 100
# A change of regime is noticed late and ends early, so a quarter of its length on either side is
# not counted. A wider fringe would hide faults that come with the change.
_FRINGE_DIVISOR = 4
# Rows after its last alarm for which an event waits to learn whether a tag that stands still has
# frozen. That is mostly clear after 13 rows, but a shut valve could hold the notice back for days.
_HOLD_WAIT_ROWS = 60
# Rows between two looks at an event that waits. Each look costs as much as hundreds of calm rows.
_WAIT_STRIDE_ROWS = 5
# Rows, beyond the rule's window, from which it is told whether alarms go on. Some may be unscored.
_RECENT_ROWS = 100


@dataclass
class Progress:
    """All that the tracker remembers besides the rows themselves.

    Attributes:
        now: the number of rows that have been taken in.
        cells: the readings that are set aside.
        change: the first row and the stop of the latest change of regime.
        breaches: the hard limits that are passed, and the inputs that are frozen.
        final: events that are final, but have not yet been handed out.
    """

    now: int
    runs: RunState
    changes: ChangeState
    cases: CaseState
    freezes: FreezeState = field(default_factory=FreezeState)
    cells: list[Cells] = field(default_factory=list)
    change: tuple[int, int] | None = None
    breaches: list[Breach] = field(default_factory=list)
    final: list[Event] = field(default_factory=list)


class _Turn(NamedTuple):
    """A row in which an event breaks off, the regime changes, or these `tags` freeze or thaw."""

    row: int
    is_break: bool
    is_changing: bool
    tags: list[str]


class Tracker:
    """Turns one stream's scores into events. Spans count from the first row of the stream.

    Args:
        keep: rows to keep beyond those that the events need, as for their charts.

    Attributes:
        rows: the latest rows.
        describer: what explains events in those rows, and gives their traces.
        cases: what gives each event its case.
    """

    def __init__(
        self, detector: Method, rule: EventRule, method: str = RECONSTRUCTION, keep: int = 0
    ) -> None:
        self.detector, self.rule, self.method, self._keep = detector, rule, method, keep
        self.start_at(0)

    def start_at(self, row: int) -> None:
        """Forget all rows and events. The next row has this number."""
        self.go_on(KeptRows(self.detector, SavedRows(row, row)))

    def go_on(self, rows: KeptRows, progress: Progress | None = None) -> None:
        """Go on from what another tracker left. Without `progress`, all rows are still to do."""
        self.rows, first = rows, rows.first
        if progress is None:
            tags = len(self.detector.tags_.used)
            changes = ChangeState(
                first, RecentPast.starting_from(self.detector.usual_changes_, tags)
            )
            progress = Progress(
                first, RunState(first, first), changes, CaseState(SymptomState(first))
            )
        self.progress = progress
        self.describer = Describer(rows, progress.cells, self.rule, self.method)
        self._runs = AlarmRuns(self.describer, progress.runs)
        self._freezes = Freezes(self.describer, progress.freezes)
        self.cases = Cases(rows, progress.cases, self._judged)
        self._changes = Changes(rows, progress.changes, self.cases)
        self._looks = Looks(self.describer, self._changes, self.cases, self._judged)
        self._guards = Guards(rows, progress.breaches, self.cases, self.rule.release)
        self._turns: deque[_Turn] | None = None

    @property
    def tracks(self) -> list[Track]:
        """The events that are not yet final."""
        return [*self._judged(), *self.progress.breaches]

    def _judged(self) -> list[Track]:
        """Return those of the `tracks` that are about modelled tags, and have symptoms."""
        progress = self.progress
        return [*progress.runs.tracks, *progress.freezes.tracks, *progress.changes.tracks]

    @property
    def is_behind(self) -> bool:
        """Whether `advance` has rows left to take in."""
        return self.progress.now < self.rows.stop

    def push(self, scores: Scores, copy: bool = True) -> list[Event]:
        """Take in the next scores, and return the events that have become final."""
        self.add(scores, copy)
        return self.catch_up()

    def catch_up(self) -> list[Event]:
        """Take in all rows that have been added, and return the events that have become final."""
        final, self.progress.final = self.progress.final, []
        with suited_threads(self.rows.stop - self.progress.now, len(self.detector.tags_.used)):
            while self.is_behind:
                final += self.advance()
        return final

    def take_alerts(self) -> list[Alert]:
        """Return the alerts that have been raised since this was last called."""
        alerts, self.progress.cases.alerts = self.progress.cases.alerts, []
        return [replace(alert, zone=self.describer.zone) for alert in alerts]

    def add(self, scores: Scores, copy: bool = True) -> None:
        """Add the next scores, for `advance`. Rows stay at hand until the next are added."""
        if not len(scores):
            return
        if not self.rows.fits(scores):
            final, before = [*self.catch_up(), *self.end()], self.progress.cases
            self.start_at(self.rows.stop)
            self.progress.final, cases = final, self.progress.cases
            cases.founded, cases.alerts = before.founded, before.alerts
        if self.rows.stop % FORGOTTEN_AT_ONCE < len(scores):
            self.forget(self._keep)
        self.describer.zone = scores.batch.table.zone_name or self.describer.zone
        is_idle, progress = self._is_idle(), self.progress
        self.rows.append(scores, copy)
        self._turns = None
        stop = self.rows.stop
        # Most live rows are calm, and need only be counted.
        is_calm = is_idle and _is_calm(scores) and self._guards.are_calm(progress.now)
        if is_calm and self._changes.are_calm(progress.now):
            progress.now = progress.runs.cursor = stop
            self.cases.symptoms.count_to(stop)
            progress.runs.outer.seen += int(np.count_nonzero(scores.scored))

    def advance(self, stop: int | None = None) -> list[Event]:
        """Take in rows until something may have changed, or up to `stop`. Return what is final."""
        progress, first = self.progress, self.progress.now
        known = self._changes.next_stop(first)
        stop = max(first + 1, min([known, stop or known, *self._dues()]))
        if self._turns is None:
            self._turns = deque(self._turns_from(first))
        if self._turns and self._turns[0].row == first:
            self._turn(self._turns.popleft())
            stop = first + 1
        elif self._freezes.outlast(progress.runs):
            self._turn(_Turn(first, is_break=False, is_changing=False, tags=[]))
            stop = first + 1
        elif self._turns:
            stop = min(stop, self._turns[0].row)
        while progress.runs.cursor <= first:
            self._runs.advance(stop, first + 1)
        progress.now = progress.runs.cursor
        self._freezes.follow(first, progress.now)
        self._looks.take(progress.now)
        self._guards.follow(first, progress.now)
        for track in self.tracks:
            self._settle(track)
        if first // LOOK_BACK_ROWS < progress.now // LOOK_BACK_ROWS:
            self._retire()  # or the work for each row of a whole file would grow with its events
        final, progress.final = progress.final, []
        return final

    def as_it_stands(self, track: Track) -> Event:
        """Return a track's event as it would be if the rows ended here."""
        if isinstance(track, Run):
            return self._labelled(track, self._runs.as_it_stands(track))
        if isinstance(track, Change):
            return self._labelled(
                track, change_event(track, self.rows, self.progress.now, ongoing=True)
            )
        if isinstance(track, Breach):
            return self._labelled(track, breach_event(track, self.rows, ongoing=True))
        assert isinstance(track, Freeze)
        thawed = [tag for tag in track.tags if tag not in track.still]
        event = self.describer.event(replace(track, tags=[*track.still, *thawed]), ongoing=True)
        remark = Message("thawed", f"Moving again: {listing(thawed)}.", tags=thawed)
        return self._labelled(track, replace(event, remark=remark) if thawed else event)

    def unfinished(self) -> list[Event]:
        """Return the events that are not yet final, as they stand. This changes nothing."""
        with suited_threads(self.rows.stop - self.rows.first, len(self.detector.tags_.used)):
            return [*self.progress.final, *map(self.as_it_stands, self.tracks)]

    def end(self) -> list[Event]:
        """End the events that go on, and return all that were not yet final."""
        self._runs.break_off()
        return [replace(self.as_it_stands(track), ongoing=False) for track in self.tracks]

    def alarms_go_on(self) -> bool:
        """Return whether the latest rows meet the rule, even if only as an event's aftermath."""
        first, stop = self.rows.stop - _RECENT_ROWS - self.rule.window, self.rows.stop
        if stop == self.rows.first:
            return False
        first = max(first, self.rows.first)
        counted = self._runs.counted(first, self.rows.column("scored", first, stop))
        statistics = self.rows.column("statistics", first, stop)
        *_, state = self.describer.thresholds.applied(statistics, counted)
        return state.goes_on(self.rule)

    def forget(self, keep: int = 0) -> None:
        """Drop the rows that no event needs, now or later, but for so many more."""
        needed, describer = self._retire() - keep, self.describer
        describer.retired = [cells for cells in describer.retired if cells.stop > needed]
        describer.blames.forget_before(needed)
        self.rows.forget_before(needed)

    def _retire(self) -> int:
        """Put away what can bear on no later event. Return the first row that one may rest on."""
        progress, describer = self.progress, self.describer
        going = (t.earliest for t in self._explained() if not (isinstance(t, Run) and t.step))
        needed = min([progress.now - lead_rows(self.detector), *going])
        needed = min(layer.needs_rows_from(needed) for layer in (describer.outer, describer.inner))
        reach = needed - run_in_rows(self.detector)
        describer.retired += [cells for cells in progress.cells if cells.stop <= reach]
        progress.cells[:] = [cells for cells in progress.cells if cells.stop > reach]
        progress.runs.fringes = [each for each in progress.runs.fringes if each[1] > needed]
        return needed

    def _is_idle(self) -> bool:
        progress = self.progress
        is_busy = progress.cells or progress.freezes.frozen or progress.final
        return not (self.is_behind or is_busy or self.tracks)

    def _dues(self) -> list[int]:
        """Return the numbers of rows at which a track is to be looked at."""
        waiting = (
            run.waits_until for run in self.progress.runs.tracks if run.ended and not run.step
        )
        parts = (_part_due(track) for track in self._explained() if not track.ended)
        return [*waiting, *parts, *self._looks.dues(), *self._guards.dues(self.progress.now)]

    def _explained(self) -> list[Explained]:
        return [*self.progress.runs.tracks, *self.progress.freezes.tracks]

    def _labelled(self, track: Track, event: Event) -> Event:
        is_long = event.rows >= STANDING_ROWS
        stands = is_long and (track.growth.stands or isinstance(track, Freeze | Breach))
        zone = self.describer.zone
        return replace(event, case=track.case, standing=stands, zone=zone, utc=zone == "UTC")

    def _hand_out(self, track: Track, event: Event, tracks: list[Any]) -> None:
        self.cases.symptoms.refresh()
        self.progress.final.append(self._labelled(track, event))
        tracks.remove(track)

    def _turns_from(self, first: int) -> list[_Turn]:
        rows, stop = self.rows, self.rows.stop
        breaks, freezes = self._breaks(first), self._freezes.changes(first, stop)
        changing = set()
        if CHANGING in rows.words and rows.has("regimes"):
            names = rows.column("regimes", first, stop)[:, 1]
            changing = set((first + np.flatnonzero(names == rows.words.index(CHANGING))).tolist())
        return [
            _Turn(row, row in breaks, row in changing, freezes.get(row, []))
            for row in sorted({*breaks, *changing, *freezes})
        ]

    def _breaks(self, first: int) -> set[int]:
        """Return the rows that no event reaches across: a stop, a long gap, a new batch."""
        rows, step = self.rows, self.detector.training_.step
        before = max(rows.first, first - 1)
        muted, starts = (rows.column(name, before, rows.stop) for name in ("muted", "start"))
        if not (muted.any() or starts.any()):
            return set()
        breaks = starts[1:]
        if rows.timed and step and not judges_batches(self.detector):
            seconds = np.abs(intervals(rows.column("time", before, rows.stop).view("M8[us]")))
            breaks = breaks & (seconds > _LONG_GAP_STEPS * step)
        return set((before + 1 + np.flatnonzero(breaks | (muted[1:] != muted[:-1]))).tolist())

    def _turn(self, turn: _Turn) -> None:
        progress, row = self.progress, turn.row
        if turn.is_break:
            self._runs.break_off()
        if (since := self._freezes.change(row, turn.tags, progress.runs)) is not None:
            self._runs.take_back(since, row + 1)
        if turn.is_changing:
            first, stop = progress.change or (row, row)
            first = first if row - stop <= STRAY else row
            progress.change, fringes = (first, row + 1), progress.runs.fringes
            if row + 1 - first >= STRAY:  # fewer rows are a flicker, and have no fringe
                spare = 1 + (row + 1 - first) // _FRINGE_DIVISOR
                fringes[:] = [each for each in fringes if each[0] < first - spare]
                fringes.append([first - spare, row + 1 + spare])
                if any(run.stop > first - spare for run in progress.runs.tracks):
                    self._runs.take_back(first - spare, row + 1)

    def _settle(self, track: Track) -> None:
        """Make a track final if it can be, or explain a part of it if it has grown long."""
        progress = self.progress
        if isinstance(track, Change | Breach):
            if track.ended:
                own = progress.breaches if isinstance(track, Breach) else progress.changes.tracks
                self._hand_out(track, track.ended, own)
        elif isinstance(track, Freeze) and not track.still:
            self._hand_out(track, self.describer.event(track), progress.freezes.tracks)
        elif isinstance(track, Explained) and not track.ended:
            if progress.now >= _part_due(track):
                self.describer.explain_part(track)
        elif (
            isinstance(track, Run)
            and track.ended
            and not track.step
            and progress.now >= track.waits_until
        ):
            if self._may_change(track):
                track.waits_until = progress.now + _WAIT_STRIDE_ROWS
                return
            self._hand_out(track, track.ended, progress.runs.tracks)
            progress.runs.floor = max(progress.runs.floor, track.closed_at or 0)

    def _may_change(self, run: Run) -> bool:
        """Return whether the regime is changing, or a tag has stood still since within this run."""
        now, change = self.progress.now, self.progress.change
        if change and now - change[1] <= STRAY:
            return True
        if now - run.stop >= _HOLD_WAIT_ROWS:
            return False
        readings, names = self.rows.readings(run.stop - 1, now), self.detector.tags_.modelled
        still = (np.fmin.reduce(readings) == np.fmax.reduce(readings)) & np.isfinite(readings[0])
        still &= np.isfinite(readings).sum(axis=0) > 1
        return any(names[tag] not in self.progress.freezes.frozen for tag in np.flatnonzero(still))


def _is_calm(scores: Scores) -> bool:
    rows = scores.batch
    has_turn = scores.frozen or rows.starts or rows.regime_labels or rows.muted.any()
    return not (has_turn or scores.warning.any())


def _part_due(track: Explained) -> int:
    return track.part_first + PART_ROWS * 3 // 2


def in_order(events: list[Event]) -> list[Event]:
    """Return the events in order of their start. In one row, a freeze comes last."""
    return sorted(events, key=identity_of)
