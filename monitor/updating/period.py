"""A new period of normal operation: what a model makes of it, and learning it."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..common.arrays import Bools
from ..common.errors import PlantwatchError, quietly
from ..common.messages import Message, option, with_code
from ..common.wording import count, listing, percent
from ..contract.method import judges_batches
from ..contract.record import place
from ..contract.sample import NormalSample, merged
from ..contract.tags import enough_to_judge
from ..diagnosis.verdict import Verdict, finding
from ..events.diagnosis import Diagnosis
from ..scoring.scores import Scores
from ..scoring.stream import Stream
from ..signals.holds import Holds, joined_rests, normal_holds
from ..tables.table import Table
from ..training.normal_rows import sample_of
from ..training.remarks import tolerable_rate
from ..training.trainer import Period, Progress, Trainer
from .asset_changes import model_rows, with_new_conditions
from .check import share_in_alarm
from .request import Model

# The fewest usable rows that are learned. Each of the five held-out blocks then gets eight, as many
# as the shortest history that is trained on.
LEAST_ROWS = 40
# The share of a period's rows in alarm from which the plant ran in a new way. Real plants often
# give half as many in a few hundred rows, by upsets that pass.
NEW_WAY_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class NewPeriod:
    """Rows that are said to be normal, as one trained model sees them.

    Attributes:
        model: that model.
        table: the rows, under its names for the tags.
        warnings: about the choice of the rows.
    """

    model: Model
    table: Table
    warnings: Sequence[Message] = ()

    @classmethod
    def of(cls, model: Model, table: Table, exclude: Sequence[Period] | Period) -> NewPeriod:
        """Return the period without the rows that are excluded."""
        trainer = Trainer(table, None, ())
        trainer.exclude(exclude)
        period = cls(
            model, table if trainer.rows.all() else table.take(trainer.rows), trainer.warnings
        )
        if not period.usable.any():
            period.require_rows()
        return period

    def judged_by(self, model: Model, table: Table | None = None) -> NewPeriod:
        """Return the period as another model sees it."""
        return NewPeriod(model, self.table if table is None else table)

    @cached_property
    def scores(self) -> Scores:
        return Stream(self.model).push(self.table)

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return Diagnosis(self.scores)

    @cached_property
    def usable(self) -> Bools:
        """The rows that have enough readings."""
        return enough_to_judge(~np.isfinite(self.scores.batch.values[:, self.model.tags_.used]))

    @property
    def verdict(self) -> Verdict:
        """What the rows show. A tag that is not watched well does not make them abnormal."""
        return finding(self.scores.tally, self.diagnosis.events)

    @property
    def alarm_rate(self) -> float:
        return share_in_alarm(self.scores)

    @property
    def runs_otherwise(self) -> bool:
        """Whether the alarms are many or go on to the end, or the conditions are new."""
        alarm = self.scores.alarm[self.usable]
        lasting = alarm.mean() >= NEW_WAY_SHARE or alarm[-LEAST_ROWS:].mean() > 0.5
        tally = self.scores.tally
        is_new = tally.new_rows >= NEW_WAY_SHARE * len(alarm)
        return bool(lasting or tally.unjudged or is_new)

    def require_rows(self) -> None:
        if self.usable.sum() < LEAST_ROWS:
            raise PlantwatchError(
                f"The new period has {count(self.usable.sum(), 'usable row')}, too few to learn "
                f"from. Give at least {LEAST_ROWS}; hundreds are better."
            )

    def abnormality(self, rezeroed: Sequence[str]) -> Message | None:
        """Return a warning if the model finds the period abnormal, and otherwise None."""
        verdict, rate = self.verdict, self.alarm_rate
        usual = tolerable_rate(self.model.alpha, max(int(self.scores.scored.sum()), 1))
        if (
            verdict.level == "normal" or with_code([verdict.headline], "new_conditions")
        ) and rate <= usual:
            return None
        still = f", even with {listing(rezeroed)} re-zeroed" if rezeroed else ""
        alarms = f": {percent(rate)} of its rows are in alarm" if rate > usual else ""
        how = option("exclude")
        if judges_batches(self.model):
            how = option("exclude_batches", flag="--exclude-batch")
        return Message(
            "abnormal_period",
            f"The model finds this data abnormal{still}{alarms}. "
            f"{verdict.headline}. Once that is learned, the like of it may not alarm again. If it "
            f"holds a fault, keep the old model, or leave the fault out with {how}.",
            rate=rate,
        )

    def rows(self, added: Sequence[str] = ()) -> NormalSample:
        """Return a sample of the usable rows, of the model's tags and those that are `added`."""
        names = list(dict.fromkeys([*self.model.tags_.names, *added]))
        return sample_of(self.model, self.scores.batch.table, self.usable, names)

    def alone(self, blank: Model, names: Sequence[str], progress: Progress) -> Model:
        """Return the untrained detector, trained on this period as the model was on its history."""
        record, table = self.model.training_, self.scores.batch.table
        names = [tag for tag in dict.fromkeys(names) if tag in table.tags]
        with quietly():
            return blank.fit(
                model_rows(self.model, replace(table, named=self.model.tags_.named), names),
                tags=names,
                mute=record.mute,
                filters=record.filters,
                angles=[tag for tag in record.angles if tag in names] or "auto",
                progress=progress,
            )

    def added(self, progress: Progress, keep: bool) -> Model:
        """Return a copy of the model that knows this period too, and may `keep` rows of it."""
        old = with_new_conditions(self.model, self.scores.batch)
        batch, tags = (self if old is self.model else self.judged_by(old)).scores.batch, old.tags_
        new = copy.deepcopy(old)
        columns = self.scores.batch.values[self.usable][:, tags.used].T
        readings = (column[np.isfinite(column)] for column in columns)
        holds = [normal_holds(each) if len(each) else Holds(0) for each in readings]
        rests = {tag: own.rest for tag, own in zip(tags.modelled, holds, strict=True) if own.rest}
        moved = list(self.scores.moved)
        new.tags_ = replace(
            tags,
            longest_hold=np.maximum(tags.longest_hold, [own.longest for own in holds]),
            rests=joined_rests(tags.rests, rests),
            constants={tag: value for tag, value in tags.constants.items() if tag not in moved},
        )
        new = new.updated(batch, progress)
        if old.normal_sample_ and keep:
            share = self.usable.sum() / (self.usable.sum() + old.training_.rows)
            new.normal_sample_ = merged(old.normal_sample_, self.rows(), share)
        if moved:
            warning = Message(
                "constant_moved",
                f"{listing(moved)} did not move in the first history, and does now, so it is no "
                f"longer watched. To model it, name it with {option('add_tags')}.",
                tags=moved,
            )
            new.training_ = replace(new.training_, warnings=[*new.training_.warnings, warning])
        return new

    def record(self) -> dict[str, Any]:
        """Return what the record of an update says of its period."""
        index = self.table.index[self.usable]
        return {
            "sources": list(self.table.sources),
            "start": place(index.min()),
            "end": place(index.max()),
            "rows": int(self.usable.sum()),
            "alarm_rate": self.alarm_rate,
        }
