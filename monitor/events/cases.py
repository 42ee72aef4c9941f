"""Which case an event belongs to, and when a person is to be told.

All of it is decided in the row in which it can be known. An event joins the case that has one of
its symptoms, or else a case that is still spreading. Otherwise it founds one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from ..common.wording import count, quantity
from ..diagnosis.cases import Alert
from ..diagnosis.events import RECENT_PAST, compared_with
from ..diagnosis.sightings import FROZEN, HIGH, LOW, Sighting
from ..recent.scales import BLOCK_ROWS, Departure, Gauge
from .kept_rows import KeptRows
from .symptoms import BREAK_ROWS, Symptom, Symptoms, SymptomState
from .tracks import Breach, Change, Run, Track

# Symptoms that begin, or are found, within so many rows are one upset. A second fault seldom comes
# so soon by chance. Nor does one event give two alerts within them.
_TOGETHER_ROWS = 8
# Rows in which a run's first suspects are still settling, so that further ones are no news.
_YOUNG_ROWS = 24
# Times its size at the last alert from which a symptom is much worse. A steady drift then alerts
# at ever longer intervals.
_WORSE = 3.0
# A standing symptom is also worse after a fresh change that is at least this share of its size.
_FRESH_SHARE = 0.5
# A symptom that used to come and go is worse when it stays so many times as long as ever before,
# and for so many rows at least.
_LONGER = 4
_LEAST_STAY_ROWS = 100
# Rows after an alert in which growth is no news. Averages and lags take about so long to settle.
_SETTLING_ROWS = 60
# Standard deviations of the history at which a lesser suspect of a standing event is told of too.
# It may have crept there, too slowly for the recent past to show it.
_PLAIN_SDS = 2.5


@dataclass
class Breached:
    """The breaches of one guard since it was last mended.

    Attributes:
        first: the first row of the first, and `stop` the row after the last of the latest.
        told: how far beyond the limit the tag went around its last alert, at `told_at` rows.
    """

    case: int
    first: int
    stop: int
    told: float
    told_at: int


@dataclass
class CaseState:
    """The symptoms, the number of cases `founded`, and the `alerts` that are not yet handed out.

    Attributes:
        breaches: what is remembered of each hard limit and each input that froze.
    """

    symptoms: SymptomState
    founded: int = 0
    alerts: list[Alert] = field(default_factory=list)
    breaches: dict[str, Breached] = field(default_factory=dict)


class Cases:
    """Gives each of the `tracks` its case, and raises the alerts. Refresh its `symptoms` first."""

    def __init__(self, rows: KeptRows, state: CaseState, tracks: Callable[[], list[Track]]) -> None:
        self._rows, self._state, self._tracks = rows, state, tracks
        self.symptoms = Symptoms(rows, state.symptoms, tracks)

    def opened(self, track: Track, seen: Sequence[Sighting], slack: int = 0) -> None:
        """Give a new track its case. Its first row is known to within `slack` rows."""
        symptoms, leader, first = self.symptoms, seen[0], track.first
        asked = seen[:1] if leader.side == FROZEN else seen
        if known := next(filter(None, (symptoms.live(each, first) for each in asked)), None):
            track.case = known.case
        else:
            case = self.spreading(leader, first, slack) or self._case_of_hold(leader, first)
            others = (each for each in symptoms.known.values() if each.case == case)
            is_first_freeze = leader.side == FROZEN and all(each.side != FROZEN for each in others)
            if not case and (case := self._case_of_breach(leader, first)):
                is_first_freeze = False
            self._state.founded += not case
            track.case, track.spreads = case or self._state.founded, True
            symptoms.note(leader, track, first)
            symptoms.refresh_of(track)
            if is_first_freeze or not case:
                self._alert(leader, track, "frozen" if is_first_freeze else "new")
        self.looked(track, seen)

    def breached(self, track: Breach, finding: str) -> None:
        """Take note that a breach goes on. A new one gets its case, and as a rule an alert."""
        state, seen, now = self._state, Sighting(track.tag, track.side), self.symptoms.now
        known, is_freeze = state.breaches.get(seen.key), seen.side == FROZEN
        is_mended = not known or track.first - known.stop >= self.symptoms.mended_rows
        if known is None or (is_mended and not track.case):
            case = self._case_beside(seen, track.first)
            state.founded += not case
            known = Breached(case or state.founded, track.first, track.stop, track.farthest, now)
            is_news = not (case and is_freeze)
        else:
            is_news = now > known.told_at + _SETTLING_ROWS and track.farthest > _WORSE * known.told
        track.case, known.stop, state.breaches[seen.key] = known.case, track.stop, known
        if is_news:
            place, reason = self._rows.place(now - 1), "frozen" if is_freeze else "limit"
            state.alerts.append(Alert(now - 1, place, seen.tag, track.case, reason, finding))
            known.told_at = now
        if now <= known.told_at + _SETTLING_ROWS:
            known.told = max(known.told, track.farthest)

    def worse_breach(self, guard: Sighting) -> tuple[int, float]:
        """Return from which row on, and beyond what distance from its limit, a breach is worse."""
        known = self._state.breaches.get(guard.key)
        return (known.told_at + _SETTLING_ROWS, _WORSE * known.told) if known else (0, 0.0)

    def _case_beside(self, seen: Sighting, first: int) -> int:
        """Return the case that a new breach belongs to, or 0."""
        self.symptoms.refresh()
        if seen.side != FROZEN:
            return known.case if (known := self.symptoms.live(seen, first)) else 0
        # One failed link freezes inputs and other tags alike.
        frozen = (each for each in self.symptoms.known.values() if each.side == FROZEN)
        together = (each.case for each in frozen if abs(each.born - first) <= _TOGETHER_ROWS)
        return next(together, 0) or self._case_of_breach(seen, first)

    def _case_of_breach(self, seen: Sighting, first: int) -> int:
        """Return the case of a breach that began with this symptom and has told of it, or 0."""
        for key, known in self._state.breaches.items():
            is_same = key == seen.key or (seen.side == FROZEN and key.startswith(FROZEN))
            if is_same and abs(known.first - first) <= _TOGETHER_ROWS:
                return known.case
        return 0

    def adopt(self, track: Track, tag: str) -> None:
        """Give a case, and no alert, to an event that an earlier release has told of."""
        self._state.founded += 1
        track.case, track.spreads, track.looked_at = self._state.founded, True, self.symptoms.now
        for seen in (Sighting(tag, HIGH), Sighting(tag, LOW)):
            self.symptoms.note(seen, track, self.symptoms.now).is_named = True

    def looked(self, track: Track, seen: Sequence[Sighting]) -> None:
        """Take in what a track shows in its latest rows, the leading suspect first."""
        symptoms, leader, begin = self.symptoms, seen[0], max(track.first, track.looked_at)
        track.growth.add(symptoms.now - track.first, symptoms.size(leader))
        track.spreads &= not track.growth.stands
        is_spreading = self._is_upset(track) or (
            track.spreads and begin - track.first <= _YOUNG_ROWS
        )
        before, track.shows = track.shows, track.shows * track.spreads
        strangers, track.strangers = track.strangers, []
        for each in seen:
            is_other_side = each.opposite().key in track.shows and each.swings
            if each.key in before or is_spreading or is_other_side or symptoms.live(each, begin):
                symptoms.note(each, track, begin)
            elif each is not leader and not (track.growth.stands and _is_plain(each)):
                continue
            elif each.key in strangers:
                self._tell_of_stranger(each, track, begin)
            else:  # it may pass, or get an event of its own, before the next look
                track.strangers.append(each.key)
        for low in filter(None, map(self._as_low, seen)):
            symptoms.note(Sighting(low.tag, FROZEN), track, begin)
            symptoms.note(low, track, begin).is_named = True
        if leader.key in track.shows and leader.side != FROZEN:
            if self._has_just_joined(track):
                track.case = symptoms.known[leader.key].case
            self._alert_if_worse(leader, track)
        track.looked_at = symptoms.now

    def spreading(self, seen: Sighting, first: int, slack: int = 0) -> int | None:
        """Return the case to which a new symptom from this row on belongs, if any."""
        # A frozen tag is set aside, so what shows beside it has another cause.
        every = self.symptoms.known.values()
        held = {(each.tag, each.last) for each in every if each.side == FROZEN}
        known = [
            each
            for each in every
            if seen.side == FROZEN or (each.side != FROZEN and (each.tag, each.last) not in held)
        ]
        begun = [each for each in known if abs(each.born - first) <= _TOGETHER_ROWS + slack]
        found = [each for each in known if self.symptoms.now - each.found <= _TOGETHER_ROWS]
        if near := begun or found:
            return min(near, key=lambda each: abs(each.born - first)).case
        upsets = (t for t in self._tracks() if self._is_upset(t) and t.first <= first < t.stop)
        return next((track.case for track in upsets), None)

    def moved(self, seen: Sighting, departure: Departure) -> None:
        """Take note that a symptom of an event has departed from its past."""
        symptom, past = self.symptoms.known[seen.key], departure.past
        tracks = [track for track in self._tracks() if seen.key in track.shows]
        standing = [each for each in tracks if each.growth.stands or each.shows[0] != seen.key]
        moved = symptom.moved[BLOCK_ROWS.index(departure.block)]
        if departure.gauge.is_history:  # a creep, which may have come in unnoticed
            is_news = bool(standing) and not symptom.is_named
        elif standing and max(symptom.since, moved, symptom.told_at) < past:
            is_news = seen.size >= _FRESH_SHARE * symptom.size
            symptom.highest = max(symptom.highest, is_news * (symptom.size + seen.size))
        else:  # if it moved alone, and the named tags have not, it may well be the one at fault
            is_news = departure.is_alone and not symptom.is_named
            is_news &= all(each.moved[-1] < past for each in self._named(symptom.case))
        if tracks and is_news:
            self._alert(seen, [*standing, *tracks][0], "worse", gauge=departure.gauge)
        symptom.highest = max(symptom.highest, seen.size)
        symptom.note_move(self.symptoms.now, departure.block)

    def _has_just_joined(self, track: Track) -> bool:
        """Return whether its case rests on its first rows alone, and may prove to be another."""
        is_young = self.symptoms.now - track.first <= _SETTLING_ROWS
        return is_young and track.alerted_at is None and not track.spreads

    def _tell_of_stranger(self, seen: Sighting, track: Track, first: int) -> None:
        if is_own := self._has_just_joined(track):
            self._state.founded += 1
            track.case = self._state.founded
        self.symptoms.note(seen, track, first)
        reason, why = ("new", "") if is_own else ("worse", "The case has spread to it.")
        self._alert(seen, track, reason, why)

    def _case_of_hold(self, seen: Sighting, first: int) -> int | None:
        """A tag that sticks may raise alarms before that can be told. Return their case."""
        if (low := self._as_low(seen)) and (known := self.symptoms.live(low, first)):
            return known.case
        own = (s for s in self.symptoms.known.values() if s.tag == seen.tag and s.last > first)
        return next((each.case for each in own), None) if seen.side == FROZEN else None

    def _as_low(self, seen: Sighting) -> Sighting | None:
        """An output that stands at 0 is low too. A dead one is seen now this way and now that."""
        tags = self._rows.detector.tags_
        if seen.side != FROZEN or not tags.explained[tag := tags.modelled.index(seen.tag)]:
            return None
        is_dead = tags.centre[tag] > 0 and self._rows.hold(tag, self.symptoms.now)[0] == 0
        size = float(tags.centre[tag] / tags.scale[tag])
        return Sighting(seen.tag, LOW, size) if is_dead else None

    def _is_upset(self, track: Track) -> bool:
        """Return whether a track is the alarms of a young case that has several tags."""
        is_young = isinstance(track, Run) and track.spreads
        return is_young and len({each.tag for each in self.symptoms.of(track)}) > 1

    def _named(self, case: int) -> list[Symptom]:
        return [
            each for each in self.symptoms.known.values() if each.case == case and each.is_named
        ]

    def _outlasts(self, symptom: Symptom) -> bool:
        """Return whether a person who looked at the named tags would find them well again."""
        ends = (max(each.last, symptom.since) for each in self._named(symptom.case))
        return symptom.last - max(ends, default=symptom.last) > BREAK_ROWS

    def _alert_if_worse(self, seen: Sighting, track: Track) -> None:
        symptom, size = self.symptoms.known[seen.key], self.symptoms.size(seen)
        if not symptom.is_named and self._outlasts(symptom):
            self._alert(seen, track, "worse", "It has outlasted the tags that were named.")
        elif self.symptoms.now - symptom.told_at <= _SETTLING_ROWS:
            symptom.told = max(symptom.told, size)
        elif size >= _WORSE * symptom.told:
            grown = f"Earlier in this case it was within {self._in_unit(seen.tag, symptom.told)}."
            # Another event may have measured that size from another baseline.
            self._alert(seen, track, "worse", grown if track.alerted_at == symptom.told_at else "")
        elif _has_come_to_stay(symptom):
            stay = count(symptom.last - symptom.since, "row")
            self._alert(seen, track, "worse", f"It has stayed for {stay}, far longer than before.")

    def _alert(
        self, seen: Sighting, track: Track, reason: str, why: str = "", gauge: Gauge | None = None
    ) -> None:
        """Raise an alert, unless the track has just had one. `gauge` is what measured its size."""
        now, size = self.symptoms.now, self._in_unit(seen.tag, seen.size)
        expected = compared_with(gauge or (track.gauge if isinstance(track, Change) else None))
        expected = RECENT_PAST if seen.has_moved else expected
        state = f"is {size} {'above' if seen.side == HIGH else 'below'} {expected}"
        if seen.swings:
            state = f"swings by about ±{size}"
        if not seen.size:
            state = "has stopped moving" if seen.side == FROZEN else "is suspect"
        if track.alerted_at is None or now - track.alerted_at >= _TOGETHER_ROWS:
            finding, place = f"{seen.tag} {state}. {why}".rstrip(), self._rows.place(now - 1)
            self._state.alerts.append(Alert(now - 1, place, seen.tag, track.case, reason, finding))
            track.alerted_at = now
        self.symptoms.known[seen.key].is_named = True
        for symptom in self.symptoms.of(track):
            symptom.told, symptom.told_at = symptom.highest, now

    def _in_unit(self, tag: str, sds: float) -> str:
        """Return a size in standard deviations of the history as a quantity in the tag's unit."""
        tags = self._rows.detector.tags_
        return quantity(sds * tags.scale[tags.modelled.index(tag)], tags.units.get(tag, ""))


def _is_plain(seen: Sighting) -> bool:
    return seen.size >= _PLAIN_SDS and not seen.swings


def _has_come_to_stay(symptom: Symptom) -> bool:
    is_untold = bool(symptom.longest) and symptom.told_at < symptom.since
    least = max(_LONGER * symptom.longest, _LEAST_STAY_ROWS)
    return is_untold and symptom.last - symptom.since >= least
