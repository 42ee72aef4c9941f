"""Notes on the data that was scored: what was missing, stuck, or unlike the history in kind."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..common.arrays import Bools, Ints, Times
from ..common.messages import Message, either
from ..common.wording import count, duration, listing, moment, percent, quantity, tally
from ..contract.hooks import Charts, Following, RegimeLabelling
from ..contract.method import judges_batches
from ..contract.regime_labels import CHANGING, UNKNOWN
from ..tables.stretches import sampling
from .accuracy import Accuracy
from .bounds import parse_bound
from .prepared import PreparedRows
from .sensors import passed_limit
from .tolerances import tolerances

# Moved constant tags that get a sentence each. The rest share one, to keep the summary short.
_MOST_NAMED = 6
# A sampling interval is noted if it differs from the history's by this factor: more than jitter,
# and less than a doubling.
_OTHER_STEP_FACTOR = 1.5
# A tag is noted if it is so many standard deviations from its mean in more than one in so many of
# the rows without an alarm. A lower distance would note wandering tags for their usual movement,
# and a single far row would note spikes.
_FAR_SDS = 8
_FAR_ONE_ROW_IN = 10
# Rows of each chunk from which that share is estimated, to about half a percentage point.
_SAMPLE_ROWS = 5000
# Inputs pass the ends of their range in up to this share of any period's rows, and widen the bands
# up to so many times there. That is not noted, nor are as few missing readings of an input.
_USUAL_NEW_SHARE = 0.01
_USUAL_WIDENING = 5
_DOUBTS = 1.2 ** np.arange(60)  # the steps in which that widening is counted
_LOOKING_BACK = Message(
    "looks_back",
    "This model looks back: each result rests on later rows too, so it may mark a fault sooner "
    "than a live alarm could.",
)


class ScoredRows(Protocol):
    """The part of `Scores` that is counted."""

    batch: PreparedRows
    scored: Bools
    alarm: Bools
    frozen: dict[str, Bools]
    indicators: dict[str, np.ndarray]

    def __len__(self) -> int: ...

    @property
    def index(self) -> Times | Ints: ...

    @property
    def muted(self) -> Bools: ...

    @property
    def moved(self) -> dict[str, Bools]: ...


@dataclass
class Rows:
    """How many rows were of some kind, and the time or number of the `first`."""

    count: int = 0
    first: Any = None

    def add(self, flags: Bools, index: Times | Ints) -> None:
        if not self.count and flags.any():
            self.first = index[flags.argmax()]
        self.count += int(flags.sum())


class Tally:
    """What is counted over a batch, which may come in parts. It keeps none of their rows.

    Attributes:
        unjudged: the rows in an unknown regime that were not scored.
        absent: the model's tags that the data lacks.
        regime_column: the column that names the regime, which need hold no readings.
        frozen: for each tag that froze, its rows from when that was clear.
        moved: for each tag that was constant in training, its rows with another value.
        passed: for each bound that was passed, its rows.
        new_conditions: for each input that left its trained range, its rows outside.
        new_rows: the rows in which any did.
        accuracies: for each target of a soft sensor, how its estimate did.
    """

    def __init__(self, scores: ScoredRows) -> None:
        batch = scores.batch
        self.detector = batch.detector
        self.absent = batch.absent
        self.regime_column = RegimeLabelling.of(self.detector).regime_column
        self._step = sampling(batch.table)[0]
        self._head = replace(batch.table.take(np.arange(0)), notes=(), cautions=())
        self.zone = batch.table.zone_name
        self.rows = self.scored = self.alarms = self.muted = self.unjudged = self._changing = 0
        self.start: Any = None
        self.end: Any = None
        self._unknown, self._thin = Rows(), Rows()
        self._lost = np.zeros(len(self.detector.tags_.names))
        self._gap = np.zeros(len(self._lost), dtype=int)
        self._longest_gap = self._gap.copy()
        self._far = np.zeros(len(self.detector.tags_.used))
        self._quiet = 0
        self.frozen: dict[str, Rows] = {}
        self.moved: dict[str, Rows] = {}
        self.passed: dict[str, Rows] = {}
        self.new_conditions: dict[str, Rows] = {}
        self.new_rows = self._widest = 0
        self._doubts = np.zeros(len(_DOUBTS), dtype=int)
        self._moved_to: dict[str, float] = {}
        self._counted_words = Following.of(self.detector).counted_rows()
        self._counted = {name: Rows() for name in self._counted_words}
        self.accuracies = [
            Accuracy(each, self.detector.tags_.units.get(each.target, ""))
            for each in Charts.of(self.detector).regressions()
        ]
        self.add(scores)

    def _moment(self, place: Any) -> str:
        return moment(place, self.zone)

    def add(self, scores: ScoredRows) -> None:
        """Count the next scores of the same stream."""
        if not len(scores):
            return
        batch, tags, index = scores.batch, self.detector.tags_, scores.index
        self.start = min(index.min(), self.start) if self.rows else index.min()
        self.end = max(index.max(), self.end) if self.rows else index.max()
        self.rows += len(scores)
        self.scored += int(scores.scored.sum())
        self.alarms += int(scores.alarm.sum())
        self.muted += int(scores.muted.sum())
        thin = ~scores.scored & ~scores.muted
        if batch.regime_labels:
            changing, unknown = (batch.regime_labels.names == name for name in (CHANGING, UNKNOWN))
            thin &= ~changing & ~unknown
            self._changing += int(changing.sum())
            self.unjudged += int((unknown & ~scores.scored).sum())
            self._unknown.add(unknown, index)
        self._thin.add(thin, index)
        if scores.scored.any():
            self._count_missing(np.isfinite(batch.values), scores.scored)
        quiet = np.flatnonzero(scores.scored & ~scores.alarm)
        if len(sample := batch.values[quiet[:: max(1, len(quiet) // _SAMPLE_ROWS)]]):
            self._far += len(quiet) * (np.abs(tags.scaled(sample)) > _FAR_SDS).mean(axis=0)
            self._quiet += len(quiet)
        for name, counted in self._counted.items():
            counted.add(scores.indicators[name] > 0, index)
        for accuracy in self.accuracies:
            accuracy.add(scores.indicators)
        for tag, rows in scores.frozen.items():
            self.frozen.setdefault(tag, Rows()).add(rows, index)
        for tag, rows in scores.moved.items():
            self.moved.setdefault(tag, Rows()).add(rows, index)
            self._moved_to.setdefault(tag, batch.values[rows.argmax(), tags.names.index(tag)])
        for bound in map(parse_bound, self.detector.bounds):
            readings = batch.as_read[:, tags.names.index(bound.tag)]
            if (rows := passed_limit(readings, bound.side, bound.value) & ~batch.muted).any():
                self.passed.setdefault(str(bound), Rows()).add(rows, index)
        if tags.curves:
            inputs = batch.values[:, tags.input_columns]
            steps = np.searchsorted(_DOUBTS, tags.curves.doubt(inputs[scores.scored]), "right") - 1
            self._doubts += np.bincount(steps, minlength=len(_DOUBTS))
            beyond = (tags.curves.beyond(inputs) != 0) & scores.scored[:, None]
            self.new_rows += int((new := beyond.any(axis=1)).sum())
            self._widest = tags.curves.doubt(inputs[new]).max(initial=self._widest)
            for place in np.flatnonzero(beyond.any(axis=0)):
                self.new_conditions.setdefault(tags.inputs[place], Rows()).add(
                    beyond[:, place], index
                )

    def _count_missing(self, read: Bools, scored: Bools) -> None:
        """Count each tag's scored rows without a reading. A gap goes on from the last part."""
        before, self._gap = self._gap, np.zeros_like(self._gap)
        if read.all():
            return
        lost = ~read[scored]
        self._lost += lost.sum(axis=0)
        for tag in np.flatnonzero(lost.any(axis=0)):
            readings = np.flatnonzero(~lost[:, tag])
            gaps = np.diff(readings, prepend=-1 - before[tag], append=len(lost)) - 1
            self._gap[tag] = gaps[-1]
            self._longest_gap[tag] = max(self._longest_gap[tag], gaps.max())

    @property
    def watched(self) -> list[str]:
        """The modelled tags that the data has."""
        return [tag for tag in self.detector.tags_.modelled if tag not in self.absent]

    def counted(self, indicator: str) -> int:
        """Return the rows in which one of the detector's `counted_rows` was above 0."""
        return self._counted.get(indicator, Rows()).count

    def usual_alarms(self) -> str:
        """Return the words for how often this model is meant to alarm on a sound plant."""
        share = percent(self.detector.alpha)
        if judges_batches(self.detector):
            return f"the limits are set so that about {share} of good batches ever alarm"
        return f"the limits allow about {share} in normal operation"

    def missing_shares(self) -> dict[str, float]:
        """Return, for each tag that is watched, the share of the scored rows that lack it."""
        tags = self.detector.tags_
        shares = dict(zip(tags.names, (self._lost / max(self.scored, 1)).tolist(), strict=True))
        return {tag: shares[tag] for tag in (*tags.modelled, *tags.inputs, *tags.constants)}

    def longest_gaps(self) -> dict[str, int]:
        """Return, for each tag, the most scored rows on end that lack it."""
        return dict(zip(self.detector.tags_.names, self._longest_gap.tolist(), strict=True))

    def dead_tags(self) -> list[str]:
        """Return the modelled tags and inputs that have no reading in any scored row."""
        tags = self.detector.tags_
        read = np.append(tags.used, tags.input_columns)
        dead = (tags.names[column] for column in read[self._lost[read] == self.scored])
        return [tag for tag in dead if tag != self.regime_column]

    def out_of_range(self) -> list[str]:
        """Return the tags that were far from their mean without an alarm, as wandering ones are."""
        is_far = self._far > self._quiet / _FAR_ONE_ROW_IN
        is_far &= np.maximum(*tolerances(self.detector)) == 0  # or the user has allowed for it
        return [self.detector.tags_.modelled[t] for t in np.flatnonzero(is_far)]

    @property
    def usual_widening(self) -> float:
        """How many times as wide the bands were in half of the rows, for new or missing inputs."""
        return float(_DOUBTS[np.searchsorted(self._doubts.cumsum(), self._doubts.sum() / 2)])

    @property
    def has_new_conditions(self) -> bool:
        """Whether inputs left their range more often, or further, than they do in any period."""
        return self.new_rows > _USUAL_NEW_SHARE * self.scored or self._widest > _USUAL_WIDENING

    def notes(self) -> list[Message]:
        """Return what was wrong with the data, a sentence each."""
        notes = [*self._unscored(), *self._missing(), *self._stuck(), *self._unlike_history()]
        notes += self._conditions()
        for name, words in self._counted_words.items():
            if (rows := self._counted[name]).count:
                text = f"{words}: {rows.count:,}, the first at {self._moment(rows.first)}."
                notes.append(Message("counted_rows", text, indicator=name, rows=rows.count))
        return notes if self.detector.causal else [_LOOKING_BACK, *notes]

    def _unscored(self) -> Iterator[Message]:
        if self.muted:
            yield Message(
                "muted",
                f"Muted while the machine was stopped: {count(self.muted, 'row')}.",
                rows=self.muted,
            )
        if self._changing:
            yield Message(
                "regime_changing",
                f"Not scored while the regime was changing: {count(self._changing, 'row')}.",
                rows=self._changing,
            )
        if unknown := self._unknown.count:
            fate = "judged by the nearest regime" if self.unjudged < unknown else "not scored"
            yield (
                Message(
                    "unknown_regime",
                    f"In an unknown regime, never seen in training, and {fate}: "
                    f"{count(unknown, 'row')}, the first at {self._moment(self._unknown.first)}. "
                    f"If that is normal, teach it with {either('plantwatch update', 'update()')}.",
                    rows=unknown,
                )
            )
        if self._thin.count:
            yield (
                Message(
                    "too_few_readings",
                    "Not scored, since fewer than half of the tags had a reading: "
                    f"{count(self._thin.count, 'row')}, the first at "
                    f"{self._moment(self._thin.first)}.",
                    rows=self._thin.count,
                )
            )

    def _missing(self) -> Iterator[Message]:
        tags, label = self.detector.tags_, self.regime_column
        if absent := [tag for tag in self.absent if tag != label]:
            yield Message(
                "absent_tags",
                f"Not in the data, and so not watched: {listing(absent)}.",
                tags=absent,
            )
        labels = {name.casefold() for name in Following.of(self.detector).label_columns}
        known = {*tags.columns, *tags.names}
        names = (name for name in tags.column_names(self._head) if name.casefold() not in labels)
        if extra := [name for name in names if name not in known]:
            yield Message(
                "extra_tags", f"Not in the model, and so not watched: {listing(extra)}.", tags=extra
            )
        lost = {
            tag: int(number)
            for tag, number in zip(tags.names, self._lost, strict=True)
            if number and tag in (*tags.modelled, *tags.inputs)
            if tag not in (*self.absent, label, *(self.frozen.keys() & tags.inputs))
        }
        if dead := [tag for tag, number in lost.items() if number == self.scored]:
            yield Message(
                "dead_tags", f"No reading at all, and so not watched: {listing(dead)}.", tags=dead
            )
        if gappy := sorted((tag for tag in lost if tag not in dead), key=lambda tag: -lost[tag]):
            yield (
                Message(
                    "missing_readings",
                    f"Missing readings: {sum(lost[tag] for tag in gappy):,}, in "
                    f"{tally({tag: lost[tag] for tag in gappy})}. "
                    "Those rows were scored from the tags that remained.",
                    tags=gappy,
                )
            )

    def _conditions(self) -> Iterator[Message]:
        tags = self.detector.tags_
        if self.has_new_conditions and tags.curves:
            ranges = zip(tags.inputs, tags.curves.middle, tags.curves.half_width, strict=True)
            outside = [
                f"{tag} outside {quantity(middle - half, digits=4)} to "
                f"{quantity(middle + half, tags.units.get(tag, ''), digits=4)} in "
                f"{count(rows.count, 'row')}, the first at {self._moment(rows.first)}"
                for tag, middle, half in ranges
                if (rows := self.new_conditions.get(tag))
            ]
            yield Message(
                "new_conditions",
                f"In new conditions, which the history did not hold: {'; '.join(outside)}. That is "
                f"no fault, but the bands were up to {quantity(self._widest, digits=2)} times as "
                f"wide. To learn them, use {either('plantwatch update', 'update()')}.",
                tags=list(self.new_conditions),
                rows=self.new_rows,
            )
        lost = zip(tags.inputs, self._lost[tags.input_columns], strict=True)
        if blind := [tag for tag, rows in lost if rows > _USUAL_NEW_SHARE * self.scored]:
            text = (
                f"Inputs that were at times missing or frozen: {listing(blind)}. There they were "
                "estimated from the other tags, whose bands were widened for that."
            )
            yield Message("inputs_estimated", text, tags=blind)

    def _stuck(self) -> Iterator[Message]:
        tags = self.detector.tags_
        if frozen := sorted(self.frozen.items(), key=lambda each: each[1].first):
            since = (f"{tag} (noticed at {self._moment(rows.first)})" for tag, rows in frozen)
            yield Message(
                "frozen_tags",
                f"Stayed at one value far longer than was usual in training: {listing(since)}.",
                tags=[tag for tag, _ in frozen],
            )
        for tag, rows in list(self.moved.items())[:_MOST_NAMED]:
            unit = tags.units.get(tag, "")
            yield (
                Message(
                    "constant_moved",
                    f"{tag} was constant at {quantity(tags.constants[tag], unit, digits=6)} in "
                    f"training, but moved in {count(rows.count, 'row')}, first at "
                    f"{self._moment(rows.first)} to "
                    f"{quantity(self._moved_to[tag], unit, digits=6)}.",
                    tags=[tag],
                )
            )
        if others := list(self.moved)[_MOST_NAMED:]:
            yield Message(
                "constant_moved",
                f"Also constant in training, but moved: {listing(others, 50)}.",
                tags=others,
            )

    def _unlike_history(self) -> Iterator[Message]:
        table, tags = self._head, self.detector.tags_
        changed = [
            f"{tag} ({table.units[tag]}, was {unit})"
            for tag, unit in tags.units.items()
            if tag in tags.modelled
            and table.units.get(tag, unit) not in (unit, tags.read_units.get(tag))
        ]
        if changed:
            yield Message(
                "units_differ",
                f"Units differ from the history's: {listing(changed)}. Nothing was converted.",
            )
        if far := self.out_of_range():
            yield (
                Message(
                    "far_from_history",
                    f"Over {_FAR_SDS} standard deviations from the history's mean, without an "
                    f"alarm: {listing(far)}. If that is normal now, train again on recent data.",
                    tags=far,
                )
            )
        step, trained = self._step, self.detector.training_.step
        if step and trained and not 1 / _OTHER_STEP_FACTOR < step / trained < _OTHER_STEP_FACTOR:
            yield (
                Message(
                    "step_differs",
                    f"Rows are {duration(step)} apart, but the history's were {duration(trained)} "
                    "apart, so the limits may not hold. Export at the same interval, or align with "
                    f"{either('--time-step', 'read_table(time_step=...)')}.",
                    step=step,
                    trained=trained,
                )
            )
        names = tags.column_names(table)
        pairs = zip(table.tags, names, strict=True)
        if cased := [f"{a} as {b}" for a, b in pairs if a != b and a.casefold() == b.casefold()]:
            yield Message(
                "matched_ignoring_case", f"Matched though their case differs: {listing(cased)}."
            )
        elif tags.named != table.named and names != list(table.tags):
            side = "history" if table.named else "data"
            yield Message(
                "matched_by_position",
                f"The {side} has no tag names, so columns were matched by position.",
            )
