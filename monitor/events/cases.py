"""Which case an event belongs to, when it stands, and when a person is to be told.

All of it is decided in the row in which it can be known, and is never revised.

A *symptom* is one tag that is off to one side, or frozen. An event joins the case that has its
leading symptom, if that showed not long ago, or else a case that is still spreading. Otherwise it
founds a case. Only symptoms are remembered, three for each tag at most, so the memory is bounded.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..common.wording import count, quantity
from ..diagnosis.cases import Alert
from ..diagnosis.sightings import FROZEN, HIGH, Sighting
from .kept_rows import KeptRows
from .tracks import Change, Run, Track

# Rows within which two symptoms count as having begun together, and so as one upset. A second
# fault seldom comes so soon by chance.
_TOGETHER_ROWS = 24
# A symptom counts as mended once it has been gone for this share of the history's rows, within
# these bounds. Daily comings and goings have shorter pauses.
_MENDED_SHARE = 0.25
_MENDED_ROWS = 100, 600
# Each time that it returns, it must stay away so many times as long as it just did. So what keeps
# coming back is soon told no more. That wait is at most so many times the first.
_PATIENCE = 2.0
_MOST_PATIENCE = 8
# Times its size at the last alert from which a symptom is much worse. A steady drift then alerts
# at ever longer intervals.
_WORSE = 3.0
# A standing symptom is also worse after a fresh change that is at least this share of that size.
_FRESH_SHARE = 0.5
# A symptom that used to come and go is worse when it stays so many times as long as ever before,
# and for so many rows at least.
_LONGER = 3
_LEAST_STAY_ROWS = 50
# Rows after an alert in which growth is no news. Averages and lags take about so long to settle.
_SETTLING_ROWS = 60
# Times a tag's usual error below which sizes are not compared. Smaller ones are mostly noise.
_LEAST_ERRORS = 2.0
# A symptom has been undone, and not reversed, by a change back that is under so many times its size.
_OVERSHOOT = 1.5
SECOND = 0
UNDER = 0
LEVEL = 0


@dataclass
class Symptom:
    """What is remembered of one tag and side. Rows count from the first row of the stream.

    Attributes:
        born: the row in which it became part of its case.
        since: that since which it has shown without a pause.
        last: the row after the latest in which it showed.
        clock: the number of scored rows before `last`. A stop of the machine mends nothing.
        mended_after: the scored rows without it after which its case is over.
        told: its size as a person knows it, and `highest` the largest that it has had.
        told_at: the row of that alert.
        longest: the most rows for which it had stayed before `since`.
        overdue: the row from which it has stayed much longer than that, if it is yet to be told.
        moved: the latest row in which it departed from the recent past.
    """

    tag: str
    case: int
    born: int
    since: int
    last: int
    clock: int
    mended_after: int
    told: float
    highest: float
    told_at: int
    longest: int = 0
    overdue: int | None = None
    moved: int = -1


@dataclass
class CaseState:
    """What is remembered of the cases.

    Attributes:
        now: the number of rows that have been taken in, and `scored` those that were scored.
        founded: the number of cases so far.
        symptoms: each by the `Sighting.key`.
        alerts: those that have not yet been handed out.
    """

    now: int = 0
    scored: int = 0
    founded: int = 0
    symptoms: dict[str, Symptom] = field(default_factory=dict)
    alerts: list[Alert] = field(default_factory=list)


class Cases:
    """Gives each track its case, and raises the alerts. `tracks` returns those that are not final."""

    def __init__(self, rows: KeptRows, state: CaseState, tracks: Callable[[], list[Track]]) -> None:
        self._rows, self._state, self._tracks = rows, state, tracks
        detector = rows.detector
        self._tags, self._spread = detector.tags_, detector.isolation_.spread
        self._mended_rows = int(np.clip(_MENDED_SHARE * detector.training_.rows, *_MENDED_ROWS))

    def count_to(self, now: int) -> None:
        state = self._state
        state.scored += int(np.count_nonzero(self._rows.column("scored", state.now, now)))
        state.now = now

    def opened(self, track: Track, seen: Sequence[Sighting], slack: int = 0) -> None:
        """Give a new track its case. Its first row is known to within `slack` rows."""
        self.refresh()
        leader, state = seen[0], self._state
        if symptom := self._live(leader, track.first):
            track.case = symptom.case
        elif (
            SECOND
            and (
                symptom := next(
                    filter(None, (self._live(each, track.first) for each in seen)), None
                )
            )
            and leader.side != FROZEN
        ):
            track.case = symptom.case
            self.looked(track, seen)
            return
        elif case := self.spreading(track.first, slack):
            track.case, track.spreads = case, True
            if leader.side == FROZEN and not self._has_freeze(case):
                self._alert(leader, track, "frozen")
        else:
            # A tag that sticks may raise alarms before that can be told. It is one cause.
            sides = (leader._replace(side=HIGH), leader._replace(side=HIGH).opposite())
            before = (state.symptoms.get(each.key) for each in sides if leader.side == FROZEN)
            cases = [each.case for each in before if each and each.last > track.first]
            state.founded += not cases
            track.case, track.spreads = cases[0] if cases else state.founded, not cases
            self._alert(leader, track, "frozen" if leader.side == FROZEN else "new")
        self._note(leader, track, track.first)
        self.looked(track, seen)

    def looked(self, track: Track, seen: Sequence[Sighting]) -> None:
        """Take in what a track shows in its latest rows, the leading suspect first."""
        self.refresh()
        now, before, leader = self._state.now, track.shows, seen[0]
        track.growth.add(now - track.first, self._size(leader))
        track.spreads &= not track.growth.stands
        track.shows, strangers, track.strangers = before * track.spreads, track.strangers, []
        begin = max(track.first, track.looked_at)
        for each in seen:
            is_twin = each.tag == leader.tag and each is not leader
            is_new = each.key not in before and not self._live(each, begin)
            if is_new and not (is_twin or self._takes_in(track, begin)):
                if each is not leader:
                    continue
                if each.key not in strangers:  # it may yet get an event of its own
                    track.strangers.append(each.key)
                    continue
                self._alert(each, track, "worse", "The case has spread. ")
            self._note(each, track, begin)
        if leader.key in track.shows and leader.side != FROZEN:
            self._compare(leader, track)
        track.looked_at = now

    def spreading(self, first: int, slack: int = 0) -> int | None:
        """Return the case to which a new symptom from this row on belongs, if any."""
        symptoms = self._state.symptoms.values()
        near = [each for each in symptoms if abs(each.born - first) <= _TOGETHER_ROWS + slack]
        if near:
            return min(near, key=lambda each: abs(each.born - first)).case
        upsets = (t for t in self._tracks() if self._is_upset(t) and t.first <= first < t.stop)
        return next((track.case for track in upsets), None)

    def include(self, seen: Sighting, track: Track, first: int) -> None:
        """Count a symptom from this row on as a part of another event."""
        self._note(seen, track, first)

    def is_undone(self, seen: Sighting, past: int, slack: int) -> bool:
        """Return whether a change only undoes a symptom that showed around the row `past`."""
        self.refresh()
        symptom = self._state.symptoms.get(seen.opposite().key)
        if not symptom or not symptom.since - slack <= past <= symptom.last + slack:
            return False
        return UNDER * symptom.highest <= seen.size < _OVERSHOOT * symptom.highest

    def shown_until(self, seen: Sighting) -> int:
        """Return the row after the latest in which an event had this symptom, or 0."""
        self.refresh()
        symptom = self._state.symptoms.get(seen.key)
        return symptom.last if symptom else 0

    def moved(self, seen: Sighting, past: int) -> None:
        """Take note that a symptom which shows has moved by this much since the row `past`."""
        symptom, now = self._state.symptoms[seen.key], self._state.now
        is_fresh, symptom.moved = max(symptom.since, symptom.moved, symptom.told_at) < past, now
        holders = [t for t in self._tracks() if seen.key in t.shows and t.growth.stands]
        if holders and is_fresh and seen.size >= _FRESH_SHARE * symptom.told:
            words = f"{seen.tag} has {'risen' if seen.side == HIGH else 'fallen'} by a further"
            self._send(seen, holders[0], "worse", f"{words} {self._in_unit(seen)}.")
            symptom.told = symptom.highest = symptom.highest + seen.size

    def refresh(self) -> None:
        """Bring up to date until when each symptom has shown."""
        state = self._state
        for track in self._tracks():
            has_alarms = isinstance(track, Run) and not track.step
            stop = track.stop if has_alarms or track.ended else state.now
            for symptom in map(state.symptoms.__getitem__, track.shows):
                if stop > symptom.last:
                    symptom.last, symptom.clock = stop, self._clock(stop)

    def _clock(self, row: int) -> int:
        later = self._rows.column("scored", row, self._state.now)
        return self._state.scored - int(np.count_nonzero(later))

    def _live(self, seen: Sighting, first: int) -> Symptom | None:
        """Return the symptom, if it had not been mended by this row."""
        symptom = self._state.symptoms.get(seen.key)
        is_live = symptom and self._clock(first) - symptom.clock < symptom.mended_after
        return symptom if is_live else None

    def _has_freeze(self, case: int) -> bool:
        symptoms = self._state.symptoms.items()
        return any(key.startswith(FROZEN) and each.case == case for key, each in symptoms)

    def _is_upset(self, track: Track) -> bool:
        """Return whether a track is the alarms of a young case that has several tags."""
        if not (isinstance(track, Run) and track.spreads):
            return False
        return len({self._state.symptoms[key].tag for key in track.shows}) > 1

    def _takes_in(self, track: Track, first: int) -> bool:
        is_young = first - track.first <= _TOGETHER_ROWS
        return self._is_upset(track) or (track.spreads and is_young)

    def _size(self, seen: Sighting) -> float:
        usual = float(self._spread[self._tags.modelled.index(seen.tag)])
        return max(seen.size, _LEAST_ERRORS * usual)

    def _note(self, seen: Sighting, track: Track, first: int) -> None:
        """Remember that a track shows a symptom from this row on."""
        state, size, clock = self._state, self._size(seen), self._clock(first)
        old, most = state.symptoms.get(seen.key), _MOST_PATIENCE * self._mended_rows
        pause = clock - old.clock if old else most
        if old and pause < old.mended_after:
            symptom = old
            if pause > _TOGETHER_ROWS:
                old.longest = max(old.longest, old.last - old.since)
                old.since, old.overdue = first, first + max(_LONGER * old.longest, _LEAST_STAY_ROWS)
        else:
            mended = self._mended_rows
            symptom = Symptom(
                seen.tag, track.case, first, first, first, clock, mended, size, size, state.now
            )
        if pause < most:
            symptom.mended_after = min(most, max(symptom.mended_after, int(_PATIENCE * pause)))
        if first > symptom.last:
            symptom.last, symptom.clock = first, clock
        symptom.highest = max(symptom.highest, size)
        state.symptoms[seen.key], track.shows = symptom, [*dict.fromkeys([*track.shows, seen.key])]

    def _compare(self, seen: Sighting, track: Track) -> None:
        """Alert if a symptom is much worse than a person knows."""
        symptom, size, now = self._state.symptoms[seen.key], self._size(seen), self._state.now
        if now - symptom.told_at <= _SETTLING_ROWS:
            symptom.told = max(symptom.told, size)
        elif size >= _WORSE * symptom.told:
            grown = f"It is {size / symptom.told:.0f} times as far off as at the last alert. "
            self._alert(seen, track, "worse", grown)
        elif symptom.overdue is not None and symptom.last >= symptom.overdue:
            stay = count(symptom.last - symptom.since, "row")
            self._alert(
                seen, track, "worse", f"It used to come and go, and has now stayed for {stay}. "
            )

    def _alert(self, seen: Sighting, track: Track, reason: str, why: str = "") -> None:
        expected = (
            "what the recent past implies" if isinstance(track, Change) else "its expected value"
        )
        side = "above" if seen.side == HIGH else "below"
        state = f"is {self._in_unit(seen)} {side} {expected}"
        if seen.swings:
            state = f"swings by about ±{self._in_unit(seen)}"
        if seen.side == FROZEN or not seen.size:
            state = "has stopped moving" if seen.side == FROZEN else "is suspect"
        self._send(seen, track, reason, f"{seen.tag} {state}. {why}".rstrip())

    def _send(self, seen: Sighting, track: Track, reason: str, finding: str) -> None:
        state, row = self._state, self._state.now - 1
        state.alerts.append(
            Alert(row, self._rows.place(row), seen.tag, track.case, reason, finding)
        )
        for key in {seen.key, *track.shows} & state.symptoms.keys():
            symptom = state.symptoms[key]
            symptom.highest = max(symptom.highest, self._size(seen) * (key == seen.key))
            symptom.told, symptom.told_at, symptom.overdue = symptom.highest, state.now, None

    def _in_unit(self, seen: Sighting) -> str:
        scale = self._tags.scale[self._tags.modelled.index(seen.tag)]
        return quantity(seen.size * scale, self._tags.units.get(seen.tag, ""))
