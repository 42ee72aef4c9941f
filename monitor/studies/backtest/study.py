"""The order of a backtest: replay, credit the known faults, try other margins, add faults."""

from __future__ import annotations

import datetime as dt
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from ...common.errors import PlantwatchError, PlantwatchWarning
from ...common.messages import Message, either, option
from ...common.threads import suited_threads
from ...common.wording import listing, moment, percent
from ...contract.method import judges_batches
from ...detector import Detector
from ...diagnosis.spans import EventRule
from ...tables.conditions import Conditions, as_list
from ...tables.inputs import Data, as_table
from ...tables.table import Table
from ...updating.margin import MARGINS, checked_margin
from ..labels import Faults, named_labels
from ..trials import tags_to_try
from . import smallest
from .clock import Clock
from .credit import Credit, Known, located, reach_ahead
from .overlap import trained_share
from .replay import Replay, Watch, replay
from .results import Backtest, Setting
from .smallest import Smallest

# Times the model's own margin. On real plants these about double and halve the alerts.
_OTHER_MARGINS = 0.7, 1.5

Progress = Callable[[float], None]


def backtest(
    detector: Detector,
    data: Data,
    *,
    faults: Faults = (),
    against: Detector | None = None,
    ahead: str | int | dt.timedelta | None = None,
    margins: Sequence[float] | None = None,
    try_tags: Sequence[str] | None = None,
    rule: EventRule | None = None,
    allow_missing_tags: bool = False,
    mute: Conditions | None = None,
    names: Sequence[str] = (),
    progress: Progress | None = None,
) -> Backtest:
    """Replay past data as a watch would have run, and judge the model by its alerts.

    Args:
        detector: a trained detector. It does not change.
        data: rows that it was not trained on, as for `Detector.score`.
        faults: known faults, each as (start, end), (start, end, tags), ``"NAME@START..END=TAG"``
            or the path of a CSV file. A mapping gives each its name.
        against: a second trained detector, to be set beside the first.
        ahead: how long before a fault an alert may count, such as ``"3d"``; without times, in
            rows. By default it is a week or 1,000 rows, but at most a tenth of the data.
        margins: the other margins to try, as in `Detector.with_margin`. By default they are 0.7
            and 1.5 times the model's own.
        try_tags: the tags to add steps and drifts to. By default, as many as three minutes of
            work allow.
        rule: as for `Detector.diagnose`.
        allow_missing_tags: as for `Detector.score`.
        mute: as for `Detector.score`.
        names: what to call the models.
        progress: is called with the share of the work that is done.

    Returns:
        The alerts, what became of each fault, the smallest faults caught, and a judgement.

    Raises:
        PlantwatchError: if the model looks back or judges batches, or a fault is not in the data.

    Examples:
        >>> import plantwatch as pw
        >>> from plantwatch.simulations.reactor import simulate
        >>> history, batch = simulate()
        >>> detector = pw.detector_class("pca")().fit(history)
        >>> fault = batch.times[130], batch.times[201], ["TI-302"]
        >>> result = pw.backtest(detector, batch, faults=[fault], margins=[], try_tags=[])
        >>> result.faults[0].found, result.faults[0].tag
        (True, 'TI-302')
    """
    models = [detector] if against is None else [detector, against]
    for model in models:
        _check_model(model)
    table = as_table(data)
    if not len(table):
        raise PlantwatchError("The data has no rows. Give a period that the model is to replay.")
    clock = Clock(table)
    known = located(named_labels(faults), table, clock)
    chosen = None if try_tags is None else as_list(try_tags)
    _check_tags(models, table, known, chosen or [])
    others = None if margins is None else [checked_margin(each, "margins") for each in margins]
    study = _Study(table, clock, known, reach_ahead(ahead, clock), others, chosen)
    unnamed = [""] if against is None else ["the first model", "the second model"]
    names, found = [*as_list(names), *unnamed[len(as_list(names)) :]], list[Backtest]()
    for number, model in enumerate(models):
        watch = Watch(model, rule or EventRule(), allow_missing_tags, mute)
        with suited_threads(*table.shape):
            own = replace(study, faults=_in_own_names(model, table, known))
            found.append(own.run(watch, names[number], _part(progress, number, len(models))))
    result = replace(found[0], against=found[1]) if against is not None else found[0]
    for warning in result.all_warnings():
        warnings.warn(warning, PlantwatchWarning, stacklevel=2)
    return result


@dataclass(frozen=True)
class _Study:
    """What is the same for both models."""

    table: Table
    clock: Clock
    faults: Mapping[str, Known]
    ahead: float
    margins: Sequence[float] | None
    try_tags: Sequence[str] | None

    def run(self, watch: Watch, name: str, progress: Progress) -> Backtest:
        detector, clock = watch.detector, self.clock
        tally, scored, muted = watch.survey(self.table)
        if not scored.any():
            raise PlantwatchError(" ".join(["No row could be scored.", *tally.notes()]))
        tags, margins = self._tags(detector), self._margins(detector)
        faulty = clock.covered([fault.rows(clock) for fault in self.faults.values()])
        windows = smallest.trial_windows(scored & ~faulty) if tags else []
        replays = [
            replay(
                replace(watch, detector=detector.with_margin(margin)),
                self.table,
                windows,
                _part(progress, number, 2 * len(margins)),
            )
            for number, margin in enumerate(margins)
        ]
        credits = [Credit(each, clock, self.faults, self.ahead) for each in replays]
        caught, tried = smallest.steps_caught(replays, tags)
        settings = [
            Setting(
                margin=margin,
                alerts=len(each.alerts),
                other_alerts=len(credit.others()),
                faults_found=sum(bool(credit.counting(fault)) for fault in self.faults.values()),
                faults_misnamed=sum(bool(credit.misnaming(each)) for each in self.faults.values()),
                steps_caught=steps,
                steps_tried=tried,
            )
            for margin, each, credit, steps in zip(margins, replays, credits, caught, strict=True)
        ]
        own, share = margins.index(detector.margin_), trained_share(detector, self.table)
        sizes = self._smallest(replays[own], tags, _part(progress, 1, 2))
        return Backtest(
            name=name,
            detector=detector,
            table=self.table,
            alerts=replays[own].alerts,
            events=replays[own].events,
            cases=replays[own].cases,
            faults=credits[own].results(scored),
            smallest=sizes,
            untried=[tag for tag in tags if tag not in sizes],
            settings=settings,
            trained_share=share,
            unscored_share=clock.share(~scored & ~muted),
            notes=tally.notes(),
            warnings=[_overlap(detector, share, clock.timed)] if share else [],
            clock=clock,
            ahead=self.ahead,
            drift_rows=windows[0].stop - windows[0].start if windows else 0,
            unwatched=[t for t in detector.tags_.modelled if t not in tally.watched],
        )

    def _tags(self, detector: Detector) -> list[str]:
        tags = tags_to_try(detector)
        return [tag for tag in tags if self.try_tags is None or tag in self.try_tags]

    def _smallest(
        self, own: Replay, tags: Sequence[str], progress: Progress
    ) -> dict[str, Smallest]:
        """If time runs short, it is the tags of the known faults that must have been tried."""
        blamed = {tag for fault in self.faults.values() for tag in fault.tags}
        order = sorted(smallest.shuffled(tags), key=lambda tag: tag not in blamed)
        seconds = smallest.MOST_SECONDS if self.try_tags is None else math.inf
        found = smallest.smallest_faults(own, order, seconds, progress)
        return {tag: found[tag] for tag in tags if tag in found}

    def _margins(self, detector: Detector) -> list[float]:
        usual = (round(times * detector.margin_, 2) for times in _OTHER_MARGINS)
        allowed = [each for each in usual if MARGINS[0] <= each <= MARGINS[1]]
        return sorted({detector.margin_, *(allowed if self.margins is None else self.margins)})


def _check_model(detector: Detector) -> None:
    if not isinstance(detector, Detector):
        raise PlantwatchError(
            f"A backtest needs a trained detector, not a {type(detector).__name__}. Read a model "
            "file with plantwatch.load."
        )
    detector.require_fitted()
    if judges_batches(detector):
        raise PlantwatchError(
            "This model judges each batch of a batch process by itself, which a backtest does not "
            f"cover. For a line on each past batch, use {either('score --batches', 'diagnose')}."
        )
    if not detector.causal:
        raise PlantwatchError(
            "This model looks back: a row's result rests on later rows too, so no watch could "
            "have given its alerts. Train one that is causal."
        )


def _check_tags(
    models: Sequence[Detector], table: Table, faults: Mapping[str, Known], chosen: Sequence[str]
) -> None:
    """A fault may be in a tag that no model watches. A tag to try must be one of a model's."""
    known = {tag for model in models for tag in model.tags_.names}
    aliases = {alias for model in models for alias in model.tags_.aliases}
    blamed = (tag for fault in faults.values() for tag in fault.tags)
    table.positions([tag for tag in blamed if tag not in known and tag.casefold() not in aliases])
    models[0].tags_.positions([tag for tag in chosen if tag not in known], option("try_tags"))
    if chosen and not any(tag in chosen for model in models for tag in tags_to_try(model)):
        raise PlantwatchError(
            f"{option('try_tags')} names no modelled sensor. Inputs and formulas get no trial, so "
            f"choose from {listing(tags_to_try(models[0]))}."
        )


def _in_own_names(model: Detector, table: Table, faults: Mapping[str, Known]) -> dict[str, Known]:
    """Return the faults with their tags as this model's alerts call them."""
    tags = model.tags_
    columns = dict(zip(table.tags, tags.column_names(table), strict=True))
    return {
        name: fault._replace(
            tags=[tags.aliases.get(tag.casefold()) or columns.get(tag, tag) for tag in fault.tags]
        )
        for name, fault in faults.items()
    }


def _overlap(detector: Detector, share: float, timed: bool) -> Message:
    training = detector.training_
    text = f"About {percent(round(share, 2) or share)} of the rows are from the model's history."
    remedy = "Give later data"
    if timed and isinstance(training.start, str):
        period = f"{moment(training.start)} to {moment(training.end, training.zone)}"
        text = f"{percent(share)} of the rows lie in the model's training period, {period}."
        remedy += either(", or choose it with --from", "")
    text += f" A model is quieter on rows that it has learned. {remedy}."
    return Message("overlaps_training", text, share=share)


def _part(progress: Progress | None, number: int, parts: int) -> Progress:
    """Return what reports the progress of one of so many equal parts."""
    return lambda share: progress((number + share) / parts) if progress else None
