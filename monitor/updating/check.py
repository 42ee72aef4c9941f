"""The check of an update: what the new model makes of normal rows and of the change, and sees."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..common.messages import Message
from ..common.wording import count, listing, percent, quantity
from ..contract.method import Method
from ..contract.tags import implied_offsets
from ..scoring.scores import Scores
from ..scoring.stream import Stream
from ..tables.table import Table
from ..training.remarks import tolerable_rate
from .request import Model

# A tag's sight has changed if its smallest detectable bias has by this factor. Learning the same
# rows anew moves it by up to a tenth.
_NOTABLE = 1.2
_MOST_NAMED = 8  # tags that a sentence names with their figures; the record has them all


def share_in_alarm(scores: Scores) -> float:
    return float(scores.alarm.sum() / max(1, (scores.scored | scores.alarm).sum()))


def alarm_share(model: Method, rows: Table, muting: bool = False) -> float:
    """Return the share of the judged rows that are in alarm. Tags that they lack are filled in."""
    scores = Stream(model, allow_missing_tags=True, mute=None if muting else ()).push(rows)
    return share_in_alarm(scores)


class Check:
    """A new model beside the `old` one, which calls its tags the same.

    Attributes:
        figures: what was measured, for the record. Each pair is before and after.
        findings: the same in sentences.
        warnings: where the update did not do what it is for.
    """

    def __init__(self, old: Model, new: Model) -> None:
        self._old, self._new = old, new
        self.figures: dict[str, Any] = {"change": None, "normal": None}
        self.findings: list[Message] = []
        self.warnings: list[Message] = []

    def on_change(self, before: float, rows: Table, learned: bool) -> None:
        """Judge the new period, of which the share `before` was in alarm under the old model."""
        after = alarm_share(self._new, rows, muting=True)
        self.figures["change"] = {"rows": len(rows), "alarms": [before, after]}
        text = f"Of the {count(len(rows), 'new row')}, {_alarms(before, after)}."
        self.findings.append(Message("on_change", text))
        if after > tolerable_rate(self._new.alpha, len(rows)):
            remedy = "give a longer period with more of them" if learned else "update once more"
            text = (
                f"{percent(after)} of the new rows still alarm. If those are normal too, {remedy}."
            )
            self.warnings.append(Message("change_still_alarms", text, rate=after))

    def on_normal_rows(self, offsets: Mapping[str, float], forgot: bool) -> None:
        """Judge the rows that the old model keeps, as the re-zeroed sensors would now read them."""
        if not (sample := self._old.normal_sample_):
            text = "Not checked on rows that were normal: the model keeps none."
            self.findings.append(Message("no_normal_rows", text))
            return
        moved = {**offsets, **implied_offsets(offsets)}
        shifts = [moved.get(tag, 0.0) for tag in sample.tags]
        rows = replace(sample, zeros=sample.zeros + shifts).table()
        if 2 * len(set(self._new.tags_.modelled) & set(rows.tags)) < len(self._new.tags_.used):
            text = "Not checked on rows that were normal: they lack most of the present tags."
            self.findings.append(Message("no_normal_rows", text))
            return
        before, after = alarm_share(self._old, sample.table()), alarm_share(self._new, rows)
        self.figures["normal"] = {"rows": len(rows), "alarms": [before, after]}
        shifted = ", moved to the new zero" if offsets else ""
        text = f"Of {count(len(rows), 'row')} that were normal{shifted}, {_alarms(before, after)}."
        if offsets:
            back = self.figures["old_zero"] = alarm_share(self._new, sample.table())
            text += f" At the old zero, {percent(back)} would."
        self.findings.append(Message("on_normal_rows", text))
        if not forgot and after - before > tolerable_rate(self._new.alpha, len(rows)):
            text = (
                f"What was normal now alarms: {percent(after)} of such rows, in place of "
                f"{percent(before)}. If the plant will run that way again, keep the old model, or "
                "train a new one on both periods."
            )
            self.warnings.append(Message("normal_rows_alarm", text, rate=after))

    def on_sight(self, dropped: Sequence[str]) -> None:
        """Compare the smallest bias that each model detects in each tag."""
        before, after = self._old.coverage(), self._new.coverage()
        pairs = {
            tag: (before.bias[tag], now) for tag, now in after.bias.items() if tag in before.bias
        }
        self.figures["smallest_bias"] = {
            tag: [_finite(each.bias.get(tag, math.nan)) for each in (before, after)]
            for tag in {**before.bias, **after.bias}
        }
        self.figures["watched_well"] = [len(before.well), len(after.well)]
        lost = [tag for tag, (was, now) in pairs.items() if now > _NOTABLE * was]
        gained = [tag for tag, (was, now) in pairs.items() if was > _NOTABLE * now]
        unknown = [tag for tag, pair in pairs.items() if any(map(math.isnan, pair))]
        for code, words, tags, way in (
            ("sight_lost", "Sight lost: a bias must be larger to be seen in", lost, -1),
            ("sight_gained", "Sight gained: a smaller bias is seen in", gained, 1),
        ):
            tags.sort(key=lambda tag: way * pairs[tag][1] / pairs[tag][0])
            sizes = (
                f"{tag} ({self._size(tag, pairs[tag][1])}, was {self._size(tag, pairs[tag][0])})"
                for tag in tags
            )
            if tags:
                text = f"{words} {listing(sizes, _MOST_NAMED)}."
                self.findings.append(Message(code, text, tags=tags))
        if not lost and len(unknown) < len(pairs):
            text = f"No tag's smallest detectable bias grew by over {percent(_NOTABLE - 1)}."
            self.findings.append(Message("sight_kept", text))
        if unknown:
            text = f"Whether sight was lost in {listing(unknown)} is unknown."
            self.findings.append(Message("sight_unknown", text, tags=unknown))
        if fresh := [tag for tag in after.bias if tag not in before.bias]:
            sizes = (f"{tag} ({self._size(tag, after.bias[tag])})" for tag in fresh)
            text = f"Smallest bias detected in what is new: {listing(sizes, _MOST_NAMED)}."
            self.findings.append(Message("sight_added", text, tags=fresh))
        if poor := [tag for tag in before.well if tag not in (*after.well, *dropped)]:
            text = f"No longer watched well: {listing(poor, _MOST_NAMED)}."
            self.findings.append(Message("no_longer_watched_well", text, tags=poor))

    def _size(self, tag: str, bias: float) -> str:
        unit = self._new.tags_.units.get(tag, "")
        if math.isfinite(bias):
            return quantity(bias, unit, digits=2)
        return "unknown" if math.isnan(bias) else "none"


def _alarms(before: float, after: float) -> str:
    return f"{percent(before)} alarmed before, and {percent(after)} do now"


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
