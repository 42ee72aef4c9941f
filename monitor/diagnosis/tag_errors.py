"""What one suspect did: since when it has been off, and whether it stuck or ran to an end."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..contract.method import judges_batches
from ..scoring.scores import Scores
from .batch_departures import as_departure
from .events import Place, Suspect
from .shapes import Shape, classify
from .spans import Span
from .traces import Trace

# Times a tag's usual error, from which a fault is plain enough for its end to be read from that tag
# alone. It is also the half width of a tag's normal band.
PLAIN_ERRORS = 3
# Readings are clipped to this, so that their squares stay finite.
HUGE = 1e100
# The other tags say little of one whose usual error is over this share of its standard deviation.
_UNEXPLAINED_SHARE = 0.8
_CREDIBLE_SDS = 20  # no weather or load goes so far from its usual values, but a failed signal does
# An event's first rows, which show how far a tag was off when the alarms began.
_FIRST_ROWS = 12
# The rows before an event that give a tag's level. Most of them precede even a late alarm's fault.
_LEVEL_ROWS = 60
# A description that holds for less than this share of an event says for which rows.
_SPELL_SHARE = 0.6
# Times its usual error by which a tag must have moved before that is traced back.
_MOVED_ERRORS = 2
# It has been on its way since it passed this share of that move. Less would be lost in the noise.
_BEGUN_SHARE = 0.25
# The root mean square, in usual errors, below which a tag has done nothing new in an event.
_CALM_ERRORS = 1.5
# Standard deviations from its mean beyond which a still tag is at the edge of its range.
_EDGE_SDS = 2
# An output has stopped if it is within this share of its expected value from 0, as a meter's zero
# may be off. That value must be so many standard deviations up, since at dusk 0 is normal.
_NOTHING_SHARE, _RUNNING_SDS = 0.02, 0.25
_SCALE_ENDS = (0.0, 100.0)  # of a flow, a speed, a current or a valve


@dataclass(frozen=True)
class TagErrors:
    """The errors of a modelled `tag`, which is a `column` of these `values`.

    Attributes:
        calm: the row before which its errors belong to an earlier event.
        lingering: as in `classify`.
    """

    scores: Scores
    tag: int
    values: Trace
    column: int
    calm: int
    lingering: int

    def described(self, share: float, event: Span, part: Span) -> tuple[Suspect, int]:
        """Return the suspect, and the row from which it was plainly well again.

        It is described by the `part` of the event in which it was blamed, unless it stood at the
        end of its range for most of the event.
        """
        if part != event and self._frozen(np.arange(event.first, event.stop)).mean() > 0.5:
            whole = self._in(event._replace(ongoing=False), share)
            if whole[0].pinned:
                return whole
        suspect, stop = self._in(part, share)
        is_brief = part.stop - part.first < _SPELL_SHARE * (event.stop - event.first)
        if is_brief and not suspect.is_still:
            ends = (
                place_of(self.scores, part.first),
                place_of(self.scores, max(part.first, stop - 1)),
            )
            suspect = replace(suspect, spell=ends)
        return suspect, stop

    def level_before(self, first: int) -> float:
        """Return what the tag read before the row `first`, or else in the history."""
        earlier = self.values.measured[: max(0, first - self.values.rows.start), self.column]
        if len(earlier := earlier[np.isfinite(earlier)]) < _FIRST_ROWS:
            return float(self.scores.batch.detector.tags_.centre[self.tag])
        return float(np.median(earlier[-_LEVEL_ROWS:]))

    def _frozen(self, rows: Ints) -> Bools:
        frozen = self.scores.frozen.get(self.scores.batch.detector.tags_.modelled[self.tag])
        return np.zeros(len(rows), dtype=bool) if frozen is None else frozen[rows]

    def _in(self, span: Span, share: float) -> tuple[Suspect, int]:
        detector, values = self.scores.batch.detector, self.values
        tags, unit_spread = detector.tags_, detector.isolation_.spread[self.tag]
        name, sd = tags.modelled[self.tag], tags.scale[self.tag]
        readings, expected = values.measured[:, self.column], values.expected[:, self.column]
        rows, unit = np.arange(values.rows.start, values.rows.stop), tags.units.get(name, "")
        known = np.isfinite(readings - expected) & (rows >= self.calm) & (rows < span.stop)
        if name in tags.optional:  # between lab values, the estimate stands in for them
            known &= np.abs(readings - expected) > 1e-6 * unit_spread * sd
        rows, measured, expected = rows[known], readings[known].clip(-HUGE, HUGE), expected[known]
        if (first := int(np.searchsorted(rows, span.first))) == len(rows):
            start = place_of(self.scores, span.first)
            return Suspect(name, share, "step", 0.0, unit, start, np.nan, np.nan), span.stop
        errors, frozen = (measured - expected) / (unit_spread * sd), self._frozen(rows[first:])
        # In an event that goes on, it may have thawed since.
        if name in span.frozen or (frozen.mean() > 0.5 and (frozen[-1] or not span.ongoing)):
            level = np.quantile(measured[first:], 0.5, method="lower")
            held = first + np.flatnonzero(measured[first:] == level)
            worst = int(held[np.abs(errors[held]).argmax()])
            onset = first if span.frozen else int(held[0])
            earlier = readings[: rows[onset] - values.rows.start]
            came = bool((np.abs(earlier - level) > 0).any())
            shape = Shape("frozen", errors[worst], onset, len(rows), slice(worst, worst + 1), came)
            pinned = ran_to_an_end(level, earlier, tags.centre[self.tag], sd)
            if not pinned and onset - first > _FIRST_ROWS:  # it had been off, and then stood still
                return self._in(span._replace(stop=int(rows[onset])), share)[0], span.stop
        else:
            moved = float(np.ptp(np.quantile(measured[first:], [0.1, 0.9]))) / (unit_spread * sd)
            shape, pinned = classify(errors, first, self.lingering, moved), False
            shape = as_departure(shape, errors, first) if judges_batches(detector) else shape
        suspect = Suspect(
            tag=name,
            share=share,
            shape="pinned" if pinned and not span.frozen else shape.name,
            deviation=float(shape.size * unit_spread * sd),
            unit=unit,
            onset=place_of(self.scores, int(rows[shape.onset])),
            measured=float(measured[shape.sized].mean()),
            expected=float(expected[shape.sized].mean()),
            pinned=pinned,
            stopped=bool(name in tags.from_zero and tags.explained[self.tag])
            and _gives_nothing(measured[first:], expected[first:], sd),
            clear=shape.clear and name not in tags.optional,  # lab values are too few for that
            unexplained=bool(unit_spread > _UNEXPLAINED_SHARE and abs(shape.size) < _CREDIBLE_SDS),
        )
        plain = abs(shape.size) >= PLAIN_ERRORS and shape.stop < len(rows)
        return suspect, int(rows[shape.stop - 1]) + 1 if plain else span.stop


def _gives_nothing(measured: Floats, expected: Floats, sd: float) -> bool:
    """Return whether most of a tag's shortfall is in rows in which it read 0, and should not."""
    apart = np.abs(measured - expected)
    is_off = (np.abs(measured) <= _NOTHING_SHARE * expected) & (expected > _RUNNING_SDS * sd)
    return bool(apart[is_off].sum() > apart[~is_off].sum())


def place_of(scores: Scores, row: int) -> Place:
    """Return a row's time, or its number in the data."""
    label = scores.index[row]
    return label if isinstance(label, np.datetime64) else int(label)


def off_since(errors: Floats, first: int) -> int:
    """Return the row since which a tag has been off, given its errors and its first alarm.

    The `errors` are in their usual spread, and from values that do not follow the tag.
    """
    known = np.flatnonzero(np.isfinite(errors))
    before, during = errors[known[known < first]], errors[known[known >= first]]
    if len(before) < _FIRST_ROWS or not len(during):
        return first
    old, new = np.median(before[: len(before) // 3]), np.median(during[:_FIRST_ROWS])
    if abs(new - old) > _MOVED_ERRORS:
        beyond = ((before - old) / (new - old)).clip(-1, 1) - _BEGUN_SHARE
        back = int(np.append(0, beyond[::-1].cumsum()).argmax())
        return int(known[len(before) - back]) if back else first
    is_calm = np.mean((during - old) ** 2) < _CALM_ERRORS**2
    return 0 if is_calm and abs(old) > _MOVED_ERRORS else first


def ran_to_an_end(held: float, readings: Floats, centre: float, sd: float) -> bool:
    """Return whether a tag stands at the edge of its range, beyond its earlier `readings`.

    That is how a valve at its stop and a stopped machine read. A signal sticks wherever it is.
    """
    side = np.sign(held - centre)
    is_edge = abs(held - centre) > _EDGE_SDS * sd or held in _SCALE_ENDS
    # Noise around a stop, as of a flow at zero, may pass it by a little.
    return bool(is_edge and not (side * (readings - held) > sd).any())
