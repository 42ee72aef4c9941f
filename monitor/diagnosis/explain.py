"""From the rows of an event to its suspects, their shapes and the cause."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats
from ..common.runs import runs
from ..contract.hooks import USUAL_SETTLING_ROWS, EventRemarks
from ..contract.method import judges_batches
from ..maths.reconstruction import lasting_precision
from ..maths.suspect_search import MOST_SUSPECTS
from ..scoring.scores import Scores
from ..scoring.statistics import measure
from .alarm_blame import AlarmBlame
from .events import Event, Place, Suspect
from .isolation import ratios_without
from .parts import MOST_CULPRITS, continued
from .ranking import LASTING_ROWS, Ranking
from .readings import readings
from .shapes import LINGERING_ROWS
from .sightings import Sighting, sighted
from .spans import Span
from .tag_errors import HUGE, PLAIN_ERRORS, TagErrors, off_since, place_of
from .time_to_bound import with_outlook
from .traces import MOST_CONTEXT_ROWS, Trace, around, trace

# Rows by which blame may flicker or trail its fault without meaning anything.
_LAG_ROWS = 3
# The share of an event's alarms, weighted by height, that must go when the culprits are set aside.
# It is below 1 since some alarms come by chance.
_CLEARED_SHARE = 0.8
# Rows scored before an event when it is judged again, beyond the detector's settling rows, so that
# its averages do not start cold.
_RUN_IN_ROWS = 40
# Rows of an event that are scored again to find its cause and its look-alikes. It bounds the time.
_MOST_ROWS = 4000
# The partial correlation above which two tags are tested for being impossible to tell apart. Each
# test scores the event again, so weakly tied tags are spared it.
_TWIN_CORRELATION = 0.9
# Standard deviations at which a tag has left its normal range, on average over its latest rows.
_LEFT_RANGE_SDS = 2
# Those at which it is far out of that range, and is tried as a culprit though it got no blame.
_FAR_SDS = 2.5
# With several tags aside, an expected value is rough if its own move is this share of the error.
_ROUGH_SHARE = 0.25


class _Named(NamedTuple):
    """An event's suspects, the leading one first, and the tag in which it began."""

    listed: list[int]
    culprits: list[int]
    origin: int
    shares: Floats
    has_gain: bool = False


class Explainer:
    """Explains the events in some rows.

    The readings `aside` have events of their own. `rest` is the `whole` scores without those
    readings, and `blame` is the blame on its alarm rows. `before` is as in `Ranking`.

    Attributes:
        scores: the same as `rest`.
        ranking: what sums up the blame over an event.
    """

    def __init__(
        self,
        whole: Scores,
        rest: Scores,
        aside: Bools,
        blame: AlarmBlame,
        before: Floats | None = None,
    ) -> None:
        self._whole, self.scores, self.blame = whole, rest, blame
        self.ranking = Ranking(rest, blame, before)
        self._aside, self._doubted = aside, np.zeros(aside.shape, dtype=bool)
        self._batch, self._detector = rest.batch, whole.batch.detector
        self._tags = self._detector.tags_
        self._lingering = LINGERING_ROWS + max(
            0, self._detector.settling_rows - USUAL_SETTLING_ROWS
        )
        self._spread = self._detector.isolation_.spread * self._tags.scale

    def event(
        self,
        span: Span,
        calm: int = 0,
        culprit: str | None = None,
        earlier: Event | None = None,
        others: Sequence[str] = (),
        is_inner: bool = False,
    ) -> Event:
        """Return the event of these rows.

        Args:
            span: its rows.
            calm: the row at which the event before it ended.
            culprit: the sensor that is known to explain it, where other events share its rows.
            earlier: the event as far as it had come, if these rows are a later part of it.
            others: the suspects of those other events.
            is_inner: whether it lies within another run. A third fault then gets no run of its own.
        """
        rows, names = slice(span.first, span.stop), self._tags.modelled
        self.blame.work_out(around(rows, len(self._batch)))
        alarms, remarks = self.ranking.alarms(span), EventRemarks.of(self._detector)
        trusted = bool(span.frozen) or remarks.trusts_estimates(self.scores, alarms)
        listed, culprits, origin, shares, has_gain = self._named(span, trusted, culprit, earlier)
        is_ranked = not (span.frozen or has_gain)
        alike = self._alike(span, listed[0]) if is_ranked and trusted and not earlier else []
        shown = [*listed, *(tag for tag in alike if tag not in listed)]
        values = self._trace(rows, shown, culprits or listed, alike)
        found, outside = {}, self._outside(span, shown, values)
        for column, tag in enumerate(shown):
            own = TagErrors(self.scores, tag, values, column, calm, self._lingering)
            blamed = listed[0] if tag in alike else tag
            part = self.ranking.involved(span, blamed, outside[:, blamed])
            suspect, stop = own.described(float(shares[tag]), span, part)
            if len(culprits or listed) > 1 and not (earlier or judges_batches(self._detector)):
                suspect = self._doubting(suspect, tag, own.level_before(span.first))
            found[tag] = suspect, stop
        leader = found[listed[0]][0]
        offset = leader.shape != "noise" and abs(leader.deviation) > self._spread[listed[0]] / 2
        if has_gain and not offset:
            found[listed[0]] = replace(leader, shape="gain"), span.stop
        # Averages keep the alarm up for a while. Where sensors plainly recovered, it ended there.
        stop = max((found[tag][1] for tag in culprits), default=span.stop)
        stop = stop if span.stop - stop <= self._lingering else span.stop
        since = dict.fromkeys([*shown, origin], span.first)
        if is_ranked:
            since = {tag: self.ranking.showed_from(span, tag, outside[:, tag]) for tag in since}
            since |= dict.fromkeys(alike, since[listed[0]])
        details = [
            replace(
                self._as_read(suspect, tag, span.first, stop),
                showed_from=self.place(since[tag]),
                later=bool(earlier) or since[tag] > since[origin] + _LAG_ROWS,
            )
            for tag, (suspect, _) in found.items()
        ]
        if is_ranked and len(culprits) != 1 and not (earlier or alike):
            began = [tag for tag, each in zip(shown, details, strict=True) if not each.later]
            carrier = self.ranking.carrier(span, shown[0], began, outside[:, shown[0]])
            details.insert(0, details.pop(shown.index(carrier)))
        event = Event(
            start=self.place(span.first),
            end=self.place(stop - 1),
            span=slice(span.first, stop),
            peak=self._peak(span, culprits if culprit or is_inner else [], others),
            details=(details[0], *sorted(details[1:], key=lambda each: each.later)),
            culprits=tuple(names[tag] for tag in culprits),
            alike=tuple(names[tag] for tag in alike),
            ongoing=span.ongoing and stop > span.stop - _LAG_ROWS,
            remark="" if span.frozen else remarks.interpret(self.scores, alarms),
            trusted=trusted,
            kind="freeze" if span.frozen else "alarms",
        )
        if earlier is None:
            return event
        during = slice(span.first - values.rows.start, stop - values.rows.start)
        return continued(earlier, event, values.measured[during, 0], values.expected[during, 0])

    def sightings(self, span: Span, since: int, likely: Sequence[str]) -> list[Sighting]:
        """Return the tags that are off in these rows of an event that began at `since`.

        The leading one comes first. That is a tag that is `likely`, if it explains the alarms too.
        """
        rows, alarms = slice(span.first, span.stop), self.ranking.alarms(span)
        if not len(alarms):
            return []
        self.blame.work_out(rows)
        tags, remarks = self.ranking.present(span), EventRemarks.of(self._detector)
        trusted = remarks.trusts_estimates(self.scores, alarms)
        if changed := trusted and remarks.changed_tag(self.scores, alarms):
            tags = [self._tags.modelled.index(changed)]
        elif trusted and (far := self._out_of_range(span, tags[0])):
            tags = tags if self._culprits(span, tags[:1]) else far.listed
        others = [] if self._tags.modelled[tags[0]] in likely else likely
        if same := [t for t in map(self._tags.modelled.index, others) if self._culprits(span, [t])]:
            tags = same[:1]
        batch, faulty = self._whole.batch, slice(max(0, since), span.stop)
        values = trace(batch, self._aside, faulty, tags, tags, [])
        errors = (values.measured - values.expected)[alarms - values.rows.start]
        # A tag that wandered off slowly is expected where it has lately been, which hides why it
        # alarms. Without earlier rows, it is expected where the history had it.
        if (unexplained := ~(np.abs(errors) > self._spread[tags]).any(axis=0)).any():
            near = batch.part(rows)
            cold = trace(near, self._aside[rows], slice(0, len(near)), tags, tags, [])
            errors = np.where(
                unexplained, (cold.measured - cold.expected)[alarms - span.first], errors
            )
        scaled = (errors / self._tags.scale[tags]).clip(-HUGE, HUGE)
        names = (self._tags.modelled[tag] for tag in tags)
        return [each for pair in zip(names, scaled.T, strict=True) for each in sighted(*pair)]

    def lone_sensor(self, span: Span) -> str | None:
        """Return the sensor that explains the alarms of these rows alone, if one does."""
        alarms = self.ranking.alarms(span)
        if not len(alarms) or not EventRemarks.of(self._detector).trusts_estimates(
            self.scores, alarms
        ):
            return None
        self.blame.work_out(slice(span.first, span.stop))
        leader = int(self.ranking.shares(span).argmax())
        return self._tags.modelled[leader] if self._culprits(span, [leader]) else None

    def blamed_until(self, sensor: str, first: int) -> int | None:
        """Return the row after the last long run from `first` on in which a sensor was suspect."""
        self.blame.work_out(slice(first, None))
        flagged = self.blame.suspects[first:, self._tags.modelled.index(sensor)]
        stops = [stop for begin, stop in runs(flagged, _LAG_ROWS) if stop - begin >= LASTING_ROWS]
        return first + stops[-1] if stops else None

    def typical_errors(self, sensor: str, others: list[str], *parts: slice) -> list[float]:
        """Return a sensor's median distance from its expected value in each of these `parts`.

        It is in half widths of its normal band, or NaN. The tags `others` are not trusted.
        """
        tag, *aside = map(self._tags.modelled.index, [sensor, *others])
        values = self._trace(slice(parts[0].start, parts[-1].stop), [tag], [tag, *aside], [])
        errors = np.abs(values.measured - values.expected)[:, 0] / (
            PLAIN_ERRORS * self._spread[tag]
        )
        first = values.rows.start
        own = (errors[rows.start - first : rows.stop - first] for rows in parts)
        return [float(np.nanmedian(each)) if np.isfinite(each).any() else np.nan for each in own]

    def without_fault(self, event: Event, rows: slice) -> Floats:
        """Return these rows × statistics as they would be had an event's culprits not been off."""
        first = max(0, rows.start - _RUN_IN_ROWS - self._detector.settling_rows)
        near = self._batch.part(slice(first, rows.stop))
        values, tags = near.values.copy(), [self._tags.names.index(tag) for tag in event.culprits]
        values[max(0, event.span.start - first) : event.span.stop - first, tags] = np.nan
        scaled = replace(near, values=values).scaled
        names, left = measure(self._detector, scaled, near.starts, near.keys)
        own = np.array([self.scores.statistics[name][rows] for name in self._detector.limits_]).T
        order = [names.index(name) for name in self._detector.limits_]
        return np.minimum(left[rows.start - first :, order], own)

    def with_outlook(self, event: Event) -> Event:
        """Return the event with its time to a bound."""

        def traced(rows: slice, tag: int) -> Trace:
            # The same tags are set aside throughout, or the expected value would jump at the alarm.
            nothing = np.zeros(self._doubted.shape, dtype=bool)
            return trace(self._whole.batch, nothing, rows, [tag], [*self._faulty(event), tag], [])

        return with_outlook(event, self._whole, traced)

    def _named(
        self, span: Span, trusted: bool, culprit: str | None, earlier: Event | None
    ) -> _Named:
        """Return an event's suspects. The arguments are as in `event`."""
        names = self._tags.modelled
        if span.frozen:
            tags = [names.index(tag) for tag in span.frozen]
            return _Named(tags, tags, tags[0], np.isin(np.arange(len(names)), tags) / len(tags))
        shares, known = self.ranking.shares(span), earlier.suspects if earlier else []
        first = culprit or (None if self.ranking.before is None else names[shares.argmax()])
        leading = [*filter(None, [first]), *(tag for tag in known if tag != first)]
        remarks, alarms = EventRemarks.of(self._detector), self.ranking.alarms(span)
        if trusted and not leading and (changed := remarks.changed_tag(self.scores, alarms)):
            tags = [names.index(changed)]
            return _Named(tags, self._culprits(span, tags), tags[0], shares, has_gain=True)
        listed, culprits = self.ranking.listed(span, shares, leading), list[int]()
        # Each test for a culprit rests on the estimates.
        if trusted and (culprit or not earlier or earlier.culprits):
            culprits = listed[:1] if culprit else self._culprits(span, listed)
        is_open = trusted and len(culprits) != 1 and not earlier
        if is_open and (found := self._out_of_range(span, listed[0])):
            return found
        if earlier and earlier.began:  # a long event may change its leader, but not to a symptom
            origin = max(map(names.index, earlier.began), key=lambda tag: shares[tag])
        else:
            origin = names.index(known[0]) if known else self.ranking.origin(span)
        if len(culprits) != 1 or (earlier and not culprit):  # what explains it all is no symptom
            listed = [origin, *(tag for tag in listed if tag != origin)]
        return _Named(listed, culprits, origin, shares)

    def _out_of_range(self, span: Span, leader: int) -> _Named | None:
        """Return the few tags that are far out of range, if they explain what was laid on another.

        Tags that fail together agree with each other, and so put the blame on their sound twins.
        """
        scaled = self._batch.scaled[self.ranking.alarms(span)[:_MOST_ROWS]]
        sds = np.quantile(np.abs(np.nan_to_num(scaled)), 0.5, axis=0)
        far = [tag for tag in np.argsort(-sds, kind="stable").tolist() if sds[tag] > _FAR_SDS]
        if sds[leader] > _LEFT_RANGE_SDS or not (far and self._culprits(span, far)):
            return None
        tags = far[:MOST_CULPRITS]  # all of them, or they would vouch for each other
        squares = np.isin(np.arange(len(sds)), tags) * sds**2
        return _Named(tags, tags, tags[0], squares / squares.sum())

    def _outside(self, span: Span, shown: list[int], values: Trace) -> Floats:
        """Return an event's rows × tags: by how many usual errors those `shown` are off."""
        rows = slice(span.first - values.rows.start, span.stop - values.rows.start)
        outside = np.zeros((span.stop - span.first, len(self._spread)))
        errors = np.abs(values.measured - values.expected)[rows].clip(0, HUGE) / self._spread[shown]
        during = slice(span.first, span.stop)
        # With several tags aside, expected values are rougher than a band allows for. So a tag must
        # also be blamed or have left its own range, or be half as far off as where that is so.
        is_sure = self.blame.suspects[during] | (np.abs(self._batch.scaled[during]) > PLAIN_ERRORS)
        for tag, own in zip(shown, errors.T, strict=True):
            if (sure := is_sure[:, tag] & (own > PLAIN_ERRORS)).any():
                half = max(PLAIN_ERRORS, np.median(own[sure]) / 2)
                outside[:, tag] = np.where(sure | (own > half), own, 0)
        return outside

    def _faulty(self, event: Event) -> list[int]:
        """Return the tags that show an event's fault, and so say nothing of the load."""
        tags = [self._tags.modelled.index(tag) for tag in event.culprits or event.suspects]
        if event.culprits or event.kind == "limit":
            return tags
        latest = self._tags.scaled(self._batch.values[event.span][-LASTING_ROWS:])
        left_range = np.abs(np.nan_to_num(latest).mean(axis=0)) > _LEFT_RANGE_SDS
        return [*tags, *np.flatnonzero(left_range).tolist()]

    def trace(self, event: Event, span: slice) -> Trace:
        """Return the values from which the deviations of an event in these rows were taken."""
        position = self._tags.modelled.index
        shown, aside, alike = (
            list(map(position, tags))
            for tags in (event.suspects, event.culprits or event.suspects, event.alike)
        )
        return self._trace(span, shown, aside, alike)

    def _trace(self, span: slice, shown: list[int], aside: list[int], alike: list[int]) -> Trace:
        rows = around(span, len(self._batch))
        self.blame.work_out(rows)
        self._doubted[rows] = self._aside[rows] | self.blame.suspects[rows]
        self._doubt_from_onset(span, aside)
        return trace(self._whole.batch, self._doubted, span, shown, aside, alike)

    def _doubt_from_onset(self, span: slice, tags: list[int]) -> None:
        """Distrust these tags from where they departed, which may be long before the alarms.

        A tag that wanders is expected where it has lately been. It would take its fault along.
        """
        stop = min(span.stop, span.start + MOST_CONTEXT_ROWS)  # later rows say little of an onset
        rows = slice(around(span, len(self._batch)).start, stop)
        near, whole = self._whole.batch.part(rows), slice(0, rows.stop - rows.start)
        cold = trace(near, self._doubted[rows], whole, tags, tags, [])
        errors = (cold.measured - cold.expected).clip(-HUGE, HUGE) / self._spread[tags]
        for tag, own in zip(tags, errors.T, strict=True):
            onset = rows.start + off_since(own, span.start - rows.start)
            self._doubted[onset : span.start, tag] = True

    def _peak(self, span: Span, beside: list[int], others: Sequence[str]) -> float:
        """Return an event's highest ratio, without the rows that another event puts in alarm.

        Others may share the rows of a freeze, and those of an event whose sensor is `beside` them.
        There, what their suspects add to the ratio does not count.
        """
        rows = slice(span.first, span.stop)
        ratio, rest = self.scores.ratio[rows], np.zeros(span.stop - span.first)
        if span.frozen:
            ratio, rest = self._whole.ratio[rows], ratio
        elif beside:
            first = self._sample(span)[0].start
            near = self._batch.part(slice(first, span.stop))
            ours = np.isin(np.arange(len(self._tags.used)), beside)
            rest = ratios_without(near, ours)[span.first - first :]
            if (theirs := np.isin(self._tags.modelled, others) & ~ours).any():
                alone = ratios_without(near, theirs)[span.first - first :]
                ratio = np.where(rest > 1, np.minimum(ratio, np.maximum(alone, 1)), ratio)
        own = ratio[np.isfinite(ratio) & ~(rest > np.fmax(1, ratio / 2))]
        return float(own.max() if len(own) else np.fmin.reduce(ratio))

    def _culprits(self, span: Span, listed: list[int]) -> list[int]:
        """Return the fewest leading suspects without which the alarms go; none if they stay."""
        tags = len(self._tags.used)
        rows, alarm = self._sample(span)
        near, ratio = self._batch.part(rows), self.scores.ratio[rows]
        for size in range(1, min(len(listed), MOST_CULPRITS, max(1, (tags - 1) // 2)) + 1):
            left = ratios_without(near, np.isin(np.arange(tags), listed[:size]))
            if np.average(left[alarm] <= 1, weights=np.log(ratio[alarm])) >= _CLEARED_SHARE:
                return listed[:size]
        return []

    def _alike(self, span: Span, leader: int) -> list[int]:
        """Return the tags that, once set aside, leave the leading suspect blameless."""
        precision = lasting_precision(self._detector.reference_, len(self._tags.used))
        scale = np.sqrt(np.maximum(np.diag(precision), 1e-300))
        close = np.abs(precision[leader]) > _TWIN_CORRELATION * scale * scale[leader]
        close[leader] = False
        rows, alarm = self._sample(span)
        alike = []
        for tag in np.flatnonzero(close)[:MOST_SUSPECTS].tolist():
            near = self._batch.part(rows, without=[tag])
            left = [self._detector.isolate(block, alarm[part])[0] for part, block in near.blocks()]
            seen = np.isfinite(self._batch.values[rows, self._tags.used[tag]][alarm]).mean() > 0.5
            if seen and np.concatenate(left)[:, leader].mean() < 1:
                alike.append(tag)
        return alike

    def _sample(self, span: Span) -> tuple[slice, Bools]:
        """Return the rows to judge again, with a run-in, and which are the event's alarms."""
        first = span.first - _RUN_IN_ROWS - self._detector.settling_rows
        rows = slice(max(0, first), min(span.stop, span.first + _MOST_ROWS))
        return rows, self.scores.alarm[rows] & (np.arange(rows.start, rows.stop) >= span.first)

    def _doubting(self, suspect: Suspect, tag: int, before: float) -> Suspect:
        """Return the suspect with its level `before`, if its expected value is far from that."""
        far = max(PLAIN_ERRORS * self._spread[tag], _ROUGH_SHARE * abs(suspect.deviation))
        return replace(suspect, before=before) if abs(suspect.expected - before) > far else suspect

    def _as_read(self, suspect: Suspect, tag: int, first: int, stop: int) -> Suspect:
        """Return the suspect with its normal band, and with how it was read in these rows."""
        share, others = readings(self._whole, tag, slice(first, stop))
        band = float(PLAIN_ERRORS * self._spread[tag])
        return replace(suspect, band=band, readings=share, other_rows=others)

    def place(self, row: int) -> Place:
        """Return a row's time, or its number in the data."""
        return place_of(self._whole, row)
