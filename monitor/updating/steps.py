"""The order of an update: rename, drop, re-zero, learn or add, check, and put it on record."""

from __future__ import annotations

import copy
import shlex
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..assets.asset import NOTHING_KNOWN
from ..assets.columns import under_own_names
from ..common.errors import PlantwatchError, PlantwatchWarning
from ..common.messages import Message, either, option, reworded
from ..common.threads import suited_threads
from ..common.wording import count, listing, moment, percent, quantity
from ..contract.record import place
from ..contract.tags import implied_offsets
from ..scoring.asset_rows import known_columns, without_formulas
from ..scoring.bounds import parse_bound
from ..tables.conditions import tags_in
from ..tables.inputs import Data, as_given
from ..tables.time_order import sorted_rows
from ..training.trainer import Period, Progress
from .asset_changes import formula_offsets, formulas_on, with_asset, without
from .check import Check, alarm_share
from .margin import checked_margin, with_margin
from .named import named_offsets
from .offsets import (
    LEAST_READINGS,
    Offset,
    diagnosed_offsets,
    in_present_units,
    moved_together,
    stepped,
)
from .period import NEW_WAY_SHARE, NewPeriod
from .relabelling import renamed, rezeroed
from .request import Model, Request, unshiftable
from .retraining import blank_without, with_tags, without_tags


def with_where_to_set(message: Message) -> Message:
    """Return a message of the training. If it advises a setting, add that no update takes one."""
    if "--set " not in message:
        return message
    return reworded(message, f"{message} To change a setting, run plantwatch train again.")


class Update:
    """One run of `Detector.update`. The model that is given stays as it is."""

    def __init__(self, old: Model, request: Request, progress: Progress | None) -> None:
        old.require_fitted()
        request.check_names(old)
        self._request, self._progress = request, progress or (lambda share: None)
        self._given = renamed(old, request.rename) if request.rename else old
        self._old = with_margin(self._given, 1)  # learning rests on the limits that training set
        self._margin = old.margin_ if request.margin is None else checked_margin(request.margin)
        request.check_tags(self._old)
        if lost := formulas_on(self._old, request.drop):
            self._request = request = replace(request, drop=[*request.drop, *lost])
        self._new = copy.copy(self._old)
        self._offsets: list[Offset] = []
        self._formula_sizes: dict[str, float] = {}
        self._learned = False
        self._done: list[Message] = []
        self._warnings: list[Message] = []  # about this update
        self._flaws: list[Message] = []  # of the model that comes of it
        if request.asset:
            self._new, taken = with_asset(self._old, request.asset)
            self._done.append(taken)
        if request.rename:
            pairs = listing((f"{was} to {now}" for was, now in request.rename.items()), 20)
            self._done.append(Message("renamed", f"Renamed {pairs}."))
        if self._margin != old.margin_:
            text = f"Set the margin to {self._margin:g}. It was {old.margin_:g}."
            self._done.append(Message("margin", text, margin=self._margin))

    def run(
        self,
        data: Data | None,
        exclude: Sequence[Period] | Period,
        refuse_abnormal: bool,
        keep_rows: bool,
        parent: str,
    ) -> Model:
        """Return the new model."""
        request, given, period = self._request, None, None
        request.check_form(data is not None, keep_rows)
        if data is not None:
            table = under_own_names(self._new.asset_, sorted_rows(as_given(data))[0])
            table = request.matched(self._new, table)
            period = given = NewPeriod.of(self._new, table, exclude)
            self._warnings += [*given.warnings, *request.unknown_tags(self._old, table)]
        asset, bounds = without(self._new.asset_, request.drop), self._new.bounds
        if request.drop:
            self._drop()
            self._new.asset_ = self._new.asset_ if request.forget else asset
        if given:
            with suited_threads(*given.table.shape):
                period = self._rezero(given.judged_by(self._new) if request.drop else given)
                self._learn(period, refuse_abnormal)
        new = self._new = with_margin(self._new, self._margin)
        new.faults_, watched = self._old.known_faults, (*new.tags_.modelled, *new.tags_.inputs)
        new.bounds_ = [each for each in bounds if parse_bound(each).tag in watched]
        if asset is not NOTHING_KNOWN:
            new.asset_ = asset
        self._record(given, period, parent)
        if not keep_rows:
            new.normal_sample_ = None
        self._progress(1.0)
        for warning in (*self._flaws, *self._warnings):
            warnings.warn(with_where_to_set(warning), PlantwatchWarning, stacklevel=3)
        return new

    def _drop(self) -> None:
        dropped, text = self._request.drop, f"Dropped {listing(self._request.drop, 20)}."
        if not self._request.forget:
            self._new = without_tags(self._new, dropped, self._progress)
            self._flaws += self._new.training_.warnings
            kind = "kept" if self._new.normal_sample_ else "simulated"
            text += f" Trained again on {count(self._new.training_.rows, f'{kind} row')}."
        self._done.append(Message("dropped", text, tags=dropped))
        if needed := self._conditions_on(dropped, self._old.training_.mute):
            text = (
                f"Rows are still muted where {' or '.join(needed)}, so the data must keep that "
                f"tag. If it is gone, score with another {option('mute')}."
            )
            self._warnings.append(Message("mute_needs_dropped_tag", text))

    def _conditions_on(self, tags: Sequence[str], conditions: Sequence[str]) -> list[str]:
        known = known_columns(self._old)
        return [each for each in conditions if {*tags_in(each, known)} & {*tags}]

    def _rezero(self, period: NewPeriod) -> NewPeriod:
        """Shift the sensors that have a new zero. Return the period as they would now read it."""
        model = self._new
        if self._request.rezero:
            self._offsets, doubts = named_offsets(period.scores, self._request.rezero)
            self._warnings += doubts
        elif self._request.auto:
            barred = list(unshiftable(model))
            self._offsets = diagnosed_offsets(period.diagnosis, model.coverage().bias, barred)
            if moved_together(model, self._offsets):
                tags, self._offsets = list(self._sizes), []
                text = (
                    f"Nothing was re-zeroed: {listing(tags)} moved together, as the process moves "
                    f"them. If their sensors changed, name them with {option('rezero')}."
                )
                self._done.append(Message("moved_together", text, tags=tags))
            elif not self._offsets:
                text = (
                    "Nothing was re-zeroed, since no sensor's offset was plain enough to be sure "
                    f"of. One must be large, new, steady for the last {LEAST_READINGS} rows or "
                    "more, and explain most of the alarms."
                )
                self._done.append(Message("no_offset", text))
        if not self._offsets:
            return period
        self._formula_sizes = formula_offsets(model, self._sizes)
        self._new = rezeroed(model, self._sizes | self._formula_sizes)
        for offset in self._offsets:
            self._tell_of(offset, period)
        table, implied = without_formulas(model, period.table), implied_offsets(self._sizes)
        table = replace(table, values=table.values + [implied.get(tag, 0.0) for tag in table.tags])
        return period.judged_by(self._new, in_present_units(table, self._offsets))

    def _tell_of(self, offset: Offset, period: NewPeriod) -> None:
        tag, table, model = offset.tag, period.table, self._new
        size = quantity(offset.size, model.tags_.units.get(tag, ""), signed=True)
        since = moment(place(table.index[offset.onset]))
        text = f"Re-zeroed {tag} by {size}, as it has read since {since}"
        text += "." if offset.onset else " or earlier."
        entries = model.asset_.tags.get(tag, {})
        limits = [f"its {side} limit" for side in ("high", "low") if side in entries]
        if own := [
            *self._conditions_on([tag], [*self._old.bounds, *model.training_.mute]),
            *limits,
        ]:
            text += f" Not moved with it: {listing(own)}."
        self._done.append(Message("rezeroed", text, tag=tag, offset=offset.size))
        if offset.alike:
            text = (
                f"An offset in {listing(offset.alike)} would explain the data as well as that in "
                f"{tag} does. If that is the sensor that changed, name it with {option('rezero')}."
            )
            self._warnings.append(Message("offset_unsure", text, tag=tag, alike=offset.alike))

    def _learn(self, period: NewPeriod, refuse_abnormal: bool) -> None:
        """Learn the period, unless re-zeroing has left no more than passing alarms.

        To learn those would widen the very bands that re-zeroing keeps narrow.
        """
        request, abnormal = self._request, period.abnormality(list(self._sizes))
        steps = self._steps_left(period) if abnormal and not request.forget else []
        if abnormal and refuse_abnormal:
            raise PlantwatchError(" ".join([abnormal, *steps, "Nothing was learned."]))
        self._warnings += steps
        if self._offsets and not (request.add or period.runs_otherwise):
            text = "No new way of running remains in the data, so nothing else was changed."
            if abnormal:
                text = (
                    "The rest of the data was not learned, since its alarms are under "
                    f"{percent(NEW_WAY_SHARE)} of the rows and do not last to the end. "
                    f"{period.verdict.headline}."
                )
            self._done.append(Message("nothing_to_learn", text))
            return
        period.require_rows()
        if abnormal:
            warnings.warn(abnormal, PlantwatchWarning, stacklevel=4)
        self._learned = True
        if request.forget:
            names = [t for t in (*self._new.tags_.names, *request.add) if t not in request.drop]
            self._new = period.alone(blank_without(self._new, request.drop), names, self._progress)
        else:
            if request.add:
                own = period.table.select(request.add).take(period.usable)
                self._new = with_tags(self._new, period.rows(request.add), own, self._progress)
                self._flaws += self._new.training_.warnings
                period = period.judged_by(self._new)
            if not request.add or period.abnormality([]):
                self._new = period.added(self._progress, keep=not request.add)
        self._flaws += [each for each in self._new.training_.warnings if each not in self._flaws]
        if request.add:
            rows = count(period.usable.sum(), "row")
            text = f"Added {listing(request.add, 20)}, as seen in {rows} only."
            self._done.append(Message("added", text, tags=request.add))
        if self._offsets or request.auto:
            text = f"Learned the {'rest of the ' * bool(self._offsets)}data as normal running."
            self._done.append(Message("learned", text))

    def _steps_left(self, period: NewPeriod) -> list[Message]:
        """Return advice on the tags that end in a step of their own, and were not re-zeroed."""
        taken = {*self._sizes, *unshiftable(self._new)}
        kinds = ("change", "alarms") if self._request.auto else ("change",)
        if not (tags := [tag for tag in stepped(period.diagnosis, kinds) if tag not in taken]):
            return []
        names = [*self._sizes, *tags]
        named = either(option("rezero", shlex.quote(",".join(names))), option("rezero", names))
        text = (
            f"The data ends in a lasting step in {listing(tags)}, which the other tags do not "
            f"account for. If that is a new zero, update the old model with {named}."
        )
        return [Message("step_not_rezeroed", text, tags=tags)]

    @property
    def _sizes(self) -> dict[str, float]:
        return {offset.tag: offset.size for offset in self._offsets}

    def _record(self, given: NewPeriod | None, period: NewPeriod | None, parent: str) -> None:
        """Check the new model, and add this update to its record of training."""
        request, new, before = self._request, self._new, self._old.training_
        check = Check(self._given, new)
        if given and period:
            is_same = self._given is self._old
            rate = given.alarm_rate if is_same else alarm_share(self._given, given.table, True)
            check.on_change(rate, period.table, self._learned)
        check.on_normal_rows(self._sizes | self._formula_sizes, request.forget)
        check.on_sight(request.drop)
        self._warnings += check.warnings
        update: dict[str, Any] = {
            "parent": parent,
            **{"sources": [], "start": None, "end": None, "rows": 0, "alarm_rate": None},
            **(given.record() if given else {}),
            "forgot": request.forget,
            "learned": self._learned,
            "rezeroed": self._sizes,
            "dropped": request.drop,
            "added": request.add,
            "renamed": request.rename,
            "check": check.figures,
            "findings": [*self._done, *check.findings],
            "warnings": self._warnings,
        }
        ends, sources = [before.start, before.end], before.sources
        if request.forget:
            ends, sources = [update["start"], update["end"]], update["sources"]
        elif self._learned:  # row numbers of two files have no common span
            is_timed = isinstance(before.start, str) and isinstance(update["start"], str)
            ends += [update["start"], update["end"]] if is_timed else []
            sources = [*sources, *update["sources"]]
        flaws = self._flaws
        if not (self._learned or request.drop):  # it is as sound as it was
            past = [each for earlier in before.updates for each in earlier["warnings"]]
            flaws = [each for each in before.warnings if each not in past]
        new.training_ = replace(
            new.training_,
            start=min(ends),
            end=max(ends),
            sources=list(dict.fromkeys(sources)),
            updates=[*before.updates, update],
            warnings=[*flaws, *self._warnings],
            reading=before.reading,
            proven=before.proven,
        )
