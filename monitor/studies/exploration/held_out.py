"""Trying a way to train: on each quarter of the history in turn, after learning the other three."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Bools, Floats
from ...common.errors import quietly
from ...common.wording import percent
from ...detector import Detector
from ...regimes.detector import Regimes
from ...regimes.sorting import LONG_AGO, rows_since
from ...registry import DEFAULT, detector_class
from ...tables.table import Table

Options = Mapping[str, Any]  # keywords of `fit`, and `regime` and `alpha`

# The blocks of time. Each costs one training for each proposal.
_BLOCKS = 4
# The rows that a trial needs. With fewer, a step would last for only a few rows.
LEAST_ROWS = 160
# The size of a trial, which bounds its time. A longer history is thinned, and not cut, so that its
# stops and upsets keep their shares.
MOST_TAGS = 48
_MOST_CELLS = 300_000
_MOST_ROWS = 20_000
# The faults, in a tag's standard deviations in normal running. The step stays within its range, and
# the drift ends where anyone would see it in a plot.
_STEP_SD = 2
_DRIFT_SD = 6
# A model is kept for many times the length of its history. So a held-out counter reads what it will
# this many histories later, and not a value between those that were learned.
_LATER_HISTORIES = 4
# The rows after a stop or an upset in which a model's averages may still be in alarm.
_SETTLING_ROWS = 40

# The share of the rows by which a figure may be worse and still count as the same. It is the share
# of false alarms that a model is asked for; a blind one has fewer only because it is blind.
_SAME = 0.01
# A single block scatters more than the mean does, and a sharper model stays longer in alarm after
# an upset. So its false alarms may grow by this factor, or up to this share.
_BLOCK_FACTOR = 1.5
_QUIET = 0.03
# The more faults found that are a gain. Leaving out a few rows at random can give half of this.
# Where nearly all are found already, a share of those that were missed is a gain too.
_GAIN = 0.05
_GAIN_OF_MISSED = 0.2
# With more false alarms than this in a block's ordinary rows, the plant changes more than any part
# of its history shows. Narrower limits then cost more than a trial can tell.
_RESTLESS = 0.05

HOW_TRIED = (
    f"A trial takes up to {MOST_TAGS} tags. It judges each quarter of the history by a model of "
    "the other three, with steps and drifts added to find. Those count only in rows that are quiet "
    "with the change, so the share found without it differs from trial to trial."
)


class Run(NamedTuple):
    """What a way to train made of each held-out row.

    Attributes:
        alarms: whether it is in alarm as it is.
        added: the faults that were added to it, one at a time.
        seen: how many of those put it in alarm.
    """

    alarms: Bools
    added: Floats
    seen: Floats


class Outcome(NamedTuple):
    """How a way to train did, as shares of rows.

    Attributes:
        false_alarms: in each held-out block. An upset counts, as one that comes back may be normal.
        ordinary_alarms: the same, without the alarms in stops and upsets.
        found: of the rows with an added fault. One that is muted counts as missed.
    """

    false_alarms: Floats
    ordinary_alarms: Floats
    found: float


class Trial(NamedTuple):
    """The outcomes `before` and `after` a change in the way to train."""

    before: Outcome
    after: Outcome

    def __str__(self) -> str:
        false, found = (
            " to ".join(_percent(np.mean(getattr(each, name))) for each in self)
            for name in ("false_alarms", "found")
        )
        return f"false alarms go from {false}, and faults found from {found}"

    def loss(self) -> str:
        """Return in what the change does worse over the whole history, or nothing."""
        if self.quieter < -_SAME:
            return "it gives more false alarms"
        return "it finds fewer faults" if self.after.found < self.before.found - _SAME else ""

    def loss_in_a_block(self) -> str:
        """Return how it gives far more false alarms in a single block, or nothing."""
        before, after = self.before.false_alarms, self.after.false_alarms
        if (beyond := after - np.maximum(_BLOCK_FACTOR * before, _QUIET)).max() <= 0:
            return ""
        was, now = (_percent(each[beyond.argmax()]) for each in (before, after))
        return f"in one quarter it takes false alarms from {was} to {now}"

    @property
    def quieter(self) -> float:
        return float(self.before.false_alarms.mean() - self.after.false_alarms.mean())

    def is_quieter(self) -> bool:
        return self.quieter >= _SAME

    def finds_more(self) -> bool:
        """Return whether it finds clearly more, beyond the rows that it frees of false alarms."""
        needed = min(_GAIN, max(_SAME, _GAIN_OF_MISSED * (1 - self.before.found)))
        return self.after.found - self.before.found - max(0, self.quieter) >= needed

    def restlessness(self) -> str:
        """Return why narrower limits are a risk that the trial cannot weigh, or nothing."""
        if (worst := self.after.ordinary_alarms.max()) <= _RESTLESS:
            return ""
        return f"it narrows the limits, while {_percent(worst)} of one quarter alarms in no upset"


class Bench:
    """A history of bounded size, and the faults that every way to train is tried on."""

    def __init__(
        self,
        table: Table,
        tags: Sequence[str],
        spreads: Mapping[str, float],
        odd: Bools,
        counters: Sequence[str] = (),
    ) -> None:
        """Model the `tags`, and add faults to those with `spreads`. `odd` rows are not ordinary.

        The `counters` count on in the held-out rows, as they will in new ones.
        """
        self.tags = list(tags)
        stride = -(-len(table) // min(_MOST_ROWS, _MOST_CELLS // len(tags)))
        self._table = table[::stride]
        self._odd = rows_since(odd[::stride], LONG_AGO) <= _SETTLING_ROWS
        self._counted = np.zeros(len(table.tags))
        for tag in counters:
            readings = table[tag][np.isfinite(table[tag])]
            if (rise := readings[-1] - readings[0]) > np.ptp(readings) / 2:  # it is never reset
                self._counted[table.tags.index(tag)] = _LATER_HISTORIES * rise
        self._spreads = {tag: spreads[tag] for tag in tags if spreads.get(tag, 0) > 0}
        self._blocks = np.arange(len(self._table)) * _BLOCKS // len(self._table)

    def run(self, *models: Options) -> Run:
        """Try one model, or several side by side, of which any may raise the alarm."""
        blocks = [self._block(number, models) for number in range(_BLOCKS)]
        return Run(*map(np.concatenate, zip(*blocks, strict=True)))

    def compare(self, before: Run, after: Run) -> Trial:
        """Faults count in the rows that are quiet `after`. A row in alarm anyway finds none."""
        quiet, sizes = ~after.alarms, np.bincount(self._blocks)

        def outcome(run: Run) -> Outcome:
            return Outcome(
                np.bincount(self._blocks, run.alarms) / sizes,
                np.bincount(self._blocks, run.alarms & ~self._odd) / sizes,
                float(run.seen[quiet & ~run.alarms].sum() / max(1, run.added[quiet].sum())),
            )

        return Trial(outcome(before), outcome(after))

    def _block(self, number: int, models: Sequence[Options]) -> Run:
        held = self._blocks == number
        history, test = self._table.take(~held), self._table.take(held)
        test = replace(test, values=test.values + self._counted)
        detectors = [train(history, {"tags": self.tags, **options}) for options in models]

        def alarms(rows: Table) -> Bools:
            with quietly():
                return np.any([each.score(rows).alarm for each in detectors], axis=0)

        added, seen = np.zeros((2, len(test)))
        for faulty, rows in self._faults(test, number):
            added += rows
            seen += rows & alarms(faulty)
        return Run(alarms(test), added, seen)

    def _faults(self, test: Table, block: int) -> Iterator[tuple[Table, Bools]]:
        """Yield the block with a step, and with a drift, in one tag; and the rows to judge.

        Each block takes the next tags, so that all have had their turn by the last.
        """
        along = np.arange(len(test)) / len(test)
        steps, ramp = 3 * along % 1 >= 2 / 3, np.maximum(1.5 * along - 0.5, 0)
        tags, turns = list(self._spreads), MOST_TAGS // _BLOCKS
        for turn in range(min(len(tags), turns)):
            tag = tags[(block * turns + turn) % len(tags)]
            size = (-1) ** (turn + block) * self._spreads[tag]
            for bias, rows in ((_STEP_SD * steps, steps), (_DRIFT_SD * ramp, ramp > 0.5)):
                values = test.values.copy()
                values[:, test.tags.index(tag)] += size * bias
                yield replace(test, values=values), rows


def train(history: Table, options: Options, **more: Any) -> Detector:
    """Return the default detector, trained as the command would be with these options."""
    keywords = dict(options)
    settings = {"alpha": keywords.pop("alpha")} if "alpha" in keywords else {}
    detector = detector_class(DEFAULT)(**settings)
    if by := keywords.pop("regime", None):
        detector = Regimes(detector=detector, by=by)
    with quietly():
        return detector.fit(history, **keywords, **more)


def _percent(share: float) -> str:
    return percent(round(float(share), 3))
