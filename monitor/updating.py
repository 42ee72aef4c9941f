"""The steps of `Detector.update`: check the new period, learn it, and put that on record."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .common.errors import PlantwatchError
from .common.messages import Message, option
from .common.wording import count, listing, percent
from .contract.method import Method, SomeMethod
from .contract.record import place
from .contract.tags import enough_to_judge
from .diagnosis.verdict import finding
from .events.diagnosis import Diagnosis
from .scoring.scores import Scores
from .scoring.stream import Stream
from .signals.holds import longest_hold
from .tables.table import Table
from .training.remarks import tolerable_rate
from .training.trainer import Period, Trainer

# The fewest usable rows in a new period. Each of the five held-out blocks then gets eight, as many
# as the shortest history that is trained on.
_LEAST_ROWS = 40


def abnormality(scores: Scores) -> Message | None:
    """Return a warning if the old model finds the new period abnormal, and otherwise None."""
    scored = int(scores.scored.sum())
    rate = scores.alarm.sum() / max(scored, 1)
    # Tags that are not watched well are a flaw of the model, and no sign of a fault in the data.
    verdict = finding(scores.tally, Diagnosis(scores).events)
    usual = tolerable_rate(scores.batch.detector.alpha, max(scored, 1))
    if verdict.level == "normal" and rate <= usual:
        return None
    alarms = f": {percent(rate)} of its rows are in alarm" if rate > usual else ""
    return Message(
        "abnormal_period",
        f"The model finds this data abnormal{alarms}. "
        f"{verdict.headline}. Once that is learned, the like of it will not alarm again. If it "
        f"holds a fault, keep the old model, or leave the fault out with {option('exclude')}.",
        rate=float(rate),
    )


class NewPeriod:
    """A period of normal operation that the trained model `old` is to learn.

    Attributes:
        scores: what the old model makes of it.
        usable: its rows that have enough readings.
    """

    def __init__(self, old: Method, table: Table, exclude: Sequence[Period] | Period) -> None:
        old.require_fitted()
        self._old, self._sources = old, list(table.sources)
        trainer = Trainer(table, None, ())
        trainer.exclude(exclude)
        self._warnings = trainer.warnings
        self.scores = Stream(old).push(table if trainer.rows.all() else table.take(trainer.rows))
        self.usable = enough_to_judge(~np.isfinite(self.scores.batch.values[:, old.tags_.used]))
        if self.usable.sum() < _LEAST_ROWS:
            raise PlantwatchError(
                f"The new period has {count(self.usable.sum(), 'usable row')}, too few to learn "
                f"from. Give at least {_LEAST_ROWS}; hundreds are better."
            )

    def training_arguments(self) -> dict[str, Any]:
        """Return the arguments of `fit` that learn this period alone, as the old one was."""
        old, given = self._old, self.scores.batch.table
        table = replace(given, tags=tuple(old.tags_.column_names(given)))
        return {
            "data": table,
            "tags": [tag for tag in old.tags_.names if tag in table.tags],
            "mute": old.training_.mute,
            "filters": old.training_.filters,
            "angles": [tag for tag in old.training_.angles if tag in table.tags] or "auto",
        }

    def add_to(self, old: SomeMethod, learn: Callable[[SomeMethod], SomeMethod]) -> SomeMethod:
        """Return a copy of the old model that knows this period too. `learn` teaches the copy."""
        new, tags = copy.deepcopy(old), old.tags_
        columns = self.scores.batch.values[self.usable][:, tags.used].T
        readings = (column[np.isfinite(column)] for column in columns)
        holds = [longest_hold(each) if len(each) else 0 for each in readings]
        moved = list(self.scores.moved)
        new.tags_ = replace(
            tags,
            longest_hold=np.maximum(tags.longest_hold, holds),
            constants={tag: value for tag, value in tags.constants.items() if tag not in moved},
        )
        new = learn(new)
        if moved:
            warning = Message(
                "constant_moved",
                f"{listing(moved)} did not move in the first history, and cannot be added by an "
                "update, so it is no longer watched. To model it, train again, or use "
                f"{option('forget', True)}.",
                tags=moved,
            )
            new.training_ = replace(new.training_, warnings=[*new.training_.warnings, warning])
        return new

    def put_on_record(self, new: Method, parent: str, forgot: bool) -> None:
        """Add this update to the new model's record of training."""
        scores, before = self.scores, self._old.training_
        index = scores.batch.table.index[self.usable]
        update = {
            "parent": parent,
            "sources": self._sources,
            "start": place(index.min()),
            "end": place(index.max()),
            "rows": int(self.usable.sum()),
            "alarm_rate": float(scores.alarm.sum() / max(1, scores.scored.sum())),
            "forgot": forgot,
        }
        ends: list[Any] = [update["start"], update["end"]]
        if not forgot:  # row numbers of two files have no common span
            is_timed = isinstance(before.start, str) and isinstance(ends[0], str)
            ends = [before.start, before.end, *(ends if is_timed else ())]
        new.training_ = replace(
            new.training_,
            start=min(ends),
            end=max(ends),
            sources=list(dict.fromkeys([*(() if forgot else before.sources), *self._sources])),
            updates=[*before.updates, update],
            warnings=[*self._warnings, *new.training_.warnings],
            reading=before.reading,
            proven=before.proven,
        )
