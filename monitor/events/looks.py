"""When each event that goes on is looked at, so that its case learns what it shows now."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from ..diagnosis.sightings import FROZEN, HIGH, LOW, Sighting
from .cases import Cases
from .changes import Changes
from .describing import Describer
from .tracks import STANDING_ROWS, Change, Freeze, Run, Track

# An event is looked at when it is new, at this age, and whenever its age has doubled since. So one
# look falls in the very row from which it may stand.
_FIRST_AGE = STANDING_ROWS // 8
# Older events are looked at in each row whose number is a multiple of this, all together. More
# often costs time, and the rows between two looks must still be at hand.
_GRID_ROWS = 400
# The tags of earlier events that are tried as the cause of a new one. Each try scores it again.
_MOST_LIKELY_TAGS = 2


class Looks:
    """Looks at the `tracks` that are new or due. When that is depends on the data alone."""

    def __init__(
        self,
        describer: Describer,
        changes: Changes,
        cases: Cases,
        tracks: Callable[[], list[Track]],
    ) -> None:
        self._describer, self._changes, self._cases = describer, changes, cases
        self._tracks = tracks

    def dues(self) -> Iterator[int]:
        """Yield the numbers of rows at which a track is to be looked at."""
        return (due for due in map(_due, self._tracks()) if due is not None)

    def take(self, now: int) -> None:
        """Do what falls due once there are so many rows."""
        cases, changes = self._cases, self._changes
        cases.symptoms.count_to(now)
        for track in self._tracks():
            if not track.case:
                cases.symptoms.refresh()
                cases.opened(track, self._at_first(track))
                changes.give_way(track, now)
        changes.depart(now, self._tracks())
        for track in self._tracks():
            if (due := _due(track)) is not None and due <= now:
                self._look(track, now)

    def _look(self, track: Track, now: int) -> None:
        if isinstance(track, Change):
            seen = self._changes.look(track, now, self._tracks())
        else:
            seen = self._seen(track) if track.stop > track.looked_at else []
        if seen:
            self._cases.symptoms.refresh()
            self._cases.looked(track, seen)
        elif _goes_on(track):  # with no new alarms, it is taken to be as large as it was
            track.growth.add(now - track.first, track.growth.highest)
            track.looked_at = now

    def _seen(self, track: Track, likely: Sequence[str] = ()) -> list[Sighting]:
        if isinstance(track, Freeze):
            return [Sighting(tag, FROZEN) for tag in track.still or track.tags]
        assert isinstance(track, Run)
        return self._describer.sightings(track, likely)

    def _at_first(self, track: Track) -> list[Sighting]:
        """Return what a new track shows.

        A detector's first few alarms may blame the twin of the tag at fault, or a tag that has long
        been off. So a tag that has just moved leads, or else one that has lately been at fault.
        """
        if not isinstance(track, Run):
            return self._seen(track)
        symptoms = self._cases.symptoms
        likely = symptoms.latest_tags(track.first)[:_MOST_LIKELY_TAGS]
        seen = self._seen(track, likely)
        if seen and seen[0].tag in likely and not symptoms.live(seen[0], track.first):
            seen = self._seen(track)  # it was off to the other side, which makes it no likelier
        if not seen:
            leader = (track.ended or self._describer.event(track)).details[0]  # its alarms are gone
            return [Sighting(leader.tag, LOW if leader.deviation < 0 else HIGH)]
        moved = self._changes.moved(track.first, track.stop, seen[0].tag)
        if not moved or moved.tag in {s.tag for each in self._tracks() for s in symptoms.of(each)}:
            return seen
        return [each for each in seen if each.tag == moved.tag] or [moved]


def _goes_on(track: Track) -> bool:
    """Return whether a track has not ended, or is a step that outlasts its alarms."""
    return not track.ended or (isinstance(track, Run) and track.step is not None)


def _due(track: Track) -> int | None:
    """Return the number of rows at which a track is next looked at, if it is."""
    if not _goes_on(track):
        return None
    due = track.first + _FIRST_AGE
    while due <= track.looked_at and due - track.first <= _GRID_ROWS:
        due = 2 * due - track.first
    if due - track.first > _GRID_ROWS:
        due = track.looked_at + _GRID_ROWS - track.looked_at % _GRID_ROWS
    return min(due, track.look_by or due) if isinstance(track, Change) else due
